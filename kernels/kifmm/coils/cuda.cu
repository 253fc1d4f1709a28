// The coils' jobs, which host code runs with for_each_entry.
#include "kernels/core/each.cuh"
#include "kernels/kifmm/coils/jobs.hpp"

namespace kernfold::kernels {

template void for_each_on_device(const Context&, const kifmm::CoilField&);
template void for_each_on_device(const Context&, const kifmm::Coupling&);

}  // namespace kernfold::kernels
