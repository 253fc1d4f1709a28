#include "host/vie/integrals.hpp"

#include <algorithm>
#include <cmath>
#include <ranges>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/vie/cover.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Integration;
using kernels::vie::Offset;
using kernels::vie::Patch;
using kernels::vie::TermGroup;

/// Offsets go to the executor in parts of about this many kernel values, or a user's samples.
constexpr Index part_evaluations = Index{1} << 25;
constexpr Index part_samples = Index{1} << 21;
/// Refinement gives up at an offset whose samples would take half a gigabyte.
constexpr Index most_samples = Index{1} << 25;

template <class Range, class Value>
int index_in(Range& known, const Value& value) {
  const auto place = static_cast<int>(std::ranges::find(known, value) - known.begin());
  if (place == std::ssize(known)) known.push_back(value);
  return place;
}

/// Terms in groups that one pass over the kernel can serve.
struct Groups {
  Groups(std::span<const WeightedTerm> terms, std::optional<int> image_axis) {
    std::vector<int> slots;
    for (const WeightedTerm& term : terms) {
      std::array<int, 3> own{};
      for (int axis = 0; axis < 3; ++axis) {
        FactorPair pair{term.weight.f[axis], term.weight.g[axis]};
        if (axis == image_axis) {
          std::swap(pair.g.lower, pair.g.upper);
          for (std::size_t m = 1; m < pair.g.polynomial.size(); m += 2) pair.g.polynomial[m] *= -1;
        }
        masses[axis] = masses[axis] || pair.has_masses();
        own[axis] = index_in(pairs, pair);
      }
      if (all.empty() || all.back().term_count == TermGroup::most_terms ||
          index_in(slots, own[0]) == TermGroup::most_slots) {
        all.emplace_back();
        slots.clear();
      }
      TermGroup& group = all.back();
      const int slot = index_in(slots, own[0]);
      group.slots[slot] = own[0];
      group.slot_count = static_cast<int>(slots.size());
      group.terms[group.term_count++] = {slot, own[1], own[2], term.entry,
                                         scalar_of(term.coefficient)};
    }
  }

  std::vector<FactorPair> pairs;
  std::array<bool, 3> masses{};
  std::vector<TermGroup> all;
};

/// Appends a user's kernel at the nodes of an offset's patches. Returns the mean of its magnitude,
/// for which the pair `plain` has the weights.
double sample(const Kernel& kernel, const Point& sides, const Offset& offset,
              std::span<const Patch> patches, const AxisRules& rules, std::size_t plain,
              std::vector<kernels::vie::Scalar>& samples) {
  const auto beta = [&](Index node) { return rules.betas[node * rules.pairs.size() + plain]; };
  double magnitude = 0;
  for (const Patch& patch : patches) {
    const auto along = [&](int axis) {
      return std::views::iota(patch.rules[axis].first,
                              patch.rules[axis].first + patch.rules[axis].count);
    };
    std::vector<Point> points;
    std::vector<std::pair<std::size_t, double>> uses;  // Each point's sample, and its weight.
    for (const Index i : along(0)) {
      for (const Index j : along(1)) {
        for (const Index k : along(2)) {
          const Point x{sides[0] * rules.shifted(i, offset.cells[0]),
                        sides[1] * rules.shifted(j, offset.cells[1]),
                        sides[2] * rules.shifted(k, offset.cells[2])};
          if (x != Point{})
            points.push_back(x), uses.emplace_back(samples.size(), beta(i) * beta(j) * beta(k));
          samples.push_back({});
        }
      }
    }
    for (std::size_t n = 0; const Complex value : kernel.function.at(points)) {
      const Point& x = points[n];
      if (!std::isfinite(value.real() + value.imag()))
        detail::reject("the kernel is not finite at ({}, {}, {})", x[0], x[1], x[2]);
      samples[uses[n].first] = scalar_of(value);
      magnitude += patch.factor * uses[n++].second * std::abs(value);
    }
  }
  return std::abs(magnitude);
}

