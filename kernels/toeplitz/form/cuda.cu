// The cuda back end: chooses kernels and grids.
#include <algorithm>

#include "kernels/toeplitz/form/cuda_beta.cuh"
#include "kernels/toeplitz/form/cuda_contract.cuh"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
class Cuda final : public Kernels<T> {
  using Spectrum = typename Kernels<T>::Spectrum;
  using D = OnDevice<T>;

 public:
  // A direct beta is one launch of n steps a thread; the FFT route is six launches or more.
  [[nodiscard]] Index fft_threshold() const override { return 512; }

  [[nodiscard]] Index scratch_bytes(const Context& context, const Betas<T>& betas) const override {
    return full_grid(context) * (is_tiled(betas) ? Tiling::size : 1) * Index{sizeof(T)};
  }

  void direct_beta(const Context& context, const Level<T>& level, void*) const override {
    launch(context, direct_beta_kernel<D>, threads_for(level.pairs * (2 * level.n - 1)),
           device_job(level));
  }

  void polynomial_beta(const Context& context, const Level<T>& level) const override {
    launch(context, polynomial_beta_kernel<D>, threads_for(level.pairs * (2 * level.n - 1)),
           device_job(level));
  }

  void copy_rows(const Context& context, const RowCopy<T>& copy) const override {
    launch(context, copy_rows_kernel<D>, threads_for(copy.rows * copy.to_stride), device_job(copy));
  }

  void multiply(const Context& context, Spectrum* a, const Spectrum* b, Index count,
                Real<T> scale) const override {
    launch(context, multiply_kernel<Real<T>>, threads_for(count), on_device(a), on_device(b), count,
           scale);
  }

  void contract(const Context& context, const Betas<T>& betas, const T* symbols, Index count,
                T* values, void* scratch) const override {
    const bool tiled = is_tiled(betas);
    const Streaming streaming = plan_streaming(context, betas, count);
    const Index rows = betas.symbol_size / betas.extent[betas.levels - 1];
    const Index jobs = count * (tiled ? ceil_div(betas.pairs, Tiling::size) : betas.pairs);
    const Index pieces = tiled ? ceil_div(rows, Tiling::size) : streaming.tiles;
    const auto parts = static_cast<int>(std::clamp<Index>(full_grid(context) / jobs, 1, pieces));

    const Grid grid{jobs * parts, block_threads};
    D* const sums = parts > 1 ? static_cast<D*>(scratch) : on_device(values);
    if (tiled) {
      launch(context, tiled_kernel<D>, grid, device_job(betas), on_device(symbols), count, parts,
             sums);
    } else {
      const bool fits = streaming.columns <= Streaming::most_columns;
      launch(context, fits ? stream_kernel<D, true> : stream_kernel<D, false>, grid,
             device_job(betas), streaming, on_device(symbols), count, parts, sums);
    }
    if (parts > 1) add_parts(context, sums, count * betas.pairs, parts, on_device(values));
  }

  void contract_separable(const Context& context, const Betas<T>& betas, const Factors<T>& factors,
                          T* values) const override {
    launch(context, separable_kernel<D>, {factors.count * betas.pairs, block_threads},
           device_job(betas), device_job(factors), on_device(values));
  }

 private:
  /// Enough blocks to keep every multiprocessor's memory requests in flight.
  static Index full_grid(const Context& context) { return 4 * Index{context.multiprocessors}; }

  static bool is_tiled(const Betas<T>& betas) { return betas.levels > 1 && betas.pairs >= 8; }

  static Streaming plan_streaming(const Context& context, const Betas<T>& betas, Index count) {
    // Columns take more levels until a row is as long as a warp, if their weights still fit.
    Streaming plan{.split = betas.levels - 1, .columns = betas.extent[betas.levels - 1]};
    while (plan.split > 0 && plan.columns < warp_size &&
           plan.columns * betas.extent[plan.split - 1] <= Streaming::most_columns) {
      plan.columns *= betas.extent[--plan.split];
    }
    // Tiles shrink to fill the device, but not so far that reading the weights adds much traffic. A
    // symbol that one tile holds is left whole, which saves the second launch.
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

KERNFOLD_REGISTER(cuda, toeplitz, Cuda)
