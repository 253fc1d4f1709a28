// Gauss panels that shrink towards theta = 0 until they are clear of the singularity.
#include <algorithm>
#include <cmath>
#include <complex>

#include "kernels/kifmm/angles/interface.hpp"

namespace kernfold::kernels::kifmm {
namespace {

using LongSum = std::complex<long double>;

void add_angle(const Integrand& integrand, Index modes, const RingPair<double>& pair,
               long double angle, long double weight, LongSum* sums) {
  const LongSum half_step = std::polar(1.0L, angle / 2);
  const auto square = static_cast<double>(half_step.imag() * half_step.imag());
  const auto [value, slope] =
      integrand.at(std::sqrt(pair.separation.distance2 + pair.separation.radii4 * square));
  std::array terms{value, slope * (pair.dr + 2 * pair.source_radius * square), slope * pair.dz};
  if (integrand.dipoles) terms[0] = mul_add(integrand.charge, value, terms[1]);
  LongSum phase = weight * pair.weight * std::numbers::inv_pi_v<long double>;
  for (Index n = 0; n < modes; ++n, phase *= half_step * half_step) {
    for (int p = 0; p < integrand.planes; ++p)
      sums[p * modes + n] += phase.real() * LongSum(terms[p].re, terms[p].im);
  }
}

class ReferenceAngles final : public Angles {
 public:
  [[nodiscard]] Index scratch_bytes(const Context&, Index modes, int planes) const override {
    return planes * modes * Index{sizeof(LongSum)};
  }

  Index integrate(const Context&, const AngleJob& job, void* scratch) const override {
    auto* const sums = static_cast<LongSum*>(scratch);
    Index bad_row = job.count;
    for (Index row = 0; row < job.count; ++row) {
      RingPair<double> pair{};
      const bool good = job.read(row, pair);
      const double instead = job.special(pair, good);
      if (!good) bad_row = std::min(bad_row, row);
      if (instead == 0) sum_angles_plainly(job, job.modes, pair, sums);
      for (Index i = 0; i < job.planes * job.modes; ++i) {
        job.write(row, i % job.modes, static_cast<int>(i / job.modes),
                  {static_cast<double>(sums[i].real()), static_cast<double>(sums[i].imag())},
                  instead);
      }
    }
    return bad_row;
  }
};

}  // namespace

void sum_angles_plainly(const Integrand& integrand, Index modes, const RingPair<double>& pair,
                        LongSum* sums) {
  std::fill_n(sums, integrand.planes * modes, 0);
  const double radius = std::sqrt(pair.separation.radii4) / 2;
  const double rate = integrand.is_tabulated() ? integrand.table.rate() : integrand.waves.rate();
  const double reach =
      2 * radius * radius / std::max(std::sqrt(pair.separation.farthest2()), 1e-300);
  const long double longest = 40 / (static_cast<double>(modes) + rate * reach);
  const long double clear =
      pair.separation.distance2 > 0 ? std::sqrt(pair.separation.distance2) / radius : 1e-16;
  constexpr long double pi = std::numbers::pi_v<long double>;
  for (long double from = 0, to = 0; from < pi; from = to) {
    to = std::min(pi, from + std::min(longest, 3 * std::max(from, clear)));
    for (int i = 0; i < AngleRules::points; ++i) {
      add_angle(integrand, modes, pair, from + (to - from) * (1 + integrand.rules->nodes[i]) / 2,
                (to - from) * integrand.rules->weights[i] / 2, sums);
    }
  }
}

}  // namespace kernfold::kernels::kifmm

KERNFOLD_REGISTER(reference, kifmm, ReferenceAngles)
