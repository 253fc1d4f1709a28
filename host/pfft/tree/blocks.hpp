// A linear map as a sequence of products with dense blocks, on vectors of slots.
#pragma once

#include <span>
#include <vector>

#include "host/core/plan.hpp"
#include "host/core/refinement.hpp"
#include "host/core/validate.hpp"
#include "host/pfft/geometry.hpp"
#include "kernels/core/each.hpp"
#include "kernels/pfft/tree/jobs.hpp"

namespace kernfold::pfft::detail {

using kernels::pfft::Block, kernels::pfft::Blocks, kernels::pfft::Segment;
using kernfold::detail::PlanBase;

using kernfold::detail::CannotRefine;

/// A mesh where the kernels can read it, and what all the matrices on it share.
struct Mesh {
  Mesh(const Executor& executor, std::span<const Patch> all, int component_count,
       std::span<const Enclosure> closed = {})
      : memory(executor), patches(all), components(component_count), enclosures(closed) {
    static_assert(sizeof(Patch) == sizeof(kernels::pfft::Site));
    if (executor.space() == Space::host) return;
    auto* const copy = memory.allocate<kernels::pfft::Site>(std::ssize(all));
    executor.state().upload(all.data(), copy, all.size_bytes());
    on_executor = copy;
  }

  PlanBase memory;
  std::span<const Patch> patches;
  int components;
  std::span<const Enclosure> enclosures;  ///< By origin, in a flow.
  Index sources =
      std::ssize(patches);  ///< The sites after these are only rows, and have no charge.
  const kernels::pfft::Site* on_executor = patches.data();
  bool has_fluxes = components == 1 && std::ranges::any_of(patches, [](const Patch& patch) {
                      return patch.row == kernels::pfft::Row::flux;
                    });
};

/// Quadrature rules whose relative errors are at most about `tolerance`.
kernels::pfft::Rules rules_for(double tolerance);

/// Blocks, while the host lists them. Their values lie end to end.
struct BlockList {
  explicit BlockList(int component_count) : components(component_count) {}

  void add_block(Segment rows) { blocks.push_back({entries, rows, std::ssize(segments), 0, 0}); }

  /// To the last block.
  void add_columns(Segment more) {
    Block& block = blocks.back();
    if (more.count == 0) return;
    if (block.segments > 0 && segments.back().first + segments.back().count == more.first) {
      segments.back().count += more.count;
    } else {
      segments.push_back(more);
      ++block.segments;
    }
    block.columns += more.count;
    entries += Index{block.rows.count} * more.count * components * components;
  }

  [[nodiscard]] Blocks upload(PlanBase& memory) const {
    Blocks result{std::ssize(blocks),
                  memory.upload(blocks),
                  memory.upload(segments),
                  components,
                  0,
                  0,
                  entries};
    for (const Block& block : blocks) {
      result.most_rows = std::max<Index>(result.most_rows, block.rows.count);
      result.most_columns = std::max<Index>(result.most_columns, block.columns);
    }
    return result;
  }

  int components;
  std::vector<Block> blocks;
  std::vector<Segment> segments;
  Index entries = 0;
};

/// With n sites, slots 0 to n - 1 take x in the order of a tree, and the next n give y. R is real.
template <class R>
class BlockMap : public PlanBase {
 public:
  struct Step {
    Blocks blocks;
    R* values;
    bool add;
  };

  BlockMap(const Executor& owner, const std::vector<std::int32_t>& order, int components)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::pfft::TreeKernels<R>>(context)),
        size_(std::ssize(order)),
        arrangement_{upload(order), 0, components, 1, 0} {}

  /// The values are still to be written.
  Step make_step(const BlockList& list, bool add) {
    R* const values = allocate<R>(list.entries + padding);
    clear(values + list.entries, padding);
    return {list.upload(*this), values, add};
  }

  /// Once the steps are in place. A complex vector counts as two of `vectors`.
  void finish(Index slots, Index vectors) {
    vectors_ = vectors;
    // An odd number of cache lines keeps the vectors out of each other's sets.
    arrangement_.stride =
        ((kernels::ceil_div(slots * arrangement_.components, padding) + 1) | 1) * padding;
    slots_ = allocate<R>(vectors * arrangement_.stride);
    clear(slots_, vectors * arrangement_.stride);
    Index scratch = 0;
    for (const Step& step : steps)
      scratch = std::max(scratch, kernels.scratch_size(context, step.blocks));
    scratch_ = allocate<R>(scratch);
  }

  /// Each of `count` vectors x holds the first `columns` sites, and the others are zero. Each y
  /// gets the first `rows`. T is R or its std::complex.
  template <class T>
  void apply(const T* x, Index columns, T* y, Index rows, Index count) const {
    constexpr int parts = kernels::is_complex<T> ? 2 : 1;
    const int c = arrangement_.components;
    for (Index first = 0; first < count; first += vectors_ / parts) {
      const Index now = std::min(vectors_ / parts, count - first) * parts;
      kernels::pfft::Arrangement arrangement = arrangement_;
      arrangement.parts = parts;
      arrangement.sites = columns;
      for_each_entry(context, kernels::pfft::ToSlots<R>{
                                  now, size_, arrangement,
                                  reinterpret_cast<const R*>(x + first * columns * c), slots_});
      for (const Step& step : steps)
        kernels.multiply(context, {step.blocks, step.values, now, arrangement.stride, slots_,
                                   step.add, scratch_});
      arrangement.sites = rows;
      for_each_entry(context,
                     kernels::pfft::FromSlots<R>{now, size_, arrangement, slots_ + size_ * c,
                                                 reinterpret_cast<R*>(y + first * rows * c)});
    }
  }

  const kernels::pfft::TreeKernels<R>& kernels;
  std::vector<Step> steps;

 private:
  static constexpr Index padding = 16;  // A CPU reads whole vectors.

  Index size_;
  kernels::pfft::Arrangement arrangement_;
  Index vectors_ = 0;
  R* slots_ = nullptr;
  R* scratch_ = nullptr;
};

/// How many items of this size a set-up takes at a time: enough to fill a device, or a CPU's
/// caches.
inline Index items_at_a_time(const kernels::Context& context, Index bytes) {
  const Index room =
      context.backend == Backend::cuda ? Index{256} << 20 : Index{context.threads} << 20;
  return std::max<Index>(room / bytes, context.threads);
}

}  // namespace kernfold::pfft::detail
