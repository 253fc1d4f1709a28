#include "host/pfft/grid/near_field.hpp"

#include <iterator>
#include <numeric>
#include <utility>

namespace kernfold::pfft::detail {
namespace {

/// Consecutive lattice points whose responses are computed together.
constexpr Index run = 8;

/// What all the rows share.
struct Lattice {
  Lattice(const Problem& problem, const Layout& layout, double near_radius, const Sites& sources)
      : stencil(layout.stencil),
        radius(near_radius),
        reach(static_cast<Index>(near_radius)),
        half(reach + stencil - 1),
        side(2 * half + 1),
        volume((side * side * side / run + 2) * run),
        table(static_cast<std::size_t>(problem.green.size * volume)) {
    for (Index i = 0; i < side * side * side; ++i) {
      const Cell cell{i / (side * side) - half, i / side % side - half, i % side - half};
      const Value value = problem.green.at(layout.spacing * Vector{static_cast<double>(cell[0]),
                                                                   static_cast<double>(cell[1]),
                                                                   static_cast<double>(cell[2])});
      for (int c = 0; c < problem.green.size; ++c) table[c * volume + i] = value[c];
    }
    for (Index i = 0; i < stencil * stencil * stencil; ++i)
      steps.push_back(place({i / (stencil * stencil), i / stencil % stencil, i % stencil}) -
                      place({}));
    for (Index s = 0; s < std::ssize(sources.sites); ++s)
      by_anchor.emplace_back(sources.sites[s].anchor, s);
    std::ranges::sort(by_anchor);
    for (Index e = 0; e < problem.count(); ++e) {
      if (layout.grid_of[e] == Layout::off_grid) off_grid.push_back(e);
    }
  }

  [[nodiscard]] Index place(const Cell& d) const {
    return ((d[0] + half) * side + d[1] + half) * side + d[2] + half;
  }

  /// Calls visit(source, the place of the target's anchor less the source's).
  template <class Visit>
  void for_near(const Cell& anchor, const Visit& visit) const {
    const auto key = &std::pair<Cell, Index>::first;
    auto next = by_anchor.begin();
    for (Index x = -reach; x <= reach; ++x) {
      next = std::ranges::lower_bound(next, by_anchor.end(),
                                      Cell{anchor[0] + x, anchor[1] - reach, anchor[2] - reach}, {},
                                      key);
      for (Index y = -reach; y <= reach; ++y) {
        const double left = radius * radius - static_cast<double>(x * x + y * y);
        if (left <= 0) continue;
        const auto z = static_cast<Index>(std::ceil(std::sqrt(left))) - 1;
        const Cell last{anchor[0] + x, anchor[1] + y, anchor[2] + z};
        next = gallop(next, {last[0], last[1], anchor[2] - z});
        for (; next != by_anchor.end() && next->first <= last; ++next)
          visit(next->second, place({-x, -y, anchor[2] - next->first[2]}));
      }
    }
  }

  Index stencil;
  double radius;
  Index reach;
  Index half;
  Index side;
  Index volume;               ///< Of one component, with room for a run past its end.
  std::vector<double> table;  ///< G on the lattice, by component and place.
  std::vector<Index> steps;   ///< From a stencil's anchor to each of its points.
  std::vector<Index> off_grid;

 private:
  using Entries = std::vector<std::pair<Cell, Index>>;

  /// The first entry at or after `cell`, which is usually close.
  [[nodiscard]] Entries::const_iterator gallop(Entries::const_iterator from,
                                               const Cell& cell) const {
    Index step = 1;
    for (; step < by_anchor.end() - from && from[step - 1].first < cell; step *= 2) from += step;
    return std::ranges::lower_bound(from, from + std::min(step, by_anchor.end() - from), cell, {},
                                    &std::pair<Cell, Index>::first);
  }

  Entries by_anchor;
};

/// One worker's scratch, for a stencil of P points a side.
template <int P>
class RowMaker {
 public:
  RowMaker(const Problem& problem, const Lattice& lattice, const Sites& targets,
           const Sites& sources)
      : problem_(problem),
        lattice_(lattice),
        targets_(targets),
        sources_(sources),
        size_(problem.green.size),
        volume_(lattice.volume),
        response_(lattice.table.size()),
        known_(static_cast<std::size_t>(volume_ / run), -1),
        slots_(problem.elements.size(), -1) {}

  void add_row(Index row, SparseRows& rows) {
    const std::size_t start = rows.columns.size();
    const auto add = [&](Index column, double share, const Value& value) {
      if (slots_[column] < 0) {
        slots_[column] = std::ssize(rows.columns);
        rows.columns.push_back(static_cast<std::int32_t>(column));
        rows.values.resize(rows.values.size() + size_);
      }
      for (int c = 0; c < size_; ++c) rows.values[slots_[column] * size_ + c] += share * value[c];
    };
    add(row, 1, problem_.diagonal(row));
    if (std::ranges::binary_search(lattice_.off_grid, row)) {
      for (Index column = 0; column < problem_.count(); ++column)
        add(column, 1, whole(row, column));
    } else {
      for (const Index column : lattice_.off_grid) add(column, 1, whole(row, column));
    }
    for (Index t = targets_.first[row]; t < targets_.first[row + 1]; ++t) {
      const Site& target = targets_.sites[t];
      find_near(t);
      Index previous = -1;
      for (std::size_t i = 0; i < near_.size(); ++i) {
        const auto [s, place] = near_[i];
        if (std::exchange(previous, place) != place) respond(t, place);
        Value& value = means_[i].value;
        for (int c = 0; c < size_; ++c)
          value[c] -= gathered(&sources_.weights[s * points], &response_[c * volume_ + place]);
        add(sources_.sites[s].element, target.share * sources_.sites[s].share, value);
      }
    }
    for (std::size_t i = start; i < rows.columns.size(); ++i) slots_[rows.columns[i]] = -1;
    rows.lengths.push_back(static_cast<std::int32_t>(rows.columns.size() - start));
  }

