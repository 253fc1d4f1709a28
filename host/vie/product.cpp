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

/// Transforms one entry of the blocks, of which only the offsets from 0 up are known. Each pass
/// drops the negative frequencies of the one before.
class EntryTransform {
 public:
  EntryTransform(const Executor& executor, const std::array<Index, 3>& counts,
                 const std::array<Index, 3>& lengths)
      : memory_(executor), counts_(counts), lengths_(lengths) {
    const std::array<Index, 5> extents{counts[0], counts[1], counts[2], lengths[0] / 2 + 1,
                                       lengths[1] / 2 + 1};
    Index size = 0;
    Index work = 0;
    for (int axis = 0; axis < 3; ++axis) {
      shapes_[axis] = {extents[axis + 1], extents[axis + 2]};
      const Index columns = extents[axis + 1] * extents[axis + 2];
      passes_[axis] = kernels::AxisFft<Complex>::plan(memory_.context, {lengths[axis], columns});
      size = std::max(size, lengths[axis] * columns);
      work = std::max(work, passes_[axis]->work_bytes());
    }
    signals_ = memory_.allocate<Scalar>(size);
    spectra_ = memory_.allocate<Scalar>(size);
    work_ = memory_.allocate<std::byte>(work);
  }

  /// Returns (lengths[0] / 2 + 1, lengths[1] / 2 + 1, lengths[2]).
  const Scalar* operator()(const Scalar* entry, const std::array<double, 3>& parities) const {
    std::array<Index, 3> strides{counts_[1] * counts_[2], counts_[2], 1};
    for (int axis = 0; axis < 3; ++axis) {
      const auto [lines, columns] = shapes_[axis];
      const Index length = lengths_[axis];
      for_each_entry(
          memory_.context,
          kernels::vie::Unfold{length * lines, columns, length, lines, counts_[axis],
                               parities[axis], axis == 0 ? entry : spectra_, strides, signals_});
      passes_[axis]->forward(reinterpret_cast<Complex*>(signals_), length,
                             reinterpret_cast<Complex*>(spectra_), work_);
      strides = {columns * length, length, 1};
    }
    return spectra_;
  }

 private:
  detail::PlanBase memory_;
  std::array<Index, 3> counts_;
  std::array<Index, 3> lengths_;
  std::array<std::array<Index, 2>, 3> shapes_{};
  std::array<std::unique_ptr<kernels::AxisFft<Complex>>, 3> passes_;
  Scalar* signals_;
  Scalar* spectra_;
  void* work_;
};

}  // namespace

template <class R>
Product<R>::Product(detail::PlanBase& plan, const kernels::vie::Cells& grid, const Options& options)
    : context_(plan.context), grid_(grid), tables_(grid.plane ? 3 : 1) {
  std::vector<toeplitz::PaddedLevel> levels;
  Index kept = 1;
  for (int axis = 0; axis < 3; ++axis) {
    lengths_[axis] = kernels::padded_length<R>(context_.backend, 2 * grid.counts[axis]);
    levels.push_back({lengths_[axis], grid.counts[axis]});
    kept *= lengths_[axis] / 2 + 1;
  }
  symbol_ = plan.allocate<R>(kept * tables_ * 2 * block_entries);
  make_symbol(plan.executor, options, false);
  if (grid.plane) make_symbol(plan.executor, options, true);
  transform_.emplace(plan, levels, 1, cell_unknowns);
}

/// The image of a current is minus its mirror image, and cells i and j are i + j + 1 sides and
/// twice the grid's height apart.
template <class R>
void Product<R>::make_symbol(const Executor& executor, const Options& options, bool image) {
  std::array<Index, 3> counts = grid_.counts;
  if (image) counts[2] = 2 * counts[2] - 1;
  const double lift = image ? 1 + 2 * grid_.corner[2] / grid_.sides[2] : 0;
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
  integrate(executor, {{grid_.wavenumber.re, grid_.wavenumber.im}}, offsets,
            block_terms(grid_, image ? -1 : 1),
            {.sides = grid_.sides, .tolerance = options.tolerance, .progress = options.progress},
            true, {&blocks.data()->re, 2, 2 * size, false});

  const EntryTransform transform(executor, counts, lengths_);
  const Index half = lengths_[2] / 2 + 1;
  const Index table_size = 2 * block_entries * half;
  for (int a = 0, entry = 0; a < cell_unknowns; ++a) {
    for (int b = a; b < cell_unknowns; ++b, ++entry) {
      const auto parity = [&](int axis) { return (a == 2 * axis) == (b == 2 * axis) ? 1.0 : -1.0; };
      const Scalar* const spectra =
          transform(blocks.data() + entry * size, {parity(0), parity(1), image ? 0 : parity(2)});
      const double scale = 1 / static_cast<double>(lengths_[0] * lengths_[1] * lengths_[2]);
      for (int table = image ? 1 : 0; table < (image ? 3 : 1); ++table) {
        for_each_entry(context_,
                       kernels::vie::KeepSpectrum<R>{
                           (lengths_[0] / 2 + 1) * (lengths_[1] / 2 + 1), half, lengths_[2],
                           table == 2, table == 2 ? scale * parity(2) : scale, spectra,
                           symbol_ + table * table_size + 2 * entry * half, tables_ * table_size});
      }
    }
  }
  executor.state().wait();
}

template <class R>
void Product<R>::multiply() const {
  const auto& kernels = kernels::kernels_for<kernels::vie::Kernels>(context_);
  transform_->filter(
      grid_.counts[0], grid_.counts[0], [&](const kernels::SpectralTile<std::complex<R>>& tile) {
        kernels.couple(context_, kernels::vie::Coupling<R>{
                                     reinterpret_cast<kernels::Complex<R>*>(tile.values),
                                     tile.stride, tile.first / lengths_[2],
                                     tile.count / lengths_[2], lengths_, symbol_, tables_});
      });
}

template class Product<float>;
template class Product<double>;

}  // namespace kernfold::vie
