// A convolution of two or more levels, whose arrays are cut into slabs along the first.
#pragma once

#include <functional>
#include <optional>

#include "host/core/team.hpp"
#include "host/toeplitz/convolver.hpp"

namespace kernfold::toeplitz {

/// Who holds what of x or of y.
struct Slabs {
  std::vector<Range> of_rank;  ///< Those of y may overlap, if the product is never transposed.
  unsigned reversed = 0;       ///< Bit l is set if level l runs backwards.

  static Slabs even(const Team& team, Index planes) {
    Slabs slabs;
    for (int r = 0; r < team.size(); ++r) slabs.of_rank.push_back(team.share(planes, r));
    return slabs;
  }
};

/// A dense array from which tables are made: (each level's entries, tables).
struct SymbolShape {
  struct Level {
    Index extent;
    Index origin;  ///< Where offset 0 is.
    Axis axis;     ///< From there, in entries of this level.
  };

  std::vector<Level> levels;
  int first_table = 0;
  int tables = 1;
};

template <class T>
class SharedConvolver {
 public:
  /// Returns some planes of a symbol, in the executor's space. They last until the next call.
  using Planes = std::function<const T*(Range)>;

  /// The memory is `plan`'s. The tables are still to be loaded.
  SharedConvolver(detail::PlanBase& plan, const Team& team, const Convolution& whole,
                  const Slabs& columns, const Slabs& rows);
  ~SharedConvolver();

  /// Each rank is asked only for planes in its even share.
  void load(const SymbolShape& shape, const Planes& planes);
  /// x and y are this rank's slabs of one vector. They may overlap.
  void apply(const T* x, T* y, Apply how) const;

 private:
  using Spectrum = std::complex<kernels::Real<T>>;
  class Side;

  Executor executor_;
  Team team_;
  Index length_;       ///< Of the second level's circle.
  Range frequencies_;  ///< This rank's, on that circle.
  std::unique_ptr<Convolver<Spectrum>> local_;
  std::unique_ptr<Side> columns_;
  std::unique_ptr<Side> rows_;
};

}  // namespace kernfold::toeplitz
