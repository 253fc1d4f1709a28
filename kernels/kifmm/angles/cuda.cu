// The cuda back end: a thread a pair of rings. Its sums are in the scratch, beside its neighbours'.
#include "kernels/core/fault.hpp"
#include "kernels/core/launch.cuh"
#include "kernels/kifmm/angles/panels.hpp"

namespace kernfold::kernels::kifmm {
namespace {

constexpr int angle_threads = 64;

__global__ void __launch_bounds__(angle_threads)
    angles_kernel(const __grid_constant__ AngleJob job, Complex<double>* scratch,
                  const Alarm bad_row) {
  Complex<double>* const sums = scratch + thread_index();
  for (Index row = thread_index(); row < job.count; row += thread_count()) {
    RingPair<double> pair{};
    const bool good = job.read(row, pair);
    if (!good) bad_row.raise(row);
    sum_angles(job, job.modes, pair, sums, thread_count());
    const double instead = job.special(pair, good);
    for (int plane = 0; plane < job.planes; ++plane) {
      for (Index n = 0; n < job.modes; ++n)
        job.write(row, n, plane, sums[(plane * job.modes + n) * thread_count()], instead);
    }
  }
}

class CudaAngles final : public Angles {
 public:
  [[nodiscard]] Index scratch_bytes(const Context& context, Index modes,
                                    int planes) const override {
    return most_threads(context, modes) * planes * modes * Index{sizeof(Complex<double>)};
  }

  Index integrate(const Context& context, const AngleJob& job, void* scratch) const override {
    const Grid grid =
        threads_for(std::min(job.count, most_threads(context, job.modes)), angle_threads);
    launch(context, angles_kernel, grid, job, static_cast<Complex<double>*>(scratch),
           context.faults->alarm(pair_out_of_range));
    return job.count;
  }

 private:
  /// As many as the registers let a device hold, or as keep a plane of sums within 64 MB.
  static Index most_threads(const Context& context, Index modes) {
    const Index blocks = (Index{4} << 20) / std::max<Index>(modes, 1) / angle_threads;
    return angle_threads * std::clamp<Index>(blocks, 1, Index{4} * context.multiprocessors);
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm

KERNFOLD_REGISTER(cuda, kifmm, CudaAngles)