void validate(const Kernel& kernel, const IntegralOptions& options) {
  require_sides(options.sides);
  detail::require_range("subcells", options.subcells, 0, 1024);
  if (options.subcells == 0) detail::require_tolerance(options.tolerance, 1e-13);
  if (options.image_axis) detail::require_range("image_axis", *options.image_axis, 0, 2);
  const Complex k = kernel.wavenumber;
  if (!(k.imag() >= 0 && std::abs(k) * std::ranges::max(options.sides) <= max_phase)) {
    detail::reject("wavenumber is ({}, {}); it needs Im k >= 0, and |k| times each side at most {}",
                   k.real(), k.imag(), max_phase);
  }
  if (!(kernel.singularity >= -10 && kernel.singularity <= 2.5))
    detail::reject("singularity is {}; it must be from -10 to 2.5", kernel.singularity);
}

void validate(const Weight& weight, std::size_t i, const Kernel& kernel,
              const IntegralOptions& options) {
  int meeting = 0;
  for (int axis = 0; axis < 3; ++axis) {
    for (const Factor* factor : {&weight.f[axis], &weight.g[axis]}) {
      double size = std::abs(factor->lower) + std::abs(factor->upper);
      if (size > 0 && options.subcells > 0)
        detail::reject("weights[{}] has a sheet, which the midpoint rule cannot take", i);
      for (const double coefficient : factor->polynomial) size += std::abs(coefficient);
      if (factor->polynomial.size() > 11 || !std::isfinite(size))
        detail::reject("weights[{}] must be finite, and of degree at most 10", i);
    }
    meeting += FactorPair{weight.f[axis], weight.g[axis]}.has_masses() ? 1 : 0;
  }
  if (meeting > (kernel.function && kernel.singularity > 1.5 ? 0 : 1)) {
    detail::reject(
        "weights[{}] pairs sheets on {} axes; one is allowed, with a singularity up to 1.5", i,
        meeting);
  }
}

template <class T>
Index integrate_weights(const Executor& executor, const Kernel& kernel,
                        std::span<const Point> offsets, std::span<const Weight> weights,
                        const View<T>& values, const IntegralOptions& options) {
  validate(kernel, options);
  const detail::DeviceScope scope(executor, "vie::integrate_weights");
  detail::require_shape({"values", values}, {std::ssize(offsets), std::ssize(weights)});
  detail::require_operands(executor, {}, {"values", values});
  for (std::size_t i = 0; i < offsets.size(); ++i) {
    if (!std::ranges::all_of(offsets[i], [](double x) { return std::abs(x) <= 1e12; }))
      detail::reject("offsets[{}] must be finite, and within 1e12 cells", i);
  }
  const double volume = options.sides[0] * options.sides[1] * options.sides[2];
  std::vector<WeightedTerm> terms;
  for (const Weight& weight : weights) {
    validate(weight, terms.size(), kernel, options);
    terms.push_back({weight, std::ssize(terms), volume * volume});
  }
  constexpr Index parts = kernels::is_complex<T> ? 2 : 1;
  const Entries entries{reinterpret_cast<double*>(values.data()), parts * std::ssize(weights),
                        parts, parts == 1};
  if (kernel.function && options.subcells == 0)
    return integrate_checked(executor, kernel, offsets, terms, options, entries);
  executor.state().zero(values.data(), detail::Bytes(values).size());
  return integrate(executor, kernel, offsets, terms, options, false, entries);
}

}  // namespace

void require_sides(const Point& sides) {
  const auto [shortest, longest] = std::ranges::minmax(sides);
  if (!(shortest >= 1e-30 && longest <= 1e30 && longest <= 1e4 * shortest) ||
      std::isnan(sides[0] + sides[1] + sides[2])) {
    detail::reject(
        "sides are ({}, {}, {}); they must be from 1e-30 to 1e30, and within 1e4 of each other",
        sides[0], sides[1], sides[2]);
  }
}

