// Not part of the API. This folder holds the code that kernfold/device.cuh shares with the
// library's own kernels, and it may change in any release.
//
// Here are the scalar forms of what shared formulas call. On the CPU they also take SIMD lanes.
#pragma once

#include <cmath>
#include <concepts>
#include <limits>
#include <type_traits>

#include "kernfold/view.hpp"

// Forced inlining gives a shared formula the instruction set of its SIMD caller.
#ifdef __CUDACC__
#define KERNFOLD_SHARED __host__ __device__ __forceinline__
#else
#define KERNFOLD_SHARED __attribute__((always_inline)) inline
#endif

namespace kernfold::kernels {

/// A device cannot call std::numeric_limits unless its build asks for that.
template <class R>
inline constexpr R least_normal = std::numeric_limits<R>::min();
template <class R>
inline constexpr R infinite = std::numeric_limits<R>::infinity();
template <class R>
inline constexpr R not_a_number = std::numeric_limits<R>::quiet_NaN();

/// a b + c
template <std::floating_point R>
KERNFOLD_SHARED R mul_add(R a, R b, R c) {
  return a * b + c;
}
/// c - a b
template <std::floating_point R>
KERNFOLD_SHARED R neg_mul_add(R a, R b, R c) {
  return c - a * b;
}
template <std::floating_point R>
KERNFOLD_SHARED R select(bool condition, R yes, R no) {
  return condition ? yes : no;
}
template <std::floating_point R>
KERNFOLD_SHARED R max_lane(R value) {
  return value;
}
KERNFOLD_SHARED bool any(bool condition) { return condition; }
KERNFOLD_SHARED bool all(bool condition) { return condition; }
/// Calls `work`, which for a Pack is compiled apart from its caller.
template <std::floating_point R, class Work>
KERNFOLD_SHARED void out_of_line(R /*like*/, const Work& work) {
  work();
}
using std::log;
using std::sqrt;

/// a / b, to two roundings, where b and 1 / b are normal numbers. On a device this takes half of
/// the operations of a division and has no special cases: a 20-bit estimate, and one cubic step.
template <class V>
KERNFOLD_SHARED V quick_divide(const V& a, const V& b) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<V, double>) {
    double guess = 0;
    asm("rcp.approx.ftz.f64 %0, %1;" : "=d"(guess) : "d"(b));
    const double error = fma(-b, guess, 1.0);
    return a * fma(fma(error, error, error), guess, guess);
  }
#endif
  return a / b;
}

}  // namespace kernfold::kernels
