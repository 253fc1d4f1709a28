#pragma once

#include <mpi.h>

#include <optional>

#include "kernfold/export.hpp"
#include "kernfold/team.hpp"

/// Work that is shared among the ranks of an MPI communicator. Link kernfold::mpi to use it.
namespace kernfold::mpi {

/// How a team uses MPI.
struct TeamOptions {
  /// Whether MPI may be given device pointers. If not, messages pass through pinned host memory. By
  /// default the MPI library is asked.
  std::optional<bool> device_pointers{};
};

/// The ranks of a communicator, all of which must make this call. The team works on a duplicate, so
/// its messages never meet yours. MPI must be initialised, and is called only from your thread.
KERNFOLD_API Team team(MPI_Comm communicator, const TeamOptions& options = {});

}  // namespace kernfold::mpi
