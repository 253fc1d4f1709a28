#include <numeric>

#include "kernels/core/each.cuh"
#include "kernels/toeplitz/product/circulant.hpp"
#include "kernels/toeplitz/product/cuda_lines.cuh"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
__global__ void reindex_kernel(const __grid_constant__ Reindex<T> job) {
  for (Index i = thread_index(); i < job.size; i += thread_count()) job.to[i] = job.at(i);
}

/// A warp for each entry of y.
template <class T>
__global__ void dense_kernel(const DenseProduct<T> job) {
  const auto [outputs, inputs, output_stride, input_stride] = job.layout;
  const int lane = threadIdx.x % warp_size;
  for (Index i = thread_index() / warp_size; i < job.count * outputs;
       i += thread_count() / warp_size) {
    const T* const row = job.matrix + i % outputs * output_stride;
    const T* const x = job.x + i / outputs * inputs;
    T sum{};
    // Long sums are taken in pieces, which keeps their rounding small.
    for (Index first = 0; first < inputs; first += 64 * warp_size) {
      T piece{};
#pragma unroll 4
      for (Index j = first + lane; j < min(inputs, first + 64 * warp_size); j += warp_size)
        piece = mul_add(job.conjugated ? conjugate(row[j]) : row[j], x[j], piece);
      sum = sum + piece;
    }
    for (int distance = warp_size / 2; distance > 0; distance /= 2)
      sum = sum + from_lane_above(sum, distance);
    if (lane == 0) job.y[i] = sum;
  }
}

/// The blocks of a pass that a multiprocessor should hold, so that some compute while others load.
constexpr int line_blocks = 3;
/// The lines that share a warp in the filter of a scalar symbol, and so share its twiddles.
constexpr int filter_width = 4;

template <class T>
class ProductCuda final : public ProductKernels<T> {
  using R = Real<T>;

 public:
  void reindex(const Context& context, const Reindex<T>& job) const override {
    launch(context, reindex_kernel<Plain<T>>, threads_for(job.size), device_job(job));
  }

  /// An FFT product is at least five launches. In their time a device reads about 16 MB.
  [[nodiscard]] bool prefers_dense(const Convolution& convolution, double outputs,
                                   double inputs) const override {
    const double bytes = outputs * inputs * sizeof(T);
    return std::max(outputs, inputs) <= 4096 && bytes <= 4e6 &&
           bytes * static_cast<double>(convolution.batch) <= 16e6;
  }

  void multiply(const Context& context, const DenseProduct<T>& job) const override {
    launch(context, dense_kernel<Plain<T>>, threads_for(job.count * job.layout.outputs * warp_size),
           device_job(job));
  }

  [[nodiscard]] std::optional<Tile> tile(const Context& context, int halves,
                                         const std::vector<int>& radices,
                                         int components) const override {
    constexpr int entry = sizeof(Complex<R>);
    const int length = std::reduce(radices.begin(), radices.end(), 1, std::multiplies());
    const int butterflies = halves * length / radices.back();
    const Index line_bytes = Index{butterflies} * (radices.back() | 1) * entry;
    // Neighbouring lines of a strided pass should fill a cache line, and must fill a sector.
    const int least_width = components == 0 ? 32 / entry : components;
    Tile tile{1, std::min(length / radices[0], butterflies),
              components == 0   ? 128 / entry
              : components == 1 ? filter_width
                                : components};
    const auto threads = [&] { return tile.groups * tile.rows * tile.width; };
    const auto blocks = [&] {
      return context.shared_bytes / (tile.groups * tile.width * line_bytes);
    };
    while (tile.width > least_width && blocks() < line_blocks) tile.width /= 2;
    if (blocks() == 0) return std::nullopt;
    // The blocks that fit share the threads that the registers allow.
    const Index most = most_line_threads / std::min<Index>(blocks(), line_blocks);
    while (threads() > most) tile.rows = (tile.rows + 1) / 2;
    do ++tile.groups;
    while (threads() <= most && blocks() >= line_blocks);
    return --tile.groups, tile;
  }

  void forward(const Context& context, const LinePass<R>& pass) const override {
    launch(context, forward_kernel<R>, grid_of(pass), pass);
  }
  void inverse(const Context& context, const LinePass<R>& pass) const override {
    launch(context, inverse_kernel<R>, grid_of(pass), pass);
  }
  void filter(const Context& context, const Filter<R>& job) const override {
    launch(context, job.terms.is_scalar() ? filter_scalars_kernel<R> : filter_blocks_kernel<R>,
           grid_of(job.pass), job);
  }

 private:
  static Grid grid_of(const LinePass<R>& pass) {
    const Index lines = pass.tile.groups * pass.tile.width;
    return {ceil_div(pass.lines, lines), static_cast<int>(lines * pass.tile.rows),
            lines * pass.tree.padded(pass.tree.frequencies()) * Index{sizeof(Complex<R>)}, true};
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

namespace kernfold::kernels {

// The jobs that host code runs with for_each_entry.
#define KERNFOLD_INSTANTIATE(Job, R) \
  template void for_each_on_device(const Context&, const toeplitz::Job<R>&);
#define KERNFOLD_FOR_REALS(Job) KERNFOLD_INSTANTIATE(Job, float) KERNFOLD_INSTANTIATE(Job, double)
#define KERNFOLD_FOR_SCALARS(Job) \
  KERNFOLD_FOR_REALS(Job)         \
  KERNFOLD_INSTANTIATE(Job, Complex<float>) KERNFOLD_INSTANTIATE(Job, Complex<double>)

KERNFOLD_FOR_REALS(KeepSpectra)
KERNFOLD_FOR_REALS(Mix)
KERNFOLD_FOR_REALS(MixScalars)
KERNFOLD_FOR_REALS(WritePowers)
KERNFOLD_FOR_SCALARS(WriteMatrix)
KERNFOLD_FOR_SCALARS(CompareImages)
KERNFOLD_FOR_SCALARS(AverageDiagonals)
KERNFOLD_FOR_SCALARS(WriteCirculant)
template void for_each_on_device(const Context&, const toeplitz::InvertBlocks&);
template void for_each_on_device(const Context&, const toeplitz::SlabSpectra<float, true>&);
template void for_each_on_device(const Context&, const toeplitz::SlabSpectra<float, false>&);
template void for_each_on_device(const Context&, const toeplitz::SlabSpectra<double, true>&);
template void for_each_on_device(const Context&, const toeplitz::SlabSpectra<double, false>&);

#undef KERNFOLD_FOR_SCALARS
#undef KERNFOLD_FOR_REALS
#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, toeplitz, ProductCuda)
