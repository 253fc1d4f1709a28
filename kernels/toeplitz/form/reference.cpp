#include <algorithm>
#include <cstdlib>

#include "kernels/toeplitz/form/interface.hpp"
#include "kernels/toeplitz/form/polynomial.hpp"

namespace kernfold::kernels::toeplitz {
namespace {

// Sums are kept in double, so that the float oracle is better than what it checks.
template <class T>
class Reference final : public Kernels<T> {
  using Sum = Wide<T>;

 public:
  [[nodiscard]] Index fft_threshold() const override { return 2048; }
  [[nodiscard]] Index scratch_bytes(const Context&, const Betas<T>&) const override { return 0; }

  void direct_beta(const Context&, const Levels<T>& levels, void*) const override {
    for (const Level<T>& level : levels.all()) convolve(level);
  }

  void polynomial_beta(const Context&, const Level<T>& level) const override {
    using R = Real<T>;
    T* beta = level.beta;
    for (Index pair = 0; pair < level.pairs; ++pair) {
      for (Index k = 1 - level.n; k < level.n; ++k) {
        const auto value = Polynomials<T>{level, pair}.beta(R(k), R(level.n - std::abs(k)));
        if constexpr (is_complex<T>) {
          *beta++ = {value.re, value.im};
        } else {
          *beta++ = value;
        }
      }
    }
  }

  void contract(const Context& context, const Levels<T>& pending, const Betas<T>& betas,
                const T* symbols, Index count, T* values, void* scratch) const override {
    direct_beta(context, pending, scratch);
    for (Index s = 0; s < count; ++s) {
      for (Index pair = 0; pair < betas.pairs; ++pair) {
        values[s * betas.pairs + pair] =
            T(contract_from(0, betas, pair, symbols + s * betas.symbol_size, betas.symbol_size));
      }
    }
  }

  void contract_separable(const Context&, const Betas<T>& betas, const Factors<T>& factors,
                          T* values) const override {
    for (Index s = 0; s < factors.count; ++s) {
      for (Index pair = 0; pair < betas.pairs; ++pair) {
        Sum sum{};
        for (Index term = s * factors.terms; term < (s + 1) * factors.terms; ++term) {
          Sum product{1};
          for (int l = 0; l < betas.levels; ++l) {
            const Index extent = betas.extent[l];
            Sum dot{};
            for (Index k = 0; k < extent; ++k) {
              dot += Sum(factors.values[l][term * extent + k]) * Sum(betas.of(l, pair)[k]);
            }
            product *= dot;
          }
          sum += product;
        }
        values[s * betas.pairs + pair] = T(sum);
      }
    }
  }

 private:
  static void convolve(const Level<T>& level) {
    const Index n = level.n;
    for (Index pair = 0; pair < level.pairs; ++pair) {
      if (level.skips(pair)) continue;
      for (Index t = 0; t < 2 * n - 1; ++t) {
        Sum sum{};
        for (Index i = std::max<Index>(0, t - n + 1); i <= std::min(t, n - 1); ++i) {
          const Index j = level.hankel ? t - i : i - t + n - 1;
          sum += Sum(level.u[pair * n + i]) * Sum(level.v[pair * n + j]);
        }
        level.beta[pair * (2 * n - 1) + t] = T(sum);
      }
    }
  }

  /// Contracts levels l and after with the `size` entries of a symbol that they span.
  static Sum contract_from(int l, const Betas<T>& betas, Index pair, const T* symbol, Index size) {
    if (l == betas.levels) return Sum(*symbol);
    const Index stride = size / betas.extent[l];
    Sum sum{};
    for (Index k = 0; k < betas.extent[l]; ++k) {
      sum += Sum(betas.of(l, pair)[k]) *
             contract_from(l + 1, betas, pair, symbol + k * stride, stride);
    }
    return sum;
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

KERNFOLD_REGISTER(reference, toeplitz, Reference)
