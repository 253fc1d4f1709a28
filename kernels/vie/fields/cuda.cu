// The cuda back end.
#include "kernels/core/each.cuh"
#include "kernels/core/launch.cuh"
#include "kernels/vie/fields/fields.hpp"
#include "kernels/vie/fields/interface.hpp"
#include "kernels/vie/fields/radiate.hpp"
#include "kernels/vie/fields/rooftops.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::kernels::vie {
namespace {

constexpr int block_warps = 4;
constexpr int block_threads = block_warps * warp_size;

/// A warp an offset. First each lane contracts the first axis at one point of a patch's plane, and
/// then each lane sums one term over those points.
__global__ void __launch_bounds__(block_threads)
    integrate_kernel(const __grid_constant__ Integration job) {
  __shared__ Scalar all_lines[block_warps][TermGroup::most_slots][warp_size + 1];
  auto& lines = all_lines[threadIdx.x / warp_size];
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  const bool has_term = lane < job.group.term_count;
  const Term term = job.group.terms[has_term ? lane : 0];

  for (Index index = thread_index() / warp_size; index < job.count;
       index += thread_count() / warp_size) {
    const Offset offset = job.offsets[index];
    const Scalar* samples =
        job.samples == nullptr ? nullptr : job.samples + job.sample_starts[index];
    Scalar form{};
    for (Index p = offset.begin; p < offset.end; ++p) {
      const Patch patch = job.patches[p];
      const auto plane = static_cast<int>(patch.plane());
      const auto row = static_cast<int>(patch.rules[2].count);
      for (int first = 0; first < plane; first += warp_size) {
        const int point = min(first + lane, plane - 1);
        const double y = job.position(offset, 1, patch.rules[1].first + point / row);
        const double z = job.position(offset, 2, patch.rules[2].first + point % row);
        Scalar sums[TermGroup::most_slots] = {};
        for (Index i = 0; i < patch.rules[0].count; ++i) {
          const Index node = patch.rules[0].first + i;
          const double x = job.position(offset, 0, node);
          const Scalar g = samples == nullptr
                               ? Distance<double>(x * x + y * y + z * z).green(job.wavenumber)
                               : samples[i * plane + point];
#pragma unroll
          for (int s = 0; s < TermGroup::most_slots; ++s) {
            if (s < job.group.slot_count)
              sums[s] = mul_add(g, job.beta(node, job.group.slots[s]), sums[s]);
          }
        }
#pragma unroll
        for (int s = 0; s < TermGroup::most_slots; ++s) lines[s][lane] = sums[s];
        __syncwarp();

        for (int m = 0, j = first / row, k = first % row;
             has_term && m < min(warp_size, plane - first); ++m) {
          form = mul_add(lines[term.slot][m],
                         patch.factor * job.beta(patch.rules[1].first + j, term.second) *
                             job.beta(patch.rules[2].first + k, term.third),
                         form);
          if (++k == row) k = 0, ++j;
        }
        __syncwarp();
      }
      if (samples != nullptr) samples += patch.rules[0].count * plane;
    }
    // Terms can share an entry.
    for (int t = 0; t < job.group.term_count; ++t) {
      if (lane == t) job.add(index, term, form);
      __syncwarp();
    }
  }
}

/// A thread a point and slab. A warp's points share a slab, and so read the same currents.
__global__ void __launch_bounds__(block_threads, 3)
    radiate_kernel(const __grid_constant__ Radiation job) {
  for (Index i = thread_index(); i < job.count * job.grid.counts[0]; i += thread_count())
    radiate_one(job, i % job.count, i / job.count);
}

class Cuda final : public Kernels {
 public:
  void integrate(const Context& context, const Integration& job) const override {
    launch(context, integrate_kernel, threads_for(job.count * warp_size, block_threads), job);
  }

  void radiate(const Context& context, const Radiation& job) const override {
    launch(context, radiate_kernel, threads_for(job.count * job.grid.counts[0], block_threads),
           job);
  }
};

}  // namespace
}  // namespace kernfold::kernels::vie

namespace kernfold::kernels {

// The jobs that host code runs with for_each_entry.
template void for_each_on_device(const Context&, const vie::Expand<float, float>&);
template void for_each_on_device(const Context&, const vie::Expand<float, double>&);
template void for_each_on_device(const Context&, const vie::Expand<double, double>&);
template void for_each_on_device(const Context&, const vie::Collect<float, float>&);
template void for_each_on_device(const Context&, const vie::Collect<float, double>&);
template void for_each_on_device(const Context&, const vie::Collect<double, double>&);
template void for_each_on_device(const Context&, const vie::SwapAxes<float, double>&);
template void for_each_on_device(const Context&, const vie::SwapAxes<double, float>&);
template void for_each_on_device(const Context&, const vie::SwapAxes<double, double>&);
template void for_each_on_device(const Context&, const vie::Guess<float>&);
template void for_each_on_device(const Context&, const vie::Guess<double>&);
template void for_each_on_device(const Context&, const vie::Narrow<float>&);
template void for_each_on_device(const Context&, const vie::Narrow<double>&);
template void for_each_on_device(const Context&, const vie::SourceMoments&);
template void for_each_on_device(const Context&, const vie::CellField<float>&);
template void for_each_on_device(const Context&, const vie::CellField<double>&);
template void for_each_on_device(const Context&, const vie::PointField&);
template void for_each_on_device(const Context&, const vie::PhaseSteps&);
template void for_each_on_device(const Context&, const vie::PhasedSum<3>&);
template void for_each_on_device(const Context&, const vie::PhasedSum<6>&);
template void for_each_on_device(const Context&, const vie::FarField&);
template void for_each_on_device(const Context&, const vie::RooftopLosses&);
template void for_each_on_device(const Context&, const vie::MakeRooftopCells&);
template void for_each_on_device(const Context&, const vie::ScaleFaces<float>&);
template void for_each_on_device(const Context&, const vie::ScaleFaces<double>&);
template void for_each_on_device(const Context&, const vie::LinkCells&);
template void for_each_on_device(const Context&, const vie::CorrectMass<float>&);
template void for_each_on_device(const Context&, const vie::CorrectMass<double>&);
template void for_each_on_device(const Context&, const vie::RefineRooftops<float>&);
template void for_each_on_device(const Context&, const vie::RefineRooftops<double>&);

}  // namespace kernfold::kernels

KERNFOLD_REGISTER(cuda, vie, Cuda)
