// The cpu back end. Lanes hold pairs of rings, and all take the panels that the hardest needs.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/kifmm/angles/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>
#include <atomic>

#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/core/wave-inl.hpp"
#include "kernels/kifmm/angles/lanes-inl.hpp"
#include "kernels/kifmm/angles/panels.hpp"
#include "kernels/kifmm/green/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {

template <int N>
Pack<double, N> floor(Pack<double, N> x) {
  for (auto& part : x.part) part = hn::Floor(part);
  return x;
}

template <int N>
Complex<Pack<double, N>> gather(const Complex<double>* values, const Pack<double, N>& index) {
  const hn::ScalableTag<double> tag;
  Complex<Pack<double, N>> result;
  for (int i = 0; i < N; ++i) {
    const auto at =
        hn::ConvertTo(hn::RebindToSigned<decltype(tag)>(), hn::Add(index.part[i], index.part[i]));
    result.re.part[i] = hn::GatherIndex(tag, &values->re, at);
    result.im.part[i] = hn::GatherIndex(tag, &values->im, at);
  }
  return result;
}

}  // namespace kernfold::kernels::HWY_NAMESPACE

namespace kernfold::kernels::kifmm::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr Index width = angle_vectors * lanes<double>;
using Lanes = AngleLanes;

template <class Kernel>
HWY_NOINLINE HWY_FLATTEN void sum_lanes_of(const Integrand& integrand, const Kernel& kernel,
                                           Index modes, const RingPair<Lanes>& pairs,
                                           Complex<Lanes>* sums) {
  AngleSum<Lanes, Kernel>(integrand, kernel, modes, pairs, sums, 1).run();
}

/// Returns the first bad row, or the job's count.
Index integrate_pack(const AngleJob& job, Index first, Complex<Lanes>* sums) {
  const Index count = std::min(width, job.count - first);
  std::array<std::array<double, width>, 5> fields;
  std::array<double, width> instead;
  Index bad_row = job.count;
  for (Index lane = width - 1; lane >= 0; --lane) {
    const Index row = first + std::min(lane, count - 1);
    RingPair<double> pair{};
    const bool good = job.read(row, pair);
    if (!good) bad_row = row;
    instead[lane] = job.special(pair, good);
    const std::array own{pair.dr, pair.dz, pair.source_radius, pair.separation.distance2,
                         pair.separation.radii4};
    for (std::size_t i = 0; i < own.size(); ++i) fields[i][lane] = own[i];
  }
  const auto field = [&](int i) HWY_ATTR { return load<angle_vectors>(fields[i].data()); };
  sum_angles(job, job.modes, {field(0), field(1), field(2), {field(3), field(4)}, Lanes(1)}, sums);

  for (Index lane = 0; lane < count; ++lane) {
    const double* parts = reinterpret_cast<const double*>(sums) + lane;
    for (int plane = 0; plane < job.planes; ++plane) {
      for (Index n = 0; n < job.modes; ++n, parts += 2 * width)
        job.write(first + lane, n, plane, {parts[0], parts[width]}, instead[lane]);
    }
  }
  return bad_row;
}

class CpuAngles final : public Angles {
 public:
  [[nodiscard]] Index scratch_bytes(const Context& context, Index modes,
                                    int planes) const override {
    return context.threads * stride(modes, planes) * Index{sizeof(Complex<Lanes>)};
  }

  Index integrate(const Context& context, const AngleJob& job, void* scratch) const override {
    std::atomic<Index> bad_row = job.count;
    take_turns(context, ceil_div(job.count, width), [&](int worker, Index pack) {
      const Index own = integrate_pack(
          job, pack * width,
          static_cast<Complex<Lanes>*>(scratch) + worker * stride(job.modes, job.planes));
      lower_to(bad_row, own);
    });
    return bad_row;
  }

 private:
  static Index stride(Index modes, int planes) { return round_up(planes * modes, 8); }
};

}  // namespace

void sum_angles(const Integrand& integrand, Index modes, const RingPair<AngleLanes>& pairs,
                Complex<AngleLanes>* sums) {
  integrand.is_tabulated() ? sum_lanes_of(integrand, integrand.table, modes, pairs, sums)
                           : sum_lanes_of(integrand, integrand.waves, modes, pairs, sums);
}

}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(kifmm, CpuAngles)
