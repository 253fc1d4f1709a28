#include "host/vie/product.hpp"

#include <memory>
#include <vector>

#include "host/vie/medium.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::block_entries;
using kernels::vie::cell_unknowns;
using kernels::vie::Scalar;

/// Equations (20) and (21) of Tyrtyshnikov (2005) for the currents of one cell, whose charges
/// include the sheets on its faces.
std::vector<WeightedTerm> block_terms(const kernels::vie::Cells& grid, double sign) {
  const std::array<Factor, 2> currents{{{{1}}, {{0, 0.5}}}};
  const std::array<Factor, 2> charges{{{{}, 1, -1}, {{1}, -0.5, -0.5}}};
  const Complex k(grid.wavenumber.re, grid.wavenumber.im);
  const double scale = sign * grid.volume();
  std::vector<WeightedTerm> terms;
  for (int a = 0, entry = 0; a < cell_unknowns; ++a) {
    for (int b = a; b < cell_unknowns; ++b, ++entry) {
      Weight weight;
      weight.f[a / 2] = charges[a % 2];
      weight.g[b / 2] = charges[b % 2];
      terms.push_back({weight, entry, scale / grid.sides[a / 2] / grid.sides[b / 2]});
      if (a / 2 != b / 2) continue;
      weight.f[a / 2] = currents[a % 2];
      weight.g[b / 2] = currents[b % 2];
      terms.push_back({weight, entry, -k * k * scale});
    }
  }
  return terms;
}

/// Reflecting an axis changes the sign of that component's mean, and of nothing else.
bool is_odd(int a, int b, int axis) { return (a == 2 * axis) != (b == 2 * axis); }

/// The image's entries follow the others, and each has two tables.
std::uint8_t table_of(int entry, bool image) {
  return static_cast<std::uint8_t>(image ? block_entries + 2 * entry : entry);
}

}  // namespace

/// Reciprocity makes a block symmetric, but for the sign of the entries between a mean and a rise.
/// The image of a current is minus its reflection in the last axis.
toeplitz::Convolution convolution_of(const std::array<Index, 3>& counts, bool plane) {
  std::vector<kernels::toeplitz::Term> terms;
  for (std::uint8_t a = 0, entry = 0; a < cell_unknowns; ++a) {
    for (std::uint8_t b = a; b < cell_unknowns; ++b, ++entry) {
      for (const bool image : {false, true}) {
        if (image && !plane) continue;
        std::uint16_t odd = 0;
        for (int axis = 0; axis < (image ? 2 : 3); ++axis) odd |= int{is_odd(a, b, axis)} << axis;
        const std::uint8_t table = table_of(entry, image);
        terms.push_back({a, b, table, image && b == 4, image, odd});
        if (a != b)
          terms.push_back({b, a, table, ((a + b) % 2 == 1) != (image && a == 4), image, odd});
      }
    }
  }
  toeplitz::Convolution convolution{
      {}, {cell_unknowns, cell_unknowns, terms}, block_entries * (plane ? 3 : 1)};
  for (const Index n : counts)
    convolution.levels.push_back({.rows = n, .columns = n, .mirrored = true});
  return convolution;
}

template <class R>
Product<R>::Product(detail::PlanBase& plan, const kernels::vie::Cells& grid, const Options& options)
    : convolver_(
          toeplitz::make_convolver<std::complex<R>>(plan, convolution_of(grid.counts, grid.plane))),
      staging_(convolver_->staging(toeplitz::memory_of(plan))) {
  load_blocks(plan.executor, grid, options, false);
  if (grid.plane) load_blocks(plan.executor, grid, options, true);
}

/// Only the offsets from 0 up are integrated. Cell i and the image of cell j are i + j + 1 sides
/// and twice the grid's height apart.
template <class R>
void Product<R>::load_blocks(const Executor& executor, const kernels::vie::Cells& grid,
                             const Options& options, bool image) {
  std::array<Index, 3> counts = grid.counts;
  if (image) counts[2] = 2 * counts[2] - 1;
  const double lift = image ? 1 + 2 * grid.corner[2] / grid.sides[2] : 0;
  const Index size = counts[0] * counts[1] * counts[2];
  std::vector<Point> offsets(static_cast<std::size_t>(size));
  for (Index i = 0; i < size; ++i) {
    const std::array<Index, 3> place{i / (counts[1] * counts[2]), i / counts[2] % counts[1],
                                     i % counts[2]};
    offsets[i] = {static_cast<double>(place[0]), static_cast<double>(place[1]),
                  static_cast<double>(place[2]) + lift};
  }
  Array<Scalar> blocks(executor, {block_entries, size});
  executor.state().zero(blocks.data(), detail::Bytes(blocks.view()).size());
  integrate(executor, {{grid.wavenumber.re, grid.wavenumber.im}}, offsets,
            block_terms(grid, image ? -1 : 1),
            {.sides = grid.sides, .tolerance = options.tolerance, .progress = options.progress},
            true, {&blocks.data()->re, 2, 2 * size, false});

  detail::PlanBase temporary(executor);
  const auto load = convolver_->loader(toeplitz::memory_of(temporary));
  auto* const narrowed = temporary.allocate<std::complex<R>>(size);
  kernels::toeplitz::Source<std::complex<R>> source{narrowed, {}};
  for (int a = 0, entry = 0; a < cell_unknowns; ++a) {
    for (int b = a; b < cell_unknowns; ++b, ++entry) {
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
                             is_odd(a, b, static_cast<int>(axis))};
      }
      if (image) {
        source.axes[2] = {0, 1, 1, counts[2] - 1, 1, 1};
        load(table_of(entry, true) + 1, source);
        source.axes[2] = {0, counts[2], 1};
      }
      load(table_of(entry, image), source);
    }
  }
  executor.state().wait();
}

template class Product<float>;
template class Product<double>;

}  // namespace kernfold::vie
