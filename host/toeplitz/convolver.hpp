#pragma once

#include <algorithm>
#include <memory>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "kernels/toeplitz/product/tables.hpp"

namespace kernfold::toeplitz {

using kernels::toeplitz::Axis;
using kernels::toeplitz::Convolution;
using kernels::toeplitz::Convolver;

inline kernels::toeplitz::Allocate memory_of(detail::PlanBase& plan) {
  return [&plan](Index bytes) -> void* { return plan.allocate<std::byte>(bytes); };
}

/// Gives memory to tables whose levels have been added.
template <class R>
void allocate_tables(detail::PlanBase& plan, const Convolution& convolution,
                     kernels::toeplitz::Tables<R>& tables) {
  tables.real = convolution.real_tables;
  tables.vector_stride = convolution.own_tables ? convolution.tables * tables.size : 0;
  const Index count = (convolution.own_tables ? convolution.batch : 1) * convolution.tables;
  tables.values = plan.allocate<R>(
      detail::checked_size("the spectra", {count, tables.size, tables.real ? 1 : 2}));
}

/// Vectors of so many points go together until they fill a device.
inline Index vectors_together(const Convolution& convolution, Index points) {
  return convolution.own_tables ? convolution.batch
                                : std::clamp<Index>((1 << 24) / points, 1, convolution.batch);
}

/// The back end's best convolver. Its memory is `plan`'s, and its tables are still to be loaded.
template <class T>
std::unique_ptr<Convolver<T>> make_convolver(detail::PlanBase& plan,
                                             const Convolution& convolution);

/// About the most bytes that it needs, while its tables are loaded.
template <class T>
double convolver_bytes(const Executor& executor, const Convolution& convolution);

}  // namespace kernfold::toeplitz
