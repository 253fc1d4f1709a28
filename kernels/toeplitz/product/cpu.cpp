#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/toeplitz/product/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>

#include "kernels/core/registry-inl.hpp"
#include "kernels/toeplitz/product/cpu_convolver-inl.hpp"
#include "kernels/toeplitz/product/cpu_dense-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {
namespace {

/// `planes` counts all but the last two axes, so that the divisions are few.
template <class T>
void reindex_planes(const Reindex<T>& job, Share planes) {
  const Axis outer = job.axes[job.rank - 2];
  const Axis inner = job.axes[job.rank - 1];
  T* to = job.to + planes.begin * outer.extent * inner.extent;
  for (Index plane = planes.begin; plane < planes.end; ++plane) {
    Index base = 0;
    const int plane_sign = job.add_offset(job.rank - 2, plane, base);
    for (Index row = 0; row < outer.extent; ++row, to += inner.extent) {
      Index start = base;
      const int row_sign = plane_sign * outer.add_offset(row, start);
      Index copied = 0;
      if (row_sign == 0) {
        std::fill_n(to, copied = inner.extent, T{});
      } else if (row_sign > 0 && inner.stride == 1 && !job.conjugated) {
        std::copy_n(job.from + start, copied = std::min(inner.valid, inner.extent), to);
      }
      for (Index i = copied; i < inner.extent; ++i) {
        Index offset = start;
        const int sign = row_sign * inner.add_offset(i, offset);
        to[i] = job.value(offset, sign);
      }
    }
  }
}

template <class T>
class ProductCpu final : public ProductKernels<T> {
 public:
  void reindex(const Context& context, const Reindex<T>& job) const override {
    const Index plane = job.axes[job.rank - 2].extent * job.axes[job.rank - 1].extent;
    parallel_for(context, job.size / plane, plane,
                 [&](Share planes) { reindex_planes(job, planes); });
  }

  /// A vector of the matrix takes about a cycle if it serves four products, two if it comes from
  /// the L2 cache for one, and four from further away. The passes of an FFT take 800 to start.
  [[nodiscard]] bool prefers_dense(const Convolution& convolution, double outputs,
                                   double inputs) const override {
    const double bytes = outputs * inputs * sizeof(T);
    const double vectors = bytes / sizeof(Pack<Real<T>>) * (is_complex<T> ? 2 : 1);
    const double cycles = vectors * (bytes > 1e6 ? 4 : convolution.batch >= 4 ? 1 : 2);
    return bytes < 1e9 && cycles < 800 + cuts_for<T>(convolution).cycles;
  }

  [[nodiscard]] DenseLayout dense_layout(Index outputs, Index inputs) const override {
    return dense_layout_of<T>(outputs, inputs);
  }

  void multiply(const Context& context, const DenseProduct<T>& job) const override {
    const bool by_rows =
        job.layout.output_stride == job.layout.inputs && job.layout.input_stride == 1;
    parallel_for(context, job.count, job.layout.size() / lanes<Real<T>>, [&](Share vectors) {
      (by_rows ? dense_by_rows<T> : dense_by_columns<T>)(job, vectors);
    });
  }

  [[nodiscard]] std::unique_ptr<Convolver<T>> own_convolver(
      const Context& context, const Convolution& convolution,
      const Allocate& allocate) const override {
    return std::make_unique<InCache<T>>(context, convolution, cuts_for<T>(convolution), allocate);
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(toeplitz, ProductCpu)
