// A kernel that is known by its spectral density. An adaptive quadrature turns it into thousands of
// exponentials, which are good to rounding and which the fit then reduces.
//
// The density is first sampled far more finely than its rules need. A panel is kept only if its
// polynomial meets every sample that was taken in it. So a line that shows at any one of them, if
// only by its tail, is followed to its peak.
#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <utility>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/soe/kernel.hpp"
#include "kernels/soe/recurrence/moments.hpp"

namespace kernfold::soe {
namespace {

using kernfold::detail::reject;
using Density = Function<double(double)>;

/// The error that the rounding of s may leave in values and responses, which have no tolerance.
constexpr double most_blur = 1e-6;

/// Works in x, where s = lowest + 1 / (exp(-x) + 1 / (highest - lowest)), so that powers at the
/// ends of the support become exponential tails.
class Discretization {
 public:
  Discretization(Density density, const Support& support, double dt, double t_max)
      : density_(std::move(density)), support_(support), dt_(dt), t_max_(t_max) {
    const double middle = std::log(std::min(1 / dt, support.highest - support.lowest));
    cover(middle, -panel_width, middle - std::log(t_max / dt));
    cover(middle, panel_width, middle);
    if (area_size_ == 0) {
      reject(
          "density is 0 at every rate that was sampled. If it is a narrow line, give that to "
          "terms, or end the support at its rate");
    }
  }

  /// K(t) exp(lowest t)
  [[nodiscard]] double value(double t) const {
    long double sum = constant_;
    for (const Node& node : nodes_) sum += node.weight * std::exp(-node.offset * t);
    return static_cast<double>(sum);
  }

  /// How far the rounding of s leaves K uncertain. It blurs the mass of a narrow line, and that
  /// next to a singular end. The first step counts by the mean of K.
  [[nodiscard]] double bias(bool absolute) const {
    auto most = static_cast<double>(area_blur_ / (absolute ? 1 : area_size_));
    for (const double t : doubling_times()) {
      const double unit = absolute ? std::exp(support_.lowest * t) : std::abs(value(t));
      if (const double blur = size_at(blurs_, t); blur > 0) most = std::max(most, blur / unit);
    }
    return most;
  }

  /// Refuses a blur that is over this share of the size of K's terms.
  void require_sharp(double share) const {
    bool sharp = area_blur_ <= share * area_size_;
    for (const double t : doubling_times())
      sharp = sharp && size_at(blurs_, t) <= share * (size_at(nodes_, t) + std::abs(constant_));
    if (sharp) return;
    reject(
        "density is too narrow or singular near s = {:.9g} for the rounding of s. Give a line "
        "there to terms",
        support_.lowest + std::ranges::max(blurs_, {}, &Node::weight).offset);
  }

  /// The Laplace transform, for |s| from 1 / t_max to far below 1 / dt.
  [[nodiscard]] detail::Complex transform(detail::Complex s) const {
    using Wide = std::complex<long double>;
    const Wide shifted = s + support_.lowest;
    Wide sum = instant_ + (constant_ == 0 ? 0 : constant_ / shifted);
    for (const Node& node : nodes_) sum += Wide(node.weight) / (shifted + Wide(node.offset));
    return detail::Complex(sum);
  }

  long double area = 0;
  long double moment = 0;

 private:
  static constexpr double panel_width = 0.5;
  static constexpr double farthest = 690;
  static constexpr int points = 10;
  /// The least departure from a smooth density that is followed, as a share of it. Halves whose
  /// mass has settled interpolate to a few 1e-9, so a smooth density needs no more panels for this.
  static constexpr double least_share = 1e-8;

  struct Node {
    double offset;  ///< s - lowest
    double weight;
  };
  struct Sample {
    double x;
    double density;
  };
  struct Panel {
    double from;
    double to;
    std::array<Sample, points + 2> samples{};  ///< At the rule's nodes, and then at the ends.
    std::vector<Node> nodes{};
    long double mass = 0;
    long double size = 0;
    /// How far the mass is uncertain because s is rounded.
    long double blur = 0;
    /// How far a sample may be from the polynomial through the nodes.
    double slack = 0;
  };

  static double size_at(std::span<const Node> nodes, double t) {
    double sum = 0;
    for (const Node& node : nodes) sum += std::abs(node.weight) * std::exp(-node.offset * t);
    return sum;
  }

  /// Those at which the blur is judged, if there is any.
  [[nodiscard]] std::vector<double> doubling_times() const {
    if (blurs_.empty()) return {};
    std::vector times{dt_};
    while (times.back() < t_max_) times.push_back(std::min(2 * times.back(), t_max_));
    return times;
  }

