#include "kernels/core/each.cuh"
#include "kernels/toeplitz/product/circulant.hpp"
#include "kernels/toeplitz/product/cuda_filter.cuh"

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

  /// At best 128 bytes of each row, with room for three blocks, and at least a sector of 32.
  [[nodiscard]] int filter_width(const Context& context, Index length,
                                 int components) const override {
    constexpr int entry = sizeof(Complex<R>);
    int width = 128 / entry;
    const auto bytes = [&] { return length * components * width * entry; };
    while (width * entry > 32 && 3 * bytes() > context.shared_bytes) width /= 2;
    return bytes() <= context.shared_bytes ? width : 0;
  }

  void filter(const Context& context, const Filter<R>& job) const override {
    const Index entries = job.tables.length() * job.terms.components() * job.width;
    launch(context, filter_kernel<R>,
           {job.vectors * ceil_div(job.lines, job.width), filter_threads,
            entries * Index{sizeof(Complex<R>)}},
           job);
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
