#pragma once

namespace kernfold::bench {

/// out = on_sample sigma + sum of weight z, and then z = decay z + sigma, on (steps, channels).
struct TiledLoop {
  static constexpr int terms = 32;
  static constexpr int tile = 32;

  double decay[terms];
  double weight[terms];
  double on_sample;
  long steps;
  long channels;
  const double* sigma;
  double* out;
};

/// Takes one tile of channels from rest through all the steps.
void tiled_loop(const TiledLoop& job, long first_channel);

}  // namespace kernfold::bench
