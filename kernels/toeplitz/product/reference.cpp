#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
class ProductReference final : public ProductKernels<T> {
 public:
  void reindex(const Context&, const Reindex<T>& job) const override {
    for (Index i = 0; i < job.size; ++i) job.to[i] = job.at(i);
  }

  void mix(const Context&, const Mix<std::complex<Real<T>>>& job) const override {
    for (Index i = 0; i < job.batch * job.count; ++i) job.apply(i / job.count, i % job.count);
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

KERNFOLD_REGISTER(reference, toeplitz, ProductReference)
