#include "kernels/core/each.cuh"
#include "kernels/core/strided.hpp"

template void kernfold::kernels::for_each_on_device(const Context&, const StridedCopy&);
