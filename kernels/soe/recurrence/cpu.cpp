// The cpu back end: shares the work among threads. Lanes hold series, and arithmetic is in double.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/soe/recurrence/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>

#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/soe/recurrence/cpu_block-inl.hpp"
#include "kernels/soe/recurrence/cpu_step-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {
namespace {

template <class T>
class Cpu final : public Kernels<T> {
 public:
  [[nodiscard]] Index scan_series(const Context& context, Index channels) const override {
    // A scan fills every lane of every thread, for about 1.7 times the work.
    const Index machine = group_series * context.threads;
    return 17 * channels < 10 * round_up(channels, machine) ? 256 * Index{context.threads} : 0;
  }

  void step(const Context& context, std::span<const Recurrence> bands, const Step& step,
            const T* sigma, T* out) const override {
    const auto kernel = step.is_long() ? step_bands<true, T> : step_bands<false, T>;
    parallel_for(context, step.slots / tile_channels, 8 * bands[0].kinds.terms() + 8,
                 [&](Share tiles) { kernel(bands, step, sigma, out, tiles); });
    if (sigma) bands[0].clock.tick(step.ratio);
  }

  void advance(const Context& context, const Recurrence& recurrence,
               const Block<T>& block) const override {
    parallel_for(context, ceil_div(block.series(), group_series), cycles(recurrence, block),
                 [&](Share groups) { advance_groups(recurrence, block, groups); });
    recurrence.clock.tick(block.duration());
  }

  void summarize(const Context& context, const Recurrence& recurrence,
                 const Block<T>& block) const override {
    parallel_for(context, ceil_div(block.series(), group_series), cycles(recurrence, block),
                 [&](Share groups) { summarize_groups(recurrence, block, groups); });
  }

  void carry(const Context& context, const Recurrence& recurrence,
             const Block<T>& block) const override {
    parallel_for(context, recurrence.kinds.rows() + 1, block.series(),
                 [&](Share rows) { carry_rows(recurrence, block, rows); });
  }

 private:
  static Index cycles(const Recurrence& recurrence, const Block<T>& block) {
    return 2 * recurrence.kinds.terms() * std::min<Index>(block.steps, 1 << 20);
  }
};

}  // namespace
}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(soe, Cpu)