  /// Goes 40 past `edge`, where the fit's rates end, and on for as long as the density matters.
  void cover(double from, double step, double edge) {
    for (double x = from;; x += step) {
      // Slow rates count against each other, since they are all that is left of K at t_max.
      if (step < 0 && x >= edge && x + step < edge) size_ = 0;
      const long double mass_before = size_;
      const long double area_before = area_size_;
      refine(panel(x, x + step), search(x, x + step));
      const long double share =
          step < 0 ? (size_ - mass_before) / size_ : (area_size_ - area_before) / area_size_;
      if ((x - edge) / step > 80 && !(share > 1e-18L)) return;
      if (std::abs(x) < farthest) continue;
      if (share < 1e-14L) return;
      reject("density falls too slowly as s goes to {} for its integral to converge",
             step < 0 ? "its lowest" : "infinity");
    }
  }

  /// s - lowest
  [[nodiscard]] double offset_at(double x) const {
    return 1 / (std::exp(-x) + 1 / (support_.highest - support_.lowest));
  }

  /// ds / dx
  [[nodiscard]] double slope_at(double x) const {
    const double offset = offset_at(x);
    return offset * (std::exp(-x) * offset);
  }

  /// How far the roundings of x and of s move a sample, in x.
  [[nodiscard]] double rounding_at(double x) const {
    return 2e-16 * ((support_.lowest + offset_at(x)) / slope_at(x) + std::abs(x) / 2);
  }

  /// The density at these x. It is 0 where the rate rounds to an end of the support.
  [[nodiscard]] std::vector<Sample> samples_at(std::span<const double> places) const {
    std::vector<double> rates;
    std::vector<std::size_t> inside;
    for (std::size_t i = 0; i < places.size(); ++i) {
      const double s = support_.lowest + offset_at(places[i]);
      if (s > support_.lowest && s < support_.highest) rates.push_back(s), inside.push_back(i);
    }
    std::vector<Sample> samples(places.size());
    for (std::size_t i = 0; i < places.size(); ++i) samples[i].x = places[i];
    for (std::size_t i = 0; const double density : density_.at(rates)) {
      if (!std::isfinite(density))
        reject("density is {} at s = {}; it must be finite", density, rates[i]);
      samples[inside[i++]].density = density;
    }
    return samples;
  }

  /// Samples a panel for lines that its rule could miss. Near the rates that the steps can tell
  /// apart, the samples are 3e-5 of the rate apart, and elsewhere 1e-3.
  [[nodiscard]] std::vector<Sample> search(double a, double b) const {
    const double offset = offset_at(a);
    const bool told_apart =
        offset * t_max_ > 1e-2 && offset * dt_ < 1e2 && offset > std::exp(a - 7);
    const int count = told_apart ? 16384 : 512;
    std::vector<double> places;
    for (int i = 1; i < count; ++i) places.push_back(a + (b - a) * i / count);
    return samples_at(places);
  }

  [[nodiscard]] Panel panel(double a, double b) const {
    std::vector<double> places = rule_.nodes;
    for (double& x : places) x = std::lerp(a, b, x);
    places.insert(places.end(), {a, b});
    Panel result{a, b};
    std::ranges::copy(samples_at(places), result.samples.begin());
    double largest = 0;
    double variation = 0;
    for (int i = 0; i < points; ++i) {
      const auto [x, density] = result.samples[i];
      largest = std::max(largest, std::abs(density));
      if (i > 0) variation += std::abs(density - result.samples[i - 1].density);
      if (density == 0) continue;
      const double weight = std::abs(b - a) * rule_.weights[i] * slope_at(x) * density;
      result.nodes.push_back({offset_at(x), weight});
      result.mass += weight;
      result.size += std::abs(weight);
    }
    if (largest == 0) return result;
    const double middle = (a + b) / 2;
    const double rounding = rounding_at(middle);
    result.blur = rounding * std::max<long double>(result.size, variation * slope_at(middle));
    // The polynomial magnifies noise by 5 at its ends, and the slope may be several times its mean.
    result.slack = least_share * largest + 32 * variation * rounding / std::abs(b - a);
    return result;
  }

  /// The most by which samples miss a panel's polynomial, past its slack.
  [[nodiscard]] double misfit(const Panel& own, std::span<const Sample> samples) const {
    std::array<double, points> newton{};
    for (int k = 0; k < points; ++k) newton[k] = own.samples[k].density;
    for (int order = 1; order < points; ++order) {
      for (int k = points - 1; k >= order; --k)
        newton[k] = (newton[k] - newton[k - 1]) / (rule_.nodes[k] - rule_.nodes[k - order]);
    }
    double most = 0;
    for (const auto& [x, density] : samples) {
      const double place = (x - own.from) / (own.to - own.from);
      double curve = 0;
      for (int k = points; k-- > 0;) curve = newton[k] + (place - rule_.nodes[k]) * curve;
      most = std::max(most, std::abs(density - curve) - own.slack - 1e-300);
    }
    return most;
  }

