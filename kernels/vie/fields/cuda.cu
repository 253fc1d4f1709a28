// The cuda back end.
#include "kernels/core/each.cuh"
#include "kernels/core/launch.cuh"
#include "kernels/core/sums.cuh"
#include "kernels/vie/band_limited/interfaces.hpp"
#include "kernels/vie/band_limited/near_field.hpp"
#include "kernels/vie/fields/fields.hpp"
#include "kernels/vie/fields/interface.hpp"
#include "kernels/vie/fields/radiate.hpp"
#include "kernels/vie/fields/rooftops.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::kernels::vie {
namespace {

constexpr int block_warps = 4;
constexpr int block_threads = block_warps * warp_size;

/// A lane's term, or the first if there are too few.
__device__ const Term& own_term(const Integration& job) {
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  return job.group.terms[lane < job.group.term_count ? lane : 0];
}

/// The form of each lane's term on one patch. First each lane contracts the first axis at one point
/// of the patch's plane, and then each lane sums its term over those points.
__device__ Scalar form_on(const Integration& job, const Offset& offset, const Patch& patch,
                          const Scalar* samples) {
  __shared__ Scalar all_lines[block_warps][TermGroup::most_slots][warp_size + 1];
  auto& lines = all_lines[threadIdx.x / warp_size];
  const int lane = static_cast<int>(threadIdx.x) % warp_size;
  const Term term = own_term(job);
  const auto plane = static_cast<int>(patch.plane());
  const auto row = static_cast<int>(patch.rules[2].count);
  Scalar form{};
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
         lane < job.group.term_count && m < min(warp_size, plane - first); ++m) {
      form = mul_add(lines[term.slot][m],
                     patch.factor * job.beta(patch.rules[1].first + j, term.second) *
                         job.beta(patch.rules[2].first + k, term.third),
                     form);
      if (++k == row) k = 0, ++j;
    }
    __syncwarp();
  }
  return form;
}

/// Adds each lane's form to its entry. They take turns, since terms can share one.
__device__ void add_forms(const Integration& job, Index index, const Scalar& form) {
  for (int t = 0; t < job.group.term_count; ++t) {
    if (threadIdx.x % warp_size == t) job.add(index, own_term(job), form);
    __syncwarp();
  }
}

/// The offset that has a piece, which is the last that begins at or before it.
__device__ Index owner_of(const Integration& job, Index piece) {
  Index low = 0;
  for (Index high = job.count; high - low > 1;) {
    const Index middle = (low + high) / 2;
    (job.offsets[middle].first_piece <= piece ? low : high) = middle;
  }
  return low;
}

/// A warp a patch: first the pieces, whose forms go to the scratch, and then the whole offsets.
__global__ void __launch_bounds__(block_threads)
    integrate_kernel(const __grid_constant__ Integration job) {
  const Index item = thread_index() / warp_size;
  const bool is_piece = item < job.pieces;
  const Index index = is_piece ? owner_of(job, item) : item - job.pieces;
  if (index >= job.count) return;
  const Offset offset = job.offsets[index];
  if (!is_piece && offset.end - offset.begin != 1) return;

  const Index own = offset.begin + (is_piece ? item - offset.first_piece : 0);
  const Scalar* samples = job.samples == nullptr ? nullptr : job.samples + job.sample_starts[index];
  for (Index p = offset.begin; samples != nullptr && p < own; ++p)
    samples += job.patches[p].rules[0].count * job.patches[p].plane();
  const Scalar form = form_on(job, offset, Patch(job.patches[own]), samples);
  if (is_piece) {
    job.scratch[thread_index()] = form;
  } else {
    add_forms(job, index, form);
  }
}

/// A warp an offset, whose pieces it adds up in their order.
__global__ void __launch_bounds__(block_threads)
    pieces_kernel(const __grid_constant__ Integration job) {
  const Index index = thread_index() / warp_size;
  if (index >= job.count || job.offsets[index].pieces() == 0) return;
  const Offset offset = job.offsets[index];
  const Scalar* const forms =
      job.scratch + offset.first_piece * warp_size + threadIdx.x % warp_size;
  Scalar form{};
  for (Index piece = 0; piece < offset.pieces(); ++piece) form = form + forms[piece * warp_size];
  add_forms(job, index, form);
}

class Cuda final : public Kernels {
 public:
  [[nodiscard]] Index scratch_size(const Integration& job) const override {
    return job.pieces * warp_size;
  }

  void integrate(const Context& context, const Integration& job) const override {
    launch(context, integrate_kernel,
           threads_for((job.pieces + job.count) * warp_size, block_threads), job);
    if (job.pieces > 0)
      launch(context, pieces_kernel, threads_for(job.count * warp_size, block_threads), job);
  }

  /// Up to a block shares a slab's cells. That depends on the grid alone, so a point's field has
  /// the same bits whichever other points are asked for.
  void radiate(const Context& context, const Radiation& job) const override {
    const Index cells = std::min<Index>(job.grid.counts[1] * job.grid.counts[2], block_hands);
    launch_sums(context, SlabFields{job},
                static_cast<int>(std::bit_floor(static_cast<unsigned>(cells))));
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
template void for_each_on_device(const Context&, const vie::VoxelMeans&);
template void for_each_on_device(const Context&, const vie::FindInterfaces<vie::Scene>&);
template void for_each_on_device(const Context&, const vie::FindInterfaces<vie::VoxelScene>&);
template void for_each_on_device(const Context&, const vie::SumSlabs&);
template void for_each_on_device(const Context&, const vie::BallMeans&);
template void for_each_on_device(const Context&, const vie::ApplyStencils&);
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
