// How long each command computes on one core, in seconds, so that --backend auto can leave small
// work on the CPU. Only what a GPU would take over counts, and files do not.
//
// The rates were measured on a Zen 4 core with AVX-512, by timing each command with --threads 1.
// They need hold only within a factor of about 3, since near the break-even point both back ends
// take about as long. The GPU kit's `time` stage runs every command all three ways, and so tests
// them.
#pragma once

#include "kernfold/vie/body.hpp"

namespace kernfold::cli::work {

/// Whether a GPU ends such work sooner than so many cores do.
bool repays_a_gpu(double seconds, double cores);

/// For work that is quicker than copying its data to a device, as a form or a convolution is, and
/// for work that runs on the host on every back end.
inline constexpr double none = 0;

double product(Index symbol_size);
double toeplitz_solve(Index symbol_size, bool is_direct);
double ring_modes(Index pairs, Index modes, bool is_laplace);
double translation(Index modes, Index points);
double ring_sum(Index sources, Index targets, Index modes, bool is_direct, bool is_laplace);
double coil_field(Index filaments, Index windings, Index targets);
double coil_couplings(Index filaments, Index windings);
/// `accuracy` is 0 for a mesh that is used as given.
double boundary_solve(Index panels, Index loads, int components, double accuracy);
/// Of one solve, or with an `accuracy` above 0, of the solves that reach it.
double scattering(const vie::Body& body, double wavelength, double accuracy);

}  // namespace kernfold::cli::work
