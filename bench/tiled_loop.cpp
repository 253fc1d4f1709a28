// The peer of the SOE block: the loop that a skilled user would write in C, compiled with -O3
// -march=native. Its decay is rounded, which saves one of kernfold's three operations a term.
#include "bench/tiled_loop.hpp"

namespace kernfold::bench {

void tiled_loop(const TiledLoop& job, long first_channel) {
  alignas(64) double z[TiledLoop::terms][TiledLoop::tile] = {};
  for (long t = 0; t < job.steps; ++t) {
    const double* __restrict const in = job.sigma + t * job.channels + first_channel;
    double sigma[TiledLoop::tile];
    double out[TiledLoop::tile];
    for (int c = 0; c < TiledLoop::tile; ++c) sigma[c] = in[c], out[c] = job.on_sample * in[c];
    for (int i = 0; i < TiledLoop::terms; ++i) {
      const double decay = job.decay[i];
      const double weight = job.weight[i];
      for (int c = 0; c < TiledLoop::tile; ++c) {
        out[c] += weight * z[i][c];
        z[i][c] = decay * z[i][c] + sigma[c];
      }
    }
    for (int c = 0; c < TiledLoop::tile; ++c)
      job.out[t * job.channels + first_channel + c] = out[c];
  }
}

}  // namespace kernfold::bench