  /// A panel is done when halving it changes its mass by little more than the density's own
  /// rounding, and the halves meet all that was `seen` in it. They are kept, and are far better
  /// still. So are those of a panel as narrow as rounding, and what they miss counts as blur.
  void refine(const Panel& whole, std::vector<Sample> seen) {
    const double middle = (whole.from + whole.to) / 2;
    const std::array halves{panel(whole.from, middle), panel(middle, whole.to)};
    seen.insert(seen.end(), whole.samples.begin(), whole.samples.end());
    std::array<std::vector<Sample>, 2> parts;
    for (const Sample& sample : seen)
      parts[(sample.x < middle) == (whole.from < middle) ? 0 : 1].push_back(sample);
    double missed = 0;
    for (int i = 0; i < 2; ++i) {
      missed = std::max({missed, misfit(halves[i], parts[i]),
                         misfit(halves[i], std::span(halves[i].samples).last(2))});
    }

    const double width = std::abs(whole.to - whole.from);
    const long double change = std::abs(halves[0].mass + halves[1].mass - whole.mass);
    const long double excess = change - 1e-11L * whole.size - 1e-300L;
    if ((missed == 0 && excess <= 4 * whole.blur) || !(width > 8 * rounding_at(middle))) {
      for (const Panel& half : halves)
        std::ranges::for_each(half.nodes, [&](const Node& node) { keep(node); });
      const long double blur = halves[0].blur + halves[1].blur + std::max(excess, 0.0L) +
                               missed * slope_at(middle) * width / 2;
      if (blur > 1e-12 * whole.size) keep_blur({offset_at(middle), static_cast<double>(blur)});
      return;
    }
    if (++splits_ > 20'000)
      reject("density is too rough or noisy to integrate near s = {}",
             support_.lowest + offset_at(middle));
    for (int i = 0; i < 2; ++i) refine(halves[i], std::move(parts[i]));
  }

  void keep_blur(const Node& blur) {
    const auto [newer, older] =
        kernels::soe::hat_moments<long double>((support_.lowest + blur.offset) * dt_);
    area_blur_ += blur.weight * (newer + older);
    blurs_.push_back(blur);
  }

  void keep(const Node& node) {
    const auto [newer, older] =
        kernels::soe::hat_moments<long double>((support_.lowest + node.offset) * dt_);
    area += node.weight * (newer + older) * dt_;
    moment += node.weight * older * dt_ * dt_;
    size_ += std::abs(node.weight);
    area_size_ += std::abs(node.weight) * (newer + older);
    if (node.offset * t_max_ < 1e-17) {
      constant_ += node.weight;
    } else if (node.offset * dt_ >= 745) {
      instant_ += node.weight / (support_.lowest + node.offset);
    } else if (node.weight != 0) {
      nodes_.push_back(node);
    }
  }

  Density density_;
  Support support_;
  double dt_;
  double t_max_;
  quadrature::Rule rule_ = quadrature::gauss_legendre(points);
  std::vector<Node> nodes_;
  std::vector<Node> blurs_;
  long double constant_ = 0;  ///< The mass that does not decay by t_max.
  long double instant_ = 0;   ///< The area of what is gone by dt.
  long double size_ = 0;
  long double area_size_ = 0;
  long double area_blur_ = 0;
  int splits_ = 0;
};

}  // namespace

Kernel from_density(Density density, const Support& support) {
  if (!density) reject("density is empty");
  if (!(support.lowest >= 0 && support.lowest < support.highest)) {
    reject("support is [{}, {}]; it needs 0 <= lowest < highest", support.lowest, support.highest);
  }
  const auto sample = [=](const FitOptions& options) -> detail::Sampled {
    const auto sum = std::make_shared<Discretization>(density, support, options.dt, options.t_max);
    if (!options.absolute) sum->require_sharp(std::max(most_blur, options.tolerance));
    return {.value = [=](double t) { return sum->value(t); },
            .area = static_cast<double>(sum->area),
            .moment = static_cast<double>(sum->moment),
            .bias = sum->bias(options.absolute)};
  };
  const auto transform =
      [=](std::span<const double> omegas) -> Function<detail::Complex(detail::Complex)> {
    double lowest = HUGE_VAL;
    double highest = 0;
    for (const double omega : omegas) {
      lowest = std::min(lowest, std::abs(omega)), highest = std::max(highest, std::abs(omega));
      if (omega == 0)
        reject("omegas holds 0; a density's response is known only at other frequencies");
    }
    const auto sum =
        std::make_shared<Discretization>(density, support, 1e-14 / highest, 1 / lowest);
    sum->require_sharp(most_blur);
    return [=](detail::Complex s) { return sum->transform(s); };
  };
  return detail::kernel_of({.sample = sample, .transform = transform, .decay = support.lowest});
}

}  // namespace kernfold::soe
