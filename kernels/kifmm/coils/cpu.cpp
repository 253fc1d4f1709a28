// The cpu back end. A pair of coils lists its rules of Radii, and lanes take them in batches.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/kifmm/coils/cpu.cpp"
#include <hwy/foreach_target.h>

#include <array>
#include <span>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/core/sums.hpp"
#include "kernels/kifmm/coils/interface.hpp"
#include "kernels/kifmm/coils/series.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::kifmm::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

class FilamentBatches {
 public:
  // NOLINTNEXTLINE(cppcoreguidelines-pro-type-member-init): a batch is written before it is read.
  FilamentBatches(const GradedRules& rules, bool slope) : rules_(rules), slope_(slope) {}

  /// A batch's rules all have as many points.
  void add(const Radii& radii, double dr, double dz, double weight) {
    if (count_ == batch || (count_ > 0 && radii.points != points_)) flush();
    points_ = radii.points;
    low_[count_] = radii.low, length_[count_] = radii.length;
    dr_[count_] = dr, dz_[count_] = dz, weights_[count_] = weight;
    ++count_;
  }

  [[nodiscard]] double total() {
    if (count_ == 1) {  // Two filaments are not worth a vector.
      FilamentSum last(rules_, slope_);
      last.add({low_[0], length_[0], points_}, dr_[0], dz_[0], weights_[0]);
      return sum_ + last.total();
    }
    flush();
    return sum_;
  }

 private:
  /// Two vectors hide each other's square roots, and the 10 kB of a batch stay in the first cache.
  static constexpr int vectors = 2;
  static constexpr Index width = vectors * lanes<double>;
  static constexpr Index batch = 256;
  using V = Pack<double, vectors>;

  HWY_NOINLINE HWY_FLATTEN void flush() {
    for (Index i = count_; i % width != 0; ++i) {
      low_[i] = low_[i - 1], length_[i] = length_[i - 1];
      dr_[i] = dr_[i - 1], dz_[i] = dz_[i - 1], weights_[i] = 0;
    }
    V sum(0);
    for (Index i = 0; i < count_; i += width) {
      const V low = load<vectors>(&low_[i]);
      const V dr = load<vectors>(&dr_[i]);
      const V dz = load<vectors>(&dz_[i]);
      const bool close = all(are_close(low * (low + abs(dr)), dr, dz));
      V mean(0);
      for (const auto& [node, weight] : std::span(rules_.rule_of(points_), points_)) {
        const V r = mul_add(load<vectors>(&length_[i]), V(node), low);
        const V radii = r * (r + abs(dr));
        mean = mul_add(V(weight),
                       close ? between_close_filaments(radii, dr, dz, slope_)
                             : between_filaments(radii, dr, dz, slope_),
                       mean);
      }
      sum = mul_add(load<vectors>(&weights_[i]), mean, sum);
    }
    sum_ += sum_lanes(sum);
    count_ = 0;
  }

  GradedRules rules_;
  bool slope_;
  int points_ = 0;
  Index count_ = 0;
  double sum_ = 0;
  std::array<double, batch> low_;
  std::array<double, batch> length_;
  std::array<double, batch> dr_;
  std::array<double, batch> dz_;
  std::array<double, batch> weights_;
};

struct BatchedCoupling : Coupling {
  [[nodiscard]] HWY_NOINLINE HWY_FLATTEN Sum sum(Index row, Index column,
                                                 const Hand& /*hand*/) const {
    return Coupling::sum<FilamentBatches>(row, column, Hand{});
  }
};

class CpuCoils final : public Coils {
 public:
  void run(const Context& context, const CoilField& job, const Deal& /*deal*/) const override {
    for_each_sum_on_host(context, job);
  }
  void run(const Context& context, const Coupling& job, const Deal& /*deal*/) const override {
    for_each_sum_on_host(context, BatchedCoupling{job});
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(kifmm, CpuCoils)
