#include "kernels/core/each.cuh"
#include "kernels/kifmm/passes/azimuth.hpp"
#include "kernels/kifmm/passes/entries.hpp"

namespace kernfold::kernels {

template void for_each_on_device(const Context&, const kifmm::Gather<float>&);
template void for_each_on_device(const Context&, const kifmm::Gather<double>&);
template void for_each_on_device(const Context&, const kifmm::Scatter<float>&);
template void for_each_on_device(const Context&, const kifmm::Scatter<double>&);
template void for_each_on_device(const Context&, const kifmm::Butterfly&);
template void for_each_on_device(const Context&, const kifmm::Restride<float, double>&);
template void for_each_on_device(const Context&, const kifmm::Restride<double, float>&);
template void for_each_on_device(const Context&, const kifmm::Restride<double, double>&);
template void for_each_on_device(const Context&, const kifmm::ModalProduct&);
template void for_each_on_device(const Context&, const kifmm::CompleteDense&);
template void for_each_on_device(const Context&, const kifmm::Spread&);
template void for_each_on_device(const Context&, const kifmm::Fold&);
template void for_each_on_device(const Context&, const kifmm::Energy&);
template void for_each_on_device(const Context&, const kifmm::Sample&);
template void for_each_on_device(const Context&, const kifmm::Shortfall&);

}  // namespace kernfold::kernels
