// The product of a Coupling at a frequency and its negative, shared by SIMD lanes and device
// threads.
//
// Reflecting an axis changes the sign of that component's mean and of nothing else. Reciprocity
// makes a block symmetric, but for the sign of the entries between a mean and a rise.
#pragma once

#include "kernels/vie/fields/interface.hpp"

namespace kernfold::kernels::vie {

/// How one frequency is read and written. SIMD lanes have their own, in which `step` is their
/// order.
template <class R>
struct OneFrequency {
  using V = R;
  KERNFOLD_SHARED static V read(const R* from) { return *from; }
  template <int step>
  KERNFOLD_SHARED static Complex<V> read(const Complex<R>* from) {
    return *from;
  }
  template <int step>
  KERNFOLD_SHARED static void write(const Complex<V>& value, Complex<R>* to) {
    *to = value;
  }
};

template <class R, class Access>
class CoupledRow {
  using V = typename Access::V;
  using Currents = std::array<Complex<V>, cell_unknowns>;

 public:
  KERNFOLD_SHARED CoupledRow(const Coupling<R>& job, Index row)
      : job_(job), half_(job.lengths[2] / 2 + 1), values_(job.values + row * job.lengths[2]) {
    const std::array<Index, 2> frequency{(job.first_row + row) / job.lengths[1],
                                         (job.first_row + row) % job.lengths[1]};
    Index place = 0;
    for (int axis = 0; axis < 2; ++axis) {
      const bool negative = 2 * frequency[axis] > job.lengths[axis];
      signs_[axis] = negative ? -1 : 1;
      place = place * (job.lengths[axis] / 2 + 1) +
              (negative ? job.lengths[axis] - frequency[axis] : frequency[axis]);
    }
    symbol_ = job.symbol + place * job.tables * table_size();
  }

  /// From 0 to lengths[2] / 2.
  KERNFOLD_SHARED void apply(Index k) const {
    Complex<R>* const plus = values_ + k;
    Complex<R>* const minus = values_ + (k == 0 ? 0 : job_.lengths[2] - k);
    const Currents x_plus = read<1>(plus, 1);
    const Currents x_minus = read<-1>(minus, -1);
    write<-1>(minus, -1, product(k, x_minus, [&]() KERNFOLD_INLINED { return x_plus; }, 2));
    write<1>(plus, 1, product(k, x_plus, [&]() KERNFOLD_INLINED { return x_minus; }, 1));
  }

  /// One of the two frequencies. `wait` returns once the other's thread has read too.
  template <class Wait>
  KERNFOLD_SHARED void apply_one(Index k, bool negative, const Wait& wait) const {
    const Index mirror = k == 0 ? 0 : job_.lengths[2] - k;
    Complex<R>* const own = values_ + (negative ? mirror : k);
    const R sign = negative ? -1 : 1;
    const Currents y = product(
        k, read<1>(own, sign),
        [&]() KERNFOLD_INLINED { return read<1>(values_ + (negative ? k : mirror), -sign); },
        negative ? 2 : 1);
    wait();
    if (!negative || mirror != k) write<1>(own, sign, y);
  }

  [[nodiscard]] KERNFOLD_SHARED const R* symbol() const { return symbol_; }

 private:
  [[nodiscard]] KERNFOLD_SHARED Index table_size() const { return 2 * block_entries * half_; }

  /// Takes the signs of a frequency's reflections off its currents, or puts them back.
  KERNFOLD_SHARED void reflect(Currents& x, R last_sign) const {
    x[0] = x[0] * V(signs_[0]);
    x[2] = x[2] * V(signs_[1]);
    x[4] = x[4] * V(last_sign);
  }

  template <int step>
  KERNFOLD_SHARED Currents read(const Complex<R>* from, R sign) const {
    Currents x;
    for (int b = 0; b < cell_unknowns; ++b)
      x[b] = Access::template read<step>(from + b * job_.stride);
    reflect(x, sign);
    return x;
  }

  template <int step>
  KERNFOLD_SHARED void write(Complex<R>* to, R sign, Currents y) const {
    reflect(y, sign);
    for (int a = 0; a < cell_unknowns; ++a)
      Access::template write<step>(y[a], to + a * job_.stride);
  }

  template <class Opposite>
  [[nodiscard]] KERNFOLD_SHARED Currents product(Index k, const Currents& own,
                                                 const Opposite& opposite, int image) const {
    Currents y;
    for (int a = 0; a < cell_unknowns; ++a) y[a] = {V(0), V(0)};
    add<0, 0>(symbol_ + k, own, y);
    if (job_.tables > 1) add<0, 0>(symbol_ + image * table_size() + k, opposite(), y);
    return y;
  }

  /// Entry (a, b) and those after it.
  template <int a, int b>
  KERNFOLD_SHARED void add(const R* entry, const Currents& x, Currents& y) const {
    const Complex<V> t{Access::read(entry), Access::read(entry + half_)};
    y[a] = mul_add(t, x[b], y[a]);
    if constexpr (a != b && (a + b) % 2 == 0) y[b] = mul_add(t, x[a], y[b]);
    if constexpr ((a + b) % 2 == 1) {
      y[b] = {mul_add(t.im, x[a].im, neg_mul_add(t.re, x[a].re, y[b].re)),
              neg_mul_add(t.im, x[a].re, neg_mul_add(t.re, x[a].im, y[b].im))};
    }
    if constexpr (b + 1 < cell_unknowns) {
      add<a, b + 1>(entry + 2 * half_, x, y);
    } else if constexpr (a + 1 < cell_unknowns) {
      add<a + 1, a + 1>(entry + 2 * half_, x, y);
    }
  }

  const Coupling<R>& job_;
  Index half_;
  Complex<R>* values_;
  const R* symbol_;
  std::array<R, 2> signs_;
};

}  // namespace kernfold::kernels::vie
