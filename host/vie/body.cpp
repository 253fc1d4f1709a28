#include "host/vie/body.hpp"

#include <algorithm>
#include <cmath>
#include <span>

#include "host/core/validate.hpp"
#include "host/vie/grid.hpp"

namespace kernfold::vie {
namespace {

bool is_in_range(Complex eps) { return std::norm(eps) >= 1e-60 && std::norm(eps) <= 1e60; }

Complex interpolated_index(std::vector<IndexSample> table, double wavelength,
                           const std::string& name) {
  for (std::size_t i = 0; i < table.size(); ++i) {
    const auto [at, index] = table[i];
    if (!(at > 0 && std::isfinite(at + std::abs(index)))) {
      detail::reject(
          "{}.table[{}] is ({}, {}, {}); it needs a positive wavelength, and a finite n and k",
          name, i, at, index.real(), index.imag());
    }
  }
  std::ranges::stable_sort(table, {}, &IndexSample::wavelength);
  const auto clash = std::ranges::adjacent_find(table, [](const auto& a, const auto& b) {
    return a.wavelength == b.wavelength && a.index != b.index;
  });
  if (clash != table.end())
    detail::reject("{}.table has two indices for the wavelength {}", name, clash->wavelength);
  const double least = table.front().wavelength;
  const double most = table.back().wavelength;
  if (!(wavelength >= least * (1 - 1e-12) && wavelength <= most * (1 + 1e-12))) {
    detail::reject(
        "the wavelength {} is outside {}.table, which runs from {} to {}. Are their units the "
        "same?",
        wavelength, name, least, most);
  }
  const auto above = std::ranges::upper_bound(table, wavelength, {}, &IndexSample::wavelength);
  if (above == table.begin()) return table.front().index;
  if (above == table.end()) return table.back().index;
  const IndexSample& below = above[-1];
  return below.index + (above->index - below.index) * (wavelength - below.wavelength) /
                           (above->wavelength - below.wavelength);
}

Complex permittivity_of(const Material& material, double wavelength, const std::string& name) {
  Complex eps = material.permittivity;
  if (!material.table.empty()) {
    const Complex index = interpolated_index(material.table, wavelength, name);
    eps = index * index;
  }
  if (!is_in_range(eps)) {
    detail::reject("{} has the permittivity ({}, {}); its size must be from 1e-30 to 1e30", name,
                   eps.real(), eps.imag());
  }
  return eps;
}

/// Of each solid, or of each of the voxels' materials.
std::vector<Complex> materials_of(const Body& body, double wavelength) {
  std::vector<Complex> values;
  if (const auto* solids = std::get_if<Solids>(&body)) {
    for (const Solid& solid : *solids) {
      values.push_back(permittivity_of(solid.material, wavelength,
                                       fmt::format("solids[{}].material", values.size())));
    }
  } else {
    for (const Material& material : std::get<Voxels>(body).materials) {
      values.push_back(
          permittivity_of(material, wavelength, fmt::format("materials[{}]", values.size())));
    }
  }
  return values;
}

/// Of a scalar or a tensor. With no gain, the imaginary part plus its rounding has a Cholesky
/// factor.
bool amplifies(std::span<const Complex> eps) {
  if (std::ranges::all_of(eps, [](Complex entry) { return entry.imag() == 0; })) return false;
  const std::size_t order = eps.size() == 1 ? 1 : 3;
  double size = 0;
  std::array<double, 9> loss{};
  for (std::size_t e = 0; e < eps.size(); ++e) {
    loss[e] = eps[e].imag();
    size += std::abs(eps[e].real()) + std::abs(loss[e]);
  }
  for (std::size_t a = 0; a < order; ++a) {
    const double pivot = loss[4 * a] + 1e-7 * size;
    if (pivot <= 0) return true;
    for (std::size_t b = a + 1; b < order; ++b) {
      for (std::size_t c = b; c < order; ++c)
        loss[3 * b + c] -= loss[3 * a + b] * loss[3 * a + c] / pivot;
    }
  }
  return false;
}

Bounds bounds_of(const std::array<Index, 3>& counts, const Point& sides, const Point& corner) {
  Bounds bounds{corner, corner};
  for (int a = 0; a < 3; ++a) bounds.high[a] += static_cast<double>(counts[a]) * sides[a];
  return bounds;
}

}  // namespace

void Bounds::include(const Point& x) {
  for (int a = 0; a < 3; ++a) {
    low[a] = std::min(low[a], x[a]);
    high[a] = std::max(high[a], x[a]);
  }
}

void Bounds::include(const Bounds& box) {
  include(box.low);
  include(box.high);
}

void check_materials(const Body& body, double wavelength) { materials_of(body, wavelength); }

Specimen::Specimen(const Executor& executor, const View<const Complex>& values,
                   const Options& options)
    : bounds(bounds_of(options.cells, options.sides, options.corner)), counts(options.cells) {
  detail::require_shape({"permittivity", values}, {counts[0], counts[1], counts[2]});
  detail::require_in(executor, values.space() == Space::host ? Space::host : executor.space(),
                     {"permittivity", values});
  permittivities.resize(static_cast<std::size_t>(values.size()));
  executor.state().download(values.data(), permittivities.data(),
                            permittivities.size() * sizeof(Complex));
  check_voxels();
}

Specimen::Specimen(const Body& body, std::shared_ptr<const Geometry> shapes, double wavelength,
                   Complex background)
    : geometry(std::move(shapes)), permittivities(materials_of(body, wavelength)) {
  if (geometry) {
    bounds = geometry->bounds;
    counts = {1, 1, 1};
    return;
  }
  const auto& given = std::get<Voxels>(body);
  for (int a = 0; a < 3; ++a) {
    detail::require_range(fmt::format("counts[{}]", a), given.counts[a], 1, 4096);
    if (!std::isfinite(given.corner[a])) detail::reject("corner[{}] is not finite", a);
  }
  require_sides(given.sides);
  counts = given.counts;
  bounds = bounds_of(counts, given.sides, given.corner);
  if (given.permittivity.empty() == given.labels.empty())
    detail::reject("voxels need either permittivity or labels, and not both");

  const Index size = counts[0] * counts[1] * counts[2];
  const bool labelled = given.permittivity.empty();
  const Index length = labelled ? std::ssize(given.labels) : std::ssize(given.permittivity);
  if (length != size && length != (labelled ? 3 : 9) * size) {
    detail::reject("{} has {} values; {} x {} x {} cells take {} or {}",
                   labelled ? "labels" : "permittivity", length, counts[0], counts[1], counts[2],
                   size, (labelled ? 3 : 9) * size);
  }
  entries = length == size ? 1 : 9;
  if (labelled) {
    look_up_labels(given.labels, background);
  } else {
    permittivities = given.permittivity;
  }
  check_voxels();
}

/// The permittivities begin as those of the materials.
void Specimen::look_up_labels(const std::vector<std::int32_t>& labels, Complex background) {
  const std::vector<Complex> materials = std::move(permittivities);
  permittivities.assign(labels.size() * (entries == 1 ? 1 : 3), 0);
  for (std::size_t i = 0; i < labels.size(); ++i) {
    if (labels[i] < 0 || labels[i] > std::ssize(materials))
      detail::reject("labels[{}] is {}, but there are {} materials", i, labels[i],
                     materials.size());
    permittivities[entries == 1 ? i : i / 3 * 9 + i % 3 * 4] =
        labels[i] == 0 ? background : materials[labels[i] - 1];
  }
}

std::string Specimen::name_of(Index value) const {
  const Index cell = value / entries;
  return fmt::format("permittivity[{}, {}, {}{}]", cell / (counts[1] * counts[2]),
                     cell / counts[2] % counts[1], cell % counts[2],
                     entries == 1 ? "" : fmt::format(", {}, {}", value % 9 / 3, value % 3));
}

void Specimen::require_no_gain() const {
  for (Index i = 0; i < std::ssize(permittivities); i += entries) {
    const std::span<const Complex> eps(&permittivities[i], static_cast<std::size_t>(entries));
    if (!amplifies(eps)) continue;
    detail::reject(
        "{} amplifies light, since {}. The time factor is exp(-i w t), so a loss is a positive "
        "imaginary part. If you mean it, ask for gain",
        geometry ? fmt::format("solids[{}].material", i) : name_of(i),
        entries == 1 ? fmt::format("its permittivity is ({:g}, {:g})", eps[0].real(), eps[0].imag())
                     : "the imaginary part of its tensor has a negative eigenvalue");
  }
}

void Specimen::check_voxels() const {
  for (Index i = 0; i < std::ssize(permittivities); ++i) {
    const Complex eps = permittivities[i];
    if (entries == 1 ? !is_in_range(eps) : !(std::norm(eps) <= 1e60)) {
      detail::reject("{} is ({}, {}); its size must be {} 1e30", name_of(i), eps.real(), eps.imag(),
                     entries == 1 ? "from 1e-30 to" : "at most");
    }
    if (entries == 1 || i % 3 >= i % 9 / 3) continue;
    const Complex* const tensor = &permittivities[i - i % 9];
    const double size = std::norm(tensor[0]) + std::norm(tensor[4]) + std::norm(eps);
    if (std::norm(eps - tensor[i % 3 * 3 + i % 9 / 3]) > 1e-12 * size)
      detail::reject("{} differs from its mirror entry; a tensor must be symmetric", name_of(i));
  }
}

Method Specimen::method(bool corrected) const {
  if (geometry ? !(corrected && geometry->is_box) : entries > 1) return Method::band_limited;
  return corrected ? Method::corrected : Method::galerkin;
}

Complex Specimen::typical_contrast(Complex background) const {
  if (geometry) {
    const std::vector<Bounds>& boxes = geometry->solid_bounds;
    const auto largest = std::ranges::max_element(boxes, {}, &Bounds::volume);
    return permittivities[largest - boxes.begin()] / background - 1.0;
  }
  Complex sum = 0;
  double count = 0;
  for_each_permittivity([&](Complex eps) {
    sum += eps / background - 1.0;
    count += eps == background ? 0 : 1;
  });
  return sum / std::max(count, 1.0);
}

double Specimen::largest_contrast(Complex background) const {
  double most = 0;
  for_each_permittivity([&](Complex eps) { most = std::max(most, std::norm(eps - background)); });
  return std::sqrt(most / std::norm(background));
}

double Specimen::voxel_volume(Complex background) const {
  Index filled = 0;
  for (auto cell = permittivities.begin(); cell != permittivities.end(); cell += entries) {
    bool differs = false;
    for (int e = 0; e < entries; ++e)
      differs = differs ||
                std::norm(cell[e] - (e % 4 == 0 ? background : 0)) > 1e-30 * std::norm(background);
    filled += differs ? 1 : 0;
  }
  return bounds.volume() * static_cast<double>(filled) /
         static_cast<double>(counts[0] * counts[1] * counts[2]);
}

kernels::vie::VoxelArray Specimen::voxels(detail::PlanBase& memory, const Options& options) const {
  const Bounds grid = bounds_of(options.cells, options.sides, options.corner);
  std::array<Index, 3> cuts{};
  for (int a = 0; a < 3; ++a) {
    cuts[a] = options.cells[a] / counts[a];
    const double gap =
        std::abs(grid.low[a] - bounds.low[a]) + std::abs(grid.high[a] - bounds.high[a]);
    if (options.cells[a] % counts[a] != 0 || gap > 1e-6 * options.sides[a]) {
      detail::reject(
          "along axis {} the grid has {} cells from {} to {}; the voxels need a multiple of {} "
          "from {} to {}",
          a, options.cells[a], grid.low[a], grid.high[a], counts[a], bounds.low[a], bounds.high[a]);
    }
  }
  return {counts, cuts, kernels::as_plain(memory.upload(permittivities)),
          scalar_of(options.background)};
}

}  // namespace kernfold::vie
