// A stretch of samples is compared with the polynomial through a few of them. If any departs from
// it, the worst is marked and both halves are searched again. So a smooth function costs one pass,
// and a narrow peak is found even where it rides on an oscillation.
#include "host/soe/abrupt.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "host/core/validate.hpp"

namespace kernfold::soe::detail {
namespace {

constexpr std::size_t nodes = 8;
/// The most steps that are all looked at. Each costs less than it will in a convolution of one
/// channel. A longer range is for steps that grow, and its search would outlast the run.
constexpr double most_steps = 1e9;
/// Of those, in one stretch. With 25,000, the allocator gave NumPy's arrays back to the system
/// after every stretch, and the search took three times as long.
constexpr double stretch_steps = 4000;
/// In a stretch of a smooth function. That spans a quarter of its time, so they are 1e-5 of it
/// apart.
constexpr double most_samples = 25'000;

/// The sample that departs most, or the number of samples if none does.
std::size_t worst_departure(std::span<const double> values, double relative, double absolute) {
  std::array<double, nodes> places{};
  std::array<double, nodes> newton{};
  double size = 0;
  for (std::size_t k = 0; k < nodes; ++k) {
    const std::size_t index = k * (values.size() - 1) / (nodes - 1);
    places[k] = static_cast<double>(index), newton[k] = values[index];
    size = std::max(size, std::abs(newton[k]));
  }
  for (std::size_t order = 1; order < nodes; ++order) {
    for (std::size_t k = nodes - 1; k >= order; --k)
      newton[k] = (newton[k] - newton[k - 1]) / (places[k] - places[k - order]);
  }
  // The polynomial magnifies the rounding of its nodes by about 7, and a formula has several.
  const double floor = absolute + 2e-14 * size;
  // This loop is most of a long search, and has no branch so that the compiler can vectorise it.
  const int count = static_cast<int>(values.size());
  std::vector<double> excess(values.size());
  for (int i = 0; i < count; ++i) {
    double curve = newton[nodes - 1];
    for (std::size_t k = nodes - 1; k-- > 0;) curve = newton[k] + (i - places[k]) * curve;
    excess[i] = std::abs(values[i] - curve) - relative * std::abs(values[i]) - floor;
  }
  std::size_t worst = values.size();
  double most = 0;
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (excess[i] <= most) continue;
    if (!std::isfinite(values[i])) return i;
    if (excess[i] > most) most = excess[i], worst = i;
  }
  return worst;
}

// The widest stretches come first, so the marks that are kept are spread over all the features.
std::vector<std::size_t> abrupt_samples(std::span<const double> values, double relative,
                                        double absolute, std::size_t most_marks) {
  std::vector<std::size_t> marks;
  std::vector stretches{values};
  for (std::size_t next = 0; next < stretches.size() && marks.size() < most_marks; ++next) {
    const std::span<const double> own = stretches[next];
    const auto first = static_cast<std::size_t>(own.data() - values.data());
    if (own.size() < 2 * nodes) {
      for (std::size_t i = 0; i < own.size(); ++i) marks.push_back(first + i);
    } else if (const std::size_t i = worst_departure(own, relative, absolute); i < own.size()) {
      marks.push_back(first + i);
      stretches.insert(stretches.end(), {own.first(own.size() / 2), own.subspan(own.size() / 2)});
    }
  }
  return marks;
}

}  // namespace

// A stretch spans at most a quarter of its time, on which a fit has at least six samples.
std::vector<double> abrupt_times(const Function<double(double)>& kernel, bool smooth,
                                 const FitOptions& range, double relative, double absolute) {
  const double last = range.t_max / range.dt;
  if (!smooth && std::round(last) > most_steps) {
    kernfold::detail::reject(
        "t_max / dt is {:.10g}, and a function can be checked at only {:g} steps. If none of its "
        "features is narrower than 1e-5 of its time, set smooth in from_function",
        last, most_steps);
  }
  std::vector<double> marks;
  std::vector<double> times;
  for (double from = 1, to = 0; from < last; from = to) {
    kernfold::detail::report_progress(range.progress, 0);
    const double width = std::max(std::floor(from / 4), 1.0);
    to = std::min(last, from + (smooth ? width : std::min(width, stretch_steps)));
    const double gaps = std::min(std::ceil(to - from), most_samples);
    const double spacing = (to - from) / gaps;
    const int count = static_cast<int>(gaps) + 1;
    times.resize(count);
    for (int i = 0; i < count; ++i) times[i] = range.dt * (from + spacing * i);
    // A noisy function departs everywhere. A stretch that is a small part of its time holds few of
    // the turns that a fit can follow, so more marks would tell no more.
    const auto most_marks =
        static_cast<std::size_t>(std::clamp(1e4 * (to - from) / from, 4.0, 256.0));
    for (const std::size_t i : abrupt_samples(kernel.at(times), relative, absolute, most_marks))
      marks.push_back(times[i]);
  }
  return marks;
}

}  // namespace kernfold::soe::detail
