#include "host/vie/product.hpp"

#include <memory>
#include <vector>

#include "kernels/core/each.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

/// Reflecting an axis changes the sign of that component's mean, and of nothing else.
bool is_odd(int a, int b, int axis, int parts) {
  return (a == parts * axis) != (b == parts * axis);
}

/// Those of the upper triangle of a block.
int block_entries(int parts) { return 3 * parts * (3 * parts + 1) / 2; }

/// The image's entries follow the others, and each has two tables.
std::uint8_t table_of(int entry, bool image, int parts) {
  return static_cast<std::uint8_t>(image ? block_entries(parts) + 2 * entry : entry);
}

}  // namespace

/// Reciprocity makes a block symmetric, but for the sign of the entries between a mean and a rise.
/// The image of a current is minus its reflection in the last axis.
toeplitz::Convolution convolution_of(const std::array<Index, 3>& counts, bool plane, int parts) {
  const auto width = static_cast<std::uint8_t>(3 * parts);
  std::vector<kernels::toeplitz::Term> terms;
  for (std::uint8_t a = 0, entry = 0; a < width; ++a) {
    for (std::uint8_t b = a; b < width; ++b, ++entry) {
      for (const bool image : {false, true}) {
        if (image && !plane) continue;
        std::uint16_t odd = 0;
        for (int axis = 0; axis < (image ? 2 : 3); ++axis)
          odd |= int{is_odd(a, b, axis, parts)} << axis;
        const std::uint8_t table = table_of(entry, image, parts);
        terms.push_back({a, b, table, image && b == 2 * parts, image, odd});
        if (a != b)
          terms.push_back(
              {b, a, table, ((a + b) % parts == 1) != (image && a == 2 * parts), image, odd});
      }
    }
  }
  toeplitz::Convolution convolution{
      {}, {width, width, terms}, block_entries(parts) * (plane ? 3 : 1)};
  for (const Index n : counts)
    convolution.levels.push_back({.rows = n, .columns = n, .mirrored = true});
  return convolution;
}

template <class R>
Product<R>::Product(detail::PlanBase& plan, const Slab& slab, const Blocks& blocks_at) {
  const kernels::vie::Cells& grid = slab.whole;
  make_convolver(plan, slab, convolution_of(grid.counts, grid.plane, grid.parts),
                 toeplitz::memory_of(plan));
  std::array<Index, 3> spans = grid.counts;
  for (Index& span : spans) span = 2 * span - 1;
  load_blocks(plan.executor, slab, spans, blocks_at, false);
  if (grid.plane) load_blocks(plan.executor, slab, spans, blocks_at, true);
}

template <class R>
Product<R>::Product(detail::PlanBase& plan, const Slab& slab, const std::array<Index, 3>& periods,
                    const Blocks& blocks_at, void* operand) {
  const kernels::vie::Cells& grid = slab.whole;
  toeplitz::Convolution convolution = convolution_of(grid.counts, false, grid.parts);
  for (int a = 0; a < 3; ++a)
    convolution.levels[a] = {grid.counts[a], grid.counts[a], periods[a], true, true};
  make_convolver(plan, slab, convolution, [=](Index) { return operand; });
  load_blocks(plan.executor, slab, periods, blocks_at, false);
}

template <class R>
void Product<R>::make_convolver(detail::PlanBase& plan, const Slab& slab,
                                const toeplitz::Convolution& convolution,
                                const kernels::toeplitz::Allocate& operand) {
  const kernels::vie::Cells& grid = slab.whole;
  if (const Team& team = slab.team; team.size() == 1) {
    convolver_ = toeplitz::make_convolver<std::complex<R>>(plan, convolution);
    staging_ = convolver_->staging(grid.size() * grid.width(), operand);
  } else {
    toeplitz::Slabs kept;
    for (int r = 0; r < team.size(); ++r) kept.of_rank.push_back(slab.kept(r));
    shared_ = std::make_unique<toeplitz::SharedConvolver<std::complex<R>>>(
        plan, team, convolution, toeplitz::Slabs::even(team, grid.counts[0]), kept);
    staging_.x = staging_.y = static_cast<std::complex<R>*>(
        operand(slab.cells.size() * grid.width() * Index{sizeof(std::complex<R>)}));
    owned_from_ = (slab.owned(team.rank()).begin - slab.kept().begin) *
                  kernels::vie::cell_step(grid.counts, 0) * grid.width();
  }
}

/// Only the offsets from 0 up are computed, each by one rank. Cell i and the image of cell j are
/// i + j + 1 sides and twice the grid's height apart.
template <class R>
void Product<R>::load_blocks(const Executor& executor, const Slab& slab,
                             const std::array<Index, 3>& spans, const Blocks& blocks_at,
                             bool image) {
  const kernels::vie::Cells& grid = slab.whole;
  std::array<Index, 3> counts{spans[0] / 2 + 1, spans[1] / 2 + 1,
                              image ? spans[2] : spans[2] / 2 + 1};
  const Range own = slab.team.share(counts[0]);
  const Offsets offsets{{own.size(), counts[1], counts[2]},
                        image ? 1 + 2 * grid.corner[2] / grid.sides[2] : 0,
                        image ? -1.0 : 1.0,
                        own.begin};
  const Index size = offsets.size();
  const Array<kernels::vie::Scalar> blocks =
      size > 0 ? blocks_at(offsets) : detail::Scratch<kernels::vie::Scalar>(executor, {0});

  detail::PlanBase temporary(executor);
  const auto loader =
      shared_ ? typename Convolver::Load() : convolver_->loader(toeplitz::memory_of(temporary));
  auto* const narrowed = temporary.allocate<std::complex<R>>(size);
  const Index plane = counts[1] * counts[2];
  toeplitz::SymbolShape shape;
  const auto load = [&](int table) {
    shape.first_table = table;
    if (shared_)
      return shared_->load(shape,
                           [&](Range part) { return narrowed + (part.begin - own.begin) * plane; });
    loader(table, {narrowed,
                   {shape.levels[0].axis.times(plane), shape.levels[1].axis.times(counts[2]),
                    shape.levels[2].axis}});
  };
  for (int a = 0, entry = 0; a < grid.width(); ++a) {
    for (int b = a; b < grid.width(); ++b, ++entry) {
      for_each_entry(temporary.context, kernels::vie::Narrow<R>{own.size() * counts[1], counts[2],
                                                                blocks.data() + entry * size,
                                                                kernels::as_plain(narrowed)});
      shape.levels.clear();
      for (int axis = 0; axis < 3; ++axis)
        shape.levels.push_back({counts[axis],
                                0,
                                {0, counts[axis], 1, spans[axis] - counts[axis], 1, 1,
                                 is_odd(a, b, axis, grid.parts)}});
      if (image) {
        shape.levels[2].axis = {0, 1, 1, counts[2] - 1, 1, 1};
        load(table_of(entry, true, grid.parts) + 1);
        shape.levels[2].axis = {0, counts[2], 1};
      }
      load(table_of(entry, image, grid.parts));
    }
  }
}

template class Product<float>;
template class Product<double>;

}  // namespace kernfold::vie
