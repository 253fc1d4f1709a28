// A circulant has no surfaces to lose waves through, so it resonates where the body does not. Its
// material therefore gets a loss. The best one, by trials on cubes, plates, rods and spheres, is
// about 0.4 of the contrast. Without it the preconditioner can cost more iterations than it saves.
#include "host/vie/circulant.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>

#include "kernels/core/each.hpp"
#include "kernels/core/fft/tree.hpp"
#include "kernels/vie/band_limited/circulant.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Scalar;

std::array<Index, 3> periods_for(std::array<Index, 3> counts) {
  for (Index& count : counts)
    count = kernels::smooth_numbers(std::max<Index>(count, 2), 2 * count).front();
  return counts;
}

std::array<Range, 3> ranges_of(const Offsets& offsets) {
  const auto [n0, n1, n2] = offsets.counts;
  return {Range{offsets.first, offsets.first + n0}, Range{0, n1}, Range{0, n2}};
}

Shape shape_of(const std::array<Range, 3>& ranges) {
  return {6, ranges[0].size(), ranges[1].size(), ranges[2].size()};
}

}  // namespace

NearestCirculant::NearestCirculant(const Executor& executor, const Slab& slab)
    : periods(periods_for(slab.whole.counts)),
      executor_(executor),
      slab_(slab),
      frequencies_(ranges_of({{periods[0] / 2 + 1, periods[1] / 2 + 1, periods[2] / 2 + 1}})),
      spectrum_(detail::Scratch<Scalar>(executor, shape_of(frequencies_))) {
  executor.state().zero(spectrum_.data(),
                        sizeof(Scalar) * static_cast<std::size_t>(spectrum_.size()));
}

void NearestCirculant::set(const Offsets& offsets, const Array<Scalar>& blocks) {
  spectrum_ = transformed(blocks, ranges_of(offsets), frequencies_, [&](int axis, Index j) {
    return (j == 0 ? 1 : 2) *
           (1 - static_cast<double>(j) / static_cast<double>(slab_.whole.counts[axis]));
  });
}

void NearestCirculant::invert(std::complex<double> contrast) {
  if (slab_.team.size() > 1) {
    std::vector<Scalar> all = spectrum_.to_host();
    slab_.team.sum({&all[0].re, 2 * all.size()});
    spectrum_ = detail::Scratch<Scalar>(executor_, host_view(all));
  }
  contrast = 0.9 * contrast + std::complex(0.0, 0.36 * std::abs(contrast));
  for_each_entry(executor_.state().context,
                 kernels::vie::InvertSpectrum{frequencies_[0].size() * frequencies_[1].size(),
                                              frequencies_[2].size(),
                                              {contrast.real(), contrast.imag()},
                                              spectrum_.data()});
}

Array<Scalar> NearestCirculant::blocks(const Offsets& offsets) const {
  return transformed(spectrum_, frequencies_, ranges_of(offsets), [&](int axis, Index k) {
    return (2 * k % periods[axis] == 0 ? 1 : 2) / static_cast<double>(periods[axis]);
  });
}

// Direct sums serve, since they are few, and a rank needs no others' planes for its terms.
Array<Scalar> NearestCirculant::transformed(const Array<Scalar>& values, Ranges given,
                                            const Ranges& wanted,
                                            const std::function<double(int, Index)>& weight) const {
  detail::PlanBase tables(executor_);
  std::optional<Array<Scalar>> result;
  for (int axis = 2; axis >= 0; --axis) {
    std::vector<Scalar> circle(static_cast<std::size_t>(periods[axis]));
    for (Index m = 0; m < periods[axis]; ++m) {
      const double angle =
          2 * std::numbers::pi * static_cast<double>(m) / static_cast<double>(periods[axis]);
      circle[m] = {std::cos(angle), std::sin(angle)};
    }
    std::vector<double> weights(static_cast<std::size_t>(given[axis].end));
    for (Index j = 0; j < given[axis].end; ++j) weights[j] = weight(axis, j);

    const Range before = std::exchange(given[axis], wanted[axis]);
    detail::Scratch<Scalar> next(executor_, shape_of(given));
    Index columns = 1;
    for (int later = axis + 1; later < 3; ++later) columns *= given[later].size();
    for_each_entry(tables.context,
                   kernels::vie::MirroredTransform{
                       next.size() / (6 * columns), columns, axis, before, wanted[axis],
                       periods[axis], tables.upload(circle), tables.upload(weights),
                       result ? result->data() : values.data(), next.data()});
    result.emplace(std::move(next));
  }
  return std::move(result).value();  // NOLINT(bugprone-unchecked-optional-access)
}

}  // namespace kernfold::vie
