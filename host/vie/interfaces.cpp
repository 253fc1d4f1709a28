#include "host/vie/interfaces.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "host/vie/grid.hpp"
#include "kernels/core/each.hpp"

namespace kernfold::vie {

Interfaces::Interfaces(const Specimen& specimen, Complex background)
    : bounds{swapped(specimen.bounds.low), swapped(specimen.bounds.high)},
      geometry_(specimen.geometry),
      counts_(swapped(specimen.counts)),
      labels_(specimen.permittivities.size() / specimen.entries) {
  // Permittivities that are the same in float are one substance.
  std::map<std::array<float, 18>, int> numbers;
  const auto number = [&](const Complex* eps, int entries) {
    Tensor tensor{};
    std::array<float, 18> key{};
    for (std::size_t e = 0; e < 9; ++e) {
      if (entries == 1 && e % 4 != 0) continue;
      const Complex given = eps[entries == 1 ? 0 : (3 - e / 3) % 3 * 3 + (3 - e % 3) % 3];
      tensor[e] = given / background;
      const Complex contrast = (given - (e % 4 == 0 ? background : 0)) / background;
      if (std::norm(contrast) <= 1e-30) continue;
      key[2 * e] = static_cast<float>(contrast.real());
      key[2 * e + 1] = static_cast<float>(contrast.imag());
    }
    const auto [entry, added] = numbers.try_emplace(key, std::ssize(substances));
    if (added) substances.push_back(tensor);
    return entry->second;
  };
  number(&background, 1);
  const auto [n0, n1, n2] = counts_;
  for (Index i = 0; i < std::ssize(labels_); ++i) {
    const Index given = geometry_ ? i : (i / (n1 * n2) * n2 + i % n2) * n1 + i / n2 % n1;
    labels_[i] = number(&specimen.permittivities[given * specimen.entries], specimen.entries);
  }
}

double Interfaces::distance(const Point& x) const {
  const auto gap = [&](int a) {
    return std::max({0.0, bounds.low[a] - x[a], x[a] - bounds.high[a]});
  };
  return std::hypot(gap(0), gap(1), gap(2));
}

std::vector<kernels::vie::Surroundings> Interfaces::around(const Executor& executor,
                                                           std::span<const Point> points,
                                                           double radius,
                                                           double shape_radius) const {
  using kernels::vie::Surroundings;
  const auto is_near = [&](const Point& x) { return distance(x) < radius; };
  std::vector<Point> near;
  std::ranges::copy_if(points, std::back_inserter(near), is_near);
  std::vector<Surroundings> all(points.size(), {0, 0, radius, {}, {}, 0, 0});
  if (near.empty()) return all;

  detail::PlanBase memory(executor);
  detail::Scratch<Surroundings> found(executor, {std::ssize(near)});
  const auto search = [&]<class Body>(const Body& body) {
    for_each_long_entry(memory.context, kernels::vie::FindInterfaces<Body>{
                                            std::ssize(near), 1, body, memory.upload(near), radius,
                                            shape_radius, found.data()});
  };
  if (geometry_) {
    kernels::vie::Scene scene = geometry_->scene;
    scene.substances = memory.upload(labels_);
    search(scene);
  } else {
    kernels::vie::VoxelScene scene{{counts_, {}, bounds.low, {}, false, 1}, memory.upload(labels_)};
    for (int a = 0; a < 3; ++a)
      scene.voxels.sides[a] = bounds.extent(a) / static_cast<double>(counts_[a]);
    search(scene);
  }
  const std::vector<Surroundings> results = found.to_host();
  for (std::size_t i = 0, next = 0; i < points.size(); ++i) {
    if (is_near(points[i])) all[i] = results[next++];
  }
  return all;
}

}  // namespace kernfold::vie
