// A mesh's equations on the executor. Vectors come and go on the host, as (count, sites,
// components).
#pragma once

#include <memory>

#include "host/pfft/solvers/model.hpp"
#include "host/pfft/tree/matrix.hpp"

namespace kernfold::pfft::detail {

/// What a system needs in order to be solved. It grows when a solve shows that it must, and a finer
/// mesh starts from there.
struct Effort {
  double wanted;  ///< The tolerance, if nothing cancels.
  double residual;
  double max_bytes;
  double tolerance = wanted;  ///< Of the matrix.
  Index neighbours = 48;      ///< Of the preconditioner.
  bool needs_double = false;
};

class System {
 public:
  /// The first `unknowns` sites make up the system, and the others are only there for `apply`.
  /// `losses` is the imaginary part of its diagonal, or is empty if every vector is real.
  System(const Executor& executor, const Mesh& sites, Index unknowns, std::vector<double> losses,
         Index batch, Effort& effort, const Progress& progress);
  ~System();

  /// To the residual of `effort`, for which it may build itself again.
  Scalars solve(const Scalars& rhs, const Progress& progress);
  /// To a loose residual, or as far as a few iterations come.
  [[nodiscard]] Scalars solve_roughly(const Scalars& rhs, double residual) const;
  /// From the first `columns` sites to all of them, without the losses.
  [[nodiscard]] Scalars apply(const Scalars& x, Index columns) const;

  [[nodiscard]] double bytes() const;

  Index iterations = 0;      ///< The most of any solve.
  double residual_left = 0;  ///< The largest of any solve that stopped short of its goal.
  Summary summary;

 private:
  class Maps;
  template <class T>
  class MapsOf;

  void build(const Progress& progress);
  [[nodiscard]] double cancellation(const Scalars& rhs, const Scalars& x) const;

  const Executor& executor_;
  const Mesh& sites_;
  Index unknowns_;
  std::vector<double> losses_;
  Index batch_;
  Effort& effort_;
  std::unique_ptr<Maps> maps_;
};

}  // namespace kernfold::pfft::detail
