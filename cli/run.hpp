#pragma once

#include "kernfold/team.hpp"

namespace kernfold::cli {

/// Runs a command line on every rank of a team, and returns the exit status.
int run(int argc, char** argv, const Team& team) noexcept;

}  // namespace kernfold::cli