 private:
  static constexpr Index points = Index{P} * P * P;

  struct Near {
    Index site;
    Index place;
  };

  /// Lists the sources near target t, with their exact entries.
  void find_near(Index t) {
    const Site& target = targets_.sites[t];
    near_.clear();
    lattice_.for_near(target.anchor, [&](Index s, Index place) { near_.push_back({s, place}); });
    means_.resize(near_.size());
    const auto source = [&](std::size_t i) -> const Site& { return sources_.sites[near_[i].site]; };
    if (problem_.galerkin()) {
      for (std::size_t i = 0; i < near_.size(); ++i)
        means_[i].value = exact(target, source(i), near_[i].site < t);
      return;
    }
    for (std::size_t i = 0; i < near_.size(); ++i)
      means_[i].source = &source(i).patch, means_[i].x = target.patch.centroid;
    problem_.exact(target.element, means_,
                   [&](std::size_t i) { return source(i).element == target.element; });
  }

  /// A symmetric pair is always integrated the same way round, so that both of its entries round
  /// alike: `turned` says that this is the other way.
  [[nodiscard]] Value exact(const Site& target, const Site& source, bool turned) const {
    if (turned && problem_.galerkin() && problem_.green.even &&
        !problem_.is_slope(target.element) && !problem_.is_slope(source.element)) {
      return problem_.exact(source.element, source.patch, target.element, target.patch);
    }
    return problem_.exact(target.element, target.patch, source.element, source.patch);
  }

  /// Between two uncut elements. The outer integral is easier over the smaller.
  [[nodiscard]] Value whole(Index row, Index column) const {
    const Patch& target = problem_.elements[row];
    const Patch& source = problem_.elements[column];
    return exact({problem_.galerkin() ? target : Patch(target.centroid), {}, row, 1},
                 {source, {}, column, 1},
                 std::pair(source.radius, column) < std::pair(target.radius, row));
  }

  /// The sum over a source's stencil of its weights times the responses, which go back from
  /// `anchor`.
  [[nodiscard]] double gathered(const double* weights, const double* anchor) const {
    std::array<double, P> sums{};
    for (Index line = 0; line < points; line += P) {
      const double* const responses = anchor - lattice_.steps[line];
      for (Index z = 0; z < P; ++z) sums[z] += weights[line + z] * responses[-z];
    }
    return std::accumulate(sums.begin(), sums.end(), 0.0);
  }

  /// What target t reads from a unit charge at each point of a source's stencil. Neighbouring
  /// sources share most.
  void respond(Index t, Index place) {
    for (Index line = 0; line < points; line += P) {
      const auto last = static_cast<std::size_t>(place - lattice_.steps[line]);
      for (const std::size_t number : {last / run, (last - P + 1) / run}) {
        if (known_[number] == t) continue;
        known_[number] = t;
        for (int c = 0; c < size_; ++c)
          respond_along(&targets_.weights[t * points],
                        c * volume_ + static_cast<Index>(number) * run);
      }
    }
  }

  void respond_along(const double* weights, Index first) {
    std::array<double, run> sums{};
    for (Index i = 0; i < points; ++i) {
      const double* const kernel = &lattice_.table[first + lattice_.steps[i]];
#pragma omp simd
      for (Index z = 0; z < run; ++z) sums[z] += weights[i] * kernel[z];
    }
    std::ranges::copy(sums, &response_[first]);
  }

  const Problem& problem_;
  const Lattice& lattice_;
  const Sites& targets_;
  const Sites& sources_;
  int size_;
  Index volume_;
  std::vector<Near> near_;
  std::vector<Mean> means_;
  std::vector<double> response_;
  std::vector<Index> known_;  ///< The target that each run of responses is of.
  std::vector<Index> slots_;  ///< Each column's entry in the row, or -1.
};

template <int P>
std::vector<SparseRows> make_rows(const Problem& problem, const Lattice& lattice,
                                  const Sites& targets, const Sites& sources) {
  std::vector makers(static_cast<std::size_t>(problem.threads),
                     RowMaker<P>(problem, lattice, targets, sources));
  std::vector<std::vector<SparseRows>> made(makers.size());
  const Index round = std::clamp<Index>(problem.count() / (16 * problem.threads), 16, 4096);
  problem.in_parallel(problem.count(), round, 0.2, 0.85, [&](kernels::Share share) {
    SparseRows& rows = made[share.worker].emplace_back(SparseRows{share.begin});
    for (Index row = share.begin; row < share.end; ++row) makers[share.worker].add_row(row, rows);
    rows.columns.shrink_to_fit();
    rows.values.shrink_to_fit();
  });
  std::vector<SparseRows> all;
  for (auto& own : made) std::ranges::move(own, std::back_inserter(all));
  std::ranges::sort(all, {}, &SparseRows::first_row);
  return all;
}

}  // namespace

std::vector<SparseRows> precorrect(const Problem& problem, const Layout& layout, double radius,
                                   const Sites& targets, const Sites& sources) {
  constexpr std::array by_stencil{make_rows<2>, make_rows<3>, make_rows<4>, make_rows<5>,
                                  make_rows<6>};
  return by_stencil[layout.stencil - 2](problem, Lattice(problem, layout, radius, sources), targets,
                                        sources);
}

}  // namespace kernfold::pfft::detail
