#pragma once

#include "host/vie/body.hpp"
#include "host/vie/rays.hpp"

namespace kernfold::vie {

/// Finds a geometry's interfaces and layers, and how much space each material is left with. It
/// refuses a solid that later ones hide.
void find_layers(const Solids& solids, const HostScene& scene, Geometry& geometry);

}  // namespace kernfold::vie
