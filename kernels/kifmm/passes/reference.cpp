#include "kernels/kifmm/green/textbook.hpp"
#include "kernels/kifmm/passes/interface.hpp"
#include "kernels/kifmm/passes/pair.hpp"

namespace kernfold::kernels::kifmm {
namespace {

/// Ring i of `targets` and ring j of `sources`. No mode is cut.
void add_pair(const Interaction& job, const Span& targets, Index i, const Span& sources, Index j,
              Long* g) {
  const Point origin = job.between(targets, sources);
  const Point x = job.targets.points[targets.first + i];
  const Point y = job.sources.points[sources.first + j];
  const Pair<Long> pair(place<Long>(targets, x.r, x.z, origin),
                        place<Long>(sources, y.r, y.z, origin));
  if (pair.weight == 0) return;

  const Index plane = job.modes + 1;
  modal_kernel(pair.separation, plane, g, 1, g + plane);
  if (job.planes() > 1) pair.differentiate(job.modes, g, g + plane, g + 2 * plane, 1);
  double* const u = job.targets.values + targets.values + i * job.targets.ring_stride;
  const double* const q = job.sources.values + sources.values + j * job.sources.ring_stride;
  for (Index k = 0; k < job.planes(); ++k) {
    for (Index n = 0; n < job.modes; ++n) {
      for (Index c = 0; c < job.components; ++c) {
        u[k * job.gradient_stride + n * job.targets.mode_stride + c] += static_cast<double>(
            targets.scale * g[k * plane + n] * q[n * job.sources.mode_stride + c]);
      }
    }
  }
}

void add_block(const StoredTranslation& job, const double* block, const double* density,
               double* check) {
  for (Index j = 0; j < job.half; ++j) {
    for (Index i = 0; i < job.half; ++i) {
      for (Index c = 0; c < job.components; ++c)
        check[i * job.components + c] += block[j * job.half + i] * density[j * job.components + c];
    }
  }
}

class ReferencePasses final : public Passes {
 public:
  [[nodiscard]] Index scratch_bytes(const Context&, Index modes, int, int) const override {
    return 3 * (modes + 1) * Index{sizeof(Long)};
  }

  void interact(const Context&, const Interaction& job, void* scratch) const override {
    for (const Task& task : std::span(job.tasks, job.count)) {
      for (const Span& sources : std::span(job.spans + task.begin, job.spans + task.end)) {
        for (Index i = 0; i < task.targets.count; ++i) {
          for (Index j = 0; j < sources.count; ++j)
            add_pair(job, task.targets, i, sources, j, static_cast<Long*>(scratch));
        }
      }
    }
  }

  void translate(const Context&, const StoredTranslation& job) const override {
    for (Index t = 0; t < job.count; ++t) {
      for (const Use& use : std::span(job.uses + job.starts[t], job.uses + job.starts[t + 1])) {
        for (Index n = 0; n < job.modes; ++n) {
          for (const Index check : {0, 1}) {
            for (const Index source : {0, 1}) {
              add_block(job, job.block(use, check, source, n), job.values(use.source, source, n),
                        job.values(job.first + t, check, n));
            }
          }
        }
      }
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm

KERNFOLD_REGISTER(reference, kifmm, ReferencePasses)
