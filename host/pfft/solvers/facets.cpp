// The smooth body is guessed from the facets' mean normals at their corners, which give each facet
// a bulge. By Hadamard's formula, moving a surface by h into the field changes a diagonal entry by
// the integral of h times
//
//     sigma^2 / eps                                 on a conductor, with its free charge,
//     sigma^2 / (1 / eps_ahead - 1 / eps_behind)    on an interface, with its bound charge, and
//     |tangential traction|^2                       in a flow.
//
// So it takes no further solve, and sees the crowded charge in a narrow gap. The part of the field
// that runs along an interface is left out.
#include "host/pfft/solvers/facets.hpp"

#include <map>

#include "host/core/validate.hpp"
#include "host/pfft/solvers/contact.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

/// Across a side and in its patch's plane, of unit length.
Vector inward_from(std::span<const Patch> patches, Index side) {
  const Patch& patch = patches[side / 4];
  const Vector inward =
      cross(patch.normal, patch.corners[(side + 1) % 4] - patch.corners[side % 4]);
  return (1 / norm(inward)) * inward;
}

/// What gentle creases join.
struct SmoothParts {
  SmoothParts(const Model& model, std::span<const Patch> patches)
      : surfaces(std::ssize(patches)), fans(4 * std::ssize(patches)), planes(patches.size()) {
    const std::vector<Index> vertices = vertices_of(patches);
    DisjointSets flats(std::ssize(patches));
    for (const auto [a, b] : shared_sides(vertices)) {
      const Patch& first = patches[a / 4];
      const Patch& second = patches[b / 4];
      const double cosine = -dot(inward_from(patches, a), inward_from(patches, b));
      if (cosine < tuning::gentle_cosine || model.is_curved(first) || model.is_curved(second) ||
          model.material(first).body != model.material(second).body)
        continue;
      surfaces.join(a / 4, b / 4);
      if (cosine > 1 - 1e-7) flats.join(a / 4, b / 4);
      const bool run_alike = vertices[a] == vertices[b];
      fans.join(a, run_alike ? b : end_of(b));
      fans.join(end_of(a), run_alike ? end_of(b) : b);
    }
    for (Index i = 0; i < std::ssize(patches); ++i) {
      if (vertices[4 * i] == vertices[4 * i + 1]) fans.join(4 * i, 4 * i + 1);
      if (flats.root(i) == i) ++planes[surfaces.root(i)];
    }
  }

  DisjointSets surfaces;      ///< Of patches.
  DisjointSets fans;          ///< Of corners, round a vertex.
  std::vector<Index> planes;  ///< How many each surface has, at its root.
};

/// The curved elements that facets stand for, by patch. Normals are weighted by area, so a large
/// face beside a fillet stays flat.
std::map<Index, Element> smoothed(const Model& model, std::span<const Patch> patches) {
  SmoothParts parts(model, patches);
  const auto first_corner = [](const Patch& patch) {
    return patch.corners[0] == patch.corners[1] ? 1 : 0;
  };
  const auto facing = [](const Vector& a, const Vector& b) { return (dot(a, b) < 0 ? -1 : 1) * a; };
  std::vector<Vector> normals(4 * patches.size());
  std::map<Index, Element> elements;
  for (Index i = 0; i < std::ssize(patches); ++i) {
    if (parts.planes[parts.surfaces.root(i)] < tuning::least_planes) continue;
    const Patch& patch = patches[i];
    const int first = first_corner(patch);
    const int n = 4 - first;
    Element& element = elements[i] = {.count = n};
    std::copy_n(patch.corners.begin() + first, n, element.corners.begin());
    for (int c = 0; c < n; ++c) {
      const Vector next = element.corners[(c + 1) % n] - element.corners[c];
      const Vector last = element.corners[(c + n - 1) % n] - element.corners[c];
      const double angle = std::atan2(norm(cross(next, last)), dot(next, last));
      Vector& sum = normals[parts.fans.root(4 * i + first + c)];
      sum = sum + angle * patch.area / (n - 2) * facing(patch.normal, sum);
    }
  }
  for (auto& [i, element] : elements) {
    const Patch& patch = patches[i];
    const auto normal_at = [&, from = 4 * i + first_corner(patch)](int c) {
      const Vector& sum = normals[parts.fans.root(from + c)];
      return facing((1 / norm(sum)) * sum, patch.normal);
    };
    for (int c = 0; c < element.count; ++c) {
      const int next = (c + 1) % element.count;
      const Vector side = element.corners[next] - element.corners[c];
      element.bulges[c] = dot(normal_at(next) - normal_at(c), side) / 8 * patch.normal;
    }
  }
  return elements;
}

