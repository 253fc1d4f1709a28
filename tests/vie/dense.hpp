// The volume integral equation's matrices, entry by entry, with no symmetry and no FFT.
#pragma once

#include <map>
#include <numbers>
#include <vector>

#include "kernfold/kernfold.hpp"

namespace kernfold::test {

/// Row 6 cell + 2 axis + power is the moment of the radiated field, as Scatterer::radiate orders
/// it.
inline std::vector<vie::Complex> dense_radiation(const vie::Options& options) {
  using vie::Complex;
  const Complex k = 2 * std::numbers::pi / options.wavelength * std::sqrt(options.background);
  const auto [n0, n1, n2] = options.cells;
  const vie::Point h = options.sides;
  const std::array<vie::Factor, 2> currents{{{{1}}, {{0, 0.5}}}};
  const std::array<vie::Factor, 2> charges{{{{}, 1, -1}, {{1}, -0.5, -0.5}}};
  std::vector<vie::Weight> weights(72);
  for (int i = 0; i < 72; ++i) {
    weights[i].f[i % 36 / 12] = (i < 36 ? currents : charges)[i / 6 % 2];
    weights[i].g[i % 6 / 2] = (i < 36 ? currents : charges)[i % 2];
  }

  const Index size = 6 * n0 * n1 * n2;
  std::vector<Complex> matrix(size * size);
  for (const bool image : {false, true}) {
    if (image && !options.conducting_plane) break;
    std::map<vie::Point, std::vector<Complex>> blocks;
    for (Index entry = 0; entry < size * size; ++entry) {
      const Index x = entry / size / 6;
      const Index y = entry % size / 6;
      const std::array<Index, 3> whole{
          x / (n1 * n2) - y / (n1 * n2),
          image ? x / n2 % n1 + y / n2 % n1 + 1 : x / n2 % n1 - y / n2 % n1, x % n2 - y % n2};
      const vie::Point offset{
          static_cast<double>(whole[0]),
          static_cast<double>(whole[1]) + (image ? 2 * options.corner[1] / h[1] : 0),
          static_cast<double>(whole[2])};
      std::vector<Complex>& block = blocks[offset];
      if (block.empty()) {
        block.resize(72);
        vie::cell_integrals(Executor::cpu({.threads = 1}), {k}, std::span(&offset, 1), weights,
                            host_view(block),
                            {h, 1e-7, 0, image ? std::optional(1) : std::nullopt});
      }
      const Index a = entry / size % 6;
      const Index b = entry % 6;
      // The image has minus the charges and the tangential currents.
      const Complex p = a / 2 != b / 2 ? 0 : block[6 * a + b] * (image && a / 2 != 1 ? -1.0 : 1.0);
      const Complex q = block[36 + 6 * a + b] * (image ? -1 : 1.0) / h[a / 2] / h[b / 2];
      matrix[entry] += (k * k * p - q) / (h[0] * h[1] * h[2]);
    }
  }
  return matrix;
}

}  // namespace kernfold::test
