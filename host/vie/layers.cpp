// Grids that all miss a thin coat or a narrow gap agree with each other, so those must be found
// from the solids themselves. A square of rays along each axis is sent through each solid's bounds.
// A ray is exact along its length, so it finds a layer however thin that is.
#include "host/vie/layers.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <optional>

#include "host/core/validate.hpp"
#include "host/vie/grid.hpp"

namespace kernfold::vie {
namespace {

/// Rays to a side of the square: at least, and before a solid is taken to be hidden.
constexpr int least_rays = 16;
constexpr int most_rays = 256;
/// Surfaces this near, in widths of the solid, are one surface.
constexpr double coincident = 1e-9;
/// The two faces of a layer are parallel to within this cosine.
constexpr double parallel = 0.7;
/// A gap faces along an axis to within this one.
constexpr double square = 0.95;

// Below, solids and materials are counted from 1, and 0 is the background.

/// A material has the number of the first solid that is made of it.
std::vector<int> material_numbers(const Solids& solids) {
  std::map<std::vector<double>, int> known;
  std::vector<int> numbers{0};
  for (const Solid& solid : solids) {
    std::vector key{solid.material.permittivity.real(), solid.material.permittivity.imag()};
    for (const auto& [wavelength, index] : solid.material.table)
      key.insert(key.end(), {wavelength, index.real(), index.imag()});
    // What is not a number is refused later, and must not upset the map.
    std::ranges::replace_if(key, [](double x) { return std::isnan(x); }, HUGE_VAL);
    numbers.push_back(known.try_emplace(std::move(key), std::ssize(numbers)).first->second);
  }
  return numbers;
}

class LayerSearch {
 public:
  LayerSearch(const Solids& solids, const HostScene& scene, const std::vector<Bounds>& bounds)
      : scene_(scene), bounds_(bounds), materials_(material_numbers(solids)), own_(solids.size()) {
    std::iota(own_.begin(), own_.end(), 1);
  }

  /// What some rays have found of a solid.
  struct Sight {
    double volume = 0;
    int cover = 0;              ///< The latest solid within its bounds.
    bool is_continued = false;  ///< Whether a later one there has the same material.
  };

  Sight scan(int solid, int rays) {
    const Point low = swapped(bounds_[solid - 1].low);
    const Point high = swapped(bounds_[solid - 1].high);
    Sight sight;
    for (int axis = 0; axis < 3; ++axis) {
      const int u = (axis + 1) % 3;
      const int v = (axis + 2) % 3;
      const double area = (high[u] - low[u]) * (high[v] - low[v]) / rays / rays;
      for (int i = 0; i < rays; ++i) {
        for (int j = 0; j < rays; ++j) {
          follow({solid, axis, low[axis], high[axis], area},
                 std::lerp(low[u], high[u], (i + 0.5) / rays),
                 std::lerp(low[v], high[v], (j + 0.5) / rays), sight);
        }
      }
    }
    return sight;
  }

  [[nodiscard]] int material(int solid) const { return materials_[solid]; }

  [[nodiscard]] std::vector<Layer> layers() const {
    std::vector<Layer> all;
    all.reserve(found_.size());
    for (const auto& [key, sums] : found_)
      all.push_back({{key[0], key[1], key[2]}, key[3], sums[1] / sums[0], sums[0]});
    return all;
  }

  [[nodiscard]] std::vector<Interface> interfaces() const {
    std::vector<Interface> all;
    all.reserve(areas_.size());
    for (const auto& [key, area] : areas_) all.push_back({{key[0], key[1]}, key[2], area});
    return all;
  }

  Gap narrowest_gap;

 private:
  struct Ray {
    int solid;
    int axis;
    double low;  ///< The solid's bounds along it.
    double high;
    double area;
  };

  /// Where the material changes.
  struct Face {
    double place;
    Point normal;  ///< Of unit length.
    int before;
    int after;
  };

