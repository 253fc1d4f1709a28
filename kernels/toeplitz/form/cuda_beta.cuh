// beta on a device: a thread an entry.
#pragma once

#include "kernels/core/launch.cuh"
#include "kernels/toeplitz/form/interface.hpp"
#include "kernels/toeplitz/form/polynomial.hpp"

namespace kernfold::kernels::toeplitz {

/// Neighbouring threads read neighbouring u and the same v.
template <class T>
__global__ void direct_beta_kernel(const Level<T> level) {
  const Index n = level.n;
  const Index extent = 2 * n - 1;
  for (Index entry = thread_index(); entry < level.pairs * extent; entry += thread_count()) {
    const T* const u = level.u + entry / extent * n;
    const T* const v = level.v + entry / extent * n;
    const Index t = entry % extent;
    T sum{};
    for (Index j = max(Index{0}, t - n + 1); j <= min(t, n - 1); ++j) {
      sum = mul_add(u[t - j], v[level.hankel ? j : n - 1 - j], sum);
    }
    level.beta[entry] = sum;
  }
}

template <class T>
__global__ void polynomial_beta_kernel(const Level<T> level) {
  using R = Real<T>;
  const Index extent = 2 * level.n - 1;
  for (Index entry = thread_index(); entry < level.pairs * extent; entry += thread_count()) {
    const Index k = entry % extent - level.n + 1;
    level.beta[entry] = Polynomials<T>{level, entry / extent}.beta(R(k), R(level.n - abs(k)));
  }
}

template <class T>
__global__ void copy_rows_kernel(const RowCopy<T> copy) {
  for (Index entry = thread_index(); entry < copy.rows * copy.to_stride; entry += thread_count()) {
    copy.to[entry] = copy.at(entry / copy.to_stride, entry % copy.to_stride);
  }
}

template <class R>
__global__ void multiply_kernel(Complex<R>* a, const Complex<R>* b, Index count, R scale) {
  for (Index i = thread_index(); i < count; i += thread_count()) a[i] = a[i] * scale * b[i];
}

}  // namespace kernfold::kernels::toeplitz
