// From a body to its cells. These are jobs of kernels/core/each.hpp.
//
// A sample of a material is its integral against the quadratic that interpolates at that cell and
// its neighbours. Sums over the samples then integrate smooth fields over the true body to third
// order, wherever the surface lies. With f the mean over a cell and m its first moments, that is
//
//     g = f - (central differences of m) + (the 7-point Laplacian of f) / 24.
//
// The field along a surface and the flux across it are smooth. So a cell sees the sample of eps
// along the surface, and the inverse of the sample of 1 / eps across it.
#pragma once

#include "kernels/vie/band_limited/cells.hpp"
#include "kernels/vie/band_limited/scene.hpp"

namespace kernfold::kernels::vie {

/// A material relative to the background, or a weighted sum of them.
struct Blend {
  Scalar contrast;  ///< eps - 1
  Scalar dual;      ///< 1 / eps - 1
  double filled;    ///< 1, or 0 for the background.

  KERNFOLD_SHARED void add(const Blend& other, double weight) {
    contrast = mul_add(other.contrast, weight, contrast);
    dual = mul_add(other.dual, weight, dual);
    filled += other.filled * weight;
  }
};

struct Substance {
  /// Which cells are tied to their neighbours. See MakeCutCells.
  enum class Tied { none, at_surfaces, all };

  Blend blend;
  Tied tied;
  std::array<Scalar, 2> stiffness;  ///< Of a tie, along a surface and across it.
  /// What a thin layer of it gives to each neighbour of a cell. Such a layer has as much of the
  /// frequencies that the grid cannot hold as of the others, and they would alias.
  Blend spread{};
};

/// Sums over the surfaces in a cell, by area.
struct Surfaces {
  std::array<float, 3> normal;  ///< Towards the later substance.
  std::array<float, 6> square;  ///< Of the normal. The two sides of a thin layer add up in this.
  std::array<float, 3> cuts;    ///< How squarely rays along each axis cross those inside the cell.
};

/// What sampling works on. A cell has rule.count^2 rays along each axis.
struct Sampling {
  Cells grid;
  Scene scene;
  const Substance* substances;
  SmallRule rule;
  bool mirrored;  ///< Whether the grid stands on the conducting plane.
  Surfaces* surfaces;

  /// The start of one of a cell's rays, in the ray's order of axes. The cell is in the grid's.
  template <int axis>
  [[nodiscard]] KERNFOLD_SHARED Triple start(const Triple& cell, int u, int v) const {
    return {grid.at((axis + 1) % 3, cell[(axis + 1) % 3] + rule.nodes[u]),
            grid.at((axis + 2) % 3, cell[(axis + 2) % 3] + rule.nodes[v]),
            grid.at(axis, cell[axis])};
  }
};

/// Adds the surfaces that the rays of one line of cells cross.
template <int axis>
struct TraceSurfaces {
  Index rows;
  Index columns;
  Sampling job;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Cells& grid = job.grid;
    Surfaces* const line = job.surfaces + row * cell_step(grid.counts, (axis + 1) % 3) +
                           column * cell_step(grid.counts, (axis + 2) % 3);
    Triple cell{};
    cell[(axis + 1) % 3] = static_cast<double>(row);
    cell[(axis + 2) % 3] = static_cast<double>(column);
    // A face that lies on the conducting plane is no surface.
    cell[axis] = job.mirrored && axis == 2 ? 2 * sliver : 0;
    for (int u = 0; u < job.rule.count; ++u) {
      for (int v = 0; v < job.rule.count; ++v) {
        Triple x = job.start<axis>(cell, u, v);
        for (Stretch here = job.scene.ahead<axis>(x); here.end < infinite<double>;) {
          x[2] = here.end;
          const Stretch next = job.scene.ahead<axis>(x);
          if (next.substance != here.substance) {
            add(line, here, next.substance > here.substance,
                job.rule.weights[u] * job.rule.weights[v]);
          }
          here = next;
        }
      }
    }
  }

  /// A surface this near a cell's face, in cells, lies on it and is shared by both cells.
  static constexpr double sliver = 1e-6;

