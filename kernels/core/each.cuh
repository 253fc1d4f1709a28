// A thread an entry of a job of each.hpp.
#pragma once

#include "kernels/core/launch.cuh"

namespace kernfold::kernels {

template <class Job>
__global__ void each_kernel(const __grid_constant__ Job job) {
  for (Index i = thread_index(); i < job.rows * job.columns; i += thread_count()) {
    const Index row = i / job.columns;
    job(row, i - row * job.columns);
  }
}

template <class Job>
void for_each_on_device(const Context& context, const Job& job) {
  launch(context, each_kernel<Job>, threads_for(job.rows * job.columns), job);
}

}  // namespace kernfold::kernels
