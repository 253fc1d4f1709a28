#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
class ProductReference final : public ProductKernels<T> {
 public:
  void reindex(const Context&, const Reindex<T>& job) const override {
    for (Index i = 0; i < job.size; ++i) job.to[i] = job.at(i);
  }

  [[nodiscard]] bool prefers_dense(const Convolution&, double outputs,
                                   double inputs) const override {
    return outputs * inputs <= 64 * (outputs + inputs);
  }

  void multiply(const Context&, const DenseProduct<T>& job) const override {
    const auto [outputs, inputs, output_stride, input_stride] = job.layout;
    for (Index vector = 0; vector < job.count; ++vector) {
      for (Index i = 0; i < outputs; ++i) {
        ValueOf<T, long double> sum{};
        for (Index j = 0; j < inputs; ++j) {
          const T entry = job.matrix[i * output_stride + j * input_stride];
          sum = mul_add(broadcast<long double>(job.conjugated ? conjugate(entry) : entry),
                        broadcast<long double>(job.x[vector * inputs + j]), sum);
        }
        if constexpr (is_complex<T>) {
          job.y[vector * outputs + i] = T(std::complex(sum.re, sum.im));
        } else {
          job.y[vector * outputs + i] = static_cast<T>(sum);
        }
      }
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

KERNFOLD_REGISTER(reference, toeplitz, ProductReference)