  /// A ray stands for the area weight / |n_axis|. It gets the share n_axis^2 of the three axes.
  KERNFOLD_SHARED void add(Surfaces* line, const Stretch& stretch, bool enters,
                           double weight) const {
    const Cells& grid = job.grid;
    Triple n;
    for (int a = 0; a < 3; ++a) n[(axis + 1 + a) % 3] = stretch.normal[a];
    const double length = sqrt(dot(n, n));
    if (!(length > 0)) return;
    const double scale = ((n[axis] > 0) == enters ? 1 : -1) / length;
    for (double& component : n) component *= scale;

    const double place = (stretch.end - grid.corner[axis]) / grid.sides[axis];
    const auto before = static_cast<Index>(place - sliver);
    const auto after = static_cast<Index>(place + sliver);
    const double area = weight * fabs(n[axis]) * grid.sides[(axis + 1) % 3] *
                        grid.sides[(axis + 2) % 3] / (grid.sides[0] * grid.sides[1]);
    for (Index i = before; i <= after && i < grid.counts[axis]; ++i) {
      Surfaces& sums = line[i * cell_step(grid.counts, axis)];
      const double share = before == after ? area : area / 2;
      for (int a = 0; a < 3; ++a) {
        sums.normal[a] += static_cast<float>(share * n[a]);
        for (int b = a; b < 3; ++b)
          sums.square[upper_entry(a, b)] += static_cast<float>(share * n[a] * n[b]);
      }
      if (before == after) sums.cuts[axis] += static_cast<float>(weight);
    }
  }
};

/// What one cell holds.
struct Contents {
  static constexpr int cut = -1;

  Blend mean;
  Blend spread;                  ///< The mean of Substance::spread.
  std::array<Blend, 3> moments;  ///< About the centre, in cells.
  int substance;                 ///< The only one, or else `cut`.
  int tied;                      ///< The last substance in it that is tied, or 0.
};

/// Integrates over each cut cell, by the rays that cross its surfaces most squarely. Along a ray
/// that is exact, and across the rays the integrand is continuous. A row is a line of cells.
struct MeasureCells {
  Index rows;
  Index columns;
  Sampling job;
  Contents* contents;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index slab = row / job.grid.counts[1];
    const Triple cell{static_cast<double>(slab),
                      static_cast<double>(row - slab * job.grid.counts[1]),
                      static_cast<double>(column)};
    const std::array<float, 3> cuts = job.surfaces[row * columns + column].cuts;
    const double most = greater(cuts[0], greater(cuts[1], cuts[2]));
    Contents own{};
    if (most == 0) {
      Triple x = job.start<2>(cell, 1, 2);
      x[2] += job.grid.sides[2] / 2;
      own.substance = job.scene.ahead<2>(x).substance;
      own.mean = job.substances[own.substance].blend;
      own.spread = job.substances[own.substance].spread;
      own.tied = job.substances[own.substance].tied != Substance::Tied::none ? own.substance : 0;
    } else {
      own.substance = Contents::cut;
      Triple shares;
      for (int a = 0; a < 3; ++a) shares[a] = greater(0.0, cuts[a] - 0.6 * most);
      const double total = shares[0] + shares[1] + shares[2];
      add<0>(cell, shares[0] / total, own);
      add<1>(cell, shares[1] / total, own);
      add<2>(cell, shares[2] / total, own);
    }
    contents[row * columns + column] = own;
  }

  template <int axis>
  KERNFOLD_SHARED void add(const Triple& cell, double share, Contents& own) const {
    for (int ray = 0; share > 0 && ray < job.rule.count * job.rule.count; ++ray) {
      const int u = ray / job.rule.count;
      const int v = ray - u * job.rule.count;
      Triple x = job.start<axis>(cell, u, v);
      const double lowest = x[2];
      for (double from = 0, to = 0; from < 1; from = to) {
        const Stretch stretch = job.scene.ahead<axis>(x);
        x[2] = stretch.end;
        to = lesser(1.0, (stretch.end - lowest) / job.grid.sides[axis]);
        if (stretch.substance == 0) continue;
        const Substance& substance = job.substances[stretch.substance];
        const double weight = share * job.rule.weights[u] * job.rule.weights[v] * (to - from);
        own.mean.add(substance.blend, weight);
        own.spread.add(substance.spread, weight);
        own.moments[(axis + 1) % 3].add(substance.blend, weight * (job.rule.nodes[u] - 0.5));
        own.moments[(axis + 2) % 3].add(substance.blend, weight * (job.rule.nodes[v] - 0.5));
        own.moments[axis].add(substance.blend, weight * (from + to - 1) / 2);
        if (substance.tied != Substance::Tied::none && stretch.substance > own.tied)
          own.tied = stretch.substance;
      }
    }
  }
};

