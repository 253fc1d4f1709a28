// A thread an entry.
#include "kernels/core/launch.cuh"
#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
__global__ void reindex_kernel(const __grid_constant__ Reindex<T> job) {
  for (Index i = thread_index(); i < job.size; i += thread_count()) job.to[i] = job.at(i);
}

template <class Spectrum>
__global__ void mix_kernel(const Mix<Spectrum> job) {
  for (Index i = thread_index(); i < job.batch * job.count; i += thread_count())
    job.apply(i / job.count, i % job.count);
}

template <class T>
class ProductCuda final : public ProductKernels<T> {
 public:
  void reindex(const Context& context, const Reindex<T>& job) const override {
    launch(context, reindex_kernel<OnDevice<T>>, threads_for(job.size), device_job(job));
  }

  void mix(const Context& context, const Mix<std::complex<Real<T>>>& job) const override {
    launch(context, mix_kernel<Complex<Real<T>>>, threads_for(job.batch * job.count),
           device_job(job));
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

KERNFOLD_REGISTER(cuda, toeplitz, ProductCuda)
