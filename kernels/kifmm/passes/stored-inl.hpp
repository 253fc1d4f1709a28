// The cpu back end's stored products. Lanes run along a matrix's rows. A complex row is taken as a
// real one of twice the length, whose sums are paired up only at the end.
#if defined(KERNFOLD_KIFMM_PASSES_STORED_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_KIFMM_PASSES_STORED_INL
#undef KERNFOLD_KIFMM_PASSES_STORED_INL
#else
#define KERNFOLD_KIFMM_PASSES_STORED_INL
#endif

#include <array>
#include <span>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/kifmm/passes/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::kifmm::HWY_NAMESPACE {

/// Adds the share of one use and mode that lies in `count` values of its rows, from `first` on.
template <int components>
void add_strip(const StoredProduct& job, const Use& use, Index mode, int first, int count,
               double* target) {
  using namespace kernels::HWY_NAMESPACE;
  using Vector = Pack<double>;
  const Index width = job.width();
  const Index half = use.count / 2;
  const double* const matrix = job.matrix(use, mode) + first;
  const std::array sources{job.source(use, mode) + (use.mirrored ? half * components : 0),
                           job.source(use, mode) + (use.mirrored ? 0 : half * components)};
  constexpr int rows = components == 1 ? 4 : 2;  // Of each half, they are independent chains.
  std::array<std::array<Vector, components>, rows> sums;
  for (auto& chain : sums) chain.fill(Vector(0));
  for (Index j = 0; j < half; j += rows / 2) {
    for (int k = 0; k < rows; ++k) {
      const Index row = j + k / 2;
      const double* const from = matrix + (k % 2 * half + row) * width;
      prefetch(from, 4096);
      const Vector entries = load_first(from, count);
      for (int c = 0; c < components; ++c)
        sums[k][c] = mul_add(entries, Vector(sources[k % 2][row * components + c]), sums[k][c]);
    }
  }

  const int parts = job.components.parts;
  for (int c = 0; c < components; ++c) {
    for (int k = 1; k < rows; ++k) sums[0][c] = sums[0][c] + sums[k][c];
    std::array<double, lanes<double>> lane;
    store(sums[0][c], lane.data());
    const int partner = job.components.partner(c);
    for (int e = 0; e < count; ++e) {
      const Index i = StoredProduct::image(use, (first + e) >> (parts - 1), job.order);
      const bool imaginary = ((first + e) & (parts - 1)) != 0;
      target[i * components + (imaginary ? partner : c)] +=
          imaginary ? job.components.sign(partner) * lane[e] : lane[e];
    }
  }
}

/// Neighbouring targets are in one column, so one mode's matrices stay in the cache for them all.
template <int components>
HWY_NOINLINE HWY_FLATTEN void multiply_run(const StoredProduct& job, Index begin, Index end,
                                           Index mode) {
  constexpr int step = kernels::HWY_NAMESPACE::lanes<double>;
  for (Index t = begin; t < end; ++t) {
    for (const Use& use : std::span(job.uses + job.starts[t], job.uses + job.starts[t + 1])) {
      int first = 0;
      for (; first + step <= job.width(); first += step)
        add_strip<components>(job, use, mode, first, step, job.target(t, mode));
      if (first < job.width())
        add_strip<components>(job, use, mode, first, job.width() - first, job.target(t, mode));
    }
  }
}

inline void multiply_stored(const Context& context, const StoredProduct& job) {
  constexpr Index run = 64;
  const int components = job.components.count;
  const auto kernel = components == 1   ? multiply_run<1>
                      : components == 2 ? multiply_run<2>
                                        : multiply_run<4>;
  take_turns(context, ceil_div(job.count, run) * job.modes, [&](int, Index item) {
    const Index begin = item / job.modes * run;
    kernel(job, begin, std::min(begin + run, job.count), item % job.modes);
  });
}

}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
