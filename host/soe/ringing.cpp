// Fits in time to a kernel that oscillates, by real terms and conjugate pairs.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"
#include "host/soe/pursuit.hpp"

namespace kernfold::soe::detail {
namespace {

using std::numbers::pi;

double largest_of(std::span<const double> values) {
  double largest = 1e-300;
  for (const double value : values) largest = std::max(largest, std::abs(value));
  return largest;
}

/// The parameters are the logarithm of the decay rate, which keeps every term stable, and for a
/// pair the angular frequency.
class Waves final : public Dictionary {
  static constexpr Piece::Kind real{1, 1, 1};
  static constexpr Piece::Kind pair{2, 2, 2};

 public:
  Waves(const Samples& fitted, const Samples& checked, bool absolute)
      : fitted_(fitted),
        checked_(checked),
        absolute_(absolute),
        first_(fitted.times[fitted.times[0] > 0 ? 0 : 1]),
        last_(fitted.times.back()) {
    const std::vector<double>& times = fitted.times;
    target = Eigen::Map<const linalg::Vector>(fitted.values.data(), std::ssize(times));
    units = target.cwiseAbs();
    if (absolute) units.setConstant(largest_of(fitted.values));
    for (double rate = 0.01 / last_; rate < 20 / first_; rate *= 1.5)
      candidates.push_back({&real, {std::log(rate)}});
    // A pair is as wide in frequency as its decay, and the samples must follow it while it lasts.
    for (double rate = 0.7 / last_; rate < 1 / first_; rate *= 3) {
      const Index end = std::min(std::ranges::lower_bound(times, 1 / rate) - times.begin() + 1,
                                 std::ssize(times) - 1);
      const Index gaps = std::min<Index>(end, 12);
      const double highest = 2 * static_cast<double>(gaps) / (times[end] - times[end - gaps]);
      for (double omega = rate; omega < highest; omega += 2 * rate)
        candidates.push_back({&pair, {std::log(rate), omega}});
    }
  }

  void evaluate(const Piece& piece, linalg::Matrix& values, linalg::Matrix* slopes) const override {
    const Index columns = piece.kind->columns;
    const double rate = std::exp(piece.parameters[0]);
    values.setZero(target.size(), columns);
    if (slopes) slopes->setZero(target.size(), columns * columns);
    // Far tails are dropped, which keeps subnormal numbers out of the QR.
    for (Index i = 0; i < target.size() && rate * (fitted_.times[i] - first_) < 200; ++i) {
      const double t = fitted_.times[i];
      const Complex wave = std::polar(std::exp(-rate * t), piece.parameters[1] * t);
      values(i, 0) = wave.real();
      if (columns == 2) values(i, 1) = wave.imag();
      if (!slopes) continue;
      slopes->row(i).head(columns) = -rate * t * values.row(i);
      if (columns == 2)
        slopes->row(i).tail(2) = width(piece) * t * Eigen::RowVector2d(-wave.imag(), wave.real());
    }
  }

  void move(Piece& piece, std::array<double, 2> step) const override {
    auto& [log_rate, omega] = piece.parameters;
    if (piece.kind == &pair)
      omega = std::max(std::abs(omega + step[1] * width(piece)), 1e-9 * width(piece));
    log_rate = std::clamp(log_rate + step[0], std::log(1e-17 / last_), std::log(40 / first_));
  }

  [[nodiscard]] ComplexFit sum_of(const std::vector<Piece>& pieces) const override {
    std::vector<Exponential> terms;
    terms.reserve(pieces.size());
    for (const auto& [kind, parameters, coefficients] : pieces)
      terms.push_back(
          {{std::exp(parameters[0]), parameters[1]}, {coefficients[0], coefficients[1]}});
    double worst = 0;
    for (const Samples* samples : {&fitted_, &checked_}) {
      for (std::size_t i = 0; i < samples->times.size(); ++i) {
        double error = -samples->values[i];
        double size = 0;
        for (const Exponential& term : terms) {
          const double value = term.at(samples->times[i]);
          error += value, size += std::abs(value);
        }
        // Large terms that cancel would lose these digits again when they are used.
        const double bound =
            (std::abs(error) + 4e-16 * size) / (absolute_ ? 1 : std::abs(samples->values[i]));
        if (!(bound <= worst)) worst = std::isnan(bound) ? HUGE_VAL : bound;
      }
    }
    return fit_of(terms, worst);
  }

 private:
  [[nodiscard]] double width(const Piece& piece) const {
    return std::exp(piece.parameters[0]) + 1 / last_;
  }

  const Samples& fitted_;
  const Samples& checked_;
  bool absolute_;
  double first_;
  double last_;
};

/// Halves a panel until the last terms of its Chebyshev series are small.
class Resolver {
 public:
  Resolver(const std::function<double(double)>& kernel, double floor, Samples& fitted,
           Samples& checked)
      : kernel_(kernel), floor_(floor), fitted_(fitted), checked_(checked) {}

  void add(double from, double to) {
    const auto place = [&](double k) {
      return std::lerp(from, to, (1 - std::cos(pi * k / points)) / 2);
    };
    std::array<double, points> values{};
    std::array<double, 2> tail{};
    for (int k = 0; k < points; ++k) {
      values[k] = kernel_(place(k + 0.5));
      for (int n = 0; n < 2; ++n)
        tail[n] += values[k] * std::cos(pi * (points - 1 - n) * (k + 0.5) / points);
    }
    if (2 * largest_of(tail) / points > std::max(1e-3 * largest_of(values), floor_)) {
      if (++splits_ > 160)
        kernfold::detail::reject(
            "the kernel is rough, or oscillates too often to fit, by t = {:.3g}; give its "
            "resonances as terms",
            to);
      add(from, (from + to) / 2);
      add((from + to) / 2, to);
      return;
    }
    for (int k = 0; k < checks * points; ++k) {
      const double t = place(static_cast<double>(k + 1) / checks);
      Samples& samples = k % checks == checks / 2 - 1 ? fitted_ : checked_;
      samples.times.push_back(t);
      samples.values.push_back(kernel_(t));
    }
  }

 private:
  static constexpr int points = 12;
  static constexpr int checks = 6;

  const std::function<double(double)>& kernel_;
  double floor_;
  Samples& fitted_;
  Samples& checked_;
  int splits_ = 0;
};

}  // namespace

bool may_need_pairs(const ComplexFit& fit, const Samples& samples, const Goal& goal) {
  return fit.error >
         std::max(goal.tolerance, 1e-11 * (goal.absolute ? largest_of(samples.values) : 1));
}

void resolve(const std::function<double(double)>& kernel, double first, double last,
             const Goal& goal, Samples& fitted, Samples& checked) {
  fitted = {{first}, {kernel(first)}};
  Resolver resolver(kernel, goal.absolute ? 0.1 * goal.tolerance : 0, fitted, checked);
  const int panels = 2 + static_cast<int>(std::log(last / first));
  const auto edge = [&](int i) {
    return first * std::pow(last / first, static_cast<double>(i) / panels);
  };
  for (int i = 0; i < panels; ++i) resolver.add(edge(i), edge(i + 1));
}

ComplexFit fit_pairs(const Samples& fitted, const Samples& checked, const Goal& goal) {
  return pursue(Waves(fitted, checked, goal.absolute), goal);
}

}  // namespace kernfold::soe::detail
