// The cuda back end. A warp takes a tile of 4 targets and 8 sources: first a lane evaluates a pair,
// and then it sums a target's mode over the sources. A block's warps share their targets and take
// turns at the tiles of sources, so that a few hundred rings fill a device.
#include <algorithm>

#include "kernels/core/each.cuh"
#include "kernels/core/launch.cuh"
#include "kernels/kifmm/passes/azimuth.hpp"
#include "kernels/kifmm/passes/entries.hpp"
#include "kernels/kifmm/passes/interface.hpp"
#include "kernels/kifmm/passes/pair.hpp"

namespace kernfold::kernels::kifmm {
namespace {

constexpr int tile_targets = 4;
constexpr int tile_sources = warp_size / tile_targets;
constexpr int block_warps = 6;
constexpr int block_threads = block_warps * warp_size;
/// Between the modes of a tile, so that the sums of neighbouring modes read distinct banks.
constexpr int mode_stride = warp_size + tile_targets;
constexpr Index most_shared = 64 << 10;  // Which every device has.

/// The doubles in which a warp keeps a tile's modes, and then its sums.
constexpr Index warp_space(Index modes, int components, int planes) {
  return planes * (modes + 1) * (mode_stride + components * tile_targets);
}

/// One warp's part in the sums for a tile of targets. A lane stands for one of the 4 targets and
/// one of the 8 sources. The warp's space holds `g`, the modes of its 32 pairs, and then `sums`,
/// its share of the targets' potentials. With gradients, each of those has three planes.
template <int planes>
class WarpSums {
 public:
  __device__ WarpSums(const Interaction& job, double* block_space)
      : job_(job), g_(block_space + warp * space()) {}

  __device__ void clear() const {
    for (int e = lane; e < planes * plane_sums(); e += warp_size) sums()[e] = 0;
  }

  /// Stores the modes of this lane's pair, and returns their number. All lanes take as many as the
  /// tile's nearest pair needs, so that they do not diverge.
  [[nodiscard]] __device__ int evaluate(const Pair<double>& pair) const {
    const Cut* cut = job_.cuts;
    while (__any_sync(whole_warp, pair.is_beyond(*cut))) ++cut;
    double* const g = g_ + lane;
    const double root = rsqrt(pair.separation.farthest2());
    Rings<double, double>(pair.separation, pair.weight, root * root, root)
        .all_modes(cut->table, g, mode_stride);
    const auto modes = static_cast<int>(cut->table.modes) - (planes > 1 ? 1 : 0);
    if constexpr (planes > 1)
      pair.differentiate(modes, g, g + plane(), g + 2 * plane(), mode_stride);
    __syncwarp();
    return modes;
  }

  /// Adds the stored modes times the strengths `q`. The roles change here: a target's 8 lanes share
  /// out its entries, each a component of a mode, and each lane sums over all the sources.
  __device__ void accumulate(int modes, int sources, const double* q) const {
    const auto ring_stride = static_cast<int>(job_.sources.ring_stride);
#pragma unroll 1
    for (int e = own_source; e < modes << shift(); e += tile_sources) {
      const int n = e >> shift();
      const double* const own_q = q + n * job_.sources.mode_stride + (e - (n << shift()));
      double strengths[tile_sources];
      for (int j = 0; j < tile_sources; ++j)
        strengths[j] = j < sources ? own_q[j * ring_stride] : 0;
      for (int k = 0; k < planes; ++k) {
        const double* const own_g = g_ + k * plane() + n * mode_stride + own_target;
        double sum = 0;
        for (int j = 0; j < tile_sources; ++j) sum += own_g[j * tile_targets] * strengths[j];
        sums()[k * plane_sums() + e * tile_targets + own_target] += sum;
      }
    }
    __syncwarp();
  }

  /// Adds the sums of all the block's warps, in a fixed order, to this lane's target `u`.
  __device__ void add_to(double* u, double scale) const {
#pragma unroll 1
    for (int e = warp * tile_sources + own_source; e < job_.modes << shift();
         e += block_warps * tile_sources) {
      const int n = e >> shift();
      for (int k = 0; k < planes; ++k) {
        double sum = 0;
        for (int w = 0; w < block_warps; ++w)
          sum += sums()[(w - warp) * space() + k * plane_sums() + e * tile_targets + own_target];
        u[k * job_.gradient_stride + n * job_.targets.mode_stride + (e - (n << shift()))] +=
            scale * sum;
      }
    }
  }

  const int warp = static_cast<int>(threadIdx.x / warp_size);
  const int lane = static_cast<int>(threadIdx.x % warp_size);
  const int own_target = lane % tile_targets;
  const int own_source = lane / tile_targets;

 private:
  /// The logarithm of the number of components, which is 1, 2 or 4.
  [[nodiscard]] __device__ int shift() const { return job_.components >> 1; }
  [[nodiscard]] __device__ int rows() const { return static_cast<int>(job_.modes) + 1; }
  [[nodiscard]] __device__ int plane() const { return rows() * mode_stride; }
  [[nodiscard]] __device__ int plane_sums() const {
    return rows() * job_.components * tile_targets;
  }
  [[nodiscard]] __device__ int space() const { return planes * (plane() + plane_sums()); }
  [[nodiscard]] __device__ double* sums() const { return g_ + planes * plane(); }

