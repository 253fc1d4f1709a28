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

/// Whole turns come off first, since Highway's range is only 39,000.
template <int N>
inline Complex<Pack<double, N>> turn(const Pack<double, N>& x) {
  constexpr double whole = 2 * std::numbers::pi;
  const hn::ScalableTag<double> tag;
  Complex<Pack<double, N>> result;
  for (int i = 0; i < N; ++i) {
    const auto turns = hn::Round(hn::Mul(x.part[i], hn::Set(tag, 1 / whole)));
    const auto rest = hn::NegMulAdd(turns, hn::Set(tag, whole), x.part[i]);
    result.re.part[i] = hn::Cos(tag, rest);
    result.im.part[i] = hn::Sin(tag, rest);
  }
  return result;
}

template <int N>
inline Pack<double, N> exp(Pack<double, N> x) {
  for (auto& part : x.part) part = hn::Exp(hn::ScalableTag<double>(), part);
  return x;
}

}  // namespace kernfold::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