  void follow(const Ray& ray, double u, double v, Sight& sight) {
    const double width = ray.high - ray.low;
    std::optional<Face> last;
    Face next{ray.low - width, {}, -1, 0};
    for (double from = next.place, to = 0; from < ray.high + width; from = to) {
      const kernels::vie::Stretch here = scene_.ahead(ray.axis, {u, v, from}, own_.data());
      to = here.end;
      if (to - from < coincident * width) continue;
      next.after = here.substance;
      if (next.after == ray.solid) sight.volume += (to - from) * ray.area / 3;
      if (next.after > ray.solid && to > ray.low && from < ray.high) {
        sight.cover = std::max(sight.cover, next.after);
        sight.is_continued = sight.is_continued || material(next.after) == material(ray.solid);
      }
      if (next.before >= 0 && material(next.before) != material(next.after)) {
        add(ray, next);
        if (last) add(ray, *last, next);
        last = next;
      }
      next = {to, here.normal, here.substance, 0};
      const double length = std::sqrt(kernels::vie::dot(here.normal, here.normal));
      for (double& component : next.normal) component = length > 0 ? component / length : 0;
    }
  }

  /// Each face and layer is counted once, by the smallest solid that it touches, whose rays are the
  /// densest.
  [[nodiscard]] int smallest(std::initializer_list<int> solids) const {
    return std::ranges::min(solids, {}, [&](int solid) {
      return std::pair(solid == 0 ? HUGE_VAL : bounds_[solid - 1].volume(), solid);
    });
  }

  /// As in TraceSurfaces, a ray stands for its area times the cosine of its incidence.
  void add(const Ray& ray, const Face& face) {
    if (smallest({face.before, face.after}) != ray.solid) return;
    const auto [first, second] = std::minmax({material(face.before), material(face.after)});
    areas_[{first, second, (3 - ray.axis) % 3}] += ray.area * std::abs(face.normal[2]);
  }

  void add(const Ray& ray, const Face& first, const Face& second) {
    if (smallest({first.before, first.after, second.after}) != ray.solid) return;
    if (std::abs(kernels::vie::dot(first.normal, second.normal)) < parallel) return;
    const double cosine = (std::abs(first.normal[2]) + std::abs(second.normal[2])) / 2;
    const double thickness = (second.place - first.place) * cosine;
    if (!(thickness > 0)) return;
    if (first.after == 0 && cosine > square && thickness < narrowest_gap.width)
      narrowest_gap = {thickness, (3 - ray.axis) % 3, (first.place + second.place) / 2};
    const int before = material(first.before);
    const int after = material(second.after);
    std::array<double, 2>& sums =
        found_[{std::min(before, after), material(first.after), std::max(before, after),
                (3 - ray.axis) % 3, std::ilogb(thickness)}];
    sums[0] += ray.area * cosine;
    sums[1] += ray.area * cosine * thickness;
  }

  const HostScene& scene_;
  const std::vector<Bounds>& bounds_;
  std::vector<int> materials_;
  std::vector<int> own_;  ///< As substances, these make each solid stand for itself.
  std::map<std::array<int, 3>, double> areas_;  ///< By the two materials and the axis.
  /// Areas and volumes, by the three materials, the axis and the octave of the thickness.
  std::map<std::array<int, 5>, std::array<double, 2>> found_;
};

}  // namespace

void find_layers(const Solids& solids, const HostScene& scene, Geometry& geometry) {
  LayerSearch search(solids, scene, geometry.solid_bounds);
  geometry.visible_volumes.resize(solids.size());
  for (int solid = 1; solid <= std::ssize(solids); ++solid) {
    const auto rays = static_cast<int>(std::sqrt(solids[solid - 1].triangles.size()) / 4);
    LayerSearch::Sight sight = search.scan(solid, std::clamp(rays, least_rays, most_rays));
    if (sight.volume == 0 && !sight.is_continued) sight = search.scan(solid, most_rays);
    if (sight.volume == 0 && !sight.is_continued && sight.cover > 0) {
      detail::reject(
          "solids[{}] is wholly hidden by later ones, such as solids[{}]. Where solids overlap, "
          "the "
          "later one takes the space, so list a coat before its core",
          solid - 1, sight.cover - 1);
    }
    geometry.materials.push_back(search.material(solid));
    geometry.visible_volumes[search.material(solid) - 1] += sight.volume;
  }
  geometry.interfaces = search.interfaces();
  geometry.narrowest_gap = search.narrowest_gap;
  geometry.layers = search.layers();
}

}  // namespace kernfold::vie
