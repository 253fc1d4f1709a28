// The cpu back end. A tile is one vector of targets against four sources, a source in each part of
// a Pack, so that four recurrences overlap while the sums need no horizontal step.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/kifmm/passes/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/kifmm/passes/interface.hpp"
#include "kernels/kifmm/passes/pair.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::kifmm::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr int tile_sources = 4;
constexpr Index tile_targets = lanes<double>;
using Vector = Pack<double>;
using Tile = Pack<double, tile_sources>;
using Strengths = std::array<const double*, tile_sources>;

/// sums[n, c] += the tile's g[n] times its sources' strengths.
template <int components>
void accumulate(const Tile* g, Index modes, const Strengths& q, Index mode_stride, Vector* sums) {
  const hn::ScalableTag<double> tag;
  for (Index n = 0; n < modes; ++n) {
    for (int c = 0; c < components; ++c) {
      auto sum = sums[n * components + c].part[0];
      for (int s = 0; s < tile_sources; ++s)
        sum = hn::MulAdd(g[n].part[s], hn::Set(tag, q[s][n * mode_stride + c]), sum);
      sums[n * components + c].part[0] = sum;
    }
  }
}

/// One thread's part of an interaction.
class Worker {
 public:
  static Index bytes(Index modes, int components, int planes) {
    return round_up(planes * (modes + 1) * (tile_sources + components) * Index{sizeof(Vector)},
                    128);
  }

  Worker(const Interaction& job, std::byte* scratch)
      : job_(job),
        plane_(job.modes + 1),
        g_(reinterpret_cast<Tile*>(scratch)),
        sums_(reinterpret_cast<Vector*>(g_ + job.planes() * plane_)) {}

  void run(const Task& task) {
    for (Index first = 0; first < task.targets.count; first += tile_targets) {
      const Index count = std::min(tile_targets, task.targets.count - first);
      // Spare lanes repeat the last target.
      std::array<double, tile_targets> r;
      std::array<double, tile_targets> z;
      for (Index i = 0; i < tile_targets; ++i) {
        const Point& x = job_.targets.points[task.targets.first + first + std::min(i, count - 1)];
        r[i] = x.r;
        z[i] = x.z;
      }
      std::fill_n(sums_, job_.planes() * plane_ * job_.components, Vector(0));
      for (const Span& sources : std::span(job_.spans + task.begin, job_.spans + task.end)) {
        const Point origin = job_.between(task.targets, sources);
        add_span(place(task.targets, load(r.data()), load(z.data()), origin), sources, origin);
      }
      write(task.targets, first, count);
    }
  }

 private:
  HWY_NOINLINE HWY_FLATTEN void add_span(const Ring<Vector>& vector, const Span& span,
                                         const Point& origin) {
    const hn::ScalableTag<double> tag;
    Ring<Tile> targets;
    for (int s = 0; s < tile_sources; ++s) {
      targets.radius.part[s] = vector.radius.part[0];
      targets.r.part[s] = vector.r.part[0];
      targets.z.part[s] = vector.z.part[0];
    }
    const bool gradients = job_.planes() > 1;
    for (Index first = 0; first < span.count; first += tile_sources) {
      Tile r;
      Tile z;
      Strengths q;
      for (int s = 0; s < tile_sources; ++s) {
        const Index j = std::min(first + s, span.count - 1);
        r.part[s] = hn::Set(tag, job_.sources.points[span.first + j].r);
        z.part[s] = hn::Set(tag, job_.sources.points[span.first + j].z);
        q[s] = job_.sources.values + span.values + j * job_.sources.ring_stride;
      }
      Pair<Tile> pair(targets, place(span, r, z, origin));
      for (int s = 1; s < tile_sources; ++s) {
        if (first + s >= span.count) pair.weight.part[s] = hn::Zero(tag);
      }

      const ModeTable<double>& table = table_for(pair);
      Rings<double, Tile>(pair.separation, pair.weight).all_modes(table, g_, 1);
      const Index modes = table.modes - (gradients ? 1 : 0);
      if (gradients) pair.differentiate(modes, g_, g_ + plane_, g_ + 2 * plane_, 1);
      for (Index k = 0; k < job_.planes(); ++k) add_plane(k, modes, q);
    }
  }

