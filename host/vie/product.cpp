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
Product<R>::Product(detail::PlanBase& plan, const kernels::vie::Cells& grid,
                    const Blocks& blocks_at)
    : convolver_(toeplitz::make_convolver<std::complex<R>>(
          plan, convolution_of(grid.counts, grid.plane, grid.parts))),
      staging_(convolver_->staging(toeplitz::memory_of(plan))) {
  load_blocks(plan.executor, grid, blocks_at, false);
  if (grid.plane) load_blocks(plan.executor, grid, blocks_at, true);
}

/// Only the offsets from 0 up are computed. Cell i and the image of cell j are i + j + 1 sides
/// and twice the grid's height apart.
template <class R>
void Product<R>::load_blocks(const Executor& executor, const kernels::vie::Cells& grid,
                             const Blocks& blocks_at, bool image) {
  std::array<Index, 3> counts = grid.counts;
  if (image) counts[2] = 2 * counts[2] - 1;
  const Offsets offsets =
      image ? Offsets{counts, 1 + 2 * grid.corner[2] / grid.sides[2], -1} : Offsets{counts};
  const Index size = offsets.size();
  const Array<kernels::vie::Scalar> blocks = blocks_at(offsets);

  detail::PlanBase temporary(executor);
  const auto load = convolver_->loader(toeplitz::memory_of(temporary));
  auto* const narrowed = temporary.allocate<std::complex<R>>(size);
  kernels::toeplitz::Source<std::complex<R>> source{narrowed, {}};
  for (int a = 0, entry = 0; a < grid.width(); ++a) {
    for (int b = a; b < grid.width(); ++b, ++entry) {
      for_each_entry(temporary.context, kernels::vie::Narrow<R>{counts[0] * counts[1], counts[2],
                                                                blocks.data() + entry * size,
                                                                kernels::as_plain(narrowed)});
      for (Index axis = 2, stride = 1; axis >= 0; stride *= counts[axis--]) {
        source.axes[axis] = {0,
                             counts[axis],
                             stride,
                             counts[axis] - 1,
                             stride,
                             stride,
                             is_odd(a, b, static_cast<int>(axis), grid.parts)};
      }
      if (image) {
        source.axes[2] = {0, 1, 1, counts[2] - 1, 1, 1};
        load(table_of(entry, true, grid.parts) + 1, source);
        source.axes[2] = {0, counts[2], 1};
      }
      load(table_of(entry, image, grid.parts), source);
    }
  }
  executor.state().wait();
}

template class Product<float>;
template class Product<double>;

}  // namespace kernfold::vie
