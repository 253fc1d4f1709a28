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

/// The same for entries that take long, and unequal times. A CPU's threads take rows in turn.
template <class Job>
void for_each_long_entry(const Context& context, const Job& job) {
  if (context.backend == Backend::cuda) return for_each_entry(context, job);
  take_turns(context, job.rows, [&](int, Index row) {
    for (Index column = 0; column < job.columns; ++column) job(row, column);
  });
}

}  // namespace kernfold::kernels
