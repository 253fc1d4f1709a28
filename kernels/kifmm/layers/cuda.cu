// The jobs of the layer potentials, on a device.
#include "kernels/core/each.cuh"
#include "kernels/kifmm/layers/jobs.hpp"

namespace kernfold::kernels {

template void for_each_on_device(const Context&, const kifmm::NearPoints&);
template void for_each_on_device(const Context&, const kifmm::Regroup&);
template void for_each_on_device(const Context&, const kifmm::AddCorrections&);
template void for_each_on_device(const Context&, const kifmm::Unknowns&);
template void for_each_on_device(const Context&, const kifmm::Synthesis&);
template void for_each_on_device(const Context&, const kifmm::Radiation&);

}  // namespace kernfold::kernels
