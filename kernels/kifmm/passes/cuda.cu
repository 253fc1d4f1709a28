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
constexpr int block_warps = 4;
constexpr int block_threads = block_warps * warp_size;
/// Between the modes of a tile, so that the sums of neighbouring modes read distinct banks.
constexpr int mode_stride = warp_size + tile_targets;
constexpr Index most_shared = 48 << 10;

/// The doubles in which a warp keeps a tile's modes, and then its sums.
constexpr Index warp_space(Index modes, int components, int planes) {
  return planes * (modes + 1) * (mode_stride + components * tile_targets);
}

/// One warp's part in the sums for a tile of targets. A lane stands for one of the 4 targets and
/// one of the 8 sources. The warp's space holds `g`, the modes of its 32 pairs, and then `sums`,
/// its share of the targets' potentials. With gradients, each of those has three planes.
class WarpSums {
 public:
  __device__ WarpSums(const Interaction& job, double* block_space)
      : job_(job),
        planes_(job.planes()),
        shift_(job.components / 2),
        plane_(static_cast<int>(job.modes + 1)),
        plane_sums_(plane_ * job.components * tile_targets),
        space_(warp_space(job.modes, job.components, planes_)),
        g_(block_space + warp * space_),
        sums_(g_ + planes_ * plane_ * mode_stride) {}

  __device__ void clear() const {
    for (int k = 0; k < planes_; ++k) {
      for (int e = lane; e < plane_sums_; e += warp_size) sums_[k * plane_sums_ + e] = 0;
    }
  }

  /// Stores the modes of this lane's pair, and returns their number. All lanes take as many as the
  /// tile's nearest pair needs, so that they do not diverge.
  [[nodiscard]] __device__ int evaluate(const Pair<double>& pair) const {
    const Cut* cut = job_.cuts;
    while (__any_sync(~0U, pair.is_beyond(*cut))) ++cut;
    double* const g = g_ + lane;
    Rings<double, double>(pair.separation, pair.weight).all_modes(cut->table, g, mode_stride);
    const auto modes = static_cast<int>(cut->table.modes) - (planes_ > 1 ? 1 : 0);
    if (planes_ > 1) {
      pair.differentiate(modes, g, g + plane_ * mode_stride, g + 2 * plane_ * mode_stride,
                         mode_stride);
    }
    __syncwarp();
    return modes;
  }

  /// Adds the stored modes times the strengths `q`. The roles change here: a target's 8 lanes share
  /// out its entries, each a component of a mode, and each lane sums over all the sources.
  __device__ void accumulate(int modes, int sources, const double* q) const {
    for (int e = own_source; e < modes << shift_; e += tile_sources) {
      const int n = e >> shift_;
      const double* const own_q = q + n * job_.sources.mode_stride + (e - (n << shift_));
      for (int k = 0; k < planes_; ++k) {
        const double* const own_g = g_ + (k * plane_ + n) * mode_stride + own_target;
        double sum = 0;
        for (int j = 0; j < sources; ++j)
          sum += own_g[j * tile_targets] * own_q[j * job_.sources.ring_stride];
        sums_[k * plane_sums_ + e * tile_targets + own_target] += sum;
      }
    }
    __syncwarp();
  }

  /// Adds the sums of all the block's warps, in a fixed order, to this lane's target `u`.
  __device__ void add_to(double* u, double scale) const {
    for (int e = warp * tile_sources + own_source; e < job_.modes << shift_;
         e += block_warps * tile_sources) {
      const int n = e >> shift_;
      for (int k = 0; k < planes_; ++k) {
        double sum = 0;
        for (int w = 0; w < block_warps; ++w)
          sum += sums_[(w - warp) * space_ + k * plane_sums_ + e * tile_targets + own_target];
        u[k * job_.gradient_stride + n * job_.targets.mode_stride + (e - (n << shift_))] +=
            scale * sum;
      }
    }
  }

  const int warp = static_cast<int>(threadIdx.x) / warp_size;
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  const int own_target = lane % tile_targets;
  const int own_source = lane / tile_targets;

 private:
  const Interaction& job_;
  int planes_;
  int shift_;  ///< The logarithm of the number of components, which is 1, 2 or 4.
  int plane_;
  int plane_sums_;
  Index space_;
  double* g_;
  double* sums_;
};

/// Each block takes one tile of a task's targets at a time. `on_chip` says whether the warps' space
/// is shared memory or `scratch`.
template <bool on_chip>
__global__ void __launch_bounds__(block_threads)
    interact_kernel(const __grid_constant__ Interaction job, double* scratch) {
  const Index block_space = block_warps * warp_space(job.modes, job.components, job.planes());
  const WarpSums sums(job, on_chip ? dynamic_shared<double>() : scratch + blockIdx.x * block_space);
  const Index tiles = ceil_div(job.most_targets, tile_targets);
  for (Index item = blockIdx.x; item < job.count * tiles; item += gridDim.x) {
    // Lanes past the last target or source repeat it, and their results are not used.
    const Task& task = job.tasks[item / tiles];
    const Index i = item % tiles * tile_targets + sums.own_target;
    if (i - sums.own_target >= task.targets.count) continue;
    const Point x = job.targets.points[task.targets.first + min(i, task.targets.count - 1)];
    sums.clear();

    // The warps' turns run on from one span to the next, so that short spans keep them all busy.
    Index first = sums.warp * tile_sources;
    for (Index s = task.begin; s < task.end; ++s) {
      const Span span = job.spans[s];
      const Point origin = job.between(task.targets, span);
      const Ring<double> target = place(task.targets, x.r, x.z, origin);
      for (; first < span.count; first += block_warps * tile_sources) {
        const auto sources = static_cast<int>(min(Index{tile_sources}, span.count - first));
        const Point y = job.sources.points[span.first + first + min(sums.own_source, sources - 1)];
        const int modes = sums.evaluate({target, place(span, y.r, y.z, origin)});
        sums.accumulate(modes, sources,
                        job.sources.values + span.values + first * job.sources.ring_stride);
      }
      first -= round_up(span.count, tile_sources);
    }

    __syncthreads();
    if (i < task.targets.count) {
      sums.add_to(job.targets.values + task.targets.values + i * job.targets.ring_stride,
                  task.targets.scale);
    }
    __syncthreads();
  }
}

/// One thread per check point, mode and component. Neighbours read neighbouring entries of a
/// matrix.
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
