// beta of polynomial u and v in O(1) an entry, for any degree.
//
// beta(k) sums a polynomial of degree d = deg u + deg v over the L = n - |k| cells where u and the
// shifted v overlap. The Gauss rule of L equally spaced points gives that sum exactly from
// q = d / 2 + 1 nodes. Its weights are positive, so it cancels no more than the sum itself does,
// whereas closed forms in power sums lose digits as n and d grow.
#pragma once

#include <cmath>
#include <numbers>

#include "kernels/core/math.hpp"
#include "kernels/toeplitz/form/interface.hpp"

namespace kernfold::kernels::toeplitz {

template <class V>
struct GaussNode {
  V position;  ///< In (-1, 1).
  V weight;    ///< The weights add up to 1.
};

/// Node i of the q-point Gauss rule for the mean over the midpoints of `length` equal cells of
/// [-1, 1]. For length > q^2 the nodes lie within a twentieth of their spacing from Legendre's, and
/// five Newton steps from there converge to rounding.
template <class R, class V>
KERNFOLD_SHARED GaussNode<V> gram_node(Index i, Index q, const V& length) {
  constexpr int newton_steps = 5;
  const V shrink = V(1) / (length * length);
  V t(std::cos(std::numbers::pi_v<R> * R(4 * i + 3) / R(4 * q + 2)));
  for (int step = 0;; ++step) {
    // The Gram polynomials, scaled to leading coefficient 2^m, with their derivatives and norm.
    V previous(1);
    V current = t + t;
    V previous_slope(0);
    V slope(2);
    V norm(2);
    for (Index m = 1; m < q; ++m) {
      const auto square = R(m * m);
      const V b = V(4 * square / (4 * square - 1)) * neg_mul_add(V(square), shrink, V(1));
      const V next = neg_mul_add(b, previous, (t + t) * current);
      const V next_slope = neg_mul_add(b, previous_slope, V(2) * mul_add(t, slope, current));
      previous = current;
      current = next;
      previous_slope = slope;
      slope = next_slope;
      norm = norm * b;
    }
    if (step == newton_steps) return {t, norm / (previous * slope)};
    t = t - current / slope;
  }
}

/// One (u, v) of a level, as coefficients in x = (2 i + 1 - n) / n.
template <class T>
struct Polynomials {
  const Level<T>& level;
  Index pair;

  /// u v at `offset` half cells from the middle of the overlap for shift k.
  template <class V>
  KERNFOLD_SHARED ValueOf<T, V> product(const V& k, const V& offset) const {
    const V cells(static_cast<Real<T>>(level.n));
    const V x = (offset + k) / cells;
    const V y = (level.hankel ? k - offset : offset - k) / cells;
    return horner(level.u + pair * level.u_size, level.u_size, x) *
           horner(level.v + pair * level.v_size, level.v_size, y);
  }

  /// beta(k), given length = n - |k|.
  template <class V>
  KERNFOLD_SHARED ValueOf<T, V> beta(const V& k, const V& length) const {
    using R = Real<T>;
    const Index q = (level.u_size + level.v_size) / 2;
    ValueOf<T, V> sum = broadcast<V>(T{});
    if (all(V(R(q) * R(q)) < length)) {
      for (Index i = 0; 2 * i < q; ++i) {
        const GaussNode<V> node = gram_node<R>(i, q, length);
        const V offset = node.position * length;
        const V weight = node.weight * length;
        sum = mul_add(product(k, offset), weight, sum);
        if (2 * i + 1 < q) sum = mul_add(product(k, V(0) - offset), weight, sum);
      }
    } else {
      for (Index i = 0; any(V(R(i)) < length); ++i) {
        const auto inside = V(R(i)) < length;
        const V offset = select(inside, V(R(2 * i + 1)) - length, V(0));
        sum = mul_add(product(k, offset), select(inside, V(1), V(0)), sum);
      }
    }
    return sum;
  }
};

}  // namespace kernfold::kernels::toeplitz
