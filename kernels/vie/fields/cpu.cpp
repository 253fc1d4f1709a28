// The cpu back end. Lanes hold points of a patch's last two axes, frequencies, or points in space.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/vie/fields/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>
#include <span>

#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/core/wave-inl.hpp"
#include "kernels/vie/fields/interface.hpp"
#include "kernels/vie/fields/radiate.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::vie::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;
using Vector = Pack<double>;
constexpr Index width = lanes<double>;

class Integrator {
 public:
  explicit Integrator(const Integration& job) : job_(job) {}

  HWY_FLATTEN void run(Index index) {
    const Offset& offset = job_.offsets[index];
    const Scalar* samples =
        job_.samples == nullptr ? nullptr : job_.samples + job_.sample_starts[index];
    std::fill_n(forms_.data(), job_.group.term_count, Complex<Vector>{Vector(0), Vector(0)});
    for (const Patch& patch : std::span(job_.patches + offset.begin, job_.patches + offset.end)) {
      for (Index first = 0; first < patch.plane(); first += block) {
        prepare(patch, first);
        for (Index p = first; p < std::min(first + block, patch.plane()); p += width)
          add_points(offset, patch, p, (p - first) / width, samples);
      }
      if (samples != nullptr) samples += patch.rules[0].count * patch.plane();
    }
    for (int t = 0; t < job_.group.term_count; ++t)
      job_.add(index, job_.group.terms[t], {sum_lanes(forms_[t].re), sum_lanes(forms_[t].im)});
  }

 private:
  static constexpr Index block = 144;

  /// Tabulates a block of the plane. Distant offsets share their patch, and so reuse the table.
  void prepare(const Patch& patch, Index first) {
    if (&patch == prepared_ && patch.plane() <= block) return;
    prepared_ = &patch;
    const Index count = std::min(block, patch.plane() - first);
    for (Index p = 0; p < round_up(count, width); ++p) {
      const Index point = first + std::min(p, count - 1);
      const Index j = patch.rules[1].first + point / patch.rules[2].count;
      const Index k = patch.rules[2].first + point % patch.rules[2].count;
      nodes_[0][p] = job_.nodes[j];
      nodes_[1][p] = job_.nodes[k];
      for (int t = 0; t < job_.group.term_count; ++t) {
        weights_[p / width][t * width + p % width] = (p < count ? patch.factor : 0) *
                                                     job_.beta(j, job_.group.terms[t].second) *
                                                     job_.beta(k, job_.group.terms[t].third);
      }
    }
  }

  /// Contracts the first axis for one vector of the plane's points, and then the plane.
  void add_points(const Offset& offset, const Patch& patch, Index point, Index vector,
                  const Scalar* samples) {
    const Vector y =
        Vector(job_.sides[1]) * (Vector(offset.cells[1]) + load(&nodes_[0][vector * width]));
    const Vector z =
        Vector(job_.sides[2]) * (Vector(offset.cells[2]) + load(&nodes_[1][vector * width]));
    const Vector across = mul_add(y, y, z * z);
    std::array<Complex<Vector>, TermGroup::most_slots> lines;
    for (int s = 0; s < job_.group.slot_count; ++s) lines[s] = {Vector(0), Vector(0)};
    for (Index i = 0; i < patch.rules[0].count; ++i) {
      const Index node = patch.rules[0].first + i;
      const Vector x(job_.position(offset, 0, node));
      const Complex<Vector> g =
          samples == nullptr ? Distance<Vector>(mul_add(x, x, across)).green(job_.wavenumber)
                             : load_first(reinterpret_cast<const std::complex<double>*>(samples) +
                                              i * patch.plane() + point,
                                          patch.plane() - point);
      for (int s = 0; s < job_.group.slot_count; ++s)
        lines[s] = mul_add(g, Vector(job_.beta(node, job_.group.slots[s])), lines[s]);
    }
    for (int t = 0; t < job_.group.term_count; ++t)
      forms_[t] =
          mul_add(lines[job_.group.terms[t].slot], load(&weights_[vector][t * width]), forms_[t]);
  }

  const Integration& job_;
  const Patch* prepared_ = nullptr;
  std::array<std::array<double, block>, 2> nodes_;
  std::array<std::array<double, TermGroup::most_terms * width>, block / width> weights_;
  std::array<Complex<Vector>, TermGroup::most_terms> forms_;
};

HWY_FLATTEN void radiate_vector(const Radiation& job, Index first, Index slab) {
  const Index count = std::min(width, job.count - first);
  std::array<double, width> lane;
  std::array<Vector, 3> x;
  for (int axis = 0; axis < 3; ++axis) {
    for (Index i = 0; i < width; ++i) lane[i] = job.points[first + std::min(i, count - 1)][axis];
    x[axis] = load(lane.data());
  }
  const auto field = Radiator<Vector>(job, x).of_slab(slab);
  for (int axis = 0; axis < 3; ++axis) {
    std::array<std::complex<double>, width> values;
    store(field[axis], values.data());
    for (Index i = 0; i < count; ++i) {
      job.fields[((first + i) * job.grid.counts[0] + slab) * 3 + axis] = {values[i].real(),
                                                                          values[i].imag()};
    }
  }
}

class Cpu final : public Kernels {
 public:
  void integrate(const Context& context, const Integration& job) const override {
    const Index run = std::clamp<Index>(job.count / 64, 1, 256);
    take_turns(context, ceil_div(job.count, run), [&](int, Index item) {
      Integrator integrator(job);
      for (Index i = item * run; i < std::min((item + 1) * run, job.count); ++i) integrator.run(i);
    });
  }

  void radiate(const Context& context, const Radiation& job) const override {
    const Index slabs = job.grid.counts[0];
    take_turns(context, ceil_div(job.count, width) * slabs,
               [&](int, Index item) { radiate_vector(job, item / slabs * width, item % slabs); });
  }
};

}  // namespace
}  // namespace kernfold::kernels::vie::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(vie, Cpu)
