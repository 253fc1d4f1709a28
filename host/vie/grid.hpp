// The problem as the kernels see it: the caller's last two axes are swapped.
#pragma once

#include "host/vie/integrals.hpp"
#include "kernfold/vie/scatterer.hpp"

namespace kernfold::vie {

template <class T>
std::array<T, 3> swapped(const std::array<T, 3>& v) {
  return {v[0], v[2], v[1]};
}

kernels::vie::SmallRule small_rule(int points);

/// Checks the wavelength and the background, and returns the wavenumber there.
Complex checked_wavenumber(double wavelength, Complex background);

/// About the most that a solve needs on each of the ranks that share its grid.
double bytes_needed(const Executor& executor, const Options& options, Method method, int ranks = 1);

/// Unchecked.
kernels::vie::Cells cells_of(const Options& options, Method method);

/// Checks the options, and that the problem fits in the executor's memory.
kernels::vie::Cells make_grid(const Executor& executor, const Options& options, Method method,
                              int ranks = 1);

}  // namespace kernfold::vie
