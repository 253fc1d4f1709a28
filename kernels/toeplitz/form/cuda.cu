// The cuda back end: chooses kernels and grids.
#include <algorithm>

#include "kernels/core/sums.cuh"
#include "kernels/toeplitz/form/check.hpp"
#include "kernels/toeplitz/form/cuda_beta.cuh"
#include "kernels/toeplitz/form/cuda_contract.cuh"
#include "kernels/toeplitz/form/cuda_tensor.cuh"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
class Cuda final : public Kernels<T> {
  using D = Plain<T>;

 public:
  // A direct beta is one launch of n steps a thread; the FFT route is six launches or more.
  [[nodiscard]] Index fft_threshold() const override { return 512; }

  /// A job has several parts only if there are fewer jobs than a full grid has blocks.
  [[nodiscard]] Index scratch_bytes(const Context& context, const Betas<T>& betas) const override {
    return counter_bytes(context) +
           full_grid(context) * std::min<Index>(betas.pairs, Tiling::size) * Index{sizeof(T)};
  }

  void direct_beta(const Context& context, const Levels<T>& levels, void*) const override {
    constexpr int threads = 128;
    Index blocks = 0;
    for (const Level<T>& level : levels.all())
      blocks = std::max(blocks, ceil_div(level.pairs * (2 * level.n - 1), threads));
    launch(context, direct_beta_kernel<D>,
           {std::min(blocks, Index{1} << 24) * levels.count, threads}, device_job(levels));
  }

  void polynomial_beta(const Context& context, const Level<T>& level) const override {
    launch(context, polynomial_beta_kernel<D>, threads_for(level.pairs * (2 * level.n - 1)),
           device_job(level));
  }

  void contract(const Context& context, const Levels<T>& pending, const Betas<T>& betas,
                const T* symbols, Index count, T* values, void* scratch) const override {
    // Cuts each job into as many parts as fill the device, and at most into its `pieces`.
    const auto totals_for = [&](Index blocks, Index jobs, Index pieces) {
      const auto parts = static_cast<int>(std::clamp<Index>(blocks / jobs, 1, pieces));
      auto* const sums = reinterpret_cast<D*>(static_cast<char*>(scratch) + counter_bytes(context));
      return Totals<D>{parts, as_plain(values), parts > 1 ? sums : as_plain(values),
                       static_cast<unsigned*>(scratch)};
    };
    const Index columns = betas.extent[betas.levels - 1];
    const Index rows = betas.symbol_size / columns;

    if constexpr (std::is_same_v<T, double>) {
      if (suits_tensors(betas, count)) {
        direct_beta(context, pending, scratch);
        const int tiles = betas.pairs > 16 ? 4 : 1;
        const Index strips = ceil_div(columns, Tensors::strip);
        const Index groups = ceil_div(betas.pairs, 8 * tiles);
        const Totals<D> totals =
            totals_for(full_grid(context) / (tiles == 4 ? 2 : 1), count * groups,
                       ceil_div(strips * ceil_div(rows, 8), Tensors::warps));
        const Index bands = std::max<Index>(1, totals.parts * Tensors::warps / strips);
        const Tensors plan{static_cast<int>(rows), static_cast<int>(columns),
                           static_cast<int>(strips), static_cast<int>(bands),
                           static_cast<int>(groups)};
        return launch(context, tiles == 4 ? tensor_kernel<4> : tensor_kernel<1>,
                      {count * groups * totals.parts, Tensors::warps * warp_size}, betas, plan,
                      symbols, totals);
      }
    }
    if (betas.levels > 1 && betas.pairs >= 8) {
      direct_beta(context, pending, scratch);
      const Index jobs = count * ceil_div(betas.pairs, Tiling::size);
      const Totals<D> totals = totals_for(full_grid(context), jobs, ceil_div(rows, Tiling::size));
      return launch(context, tiled_kernel<D>, {jobs * totals.parts, block_threads},
                    device_job(betas), as_plain(symbols), count, totals);
    }
    const Streaming plan = plan_streaming(context, betas, count);
    const Totals<D> totals = totals_for(full_grid(context), count * betas.pairs, plan.tiles);
    const bool fuses =
        count == 1 && totals.parts == 1 && std::ranges::max(betas.extent) < 4 * warp_size;
    if (!fuses) direct_beta(context, pending, scratch);
    launch(
        context,
        plan.columns <= Streaming::most_columns ? stream_kernel<D, true> : stream_kernel<D, false>,
        {count * betas.pairs * totals.parts, block_threads},
        device_job(fuses ? pending : Levels<T>{}), device_job(betas), plan, as_plain(symbols),
        count, totals);
  }

  void contract_separable(const Context& context, const Betas<T>& betas, const Factors<T>& factors,
                          T* values) const override {
    launch(context, separable_kernel<D>, {factors.count * betas.pairs, block_threads},
           device_job(betas), device_job(factors), as_plain(values));
  }

 private:
  /// Enough blocks to keep every multiprocessor's memory requests in flight.
  static Index full_grid(const Context& context) { return 6 * Index{context.multiprocessors}; }
  static Index counter_bytes(const Context& context) {
    return round_up(full_grid(context) * Index{sizeof(unsigned)}, 16);
  }

  /// Its strips must be half full, and it counts in 32 bits.
  static bool suits_tensors(const Betas<T>& betas, Index count) {
    const Index columns = betas.extent[betas.levels - 1];
    constexpr Index most = Index{1} << 30;
    return (betas.levels == 2 || betas.levels == 3) && betas.pairs >= 3 &&
           2 * columns >= Tensors::strip && std::ranges::max(betas.extent) < most / 32 &&
           betas.symbol_size / columns < most && count * betas.pairs < most;
  }

  static Streaming plan_streaming(const Context& context, const Betas<T>& betas, Index count) {
    // Columns take more levels until a row is as long as a warp, if their weights still fit.
    Streaming plan{.split = betas.levels - 1, .columns = betas.extent[betas.levels - 1]};
    while (plan.split > 0 && plan.columns < warp_size &&
           plan.columns * betas.extent[plan.split - 1] <= Streaming::most_columns) {
      plan.columns *= betas.extent[--plan.split];
    }
    // Tiles shrink to fill the device, but not so far that reading the weights adds much traffic. A
    // symbol that one tile holds is left whole, so that one block can do everything.
    const Index most =
        std::min<Index>(Streaming::most_tile, (Streaming::most_rows - 2) * plan.columns) /
        block_threads * block_threads;
    const Index share = betas.symbol_size / std::max<Index>(1, full_grid(context) / count);
    const Index wanted =
        betas.symbol_size <= most ? most : std::max(share, 32 * std::min<Index>(plan.columns, 256));
    plan.tile = static_cast<int>(std::min(round_up(wanted, block_threads), most));
    plan.tiles = ceil_div(betas.symbol_size, plan.tile);
    return plan;
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

namespace kernfold::kernels {
template void for_each_sum_on_device(const Context&, const toeplitz::BetaCheck<float>&,
                                     const Deal&);
template void for_each_sum_on_device(const Context&, const toeplitz::BetaCheck<double>&,
                                     const Deal&);
template void for_each_sum_on_device(const Context&, const toeplitz::BetaCheck<Complex<float>>&,
                                     const Deal&);
template void for_each_sum_on_device(const Context&, const toeplitz::BetaCheck<Complex<double>>&,
                                     const Deal&);
}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, toeplitz, Cuda)
