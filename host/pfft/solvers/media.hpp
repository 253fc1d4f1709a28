// The medium on each side of every conductor's patch, and whether a model agrees with itself.
#pragma once

#include <complex>
#include <optional>

#include "host/pfft/solvers/surface.hpp"

namespace kernfold::pfft::detail {

using Permittivity = std::complex<double>;

inline Permittivity front_of(const Panel& panel) { return {panel.permittivity, panel.imaginary}; }
inline Permittivity behind_of(const Panel& panel) {
  return {panel.permittivity_behind, panel.imaginary_behind};
}

/// In front of a patch, and behind it. A side that faces the inside of a conductor has none.
using Media = std::array<std::optional<Permittivity>, 2>;

/// Returns those of each patch, after cutting any that lies in several. It refuses a model that
/// contradicts itself, and names the place.
std::vector<Media> find_media(std::span<const Panel> panels, Surface& surface);

}  // namespace kernfold::pfft::detail
