// Kernels whose entries are independent and bound by memory need only one formula for all back
// ends. Such a Job has `rows`, `columns` and a shared `operator()(row, column)`; neighbouring
// columns should be neighbours in memory.
#pragma once

#include "kernels/core/context.hpp"
#include "kernels/core/parallel.hpp"

namespace kernfold::kernels {

/// A family instantiates this for its jobs, in a .cu file that includes each.cuh.
template <class Job>
void for_each_on_device(const Context& context, const Job& job);

template <class Job>
void for_each_entry(const Context& context, const Job& job) {
  if constexpr (with_cuda) {
    if (context.backend == Backend::cuda) return for_each_on_device(context, job);
  }
  parallel_for(context, job.rows, 8 * job.columns, [&](Share share) {
    const Job own = job;  // No store can alias a local copy.
    for (Index row = share.begin; row < share.end; ++row) {
      for (Index column = 0; column < own.columns; ++column) own(row, column);
    }
  });
}

}  // namespace kernfold::kernels