  /// Neighbouring tiles need about as many modes, so the search starts from the last answer.
  const ModeTable<double>& table_for(const Pair<Tile>& pair) {
    while (cut_ > 0 && !any(pair.is_beyond(job_.cuts[cut_ - 1]))) --cut_;
    while (any(pair.is_beyond(job_.cuts[cut_]))) ++cut_;
    return job_.cuts[cut_].table;
  }

  void add_plane(Index k, Index modes, const Strengths& q) const {
    const Tile* const g = g_ + k * plane_;
    Vector* const sums = sums_ + k * plane_ * job_.components;
    const Index stride = job_.sources.mode_stride;
    if (job_.components == 1) return accumulate<1>(g, modes, q, stride, sums);
    if (job_.components == 2) return accumulate<2>(g, modes, q, stride, sums);
    accumulate<4>(g, modes, q, stride, sums);
  }

  void write(const Span& targets, Index first, Index count) const {
    const Layout& layout = job_.targets;
    for (Index k = 0; k < job_.planes(); ++k) {
      const auto* const sums =
          reinterpret_cast<const double*>(sums_ + k * plane_ * job_.components);
      for (Index i = 0; i < count; ++i) {
        double* const u = layout.values + targets.values + k * job_.gradient_stride +
                          (first + i) * layout.ring_stride;
        for (Index n = 0; n < job_.modes; ++n) {
          for (Index c = 0; c < job_.components; ++c) {
            u[n * layout.mode_stride + c] +=
                targets.scale * sums[(n * job_.components + c) * tile_targets + i];
          }
        }
      }
    }
  }

  const Interaction& job_;
  Index plane_;
  Tile* g_;
  Vector* sums_;
  Index cut_ = 0;
};

/// One mode and component of one use. Four checks at a time meet both halves of both surfaces.
void translate_one(const StoredTranslation& job, const Use& use, Index target, Index mode,
                   Index c) {
  const hn::CappedTag<double, 4> tag;
  constexpr Index step = hn::MaxLanes(tag);
  const Index half = job.half;
  const Index components = job.components;
  std::array<const double*, 4> blocks;
  for (int b = 0; b < 4; ++b) blocks[b] = job.block(use, b / 2, b % 2, mode);
  const std::array density{job.values(use.source, 0, mode) + c,
                           job.values(use.source, 1, mode) + c};
  for (Index i = 0; i < half; i += step) {
    hn::Vec<decltype(tag)> sums[4];
    for (auto& sum : sums) sum = hn::Zero(tag);
    for (Index j = 0; j < half; ++j) {
      for (int b = 0; b < 4; ++b) {
        sums[b] = hn::MulAdd(hn::LoadU(tag, blocks[b] + j * half + i),
                             hn::Set(tag, density[b % 2][j * components]), sums[b]);
      }
    }
    for (Index side = 0; side < 2; ++side) {
      std::array<double, step> lane;
      hn::StoreU(hn::Add(sums[2 * side], sums[2 * side + 1]), tag, lane.data());
      double* const check = job.values(target, side, mode) + i * components + c;
      for (Index k = 0; k < step; ++k) check[k * components] += lane[k];
    }
  }
}

/// Neighbouring targets are in one column, so one mode's matrices stay in the cache for them all.
HWY_FLATTEN void translate_run(const StoredTranslation& job, Index begin, Index end, Index mode) {
  for (Index t = begin; t < end; ++t) {
    for (const Use& use : std::span(job.uses + job.starts[t], job.uses + job.starts[t + 1])) {
      for (Index c = 0; c < job.components; ++c) translate_one(job, use, job.first + t, mode, c);
    }
  }
}

class CpuPasses final : public Passes {
 public:
  [[nodiscard]] Index scratch_bytes(const Context& context, Index modes, int components,
                                    int planes) const override {
    return context.threads * Worker::bytes(modes, components, planes);
  }

  void interact(const Context& context, const Interaction& job, void* scratch) const override {
    const Index bytes = Worker::bytes(job.modes, job.components, job.planes());
    take_turns(context, job.count, [&](int worker, Index task) {
      Worker(job, static_cast<std::byte*>(scratch) + worker * bytes).run(job.tasks[task]);
    });
  }

  void translate(const Context& context, const StoredTranslation& job) const override {
    constexpr Index run = 64;
    take_turns(context, ceil_div(job.count, run) * job.modes, [&](int, Index item) {
      const Index begin = item / job.modes * run;
      translate_run(job, begin, std::min(begin + run, job.count), item % job.modes);
    });
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(kifmm, CpuPasses)
