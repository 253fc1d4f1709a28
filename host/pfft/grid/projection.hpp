#pragma once

#include <optional>
#include <random>
#include <vector>

#include "host/pfft/grid/layout.hpp"
#include "kernfold/linalg/tikhonov.hpp"

namespace kernfold::pfft::detail {

using Cell = std::array<Index, 3>;

/// A source or a target: an element's piece or its collocation point, with the stencil that stands
/// for it.
struct Site {
  Patch patch;
  Cell anchor;  ///< The stencil's lowest corner on the lattice.
  Index element;
  double share;  ///< Of the element.
};

/// Sites in the order of their elements, with stencil^3 weights each.
struct Sites {
  std::vector<Site> sites;
  std::vector<Index> first;  ///< Each element's first site, and then the end.
  std::vector<double> weights;
};

/// Finds the charges on a stencil that have a site's field, by least squares on test spheres around
/// it. The same weights interpolate the field at a target, by reciprocity.
class Projection {
 public:
  Projection(const Problem& problem, const Layout& layout);

  /// With `as_targets`, the rows' own functionals: collocation points, and normal derivatives.
  [[nodiscard]] Sites project(bool as_targets, double from, double to) const;

  /// The least distance between stencils, in spacings, beyond which the grid meets the tolerance on
  /// samples of these sites. Nothing if there is none within reason, as when the kernel varies too
  /// fast for the spacing.
  [[nodiscard]] std::optional<double> measure_near_radius(const Sites& targets,
                                                          const Sites& sources) const;

  /// The stencil's points less its anchor, in the order of the weights.
  std::vector<Cell> offsets;

 private:
  struct TestPoint {
    Vector position;  ///< From the stencil's centre.
    bool reflected;   ///< Whether it tests G(y - z), which an odd kernel needs beside G(z - y).
    Value scale;
  };

  /// The test functions at some nodes, or their derivatives along a normal, `stride` apart.
  void sample(std::span<const Node> nodes, const Vector* normal, double* column,
              Index stride) const;
  void solve(linalg::Tikhonov<double>& solver, bool as_targets, Sites& sites, Index begin,
             Index end) const;
  /// The grid's value of the entry between two stencils that are `shift` spacings apart.
  [[nodiscard]] Value through_grid(const double* target_weights, const double* source_weights,
                                   const Vector& shift) const;
  [[nodiscard]] bool is_accurate_at(double radius, const Sites& targets, const Sites& sources,
                                    std::mt19937_64& engine) const;
  [[nodiscard]] Vector position(const Cell& cell) const;

  const Problem& problem_;
  const Layout& layout_;
  double inner_radius_;
  std::vector<TestPoint> tests_;
  Index rows_;
};

}  // namespace kernfold::pfft::detail
