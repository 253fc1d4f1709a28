#include "host/pfft/grid/grid.hpp"

#include <limits>

#include "host/core/validate.hpp"

namespace kernfold::pfft::detail {

Grid::Grid(const Layout& layout, int number, const Sites& targets, const Sites& sources)
    : layout_(layout), number_(number) {
  low.fill(std::numeric_limits<Index>::max());
  Cell high;
  high.fill(std::numeric_limits<Index>::min());
  for (const Sites* sites : {&targets, &sources}) {
    for (const Site& site : sites->sites) {
      for (int a = 0; a < 3 && layout.grid_of[site.element] == number; ++a)
        low[a] = std::min(low[a], site.anchor[a]), high[a] = std::max(high[a], site.anchor[a]);
    }
  }
  for (int a = 0; a < 3; ++a) extent[a] = high[a] - low[a] + layout.stencil;
  kernfold::detail::require_range("the grid's points", points(), 1,
                                  std::numeric_limits<std::int32_t>::max() / 3);
}

template <class Visit>
void Grid::for_weights(const Sites& sites, const Visit& visit) const {
  const Index p = layout_.stencil;
  for (std::size_t s = 0; s < sites.sites.size(); ++s) {
    const Site& site = sites.sites[s];
    if (layout_.grid_of[site.element] != number_) continue;
    const double* weight = &sites.weights[s * p * p * p];
    for (Index x = site.anchor[0] - low[0]; x < site.anchor[0] - low[0] + p; ++x) {
      for (Index y = site.anchor[1] - low[1]; y < site.anchor[1] - low[1] + p; ++y) {
        for (Index z = 0; z < p; ++z)
          visit(site.element, (x * extent[1] + y) * extent[2] + site.anchor[2] - low[2] + z,
                site.share * *weight++);
      }
    }
  }
}

std::vector<SparseRows> Grid::interpolation(const Sites& targets) const {
  std::vector<SparseRows> parts(1);
  SparseRows& rows = parts[0];
  rows.lengths.resize(layout_.grid_of.size());
  rows.columns.reserve(targets.weights.size());
  rows.values.reserve(targets.weights.size());
  for_weights(targets, [&](Index element, Index point, double weight) {
    ++rows.lengths[element];
    rows.columns.push_back(static_cast<std::int32_t>(point));
    rows.values.push_back(weight);
  });
  return parts;
}

std::vector<SparseRows> Grid::spreading(const Sites& sources) const {
  std::vector<SparseRows> parts(1);
  SparseRows& rows = parts[0];
  rows.lengths.resize(points());
  // The pieces of one element come together, and add up at the points that they share.
  std::vector<std::int32_t> last(points(), -1);
  for_weights(sources, [&](Index element, Index point, double /*weight*/) {
    if (last[point] != element) ++rows.lengths[point];
    last[point] = static_cast<std::int32_t>(element);
  });
  std::vector<Index> end(points());
  Index total = 0;
  for (Index point = 0; point < points(); total += rows.lengths[point++]) end[point] = total;
  rows.columns.resize(total);
  rows.values.resize(total);
  std::ranges::fill(last, -1);
  for_weights(sources, [&](Index element, Index point, double weight) {
    if (last[point] != element)
      rows.columns[end[point]++] = last[point] = static_cast<std::int32_t>(element);
    rows.values[end[point] - 1] += weight;
  });
  return parts;
}

}  // namespace kernfold::pfft::detail
