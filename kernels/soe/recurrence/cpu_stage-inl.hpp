// The samples of a few series on the CPU, between the caller's arrays and the L1 cache.
#if defined(KERNFOLD_SOE_CPU_STAGE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_SOE_CPU_STAGE_INL
#undef KERNFOLD_SOE_CPU_STAGE_INL
#else
#define KERNFOLD_SOE_CPU_STAGE_INL
#endif

#include <algorithm>
#include <array>

#include "kernels/soe/recurrence/cpu_samples-inl.hpp"
#include "kernels/soe/recurrence/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {

// A block holds 4 terms of 2 vectors of series in registers: 8 chains, which cover the latency of a
// step, and with their coefficients and samples all of AVX2's 16 registers.
inline constexpr int group_vectors = 2;
inline constexpr int group_terms = 4;
inline constexpr Index group_series = group_vectors * lanes<double>;
using Group = Pack<double, group_vectors>;

/// Asks for the next stage's input and output, a row every few steps, so that they arrive while
/// this one computes.
template <class T>
class Prefetch {
 public:
  static constexpr Index period = 8;

  Prefetch(const Block<T>& block, Index first, Index terms)
      : input_(block.sigma + first),
        output_(block.out + first),
        stride_(std::max(block.stride, group_series) * Index{sizeof(T)}),
        burst_(stride_ * ceil_div(period * group_terms, std::max(terms, Index{group_terms}))) {}

  void some() {
    const Index end = offset_ + burst_;
    do {
      for (Index back = 0; back < group_series * Index{sizeof(T)}; back += line) {
        prefetch(input_, offset_ - back);
        prefetch(output_, offset_ - back);
      }
    } while ((offset_ += stride_) < end);
  }

 private:
  static constexpr Index line = 64;

  const T* input_;
  const T* output_;
  Index stride_;
  Index burst_;
  /// A row that straddles two cache lines shares the first with the stage before.
  Index offset_ = (group_series - 1) * Index{sizeof(T)};
};

/// Up to chunk_steps samples of one group of series, and their output.
template <class T>
class Stage {
 protected:
  Stage(const Block<T>& block, Index group, Index first_step, Index most_steps)
      : input_(block.sigma),
        stride_(block.stride),
        steps_(std::min(most_steps, block.steps - first_step)),
        series_(std::min(group_series, block.series() - group * group_series)) {
    for (Index lane = 0; lane < series_; ++lane)
      origin_[lane] = block.origin(group * group_series + lane) + first_step * stride_;
    for (Index lane = 1; lane < series_; ++lane) adjacent_ &= origin_[lane] == origin_[0] + lane;
  }

  /// In a scan of one channel the series are the rows of a matrix, which vectors can transpose.
  [[nodiscard]] bool is_matrix() const {
    return group_series % 4 == 0 && series_ == group_series && stride_ == 1;
  }

  void read_input() {
    Group* const sigma = sigma_ + 1;
    if (adjacent_) {
      const T* from = input_ + origin_[0];
      for (Index t = 0; t < steps_; ++t, from += stride_) {
        sigma[t] = load_samples<group_vectors>(from, series_);
      }
    } else if (is_matrix()) {
      for (Index lane = 0; lane < group_series; lane += 4) {
        const T* const from = input_ + origin_[lane];
        for (Index t = 0; t < chunk_steps; t += lanes<double>) {
          const auto series = [&](int k) HWY_ATTR {
            return load_samples<1>(from + k * chunk_steps + t, lanes<double>).part[0];
          };
          store_columns<double>(series, &lane_of(sigma[t], lane), group_series);
        }
      }
    } else {
      if (series_ < group_series) std::fill_n(sigma, steps_, Group(0));
      for (Index lane = 0; lane < series_; ++lane) {
        const T* const from = input_ + origin_[lane];
        for (Index t = 0; t < steps_; ++t) lane_of(sigma[t], lane) = from[t * stride_];
      }
    }
  }

  void write_output(T* out) {
    if (adjacent_) {
      for (Index t = 0; t < steps_; ++t) {
        store_samples(out_[t], out + origin_[0] + t * stride_, series_);
      }
    } else if (is_matrix()) {
      for (int v = 0; v < group_vectors; ++v) {
        T* const to = out + origin_[v * lanes<double>];
        for (Index t = 0; t < chunk_steps; t += 4) {
          store_columns<double>([&](int k) HWY_ATTR { return out_[t + k].part[v]; }, to + t,
                                chunk_steps);
        }
      }
    } else {
      for (Index lane = 0; lane < series_; ++lane) {
        T* const to = out + origin_[lane];
        for (Index t = 0; t < steps_; ++t) to[t * stride_] = static_cast<T>(lane_of(out_[t], lane));
      }
    }
  }

  static double& lane_of(Group& group, Index lane) {
    return reinterpret_cast<double*>(&group)[lane];
  }

  Group sigma_[1 + chunk_steps];  ///< The first is the last sample before the stage.
  Group out_[chunk_steps];
  std::array<Index, group_series> origin_;
  const T* input_;
  Index stride_;
  Index steps_;
  Index series_;
  bool adjacent_ = true;
};

}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
