// The cpu back end: shares the work among threads.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/toeplitz/form/cpu.cpp"
#include <hwy/foreach_target.h>

#include "kernels/core/registry-inl.hpp"
#include "kernels/toeplitz/form/cpu_beta-inl.hpp"
#include "kernels/toeplitz/form/cpu_contract-inl.hpp"

namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {
namespace {

template <class T>
class Cpu final : public Kernels<T> {
  static constexpr Index step = lanes<Real<T>>;

 public:
  [[nodiscard]] Index fft_threshold() const override {
    return (is_complex<T> ? 10 : 20) * std::max<Index>(step, 2);
  }

  [[nodiscard]] Index scratch_bytes(const Context& context, const Betas<T>& betas) const override {
    const Index n = *std::max_element(betas.extent.begin(), betas.extent.end()) / 2 + 1;
    const Index copies = std::min<Index>(context.threads, betas.pairs);
    const Index packed =
        TiledContraction<T>::suits(betas) ? TiledContraction<T>::scratch_bytes(betas) : 0;
    return std::max(copies * padded_size<T>(n) * Index{sizeof(T)},
                    context.threads * totals_size(betas) * Index{sizeof(Wide<T>)} + packed);
  }

  void direct_beta(const Context& context, const Levels<T>& levels, void* scratch) const override {
    for (const Level<T>& level : levels.all()) {
      parallel_for(context, level.pairs, 50 + level.n * (level.n / step), [&](Share pairs) {
        T* const padded = static_cast<T*>(scratch) + pairs.worker * padded_size<T>(level.n);
        HWY_NAMESPACE::direct_beta(level, pairs, padded);
      });
    }
  }

  void polynomial_beta(const Context& context, const Level<T>& level) const override {
    const Index tiles = level.pairs * ceil_div(2 * level.n - 1, polynomial_tile<T>);
    parallel_for(context, tiles, 100 * (level.u_size + level.v_size),
                 [&](Share share) { HWY_NAMESPACE::polynomial_beta(level, share); });
  }

  void contract(const Context& context, const Levels<T>& pending, const Betas<T>& betas,
                const T* symbols, Index count, T* values, void* scratch) const override {
    direct_beta(context, pending, scratch);
    auto* const totals = static_cast<Wide<T>*>(scratch);
    if (TiledContraction<T>::suits(betas)) {
      const TiledContraction<T> tiled(betas, totals + context.threads * totals_size(betas));
      parallel_for(context, tiled.tiles(), 2 * step * tiled.entries(),
                   [&](Share tiles) { tiled.pack(tiles); });
      run(context, tiled, betas, symbols, count, values, totals);
    } else {
      run(context, StreamedContraction<T>(betas), betas, symbols, count, values, totals);
    }
  }

  void contract_separable(const Context& context, const Betas<T>& betas, const Factors<T>& factors,
                          T* values) const override {
    const Index cycles = factors.terms * betas.levels * (20 + betas.extent[0] / step);
    parallel_for(context, factors.count * betas.pairs, cycles, [&](Share forms) {
      HWY_NAMESPACE::contract_separable(betas, factors, values, forms);
    });
  }

 private:
  /// One worker's totals, padded to keep workers off each other's cache lines.
  static Index totals_size(const Betas<T>& betas) { return round_up(betas.pairs, 16); }

  /// Workers take whole symbols if there are enough to go round, and otherwise share each one.
  template <class Contraction>
  static void run(const Context& context, const Contraction& contraction, const Betas<T>& betas,
                  const T* symbols, Index count, T* values, Wide<T>* totals) {
    const Index pairs = betas.pairs;
    const Index tasks = contraction.tasks();
    const Index cycles =
        std::min(betas.symbol_size / step, Index{1} << 20) * std::min<Index>(pairs, 1024);
    const int helpers = count >= 4 * Index{context.threads} || context.threads == 1
                            ? 1
                            : worker_count(context, tasks, cycles / tasks);
    const Index stride = totals_size(betas);
    share_out(helpers > 1 ? 1 : worker_count(context, count, cycles + 50), count, [&](Share own) {
      Wide<T>* const sums = totals + own.worker * stride;
      for (Index s = own.begin; s < own.end; ++s) {
        share_out(helpers, tasks, [&](Share part) {
          std::fill_n(sums + part.worker * stride, pairs, Wide<T>{});
          contraction.accumulate(symbols + s * betas.symbol_size, part.begin, part.end,
                                 sums + part.worker * stride);
        });
        for (Index pair = 0; pair < pairs; ++pair) {
          for (int helper = 1; helper < helpers; ++helper)
            sums[pair] += sums[helper * stride + pair];
          values[s * pairs + pair] = T(sums[pair]);
        }
      }
    });
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE

KERNFOLD_REGISTER_CPU(toeplitz, Cpu)
