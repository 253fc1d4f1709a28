// The problem as the kernels see it: the caller's last two axes are swapped.
#pragma once

#include <string>
#include <vector>

#include "host/vie/integrals.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

template <class T>
std::array<T, 3> swapped(const std::array<T, 3>& v) {
  return {v[0], v[2], v[1]};
}

kernels::vie::SmallRule small_rule(int points);

/// Checks the options, and that the problem fits in the executor's memory.
kernels::vie::Cells make_grid(const Executor& executor, const Options& options);

/// The arrays of kernels::vie::Rooftops, on the host.
struct Medium {
  Medium(const Executor& executor, const View<const Complex>& permittivity,
         const kernels::vie::Cells& grid, const Options& options);

  std::vector<Complex> shares;
  std::vector<Complex> resistances;
  std::vector<double> scales;
  std::string warning;
};

}  // namespace kernfold::vie