/// How a facet's charge counts, for a move along its normal.
struct Sensitivity {
  double factor = 0;  ///< On the squared density.
  /// Whether it is a sheet between another body and the open, whose two sides pull opposite ways.
  bool is_screen = false;
};

/// A body's field is on the side that faces another body most closely, or else outside, or else on
/// the convex side of a sheet.
Sensitivity sensitivity_of(const Model& model, std::span<const Patch> patches,
                           const std::map<Index, Element>& elements, const PatchFinder& finder,
                           Index i) {
  const Patch& patch = patches[i];
  const Material& material = model.material(patch);
  if (material.body < 0) {
    const Scalar mean = -material.diagonal * material.jump;
    return {-((mean * mean - material.jump * material.jump / 4.0) / material.jump).real()};
  }
  const auto mean_rise = [&](Index j) {
    const auto found = elements.find(j);
    if (found == elements.end()) return 0.0;
    const auto& b = found->second.bulges;
    return dot(b[0] + b[1] + b[2] + b[3], patch.normal) / 3;
  };
  struct Outlook {
    double nearness;  ///< Of another body that it faces, or 0.
    bool is_outside;
    bool is_convex;
    double closing;  ///< The share of that gap which the smooth surfaces fill.

    auto operator<=>(const Outlook&) const = default;
  };
  const auto look = [&](double side) {
    auto hits = finder.all_hits({i, patch.at(0.4937, 0.5719), side * patch.normal});
    const auto is_own = [&](const PatchFinder::Hit& hit) {
      return model.material(patches[hit.patch]).body == material.body;
    };
    std::ranges::sort(hits, {}, &PatchFinder::Hit::distance);
    const bool faces = !hits.empty() && !is_own(hits[0]);
    return Outlook{faces ? 1 / hits[0].distance : 0, std::ranges::count_if(hits, is_own) % 2 == 0,
                   side * mean_rise(i) > 0,
                   faces && model.material(patches[hits[0].patch]).body >= 0
                       ? side * (mean_rise(i) - mean_rise(hits[0].patch)) / hits[0].distance
                       : 0};
  };
  const Outlook front = look(1);
  const Outlook back = look(-1);
  const double side = front > back ? 1 : -1;
  const auto [other, own] = std::minmax(front, back);
  // The charge across a gap grows as the gap closes.
  return {side / std::abs(material.inner - side * material.outer / 2.0) /
              (1 - std::min(own.closing, tuning::most_closing)),
          own.nearness > 0 && other.nearness == 0 && other.is_outside};
}

}  // namespace

void warn_of_facets(const Model& model, std::span<const Patch> given, double accuracy,
                    Answer& answer) {
  const std::map<Index, Element> elements = smoothed(model, given);
  if (elements.empty()) return;
  const PatchFinder finder(given);
  std::vector<Sensitivity> sensitivities(given.size());
  for (const auto& [i, element] : elements)
    sensitivities[i] = sensitivity_of(model, given, elements, finder, i);

  const std::span<const Patch> mesh = answer.mesh.empty() ? given : answer.mesh;
  const Index n = std::ssize(mesh);
  const int c = model.components;
  std::vector<double> changes(model.loads);
  for (Index i = 0; i < n; ++i) {
    const Patch& piece = mesh[i];
    const auto [factor, is_screen] = sensitivities[piece.origin];
    if (factor == 0) continue;
    const Vector& normal = given[piece.origin].normal;
    const double rise =
        dot(fitted_to(elements.at(piece.origin), piece).centroid - piece.centroid, normal);
    // With every body at one potential, a screen has only the charge of its open side.
    double open = 0;
    for (Index load = 0; load < model.loads && is_screen; ++load)
      open += answer.solution.readings[load * n + i];
    for (Index load = 0; load < model.loads; ++load) {
      Vector charge{};
      for (int a = 0; a < c; ++a) charge[a] = answer.solution.readings[(load * c + a) * n + i];
      if (c == 3) charge = cross(charge, normal);
      const double pull =
          dot(charge, charge) - (load == model.material(piece).body ? 2 * open * charge[0] : 0);
      changes[load] += factor * rise * pull / piece.area;
    }
  }
  for (Index load = 0; load < model.loads; ++load)
    changes[load] /= std::abs(answer.matrix[load * (model.loads + 1)]);
  const auto most = std::ranges::max_element(changes, {}, [](double x) { return std::abs(x); });
  if (!(std::abs(*most) > accuracy)) return;
  answer.warnings.push_back(fmt::format(
      "the result is for the flat facets as given. If they stand for a smooth body, its diagonal "
      "entry in row {} is about {:.2g}% {}. For that body, give a finer or a second-order mesh",
      most - changes.begin() + 1, 100 * std::abs(*most), *most > 0 ? "larger" : "smaller"));
}

}  // namespace kernfold::pfft::detail
