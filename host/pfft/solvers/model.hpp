// What the capacitance and drag solvers have in common.
//
// Each patch carries an even density, and has one equation per component. There are a few loads,
// and entry (a, b) of the result is the sum over patches of load a times what load b's solution
// reads.
#pragma once

#include <complex>
#include <vector>

#include "host/pfft/solvers/curved.hpp"
#include "host/pfft/solvers/surface.hpp"

namespace kernfold::pfft::detail {

using Scalar = std::complex<double>;
using Scalars = std::vector<Scalar>;

/// A patch's part in the equations. With q its charge, and f the flux of
/// kernels/pfft/tree/flux.hpp:
struct Material {
  /// A patch of a body has a given field, and one of an interface, marked -1, has f + diagonal q =
  /// 0.
  Index body = 0;
  Scalar diagonal = 0;
  double contrast = 1;  ///< By how much an interface magnifies an error of f.
  /// It reads inner q + outer f.
  Scalar inner = 1;
  Scalar outer = 0;
  Scalar jump = 0;  ///< The permittivity in front of an interface, less that behind it.

  bool operator==(const Material&) const = default;
};

struct Model {
  [[nodiscard]] const Material& material(const Patch& patch) const {
    return materials[materials.size() == 1 ? 0 : patch.origin];
  }

  /// Whether a patch stands for a part of a curved panel, and so may be cut but not joined.
  [[nodiscard]] bool is_curved(const Patch& patch) const {
    return !curved.empty() && detail::is_curved(curved[patch.origin]);
  }
  /// What is solved on in its place.
  [[nodiscard]] Patch fitted(const Patch& patch) const {
    return is_curved(patch) ? fitted_to(curved[patch.origin], patch) : patch;
  }

  /// Calls visit(load, component, value) for those that are not zero at a patch's centroid. A load
  /// is one body at unit potential, or in a flow one rigid motion.
  template <class Visit>
  void for_loads(const Patch& patch, const Visit& visit) const {
    if (components == 1) {
      if (const Index body = material(patch).body; body >= 0) visit(body, 0, 1.0);
      return;
    }
    const Vector arm = patch.centroid - centre;
    for (int axis = 0; axis < 3; ++axis) {
      visit(axis, axis, 1.0);
      visit(3 + axis, (axis + 1) % 3, -arm[(axis + 2) % 3]);
      visit(3 + axis, (axis + 2) % 3, arm[(axis + 1) % 3]);
    }
  }

  int components;
  Index loads;
  std::vector<Material> materials;  ///< By each patch's origin, or one for all.
  Vector centre{};                  ///< Of rotations.
  bool is_lossy = false;
  std::vector<Element> curved{};        ///< By origin, or none if all are flat.
  std::vector<Enclosure> enclosures{};  ///< By origin, in a flow.
};

}  // namespace kernfold::pfft::detail