/// Samples the contents, and makes each cell's matrices. A row is a line of cells.
///
/// Near the surface of a metal or a very dense dielectric, some samples have a permittivity near 0
/// or near infinity, and resonate where the body does not. The material's own field is smooth,
/// though. So its differences between neighbours are penalised: by a loss throughout a metal, which
/// costs an error of second order, and by a spring near a dielectric's surface, which costs one of
/// third.
struct MakeCutCells {
  using Place = std::array<Index, 3>;

  Index rows;
  Index columns;
  Sampling job;
  const Contents* contents;
  Scalar background;
  CutCells::Cell* cells;
  CutCells::Tie* ties;
  float* filled;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Place place{row / job.grid.counts[1], row % job.grid.counts[1], column};
    const Index cell = row * columns + column;
    const Contents& own = contents[cell];
    Blend sample = own.mean;
    bool uniform = true;
    KERNFOLD_UNROLL_ON_DEVICE
    for (int face = 0; face < 6; ++face) {
      const bool outside = !has_neighbour(place, face);
      const bool image = outside && face == 4 && job.mirrored;
      const Contents& other = contents[outside ? cell : cell + step(face)];
      const int beyond = outside && !image ? 0 : other.substance;
      if (beyond == own.substance && beyond != Contents::cut) continue;
      uniform = false;
      sample.add(own.mean, -1.0 / 24);
      sample.add(own.spread, -1);
      if (beyond == 0) continue;
      sample.add(other.mean, 1.0 / 24);
      sample.add(other.spread, 1);
      sample.add(other.moments[face / 2], face % 2 == 0 && !image ? 0.5 : -0.5);
    }

    // With the unknown (E along, D across), these are C and M. Each is then scaled to M = 1.
    const Scalar one{1, 0};
    const std::array<Scalar, 2> current{sample.contrast, Scalar{} - sample.dual};
    const std::array<Scalar, 2> mass{sample.contrast, current[1] * (one + sample.dual)};
    const Scalar inside{sample.filled, 0};
    const std::array<double, 2> loss{(background * (sample.contrast + inside)).im,
                                     (background * conjugate(sample.dual + inside)).im};

    // Each tie adds the square of the difference of `pull` times the unknown.
    const int tied = ties == nullptr ? 0 : tied_at(place, cell);
    const Substance& substance = job.substances[tied];
    const std::array<Scalar, 2> pull{
        square_root(substance.stiffness[0]) * substance.blend.contrast,
        square_root(substance.stiffness[1]) * substance.blend.dual * -1.0};
    Neighbours neighbours{};
    double count = 0;
    KERNFOLD_UNROLL_ON_DEVICE
    for (int face = 0; face < 6; ++face) {
      Place next = place;
      next[face / 2] += face % 2 * 2 - 1;
      if (tied == 0 || !has_neighbour(place, face) || tied_at(next, cell + step(face)) != tied)
        continue;
      neighbours.add(face);
      ++count;
    }