Index integrate(const Executor& executor, const Kernel& kernel, std::span<const Point> offsets,
                std::span<const WeightedTerm> terms, const IntegralOptions& options,
                bool differences, const Entries& entries, Sampling* sampling) {
  Groups groups(terms, options.image_axis);
  const int plain = kernel.function ? index_in(groups.pairs, FactorPair{}) : 0;
  AxisRules rules(groups.pairs);
  Cover cover(rules, kernel, options, groups.masses, differences, sampling ? sampling->level : 0);
  Index evaluations = 0;
  for (Index first = 0; first < std::ssize(offsets) && !terms.empty();) {
    detail::report_progress(options.progress,
                            static_cast<double>(first) / static_cast<double>(offsets.size()));
    std::vector<Offset> part;
    std::vector<kernels::vie::Scalar> samples;
    std::vector<Index> starts;
    Index size = 0;
    Index pieces = 0;
    while (first + std::ssize(part) < std::ssize(offsets) &&
           size < (kernel.function ? part_samples : part_evaluations)) {
      Offset& offset = part.emplace_back(cover(offsets[first + part.size()]));
      offset.first_piece = pieces;
      pieces += offset.pieces();
      if (kernel.function) starts.push_back(size);
      const auto patches = std::span(cover.patches).first(offset.end).subspan(offset.begin);
      for (const Patch& patch : patches) size += patch.rules[0].count * patch.plane();
      if (!kernel.function) continue;
      if (sampling && sampling->level > 1 && size - starts.back() > most_samples) {
        detail::reject(
            "tolerance {} is out of reach at the offset ({}, {}, {}): finer rules still disagree. "
            "The kernel must be smooth away from 0, and "
            "singularity must be its power there",
            options.tolerance, offset.cells[0], offset.cells[1], offset.cells[2]);
      }
      detail::require_memory(executor, "the kernel's samples", 48 * static_cast<double>(size));
      const double magnitude =
          sample(kernel, options.sides, offset, patches, rules, plain, samples);
      if (sampling) sampling->magnitudes.push_back(magnitude);
    }

    detail::PlanBase memory(executor);
    Integration job{.count = std::ssize(part),
                    .offsets = memory.upload(part),
                    .patches = memory.upload(cover.patches),
                    .nodes = memory.upload(rules.nodes),
                    .betas = memory.upload(rules.betas),
                    .pairs = static_cast<int>(rules.pairs.size()),
                    .sides = options.sides,
                    .wavenumber = scalar_of(kernel.wavenumber),
                    .samples = memory.upload(samples),
                    .sample_starts = memory.upload(starts),
                    .values = entries.values + first * entries.offset_stride,
                    .offset_stride = entries.offset_stride,
                    .entry_stride = entries.entry_stride,
                    .real = entries.real,
                    .pieces = pieces};
    const auto& integrator = kernels::kernels_for<kernels::vie::Kernels>(memory.context);
    job.scratch = memory.allocate<kernels::vie::Scalar>(integrator.scratch_size(job));
    for (const TermGroup& group : groups.all) {
      job.group = group;
      integrator.integrate(memory.context, job);
    }
    executor.state().wait();
    evaluations += size * (kernel.function ? 1 : std::ssize(groups.all));
    first += job.count;
  }
  return evaluations + cover.probes;
}

Index cell_integrals(const Executor& executor, const Kernel& kernel, std::span<const Point> offsets,
                     std::span<const Weight> weights, const View<Complex>& values,
                     const IntegralOptions& options) {
  return integrate_weights(executor, kernel, offsets, weights, values, options);
}

Index cell_integrals(const Executor& executor, const Kernel& kernel, std::span<const Point> offsets,
                     std::span<const Weight> weights, const View<double>& values,
                     const IntegralOptions& options) {
  return integrate_weights(executor, kernel, offsets, weights, values, options);
}

}  // namespace kernfold::vie
