// Moves samples of either precision to and from vectors of doubles.
#if defined(KERNFOLD_SOE_CPU_SAMPLES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_SOE_CPU_SAMPLES_INL
#undef KERNFOLD_SOE_CPU_SAMPLES_INL
#else
#define KERNFOLD_SOE_CPU_SAMPLES_INL
#endif

#include <algorithm>
#include <array>
#include <type_traits>

#include "kernels/core/pack-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

/// Up to N vectors of samples, as doubles.
template <int N, class T>
Pack<double, N> load_samples(const T* from, Index count) {
  if constexpr (std::is_same_v<T, double>) {
    return load_first<N>(from, count);
  } else {
    constexpr Index width = N * lanes<double>;
    std::array<double, width> wide{};
    if (count >= width) {
      std::copy_n(from, width, wide.data());
    } else {
      std::copy_n(from, count, wide.data());
    }
    return load<N>(wide.data());
  }
}

template <int N, class T>
void store_samples(const Pack<double, N>& samples, T* to, Index count) {
  if constexpr (std::is_same_v<T, double>) {
    store_first(samples, to, count);
  } else {
    constexpr Index width = N * lanes<double>;
    std::array<double, width> wide;
    store(samples, wide.data());
    if (count >= width) {
      std::copy_n(wide.data(), width, to);
    } else {
      std::copy_n(wide.data(), count, to);
    }
  }
}

}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
