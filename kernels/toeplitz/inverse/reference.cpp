#include "kernels/toeplitz/inverse/interface.hpp"

namespace kernfold::kernels::toeplitz {
namespace {

template <class T>
std::pair<T, T> levinson_step(const LevinsonStep<T>& job) {
  std::pair<T, T> sums{};
  for (Index i = 0; job.backward != nullptr && i < job.count; ++i) {
    const T old = std::exchange(job.forward[i], job.forward[i] - job.alpha * job.backward[i]);
    job.backward[i] -= job.beta * old;
    sums.first += job.column[i] * job.forward[i];
    sums.second += job.row[i] * job.backward[i];
  }
  for (Index i = 0; job.backward == nullptr && 2 * i < job.count; ++i) job.hermitian(i, sums.first);
  return sums;
}

class InverseReference final : public InverseKernels {
 public:
  [[nodiscard]] std::pair<double, double> step(const LevinsonStep<double>& job) const override {
    return levinson_step(job);
  }
  [[nodiscard]] std::pair<Value, Value> step(const LevinsonStep<Value>& job) const override {
    return levinson_step(job);
  }

  void cross(const CauchySide& side, const CauchyLine& line) const override {
    for (Index i = 0; i < side.count; ++i) {
      side.entries[i] =
          (side.first[i] * line.first + side.second[i] * line.second) / (side.nodes[i] - line.node);
    }
  }

  void add(const CauchySide& side, const CauchyLine& line) const override {
    for (Index i = 0; i < side.count; ++i) {
      side.first[i] += side.entries[i] * line.first;
      side.second[i] += side.entries[i] * line.second;
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz

KERNFOLD_REGISTER(reference, toeplitz, InverseReference)
