// The scalar steps of the Krylov solvers. They run where the inner products are, as soon as those
// are known, and leave the coefficients of the next combination there too. So the host need not
// wait.
#pragma once

#include <cstdint>

#include "kernels/core/math.hpp"

namespace kernfold::kernels::linalg {

/// What conjugate gradients keep of each right-hand side.
enum Kept : Index {
  squared_residual,
  has_broken_down,  ///< 1 once a step could not be taken.
  energy,           ///< r . z
  squared_enough,   ///< A residual so small that more steps would only amplify its rounding.
  unscaling,        ///< The factor from the residual's scale to that of x.
  kept_rows,
};

/// Every array here has a column for each of `count` right-hand sides.
template <class T>
struct Coefficients {
  enum class Rule : std::uint8_t {
    none,
    /// The products are those of the basis with w. The coefficients take its projection from w.
    project,
    /// The same again, where the last product is w . w. They also make the result a unit vector.
    /// `kept` becomes the new column of the Hessenberg matrix.
    project_again,
    /// The products are r . z and r . r. The coefficients give the new direction p, from z and p.
    turn,
    /// The product is p . A p. The coefficients give the new (x, r), from (x, r) and (p, A p).
    step,
  };

  Rule rule = Rule::none;
  bool definite = true;  ///< False for a complex symmetric matrix, whose products have any phase.
  T* coefficients = nullptr;
  T* kept = nullptr;

  KERNFOLD_SHARED void compute(const T* products, Index rows, Index count, Index c) const {
    const auto column = [=](auto* array) {
      return Column<std::remove_pointer_t<decltype(array)>>{array + c, count};
    };
    if (rule == Rule::project) project(column(products), rows, column(coefficients), column(kept));
    if (rule == Rule::project_again)
      project_again(column(products), rows - 1, column(coefficients), column(kept));
    if (rule == Rule::turn) turn(column(products), column(coefficients), column(kept));
    if (rule == Rule::step) step(column(products), column(coefficients), column(kept));
  }

 private:
  using Number = Complex<double>;

  template <class U>
  struct Column {
    U* top;
    Index stride;

    KERNFOLD_SHARED Number operator[](Index row) const {
      const auto* const parts = reinterpret_cast<const Real<T>*>(top + row * stride);
      return {parts[0], is_complex<T> ? parts[1] : 0};
    }
    KERNFOLD_SHARED void set(Index row, const Number& value) const {
      auto* const parts = reinterpret_cast<Real<T>*>(top + row * stride);
      parts[0] = static_cast<Real<T>>(value.re);
      if constexpr (is_complex<T>) parts[1] = static_cast<Real<T>>(value.im);
    }
  };
  using In = Column<const T>;
  using Out = Column<T>;

  KERNFOLD_SHARED static void project(In products, Index rows, Out out, Out taken) {
    for (Index i = 0; i < rows; ++i) {
      taken.set(i, products[i]);
      out.set(i, products[i] * -1.0);
    }
    out.set(rows, {1, 0});
  }

  /// Little is left to take the second time, so Pythagoras gives the length with no cancellation.
  KERNFOLD_SHARED static void project_again(In products, Index rows, Out out, Out taken) {
    double square = products[rows].re;
    for (Index i = 0; i < rows; ++i) square -= (products[i] * conjugate(products[i])).re;
    const double length = square < 0 ? 0 : sqrt(square);
    const double scale = length > 0 ? 1 / length : 0;
    for (Index i = 0; i < rows; ++i) {
      taken.set(i, taken[i] + products[i]);
      out.set(i, products[i] * -scale);
    }
    taken.set(rows, {length, 0});
    out.set(rows, {scale, 0});
  }

  KERNFOLD_SHARED void turn(In products, Out out, Out state) const {
    out.set(0, {1, 0});
    out.set(1, is_usable(state[energy]) ? ratio(products[0], state[energy]) : Number{});
    state.set(energy, products[0]);
    state.set(squared_residual, products[1]);
  }

  KERNFOLD_SHARED void step(In products, Out out, Out state) const {
    const bool done = state[squared_residual].re <= state[squared_enough].re;
    const bool usable = is_usable(state[energy]) && is_usable(products[0]);
    const Number length = !done && usable ? ratio(state[energy], products[0]) : Number{};
    if (!done && !usable) state.set(has_broken_down, {1, 0});
    out.set(0, {1, 0});
    out.set(1, {1, 0});
    out.set(2, length * state[unscaling].re);
    out.set(3, length * -1.0);
  }

  /// NaN passes, and shows in the residual.
  [[nodiscard]] KERNFOLD_SHARED bool is_usable(const Number& a) const {
    return definite ? !(a.re <= 0) : a.re != 0 || a.im != 0;
  }

  [[nodiscard]] KERNFOLD_SHARED Number ratio(const Number& a, const Number& b) const {
    if (definite) return {a.re / b.re, 0};
    const double scale = 1 / (std::fabs(b.re) + std::fabs(b.im));  // So that no square overflows.
    const Number unit = b * scale;
    return a * scale * conjugate(unit) * (1 / (unit * conjugate(unit)).re);
  }
};

/// The same as a job of kernels/core/each.hpp, for products that were summed over ranks first. It
/// has one row, and a column is a right-hand side.
template <class T>
struct ApplyRule {
  Index rows;
  Index columns;
  Index vectors;
  const T* products;
  Coefficients<T> next;

  KERNFOLD_SHARED void operator()(Index /*row*/, Index c) const {
    next.compute(products, vectors, columns, c);
  }
};

}  // namespace kernfold::kernels::linalg
