// Laplace's modes for rings that are close beside their radii, as most pairs of a large sum are.
//
// With x = d^2 / (4 r r'), each of Q_(-1/2) and Q_(-1/2) - Q_(1/2) at chi = 1 + 2 x is a power
// series in x, less log(x) times another. A few terms of those replace the elliptic integrals, and
// each ring's share of 1 / (r r') and its root is found once. The upward recurrence of modal.hpp
// then hands each mode straight to its user. That is half of the operations, and one division for
// four.
#pragma once

#include <numbers>

#include "kernels/core/math.hpp"
#include "kernfold/detail/modal.hpp"

namespace kernfold::kernels::kifmm {

/// Up to these x, three terms and six terms are right to rounding.
inline constexpr double most_for_three = 5e-6;
inline constexpr double most_for_six = 3e-3;

template <class V>
class CloseRings {
 public:
  CloseRings() = default;

  /// `scale` is 1 / (4 pi^2 sqrt(r r')), times any weight.
  KERNFOLD_SHARED CloseRings(const V& x, const V& scale, int terms) : pull_(x * V(8)) {
    constexpr double first[]{1.38629436111989062,    -0.0965735902799726547,
                             0.0308851445324846183,  -0.0149376003697809849,
                             0.00876631219717606657, -0.00575488768440011392};
    constexpr double first_log[]{
        0.5, -0.125, 0.0703125, -0.048828125, 0.037384033203125, -0.03028106689453125};
    constexpr double step[]{2.0,
                            -0.886294361119890619,
                            0.113610385419958982,
                            -0.0436627408874743638,
                            0.0230890428346167236,
                            -0.0142840006267919198};
    constexpr double step_log[]{0, -0.5, 0.1875, -0.1171875, 0.08544921875, -0.067291259765625};
    const V log_x = log(x);
    mode = neg_mul_add(log_x, horner(first_log, terms, x), horner(first, terms, x)) * scale;
    difference_ = neg_mul_add(log_x, horner(step_log, terms, x), horner(step, terms, x)) * scale;
  }

  /// From mode n - 1 to mode n.
  KERNFOLD_SHARED void advance(const ModeTable<double>& table, int n) {
    mode = neg_mul_add(V(table.inverse_odd[n]), difference_, mode);
    difference_ = neg_mul_add(V(n) * pull_, mode, difference_);
  }

  V mode;

 private:
  V pull_;  ///< 4 (chi - 1)
  V difference_;
};

}  // namespace kernfold::kernels::kifmm
