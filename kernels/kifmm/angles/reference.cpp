// Gauss panels that halve towards theta = 0 until they are clear of the singularity.
#include <algorithm>
#include <cmath>
#include <complex>

#include "kernels/kifmm/angles/interface.hpp"

namespace kernfold::kernels::kifmm {
namespace {

using LongSum = std::complex<long double>;

void add_angle(const AngleJob& job, const RingPair<double>& pair, long double angle,
               long double weight, LongSum* sums) {
  const auto square = static_cast<double>(std::pow(std::sin(angle / 2), 2));
  const double distance = std::sqrt(pair.separation.distance2 + pair.separation.radii4 * square);
  const auto [value, slope] =
      job.is_tabulated() ? job.table.at(distance, true) : job.waves.at(distance, true);
  const std::array terms{value, slope * (pair.dr + 2 * pair.source_radius * square),
                         slope * pair.dz};
  const LongSum step = std::polar(1.0L, angle);
  LongSum phase = weight * std::numbers::inv_pi_v<long double>;
  for (Index n = 0; n < job.modes; ++n, phase *= step) {
    for (int p = 0; p < job.planes(); ++p)
      sums[p * job.modes + n] += phase.real() * LongSum(terms[p].re, terms[p].im);
  }
}

void add_angles(const AngleJob& job, const RingPair<double>& pair, LongSum* sums) {
  const double radius = std::sqrt(pair.separation.radii4) / 2;
  const double rate = job.is_tabulated() ? job.table.rate() : job.waves.rate();
  const double reach =
      2 * radius * radius / std::max(std::sqrt(pair.separation.farthest2()), 1e-300);
  const long double longest = 40 / (static_cast<double>(job.modes) + rate * reach);
  const long double clear =
      pair.separation.distance2 > 0 ? std::sqrt(pair.separation.distance2) / radius : 1e-16;
  constexpr long double pi = std::numbers::pi_v<long double>;
  for (long double from = 0, to = 0; from < pi; from = to) {
    to = std::min(pi, from + std::min(longest, std::max(from, clear)));
    for (int i = 0; i < AngleRules::points; ++i) {
      add_angle(job, pair, from + (to - from) * (1 + job.rules->nodes[i]) / 2,
                (to - from) * job.rules->weights[i] / 2, sums);
    }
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
      std::fill_n(sums, job.planes() * job.modes, 0);
      if (instead == 0) add_angles(job, pair, sums);
      for (Index i = 0; i < job.planes() * job.modes; ++i) {
        job.write(row, i % job.modes, static_cast<int>(i / job.modes),
                  {static_cast<double>(sums[i].real()), static_cast<double>(sums[i].imag())},
                  instead);
      }
    }
    return bad_row;
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm

KERNFOLD_REGISTER(reference, kifmm, ReferenceAngles)