  const Interaction& job_;
  double* g_;
};

/// Each block takes one tile of a task's targets at a time. `on_chip` says whether the warps' space
/// is shared memory or `scratch`. A pair is one long chain of operations, which only many warps can
/// hide. So the loops read their task and span again rather than keep them in registers.
template <int planes, bool on_chip>
__global__ void __launch_bounds__(block_threads, planes == 1 && on_chip ? 4 : 2)
    interact_kernel(const __grid_constant__ Interaction job, double* scratch) {
  const Index block_space = block_warps * warp_space(job.modes, job.components, planes);
  const WarpSums<planes> sums(
      job, on_chip ? dynamic_shared<double>() : scratch + blockIdx.x * block_space);
  const Index tiles = ceil_div(job.most_targets, tile_targets);
  for (Index item = blockIdx.x; item < job.count * tiles; item += gridDim.x) {
    // Lanes past the last target or source repeat it, and their results are not used.
    const Task& task = job.tasks[item / tiles];
    const int i = static_cast<int>(item % tiles) * tile_targets + sums.own_target;
    if (i - sums.own_target >= task.targets.count) continue;
    sums.clear();

    // The warps' turns run on from one span to the next, so that short spans keep them all busy.
    unsigned first = sums.warp * tile_sources;
    for (const Span* span = job.spans + task.begin; span < job.spans + task.end; ++span) {
      const Point x =
          job.targets.points[task.targets.first + min(Index{i}, task.targets.count - 1)];
      const Ring<double> target = place(task.targets, x.r, x.z, job.between(task.targets, *span));
      const auto count = static_cast<unsigned>(span->count);
      for (; first < count; first += block_warps * tile_sources) {
        const Point y = job.sources.points[span->first + min(first + sums.own_source, count - 1)];
        const int modes =
            sums.evaluate({target, place(*span, y.r, y.z, job.between(task.targets, *span))});
        sums.accumulate(modes, static_cast<int>(count - first),
                        job.sources.values + span->values + first * job.sources.ring_stride);
      }
      first -= (count + tile_sources - 1) / tile_sources * tile_sources;
    }

    __syncthreads();
    if (i < task.targets.count) {
      sums.add_to(job.targets.values + task.targets.values + i * job.targets.ring_stride,
                  task.targets.scale);
    }
    __syncthreads();
  }
}

constexpr int translate_entries = 8;
constexpr int translate_lanes = warp_size / translate_entries;

/// An entry is a check point's mode and component. A warp takes 8 that are neighbours in a matrix,
/// and 4 lanes share each one's uses, so that a small level still has many loads in flight.
__global__ void translate_kernel(const __grid_constant__ StoredTranslation job) {
  const auto half = static_cast<int>(job.half);
  const int per_mode = 2 * half * job.components;
  const auto turn = static_cast<int>(threadIdx.x % warp_size / translate_entries);
  for (Index e = thread_index() / warp_size * translate_entries + threadIdx.x % translate_entries;
       e < job.count * job.modes * per_mode; e += thread_count() / translate_lanes) {
    const Index item = e / per_mode;
    const auto entry = static_cast<int>(e - item * per_mode);
    const Index t = item % job.count;
    const Index mode = item / job.count;
    const int i = entry % half;
    const int side = entry / half % 2;
    const int c = entry / half / 2;
    double sum = 0;
    for (Index u = job.starts[t] + turn; u < job.starts[t + 1]; u += translate_lanes) {
      const Use use = job.uses[u];
      for (int source = 0; source < 2; ++source) {
        const double* const column = job.block(use, side, source, mode) + i;
        const double* const density = job.values(use.source, source, mode) + c;
        for (int j = 0; j < half; ++j) sum += column[j * half] * density[j * job.components];
      }
    }
    for (int distance = warp_size / 2; distance >= translate_entries; distance /= 2)
      sum += __shfl_xor_sync(whole_warp, sum, distance);
    if (turn == 0) job.values(job.first + t, side, mode)[i * job.components + c] += sum;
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
    const auto plain = on_chip ? interact_kernel<1, true> : interact_kernel<1, false>;
    const auto with_gradients = on_chip ? interact_kernel<3, true> : interact_kernel<3, false>;
    launch(context, job.planes() == 1 ? plain : with_gradients,
           {blocks, block_threads, on_chip ? bytes : 0}, job, static_cast<double*>(scratch));
  }

  void translate(const Context& context, const StoredTranslation& job) const override {
    launch(context, translate_kernel,
           threads_for(job.count * job.modes * 2 * job.half * job.components * translate_lanes),
           job);
  }

 private:
  static constexpr Index most_scratch = Index{256} << 20;

  static Index resident(const Context& context) { return 4 * Index{context.multiprocessors}; }
  static Index block_bytes(Index modes, int components, int planes) {
    return block_warps * warp_space(modes, components, planes) * Index{sizeof(double)};
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm

namespace kernfold::kernels {

// The jobs that host code runs with for_each_entry.
template void for_each_on_device(const Context&, const kifmm::Gather<float>&);
template void for_each_on_device(const Context&, const kifmm::Gather<double>&);
template void for_each_on_device(const Context&, const kifmm::Scatter<float>&);
template void for_each_on_device(const Context&, const kifmm::Scatter<double>&);
template void for_each_on_device(const Context&, const kifmm::Butterfly&);
template void for_each_on_device(const Context&, const kifmm::Restride<float, double>&);
template void for_each_on_device(const Context&, const kifmm::Restride<double, float>&);
template void for_each_on_device(const Context&, const kifmm::Restride<double, double>&);
template void for_each_on_device(const Context&, const kifmm::ModalProduct&);
template void for_each_on_device(const Context&, const kifmm::CompleteDense&);
template void for_each_on_device(const Context&, const kifmm::Spread&);
template void for_each_on_device(const Context&, const kifmm::Fold&);
template void for_each_on_device(const Context&, const kifmm::Energy&);
template void for_each_on_device(const Context&, const kifmm::Sample&);
template void for_each_on_device(const Context&, const kifmm::Shortfall&);

}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, kifmm, CudaPasses)
