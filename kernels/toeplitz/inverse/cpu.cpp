// Lanes hold neighbouring entries. A step of Levinson's takes the next step's sums as it goes, so
// it passes over the vectors once.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/toeplitz/inverse/cpu.cpp"
#include <hwy/foreach_target.h>

#include "kernels/core/opaque-inl.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/toeplitz/inverse/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;
using Vector = Pack<double>;
constexpr Index width = lanes<double>;

inline Vector mirrored(Vector value) {
  value.part[0] = hn::Reverse(hn::ScalableTag<double>(), value.part[0]);
  return value;
}
inline Complex<Vector> mirrored(const Complex<Vector>& value) {
  return {mirrored(value.re), Vector(0) - mirrored(value.im)};
}

template <class T>
HWY_FLATTEN std::pair<T, T> general_step(const LevinsonStep<T> job) {
  const auto alpha = splat(-job.alpha);
  const auto beta = splat(-job.beta);
  auto first = splat(T{});
  auto second = splat(T{});
  for (Index i = 0; i < job.count; i += width) {
    const auto old_forward = opaque(load(job.forward + i));
    const auto old_backward = opaque(load(job.backward + i));
    const auto forward = mul_add(alpha, old_backward, old_forward);
    const auto backward = mul_add(beta, old_forward, old_backward);
    store(forward, job.forward + i);
    store(backward, job.backward + i);
    first = mul_add(load(job.column + i), forward, first);
    second = mul_add(load(job.row + i), backward, second);
  }
  return {sum_lanes(first), sum_lanes(second)};
}

template <class T>
HWY_FLATTEN std::pair<T, T> hermitian_step(const LevinsonStep<T> job) {
  const auto alpha = splat(-job.alpha);
  auto first = splat(T{});
  auto second = splat(T{});
  Index i = 0;
  for (Index j = job.count - width; i + width <= j; i += width, j -= width) {
    const auto old_front = opaque(load(job.forward + i));
    const auto old_back = opaque(load(job.forward + j));
    const auto front = mul_add(alpha, mirrored(old_back), old_front);
    const auto back = mul_add(alpha, mirrored(old_front), old_back);
    store(front, job.forward + i);
    store(back, job.forward + j);
    first = mul_add(load(job.column + i), front, first);
    second = mul_add(load(job.column + j), back, second);
  }
  T sum = sum_lanes(first + second);
  for (; 2 * i < job.count; ++i) job.hermitian(i, sum);
  return {sum, T{}};
}

HWY_FLATTEN void cross_side(const CauchySide side, const CauchyLine line) {
  for (Index i = 0, left = side.count; left > 0; i += width, left -= width) {
    const auto top = mul_add(load_first(side.first + i, left), splat(line.first),
                             load_first(side.second + i, left) * splat(line.second));
    const auto gap = load_first(side.nodes + i, left) - splat(line.node);
    const Vector scale = Vector(1) / mul_add(gap.re, gap.re, gap.im * gap.im);
    store_first(top * Complex<Vector>{gap.re, Vector(0) - gap.im} * scale, side.entries + i, left);
  }
}

HWY_FLATTEN void add_to_side(const CauchySide side, const CauchyLine line) {
  for (Index i = 0, left = side.count; left > 0; i += width, left -= width) {
    const auto entries = load_first(side.entries + i, left);
    store_first(mul_add(entries, splat(line.first), load_first(side.first + i, left)),
                side.first + i, left);
    store_first(mul_add(entries, splat(line.second), load_first(side.second + i, left)),
                side.second + i, left);
  }
}

class InverseCpu final : public InverseKernels {
 public:
  [[nodiscard]] std::pair<double, double> step(const LevinsonStep<double>& job) const override {
    return job.backward ? general_step(job) : hermitian_step(job);
  }
  [[nodiscard]] std::pair<Value, Value> step(const LevinsonStep<Value>& job) const override {
    return job.backward ? general_step(job) : hermitian_step(job);
  }

  void cross(const CauchySide& side, const CauchyLine& line) const override {
    cross_side(side, line);
  }
  void add(const CauchySide& side, const CauchyLine& line) const override {
    add_to_side(side, line);
  }
};

}  // namespace
}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(toeplitz, InverseCpu)
