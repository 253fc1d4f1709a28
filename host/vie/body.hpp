// A body, checked and made ready for the kernels.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "host/core/plan.hpp"
#include "kernels/vie/band_limited/scene.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

/// A box, in the caller's order of axes.
struct Bounds {
  Point low{HUGE_VAL, HUGE_VAL, HUGE_VAL};
  Point high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};

  void include(const Point& x);
  void include(const Bounds& box);
  [[nodiscard]] double extent(int axis) const { return high[axis] - low[axis]; }
  [[nodiscard]] double volume() const { return extent(0) * extent(1) * extent(2); }
  [[nodiscard]] double longest() const { return std::max({extent(0), extent(1), extent(2)}); }
};

/// The surface between two materials, or the share of it that faces one axis.
struct Interface {
  /// Each is the first solid that is made of it, counted from 1, or 0 for the background.
  std::array<int, 2> materials;
  int axis;
  double area;
};

/// A coat, a wall or a gap, or the share of one that has about one thickness and faces one axis.
struct Layer {
  std::array<int, 3> materials;  ///< On one side, within it, and on the other.
  int axis;
  double thickness;
  double area;
};

/// The middle of a gap between two solids, where it faces along an axis.
struct Gap {
  double width = HUGE_VAL;
  int axis = 0;
  double place = 0;
};

/// The shapes of some solids, on the executor. They serve every grid and every wavelength.
struct Geometry : detail::PlanBase {
  Geometry(const Executor& owner, const Solids& solids);

  kernels::vie::Scene scene{};  ///< It has no substances yet.
  Bounds bounds;
  std::vector<Bounds> solid_bounds;
  std::vector<double> volumes;          ///< Of each solid. See Shells::volume.
  std::vector<double> visible_volumes;  ///< Roughly, of each material, at its first solid.
  std::vector<int> materials;           ///< Of each solid, numbered as in Interface.
  std::vector<Interface> interfaces;
  std::vector<Layer> layers;
  Gap narrowest_gap;
  /// The length of the edges, each times 1 less the cosine of the angle that its surface turns by.
  double edges = 0;
  bool has_mesh = false;
  bool is_box = false;  ///< A lone box is also one voxel.
};

/// A body at one wavelength: either solids, or voxels.
struct Specimen {
  /// Voxels that are the cells of a grid.
  Specimen(const Executor& executor, const View<const Complex>& values, const Options& options);
  /// `shapes` is that of the solids, if the body has any.
  Specimen(const Body& body, std::shared_ptr<const Geometry> shapes, double wavelength,
           Complex background);

  /// Rooftops need whole cells, and no tensors.
  [[nodiscard]] Method method(bool corrected) const;
  /// The eps / background - 1 of the largest solid, or its mean over the voxels that are not empty.
  [[nodiscard]] Complex typical_contrast(Complex background) const;
  /// The largest size of eps / background - 1.
  [[nodiscard]] double largest_contrast(Complex background) const;
  /// Refuses a material that amplifies light, which is nearly always a wrong sign.
  void require_no_gain() const;
  /// The volume of the voxels that differ from the background.
  [[nodiscard]] double voxel_volume(Complex background) const;
  /// For voxels, uploads them into `memory`. It refuses a grid that does not cut them into whole
  /// cells.
  [[nodiscard]] kernels::vie::VoxelArray voxels(detail::PlanBase& memory,
                                                const Options& options) const;
  /// Calls visit(eps) for each solid, each voxel, or each entry on a tensor's diagonal.
  template <class Visit>
  void for_each_permittivity(const Visit& visit) const {
    for (std::size_t i = 0; i < permittivities.size(); ++i) {
      if (entries == 1 || i % 9 % 4 == 0) visit(permittivities[i]);
    }
  }

  std::shared_ptr<const Geometry> geometry;  ///< Null for voxels.
  Bounds bounds;
  std::array<Index, 3> counts{};  ///< Of voxels.
  int entries = 1;                ///< Of each permittivity: 1 or 9.
  std::vector<Complex> permittivities;

 private:
  /// Of a value among the permittivities of voxels.
  [[nodiscard]] std::string name_of(Index value) const;
  void check_voxels() const;
  void look_up_labels(const std::vector<std::int32_t>& labels, Complex background);
};

/// Null for voxels.
std::shared_ptr<const Geometry> geometry_of(const Executor& executor, const Body& body);

/// Checks every material of a body at a wavelength.
void check_materials(const Body& body, double wavelength);

}  // namespace kernfold::vie
