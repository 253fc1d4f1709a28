#include "cli/work.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace kernfold::cli::work {
namespace {

double count(Index number) { return static_cast<double>(number); }

/// The widths of a body's box, and its largest refractive index.
struct Bulk {
  vie::Point widths{};
  double index = 1;

  void add(const vie::Material& material) {
    if (material.table.empty()) index = std::max(index, std::sqrt(std::abs(material.permittivity)));
    for (const vie::IndexSample& row : material.table) index = std::max(index, std::abs(row.index));
  }

  explicit Bulk(const vie::Voxels& voxels) {
    for (int a = 0; a < 3; ++a) widths[a] = count(voxels.counts[a]) * voxels.sides[a];
    for (const vie::Material& material : voxels.materials) add(material);
    for (const vie::Complex& permittivity : voxels.permittivity) add({permittivity});
  }

  explicit Bulk(const vie::Solids& solids) {
    for (int a = 0; a < 3; ++a) {
      double low = HUGE_VAL;
      double high = -HUGE_VAL;
      const auto reach = [&](double x) { low = std::min(low, x), high = std::max(high, x); };
      for (const vie::Solid& solid : solids) {
        for (const vie::Triangle& triangle : solid.triangles)
          reach(solid.centre[a] + triangle[0][a]);
        if (solid.triangles.empty())
          reach(solid.centre[a] - solid.size[a] / 2), reach(solid.centre[a] + solid.size[a] / 2);
      }
      widths[a] = high - low;
    }
    for (const vie::Solid& solid : solids) add(solid.material);
  }
};

}  // namespace

// An H100 took 0.32 s to start for the smallest work, and 0.45 s for large. Beside it, 16 cores of
// a Xeon ran most large commands 3 to 5 times as fast as these rates, so the gain goes as their
// root.
bool repays_a_gpu(double seconds, double cores) { return seconds / std::sqrt(cores) >= 0.4; }

double product(Index symbol_size) { return 2e-8 * count(symbol_size); }

double toeplitz_solve(Index symbol_size, bool is_direct) {
  return is_direct ? none : 9e-7 * count(symbol_size);
}

double ring_modes(Index pairs, Index modes, bool is_laplace) {
  return is_laplace ? none : 3e-8 * count(pairs) * (count(modes) + 16);
}

double translation(Index modes, Index points) {
  return 3e-10 * count(modes) * std::pow(count(points), 3);
}

double ring_sum(Index sources, Index targets, Index modes, bool is_direct, bool is_laplace) {
  // The FMM costs each ring about as much as this many pairs.
  constexpr double partners = 500;
  const double all = count(sources) * count(targets);
  const double pairs = is_direct ? all : std::min(all, partners * count(sources + targets) / 2);
  return (is_laplace ? 5e-10 : 1e-8) * pairs * (count(modes) + 16);
}

double coil_field(Index filaments, Index windings, Index targets) {
  return ring_sum(filaments, targets, 2, false, true) + 1.5e-6 * count(windings) * count(targets);
}

double coil_couplings(Index filaments, Index windings) {
  return 7e-8 * count(filaments) * count(filaments) +
         count(windings) * (2e-7 * count(filaments) + 1e-6 * count(windings) + 1e-4);
}

double boundary_solve(Index panels, Index loads, int components, double accuracy) {
  // Refinement solves several meshes, the last of about 2 / accuracy panels for each conductor.
  const double refined = accuracy > 0 ? 4 * count(panels) + 2 * count(loads) / accuracy : 0;
  return 4e-5 * components * (count(panels) + refined) * (1 + count(loads) / 10);
}

double scattering(const vie::Body& body, double wavelength, double accuracy) {
  const Bulk bulk = std::visit([](const auto& parts) { return Bulk(parts); }, body);
  const double longest = std::ranges::max(bulk.widths);
  const double phase = 2 * std::numbers::pi * bulk.index * longest / wavelength;
  double cells = 1;
  if (const auto* const voxels = std::get_if<vie::Voxels>(&body)) {
    for (const Index along : voxels->counts) cells *= count(along) * (accuracy > 0 ? 2 : 1);
  } else {
    const double across = (20 + 1.5 * phase) * std::pow(0.01 / accuracy, 0.125);
    for (const double width : bulk.widths) cells *= std::max(4.0, across * width / longest);
  }
  const double iterations = 5 + (bulk.index - 1) * (10 + 2 * phase);
  return 1e-7 * cells * iterations;
}

}  // namespace kernfold::cli::work
