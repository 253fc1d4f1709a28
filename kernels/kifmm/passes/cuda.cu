// The cuda back end. A warp takes a tile of 4 targets and 8 sources: first a lane evaluates a pair,
// and then it sums a target's mode over the sources. A block's warps share their targets and take
// turns at the tiles of sources, so that a few hundred rings fill a device.
#include <algorithm>

#include "kernels/core/launch.cuh"
#include "kernels/kifmm/passes/interface.hpp"
#include "kernels/kifmm/passes/pair.hpp"

namespace kernfold::kernels::kifmm {
namespace {

constexpr int tile_targets = 4;
constexpr int tile_sources = warp_size / tile_targets;
constexpr int block_warps = 4;
constexpr int block_threads = block_warps * warp_size;
/// Between the modes of a tile, so that the sums of neighbouring modes read distinct banks.
constexpr int mode_stride = warp_size + tile_targets;
constexpr Index most_shared = 48 << 10;

/// The doubles in which a warp keeps a tile's modes, and then its sums.
constexpr Index warp_space(Index modes, int components, int planes) {
  return planes * (modes + 1) * (mode_stride + components * tile_targets);
}

/// A block a tile of a task's targets. `on_chip` says whether the warps' space is shared memory or
/// `scratch`.
template <bool on_chip>
__global__ void __launch_bounds__(block_threads)
    interact_kernel(const __grid_constant__ Interaction job, double* scratch) {
  const int warp = static_cast<int>(threadIdx.x) / warp_size;
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  const int own_target = lane % tile_targets;
  const int own_source = lane / tile_targets;
  const int planes = job.planes();
  const int shift = job.components / 2;  // Its logarithm.
  const auto plane = static_cast<int>(job.modes + 1);
  const int plane_sums = plane * job.components * tile_targets;
  const Index space = warp_space(job.modes, job.components, planes);
  double* const g = on_chip ? dynamic_shared<double>() + warp * space
                            : scratch + (Index{blockIdx.x} * block_warps + warp) * space;
  double* const sums = g + planes * plane * mode_stride;

  const Index tiles = ceil_div(job.most_targets, tile_targets);
  for (Index item = blockIdx.x; item < job.count * tiles; item += gridDim.x) {
    const Task& task = job.tasks[item / tiles];
    const Index i = item % tiles * tile_targets + own_target;
    if (i - own_target >= task.targets.count) continue;
    const Point x = job.targets.points[task.targets.first + min(i, task.targets.count - 1)];
    for (int k = 0; k < planes; ++k) {
      for (int e = lane; e < plane_sums; e += warp_size) sums[k * plane_sums + e] = 0;
    }
    Index first = warp * tile_sources;
    for (Index s = task.begin; s < task.end; ++s) {
      const Span span = job.spans[s];
      const Point origin = job.between(task.targets, span);
      const Ring<double> target = place(task.targets, x.r, x.z, origin);
      for (; first < span.count; first += block_warps * tile_sources) {
        // Evaluate, with the modes that the tile's nearest pair needs.
        const auto sources = static_cast<int>(min(Index{tile_sources}, span.count - first));
        const Point y = job.sources.points[span.first + first + min(own_source, sources - 1)];
        const Pair<double> pair(target, place(span, y.r, y.z, origin));
        const Cut* cut = job.cuts;
        while (__any_sync(~0U, pair.is_beyond(*cut))) ++cut;
        Rings<double, double>(pair.separation, pair.weight)
            .all_modes(cut->table, g + lane, mode_stride);
        const auto modes = static_cast<int>(cut->table.modes) - (planes > 1 ? 1 : 0);
        if (planes > 1) {
          pair.differentiate(modes, g + lane, g + lane + plane * mode_stride,
                             g + lane + 2 * plane * mode_stride, mode_stride);
        }
        __syncwarp();

        // Sum. Entry e is a mode's component.
        const double* const q = job.sources.values + span.values + first * job.sources.ring_stride;
        for (int e = own_source; e < modes << shift; e += tile_sources) {
          const int n = e >> shift;
          const double* const own_q = q + n * job.sources.mode_stride + (e - (n << shift));
          for (int k = 0; k < planes; ++k) {
            const double* const own_g = g + (k * plane + n) * mode_stride + own_target;
            double sum = 0;
            for (int j = 0; j < sources; ++j)
              sum += own_g[j * tile_targets] * own_q[j * job.sources.ring_stride];
            sums[k * plane_sums + e * tile_targets + own_target] += sum;
          }
        }
        __syncwarp();
      }
      first -= round_up(span.count, tile_sources);
    }

    // Add the warps' sums, in order.
    __syncthreads();
    double* const u = job.targets.values + task.targets.values + i * job.targets.ring_stride;
    for (int e = warp * tile_sources + own_source; e < job.modes << shift && i < task.targets.count;
         e += block_warps * tile_sources) {
      const int n = e >> shift;
      for (int k = 0; k < planes; ++k) {
        double sum = 0;
        for (int w = 0; w < block_warps; ++w)
          sum += sums[(w - warp) * space + k * plane_sums + e * tile_targets + own_target];
        u[k * job.gradient_stride + n * job.targets.mode_stride + (e - (n << shift))] +=
            task.targets.scale * sum;
      }
    }
    __syncthreads();
  }
}

/// A thread a check point, mode and component. Neighbours read neighbouring entries of a matrix.
__global__ void translate_kernel(const __grid_constant__ StoredTranslation job) {
  const auto half = static_cast<int>(job.half);
  const int per_mode = 2 * half * job.components;
  for (Index e = thread_index(); e < job.count * job.modes * per_mode; e += thread_count()) {
    const Index item = e / per_mode;
    const auto entry = static_cast<int>(e - item * per_mode);
    const Index t = item % job.count;
    const Index mode = item / job.count;
    const int i = entry % half;
    const int side = entry / half % 2;
    const int c = entry / half / 2;
    double sum = 0;
    for (Index u = job.starts[t]; u < job.starts[t + 1]; ++u) {
      const Use use = job.uses[u];
      for (int source = 0; source < 2; ++source) {
        const double* const column = job.block(use, side, source, mode) + i;
        const double* const density = job.values(use.source, source, mode) + c;
        for (int j = 0; j < half; ++j) sum += column[j * half] * density[j * job.components];
      }
    }
    job.values(job.first + t, side, mode)[i * job.components + c] += sum;
  }
}

class CudaPasses final : public Passes {
 public:
  [[nodiscard]] Index scratch_bytes(const Context& context, Index modes, int components,
                                    int planes) const override {
    const Index bytes = block_bytes(modes, components, planes);
    // Smaller jobs share it, and may have more blocks.
    return bytes <= most_shared
               ? 0
               : std::max(bytes, std::min(resident(context) * bytes, most_scratch));
  }

  void interact(const Context& context, const Interaction& job, void* scratch) const override {
    const Index bytes = block_bytes(job.modes, job.components, job.planes());
    const bool on_chip = bytes <= most_shared;
    const Index items = job.count * ceil_div(job.most_targets, tile_targets);
    const Index blocks =
        on_chip ? items
                : std::min(items, std::clamp<Index>(most_scratch / bytes, 1, resident(context)));
    launch(context, on_chip ? interact_kernel<true> : interact_kernel<false>,
           {blocks, block_threads, on_chip ? bytes : 0}, job, static_cast<double*>(scratch));
  }

  void translate(const Context& context, const StoredTranslation& job) const override {
    launch(context, translate_kernel,
           threads_for(job.count * job.modes * 2 * job.half * job.components), job);
  }

 private:
  static constexpr Index most_scratch = Index{256} << 20;

  static Index resident(const Context& context) { return 4 * Index{context.multiprocessors}; }
  static Index block_bytes(Index modes, int components, int planes) {
    return block_warps * warp_space(modes, components, planes) * Index{sizeof(double)};
  }
};

}  // namespace

const Passes& Passes::cuda() {
  static const CudaPasses passes;
  return passes;
}

}  // namespace kernfold::kernels::kifmm
