// What the tests of the capacitance and drag solvers share.
#pragma once

#include "tests/support/shapes.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {

using pfft::Panel;
using std::numbers::pi;

inline constexpr double unit_sphere = 4 * pi * 8.8541878128e-12;
/// Over that of the unit sphere: Hwang and Mascagni (2004), and Read (1997).
inline constexpr double unit_cube = 0.66067815;
inline constexpr double unit_square = 0.3667874;

inline const pfft::SolverOptions as_given{.as_given = true};

using Bodies = std::vector<std::pair<Mesh, Panel>>;

inline std::vector<Panel> panels_of(const Bodies& bodies) {
  std::vector<Panel> panels;
  for (const auto& [mesh, kind] : bodies) {
    for (const pfft::Element& element : mesh) panels.emplace_back(kind).element = element;
  }
  return panels;
}

/// Scaled about the origin, and then moved.
inline Mesh placed(Mesh mesh, const pfft::Vector& shift, double scale = 1) {
  for (pfft::Element& element : mesh) {
    for (pfft::Vector& corner : element.corners) {
      for (int a = 0; a < 3; ++a) corner[a] = scale * corner[a] + shift[a];
    }
  }
  return mesh;
}

/// For two meshes whose error goes as a known power of the panel size. What is left is a higher
/// power, for which it allows a tenth of the finer mesh's own error.
inline void expect_limit(double coarse, double fine, double order, double limit) {
  EXPECT_NEAR(fine + (fine - coarse) / (std::exp2(order) - 1), limit, std::abs(fine - limit) / 10)
      << coarse << ", " << fine;
}

}  // namespace kernfold::test