    std::array<Scalar, 2> scales;
    for (int i = 0; i < 2; ++i)
      scales[i] = reciprocal(square_root(mass[i] + pull[i] * pull[i] * count));
    const auto scaled = [&](const Scalar& along, const Scalar& across) KERNFOLD_INLINED {
      return Uniaxial{convert<float>(along * scales[0]),
                      convert<float>(uniform ? along * scales[0] : across * scales[1])};
    };
    const auto along = static_cast<float>(loss[0] * norm(scales[0]));
    cells[cell] = {scaled(current[0], current[1]),
                   uniform ? std::array<float, 3>{} : normal_at(place),
                   {along, uniform ? along : static_cast<float>(loss[1] * norm(scales[1]))}};
    filled[cell] = static_cast<float>(sample.filled);
    if (ties != nullptr) ties[cell] = {scaled(pull[0], pull[1]), neighbours};
  }

  [[nodiscard]] KERNFOLD_SHARED Index step(int face) const {
    return Neighbours::step(job.grid.counts, face);
  }
  [[nodiscard]] KERNFOLD_SHARED bool has_neighbour(const Place& place, int face) const {
    return Neighbours::exists(job.grid.counts, place, face);
  }

  /// The last tied substance that a cell's sample touches.
  [[nodiscard]] KERNFOLD_SHARED int tied_at(const Place& place, Index cell) const {
    int tied = contents[cell].tied;
    bool uniform = contents[cell].substance != Contents::cut;
    KERNFOLD_UNROLL_ON_DEVICE
    for (int face = 0; face < 6; ++face) {
      if (!has_neighbour(place, face)) continue;
      const Contents& other = contents[cell + step(face)];
      if (other.tied > tied) tied = other.tied;
      uniform = uniform && other.substance == contents[cell].substance;
    }
    return uniform && job.substances[tied].tied == Substance::Tied::at_surfaces ? 0 : tied;
  }

  /// The mean normal of the surfaces nearby. If those cancel, it is their principal axis.
  [[nodiscard]] KERNFOLD_SHARED std::array<float, 3> normal_at(const Place& place) const {
    const std::array<Index, 3>& counts = job.grid.counts;
    Triple n{};
    std::array<double, 6> square{};
    for (int corner = 0; corner < 27; ++corner) {
      const Place offset{corner / 9 - 1, corner / 3 % 3 - 1, corner % 3 - 1};
      const bool image = job.mirrored && place[2] + offset[2] < 0;
      const Place at{place[0] + offset[0], place[1] + offset[1], image ? 0 : place[2] + offset[2]};
      bool exists = true;
      double weight = 1;
      for (int a = 0; a < 3; ++a) {
        exists = exists && at[a] >= 0 && at[a] < counts[a];
        weight *= offset[a] == 0 ? 2 : 1;
      }
      if (!exists) continue;
      const Surfaces& sums = job.surfaces[(at[0] * counts[1] + at[1]) * counts[2] + at[2]];
      const double mirror = image ? -weight : weight;
      for (int a = 0; a < 3; ++a) n[a] += (a == 2 ? mirror : weight) * sums.normal[a];
      for (int e = 0; e < 6; ++e)
        square[e] += (e == 2 || e == 4 ? mirror : weight) * sums.square[e];
    }
    const double area = square[0] + square[3] + square[5];
    if (!(area > 0)) return {1, 0, 0};
    if (dot(n, n) < 0.1 * area * area) {
      const double most = greater(square[0], greater(square[3], square[5]));
      n = square[0] == most   ? Triple{1, 0, 0}
          : square[3] == most ? Triple{0, 1, 0}
                              : Triple{0, 0, 1};
      for (int power = 0; power < 4; ++power) {
        const Triple old = n;
        for (int a = 0; a < 3; ++a) {
          n[a] = 0;
          for (int b = 0; b < 3; ++b) n[a] += square[upper_entry(a, b)] / area * old[b];
        }
      }
    }
    const double scale = 1 / sqrt(dot(n, n));
    return {static_cast<float>(n[0] * scale), static_cast<float>(n[1] * scale),
            static_cast<float>(n[2] * scale)};
  }
};

/// Each cell takes the tensor of the voxel that it is a part of. A row is a line of cells.
struct MakeTensorCells {
  Index rows;
  Index columns;
  VoxelArray voxels;
  TensorCells::Cell* cells;
  float* filled;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Scalar* const given = voxels.values + 9 * voxels.index(row, column);
    std::array<Scalar, 6> eps;
    std::array<Scalar, 6> contrast;
    Scalar largest{};
    for (int a = 0; a < 3; ++a) {
      for (int b = a; b < 3; ++b) {
        const int e = upper_entry(a, b);
        eps[e] = given[(3 - a) % 3 * 3 + (3 - b) % 3];
        contrast[e] = (a == b ? voxels.excess(eps[e]) : eps[e]) * reciprocal(voxels.background);
        if (norm(contrast[e]) > norm(largest)) largest = contrast[e];
      }
    }
    const Scalar scale = reciprocal(square_root(largest));
    TensorCells::Cell& own = cells[row * columns + column];
    own.scale = convert<float>(scale);
    for (int e = 0; e < 6; ++e) {
      own.current[e] = convert<float>(scale * contrast[e]);
      own.loss[e] = static_cast<float>(norm(scale) * eps[e].im);
    }
    filled[row * columns + column] = norm(largest) > 0 ? 1 : 0;
  }
};

/// For each line of cells, sums how much is filled.
struct SumLines {
  Index rows;
  Index columns;
  Index length;
  const Contents* contents;
  double* sums;

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const Index line = row * columns + column;
    double filled = 0;
    for (Index i = line * length; i < (line + 1) * length; ++i) filled += contents[i].mean.filled;
    sums[line] = filled;
  }
};

}  // namespace kernfold::kernels::vie
