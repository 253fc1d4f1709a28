// The contract of the Toeplitz-form kernels.
#pragma once

#include <array>
#include <complex>
#include <span>

#include "kernels/core/math.hpp"
#include "kernels/core/registry.hpp"

namespace kernfold::kernels::toeplitz {

inline constexpr int max_levels = 12;

/// One level's beta, (pairs, 2 n - 1), and what it is made from. n >= 1.
template <class T>
struct Level {
  Index pairs;
  Index n;
  bool hankel;
  /// (pairs, u_size) and (pairs, v_size): n values, or the coefficients of a polynomial.
  const T* u;
  const T* v;
  Index u_size;
  Index v_size;
  T* beta;
  /// If these are given, direct_beta computes only the pairs that are wanted and not yet done.
  const int* wanted = nullptr;
  const int* done = nullptr;

  [[nodiscard]] KERNFOLD_SHARED bool skips(Index pair) const {
    return wanted != nullptr && (wanted[pair] == 0 || done[pair] != 0);
  }
};

/// Levels whose betas are computed together.
template <class T>
struct Levels {
  int count = 0;
  std::array<Level<T>, max_levels> level;

  [[nodiscard]] std::span<const Level<T>> all() const { return std::span(level).first(count); }
};

/// The beta of every level. No extent is 0.
template <class T>
struct Betas {
  int levels;
  Index pairs;
  Index symbol_size;  ///< The product of the extents.
  std::array<Index, max_levels> extent;
  std::array<const T*, max_levels> values;  ///< (pairs, extent[l])

  KERNFOLD_SHARED const T* of(int level, Index pair) const {
    return values[level] + pair * extent[level];
  }

  /// Entry `index` of the Kronecker product of levels [first, last), which is 1 for no levels.
  KERNFOLD_SHARED T product(Index pair, int first, int last, Index index) const {
    if (first >= last) return T{1};
    T result{1};
    for (int l = last - 1; l > first; --l) {
      result = result * of(l, pair)[index % extent[l]];
      index /= extent[l];
    }
    return result * of(first, pair)[index];
  }
};

/// Separable symbols. values[l]: (count, terms, extent[l]).
template <class T>
struct Factors {
  Index count;
  Index terms;
  std::array<const T*, max_levels> values;
};

template <class T>
class Kernels {
 public:
  using Set = KernelSet<Kernels, float, double, std::complex<float>, std::complex<double>>;

  /// The n from which an FFT beats direct_beta.
  [[nodiscard]] virtual Index fft_threshold() const = 0;
  /// The size of the `scratch` that direct_beta and contract are given. It is zero at first.
  [[nodiscard]] virtual Index scratch_bytes(const Context& context,
                                            const Betas<T>& betas) const = 0;

  /// beta = u convolved with v, where a Toeplitz level reverses v.
  virtual void direct_beta(const Context& context, const Levels<T>& levels,
                           void* scratch) const = 0;
  /// The same in O(n) from coefficients; see polynomial.hpp.
  virtual void polynomial_beta(const Context& context, const Level<T>& level) const = 0;

  /// values[s, pair] = sum over k of symbols[s, k] betas.product(pair, 0, levels, k), for s <
  /// count. It first does direct_beta for the `pending` levels, which a device may fuse with it.
  virtual void contract(const Context& context, const Levels<T>& pending, const Betas<T>& betas,
                        const T* symbols, Index count, T* values, void* scratch) const = 0;
  virtual void contract_separable(const Context& context, const Betas<T>& betas,
                                  const Factors<T>& factors, T* values) const = 0;

 protected:
  ~Kernels() = default;
};

}  // namespace kernfold::kernels::toeplitz
