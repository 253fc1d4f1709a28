// Vectors of three components, shared by scalars and SIMD lanes.
#pragma once

#include <array>
#include <cmath>
#include <type_traits>

#include "kernels/core/math.hpp"

namespace kernfold::kernels::pfft {

/// A vector, or one in each SIMD lane.
template <class V>
using Triple = std::array<V, 3>;

template <class V>
KERNFOLD_SHARED Triple<V> operator+(const Triple<V>& a, const Triple<V>& b) {
  return {a[0] + b[0], a[1] + b[1], a[2] + b[2]};
}
template <class V>
KERNFOLD_SHARED Triple<V> operator-(const Triple<V>& a, const Triple<V>& b) {
  return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
}
template <class V>
KERNFOLD_SHARED Triple<V> operator*(const std::type_identity_t<V>& s, const Triple<V>& a) {
  return {s * a[0], s * a[1], s * a[2]};
}
template <class V>
KERNFOLD_SHARED V dot(const Triple<V>& a, const Triple<V>& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}
template <class V>
KERNFOLD_SHARED V norm(const Triple<V>& a) {
  using std::sqrt;
  return sqrt(dot(a, a));
}
template <class V>
KERNFOLD_SHARED Triple<V> cross(const Triple<V>& a, const Triple<V>& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

}  // namespace kernfold::kernels::pfft
