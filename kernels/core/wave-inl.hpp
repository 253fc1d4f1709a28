// The functions that kernels/core/wave.hpp calls, for SIMD lanes.
#if defined(KERNFOLD_CORE_WAVE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_CORE_WAVE_INL
#undef KERNFOLD_CORE_WAVE_INL
#else
#define KERNFOLD_CORE_WAVE_INL
#endif

#include "kernels/core/pack-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {

/// Half turns come off first, and Taylor's series are then right to rounding. That takes half of
/// the operations of Highway's Sin and Cos, whose range is also only 39,000.
template <int N>
inline Complex<Pack<double, N>> turn(const Pack<double, N>& x) {
  using V = Pack<double, N>;
  constexpr Index terms = 11;
  static constexpr auto series = [] {
    std::array<std::array<double, terms>, 2> both{};
    double term = 1;
    for (int n = 0; n < 2 * terms; ++n) {
      both[n % 2][n / 2] = term;
      term /= n % 2 == 0 ? n + 1 : -n - 1;
    }
    return both;
  }();
  const auto nearest = [](V y) HWY_ATTR {
    for (auto& part : y.part) part = hn::Round(part);
    return y;
  };
  const V halves = nearest(x * V(std::numbers::inv_pi));
  const V rest = neg_mul_add(halves, V(std::numbers::pi), x);
  const V sign = neg_mul_add(abs(neg_mul_add(nearest(halves * V(0.5)), V(2), halves)), V(2), V(1));
  return {horner(series[0].data(), terms, rest * rest) * sign,
          horner(series[1].data(), terms, rest * rest) * (rest * sign)};
}

template <int N>
inline Pack<double, N> exp(Pack<double, N> x) {
  for (auto& part : x.part) part = hn::Exp(hn::ScalableTag<double>(), part);
  return x;
}

}  // namespace kernfold::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
