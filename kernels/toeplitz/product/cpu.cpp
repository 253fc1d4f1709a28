#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/toeplitz/product/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/toeplitz/product/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

/// `planes` counts all but the last two axes, so that the divisions are few.
template <class T>
void reindex_planes(const Reindex<T>& job, Share planes) {
  const Axis outer = job.axes[job.rank - 2];
  const Axis inner = job.axes[job.rank - 1];
  const bool contiguous =
      inner.stride == 1 && inner.shift == 0 && inner.valid >= inner.extent && !job.conjugated;
  T* to = job.to + planes.begin * outer.extent * inner.extent;
  for (Index plane = planes.begin; plane < planes.end; ++plane) {
    Index base = 0;
    const bool exists = job.add_offset(job.rank - 2, plane, base);
    for (Index row = 0; row < outer.extent; ++row, to += inner.extent) {
      Index start = base;
      if (!outer.add_offset(row, start) || !exists) {
        std::fill_n(to, inner.extent, T{});
      } else if (contiguous && inner.extent >= 16) {
        std::copy_n(job.from + start, inner.extent, to);
      } else {
        for (Index i = 0; i < inner.extent; ++i) {
          Index offset = start;
          const T value = inner.add_offset(i, offset) ? job.from[offset] : T{};
          to[i] = job.conjugated ? conjugate(value) : value;
        }
      }
    }
  }
}

/// Lanes hold frequencies.
template <class R>
HWY_FLATTEN void mix_vectors(const Mix<std::complex<R>> job) {
  using Lanes = PackOf<std::complex<R>>;
  const Index whole = job.count / lanes<R> * lanes<R>;
  const Pack<R> real_scale(job.scale);
  const Pack<R> imaginary_scale(job.adjoint ? -job.scale : job.scale);
  const auto factor = [&](int output, int input, Index i) HWY_ATTR -> Lanes {
    const Lanes entry = load(job.entry(output, input) + i);
    return {entry.re * real_scale, entry.im * imaginary_scale};
  };
  for (Index vector = 0; vector < job.batch; ++vector) {
    std::complex<R>* const own = job.values + vector * job.components() * job.stride;
    if (job.components() == 1) {
      for (Index i = 0; i < whole; i += lanes<R>) store(factor(0, 0, i) * load(own + i), own + i);
    } else {
      for (Index i = 0; i < whole; i += lanes<R>) {
        Lanes x[max_block];
        for (int c = 0; c < job.inputs(); ++c) x[c] = load(own + c * job.stride + i);
        for (int r = 0; r < job.outputs(); ++r) {
          Lanes sum = splat(std::complex<R>{});
          for (int c = 0; c < job.inputs(); ++c) sum = mul_add(factor(r, c, i), x[c], sum);
          store(sum, own + r * job.stride + i);
        }
      }
    }
    for (Index i = whole; i < job.count; ++i) job.apply(vector, i);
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

  void mix(const Context&, const Mix<std::complex<Real<T>>>& job) const override {
    mix_vectors(job);
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(toeplitz, ProductCpu)
