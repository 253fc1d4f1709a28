// Fits to spectra. With s = i omega, every column below is passive at all frequencies, and no
// coefficient is negative. So the sum is passive too, with nothing to check or to enforce.
//
//     permittivity    1,   r / (s + r),   1 / s,   1 / (s^2 + g s),
//                     1 / Q and (g s + w^2) / Q, for Q = s^2 + g s + w^2
//     modulus         1,   s / (s + r)
//
// Every passive pair of poles is a mixture of those two over Q.
#include <algorithm>
#include <cmath>
#include <iterator>
#include <set>
#include <string>
#include <tuple>

#include "host/core/validate.hpp"
#include "host/soe/pursuit.hpp"
#include "kernfold/detail/traps.hpp"

namespace kernfold::soe {
namespace detail {
namespace {

using kernfold::detail::reject;

/// A value for exp(i omega t).
struct Row {
  double omega;
  Complex value;
};

/// What a spectrum is, and how it is judged.
struct Medium {
  bool modulus;
  bool absolute;
  /// The part of the instantaneous permittivity that is not fitted, and whether there may be more.
  double base = 0;
  bool is_open = false;

  [[nodiscard]] double error(const std::vector<Exponential>& terms, double instantaneous,
                             const Row& row) const {
    const Complex sum = response_at(terms, row.omega);
    const Complex value = modulus ? sum * Complex(0, row.omega) : sum + instantaneous;
    const double error = std::abs(value - row.value) / (absolute ? 1 : std::abs(row.value));
    return std::isnan(error) ? HUGE_VAL : error;
  }

  /// At each row, until one is at least `enough`.
  [[nodiscard]] std::vector<double> errors(const ComplexFit& fit, std::span<const Row> rows,
                                           double enough = HUGE_VAL) const {
    std::vector<Exponential> terms;
    terms.reserve(fit.rates.size());
    for (std::size_t j = 0; j < fit.rates.size(); ++j)
      terms.push_back({fit.rates[j], fit.weights[j]});
    std::vector<double> all;
    for (const Row& row : rows) {
      if (all.emplace_back(error(terms, fit.instantaneous, row)) > enough) break;
    }
    return all;
  }
};

/// The parameters are the logarithms of r or g, and of w. A sample is two rows.
class Spectrum final : public Dictionary {
  static constexpr Piece::Kind constant{0, 1, 1};
  static constexpr Piece::Kind relaxation{1, 1, 1};
  static constexpr Piece::Kind conductor{0, 1, 1};
  static constexpr Piece::Kind metal{1, 1, 2};
  static constexpr Piece::Kind resonance{2, 2, 2};
  static constexpr Piece::Kind overdamped{2, 2, 2};  ///< The same columns, but two terms.

 public:
  /// Both sets of rows are in the order of their frequencies. No rate is over `reach` times the
  /// highest.
  Spectrum(std::span<const Row> fitted, std::span<const Row> checked, const Medium& medium,
           double reach)
      : checked_(checked),
        medium_(medium),
        lowest_(std::log(1e-9 * fitted.front().omega)),
        highest_(std::log(reach * fitted.back().omega)) {
    rows_per_sample = 2;
    nonnegative = true;
    target.resize(2 * std::ssize(fitted));
    units.resize(target.size());
    for (Index i = 0; const auto& [omega, value] : fitted) {
      omegas_.push_back(omega);
      target.segment(2 * i, 2) << value.real() - medium.base, value.imag();
      units.segment(2 * i++, 2).setConstant(std::abs(value));
    }
    if (medium.absolute) units.setConstant(std::max(units.maxCoeff(), 1e-300));
    std::ranges::unique_copy(omegas_, std::back_inserter(distinct_));
    list_candidates();
  }

  void evaluate(const Piece& piece, linalg::Matrix& values, linalg::Matrix* slopes) const override {
    const Index columns = piece.kind->columns;
    values.resize(target.size(), columns);
    if (slopes) slopes->resize(target.size(), columns * piece.kind->parameters);
    const double g = std::exp(piece.parameters[0]);
    const double w = std::exp(piece.parameters[1]);
    const double turn = 2 * w * w * width(piece);
    for (Index i = 0; i < std::ssize(omegas_); ++i) {
      const auto put = [&](linalg::Matrix* to, std::initializer_list<Complex> entries) {
        for (Index c = 0; to && c < to->cols(); ++c)
          to->col(c).segment(2 * i, 2) << entries.begin()[c].real(), entries.begin()[c].imag();
      };
      const Complex s(0, omegas_[i]);
      if (columns == 2) {
        const Complex inverse = 1.0 / Complex((w - s.imag()) * (w + s.imag()), g * s.imag());
        const Complex high = s * s * inverse;
        put(&values, {inverse, (g * s + w * w) * inverse});
        put(slopes, {-g * s * inverse * inverse, g * s * inverse * high, -turn * inverse * inverse,
                     turn * inverse * high});
      } else if (piece.kind == &relaxation) {
        const Complex inverse = 1.0 / (s + g);
        put(&values, {(medium_.modulus ? s : g) * inverse});
        put(slopes, {(medium_.modulus ? -g : g) * s * inverse * inverse});
      } else if (piece.kind == &metal) {
        const Complex value = 1.0 / (s * (s + g));
        put(&values, {value});
        put(slopes, {-g * value / (s + g)});
      } else {
        put(&values, {piece.kind == &constant ? 1 : 1.0 / s});
      }
    }
  }

  void move(Piece& piece, std::array<double, 2> step) const override {
    step[1] *= width(piece);
    for (int p = 0; p < piece.kind->parameters; ++p)
      piece.parameters[p] = std::clamp(piece.parameters[p] + step[p], lowest_, highest_);
    // Critical damping is at g = 2 w, and log 2 = 0.69315.
    auto& [log_g, log_w] = piece.parameters;
    if (piece.kind == &resonance) {
      log_w = std::max(log_w, log_g - 0.693);
      log_g = std::max(log_g, std::min(std::log(narrowest(std::exp(log_w))), log_w + 0.693));
    }
    if (piece.kind == &overdamped) log_w = std::min(log_w, log_g - 0.694);
  }

  [[nodiscard]] ComplexFit sum_of(const std::vector<Piece>& pieces) const override {
    std::vector<Exponential> terms{{0, 0}};
    double instantaneous = medium_.base;
    for (const auto& [kind, parameters, coefficients] : pieces) {
      const double g = std::exp(parameters[0]);
      const double w = std::exp(parameters[1]);
      const auto [first, second] = coefficients;
      if (first + second == 0) continue;
      if (medium_.modulus || kind == &constant) instantaneous += first;
      if (kind == &relaxation) terms.push_back({g, medium_.modulus ? first : first * g});
      if (kind == &conductor || (kind == &constant && medium_.modulus)) terms[0].weight += first;
      if (kind == &metal) terms[0].weight += first / g, terms.push_back({g, -first / g});
      if (kind->columns == 2) add_oscillator(second * g, first + second * w * w, g, w, terms);
    }
    if (terms[0].weight == 0.0) terms.erase(terms.begin());
    std::ranges::sort(terms, {}, [](const Exponential& term) { return std::abs(term.rate); });
    ComplexFit fit = fit_of(terms, 0);
    fit.instantaneous = instantaneous;
    return fit;
  }

  [[nodiscard]] double error_of(const ComplexFit& fit, double enough) const override {
    return std::ranges::max(medium_.errors(fit, checked_, enough));
  }

 private:
  /// The least damping of a resonance at w, which is its full width at half its height. Any less,
  /// and its peak could hide between two samples. Outside them, its distance counts as width.
  [[nodiscard]] double narrowest(double w) const {
    const auto above = std::clamp(std::ranges::upper_bound(distinct_, w), distinct_.begin() + 1,
                                  distinct_.end() - 1);
    const double spacing = *above - *(above - 1);
    const double outside = 2 * std::max({distinct_.front() - w, w - distinct_.back(), 0.0});
    return std::max(spacing - outside, 1e-300);
  }

  /// Of a resonance, over its frequency.
  static double width(const Piece& piece) {
    return std::exp(std::min(piece.parameters[0] - piece.parameters[1], 0.0));
  }

  void list_candidates() {
    std::vector<double> places;
    places.reserve(distinct_.size());
    for (const double omega : distinct_) places.push_back(std::log(omega));
    if (medium_.modulus) candidates.push_back({&constant});
    if (medium_.is_open) fixed.push_back({&constant});
    for (double x = places.front() - 2; x < places.back() + 2; x += 0.4) {
      candidates.push_back({&relaxation, {x}});
      if (!medium_.modulus)
        candidates.insert(candidates.end(), {{&metal, {x - 2}}, {&overdamped, {x + 1, x - 0.5}}});
    }
    if (medium_.modulus) return;

    // Resonances lie a width apart, at the samples and just past their ends.
    candidates.push_back({&conductor});
    places.insert(places.begin(), {places.front() - 1, places.front() - 0.2});
    places.insert(places.end(), {places.back() + 0.2, places.back() + 1});
    for (double share = 1; share > 1e-4; share /= 4) {
      double last = -HUGE_VAL;
      for (std::size_t i = 0; i < places.size(); ++i) {
        const bool resolved = share > 0.05 || (i > 0 && places[i] - places[i - 1] < 2 * share);
        if (!resolved || places[i] - last < share / 2) continue;
        last = places[i];
        candidates.push_back({&resonance, {last + std::log(share), last}});
      }
    }
  }

  std::vector<double> omegas_;
  std::vector<double> distinct_;
  std::span<const Row> checked_;
  Medium medium_;
  double lowest_;
  double highest_;
};

/// The rows in the order of their frequencies.
std::vector<Row> rows_of(std::span<const double> omegas, std::span<const Complex> values,
                         bool absolute) {
  kernfold::detail::require_range("the number of frequencies", std::ssize(omegas), 2, 100'000);
  std::vector<Row> rows;
  for (std::size_t i = 0; i < omegas.size(); ++i) {
    const double size = std::abs(values[i]);
    if (!(omegas[i] > 1e-60 && omegas[i] < 1e60))
      reject("omegas[{}] is {}; it must be positive, from 1e-60 to 1e60", i, omegas[i]);
    if (!std::isfinite(size)) reject("the value at omegas[{}] is not finite", i);
    if (size < 1e-150 && !absolute)
      reject(
          "the value at omegas[{}] vanishes, so it has no relative error; use an absolute "
          "tolerance",
          i);
    rows.push_back({omegas[i], values[i]});
  }
  std::ranges::sort(rows, {}, [](const Row& row) {
    return std::tuple(row.omega, row.value.real(), row.value.imag());
  });
  if (rows.front().omega == rows.back().omega)
    reject("omegas needs at least 2 entries that differ");
  return rows;
}

// A rate far past the data would make the instantaneous modulus arbitrary, so that comes second.
ComplexFit fit_rows(std::span<const Row> fitted, std::span<const Row> all, const Medium& medium,
                    const Goal& goal) {
  Spectrum near(fitted, all, medium, medium.modulus ? 3 : 1e3);
  ComplexFit best = pursue(near, goal);
  if (!medium.modulus) return best;
  challenge(best, goal, [&](const Goal& harder) {
    Spectrum far(fitted, all, medium, 1e6);
    return pursue(far, harder);
  });
  return best;
}

/// The search costs the square of its rows, so it takes a few hundred that are spread both by rank
/// and in log omega. All of them check it. Where its error stands out from the noise, as at a
/// narrow line, more rows are taken and it begins again.
ComplexFit fit_long(std::span<const Row> all, const Medium& medium, const Goal& goal) {
  constexpr std::size_t most_rows = 300;
  constexpr int passes = 4;
  /// For Gaussian noise, this many times the median error is over five standard deviations.
  constexpr double stands_out = 8;
  const std::size_t stride = 1 + (all.size() - 1) / most_rows;
  const double ratio = std::pow(all.back().omega / all.front().omega, 2.0 / most_rows);
  std::set<std::size_t> taken{0, all.size() - 1};
  for (std::size_t i = 1, last = 0; i < all.size(); ++i) {
    if (i >= last + stride || all[i].omega > ratio * all[last].omega) taken.insert(last = i);
  }

  ComplexFit best{{}, {}, HUGE_VAL};
  for (int pass = 0; pass < passes; ++pass) {
    std::vector<Row> fitted;
    fitted.reserve(taken.size());
    for (const std::size_t i : taken) fitted.push_back(all[i]);
    const ComplexFit fit = fit_rows(fitted, all, medium, goal);
    if (fit.error < best.error) best = fit;
    if (best.error <= goal.tolerance) break;

    const std::vector<double> errors = medium.errors(fit, all);
    std::vector<double> sorted = errors;
    std::ranges::sort(sorted);
    const double limit = std::max(stands_out * sorted[sorted.size() / 2], fit.error / 100);
    std::vector<std::size_t> missed;
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (errors[i] > limit && !taken.contains(i)) missed.push_back(i);
    }
    if (missed.empty()) break;
    taken.insert(std::ranges::max(missed, {}, [&](std::size_t i) { return errors[i]; }));
    for (std::size_t i = 0; i < missed.size(); i += 1 + 2 * missed.size() / most_rows)
      taken.insert(missed[i]);
  }
  return best;
}

/// Why no passive model may have come closer.
std::string cause_of_miss(const ComplexFit& fit, std::span<const Row> rows, const Medium& medium) {
  const std::vector<double> errors = medium.errors(fit, rows);
  const auto gain = [&](const Row& row) {
    return (medium.modulus ? -1 : 1) * row.value.imag() /
           (medium.absolute ? 1 : std::abs(row.value));
  };
  const char* const lead = ". No passive model was found that is closer at the angular frequency";
  if (const Row most = std::ranges::max(rows, {}, gain); gain(most) > fit.error / 2) {
    return fmt::format(
        "{} {:.6g}, where the loss is {:.3g}, which is a gain. If that is noise, raise the "
        "tolerance",
        lead, most.omega, -std::abs(most.value.imag()));
  }
  const auto worst = static_cast<std::size_t>(std::ranges::max_element(errors) - errors.begin());
  const double omega = rows[worst].omega;
  const double span = rows[std::min(worst + 1, rows.size() - 1)].omega -
                      rows[worst - std::min<std::size_t>(worst, 1)].omega;
  const bool is_pinched = std::ranges::any_of(fit.rates, [&](Complex rate) {
    return rate.imag() > 0 && 2 * rate.real() < span && std::abs(rate.imag() - omega) < 2 * span;
  });
  std::string why =
      fmt::format("{} {:.6g}. {}", lead, omega,
                  is_pinched ? "A resonance there is narrower than the frequencies' spacing, or a "
                               "sample is off. Add samples across it, or give it as a Lorentz term"
                             : "The data may be noisy, or break the Kramers-Kronig relations");
  if (medium.is_open && fit.instantaneous == medium.base)
    why +=
        ". If they are not a relative permittivity, which is at least 1 at infinite frequency, set "
        "instantaneous";
  return why;
}

ComplexFit fit_frequencies(std::span<const double> omegas, std::span<const Complex> values,
                           const Medium& medium, const SampleFitOptions& options) {
  const Goal goal = goal_of(options);
  const std::vector<Row> rows = rows_of(omegas, values, options.absolute);
  const ComplexFit best = fit_long(rows, medium, goal);
  if (options.terms == 0 && best.error > options.tolerance)
    require_reached(best, options.tolerance, options.absolute, cause_of_miss(best, rows, medium));
  return best;
}

void require_one_each(const char* name, std::size_t count, std::span<const double> omegas) {
  if (count != omegas.size())
    reject("{} has {} entries; expected {}, one per frequency", name, count, omegas.size());
}

}  // namespace
}  // namespace detail

ComplexFit fit_permittivity(std::span<const double> omegas,
                            std::span<const std::complex<double>> permittivity,
                            const SampleFitOptions& options) {
  const kernfold::detail::MaskTraps traps;
  detail::require_one_each("permittivity", permittivity.size(), omegas);
  double loss = 0;
  for (const detail::Complex value : permittivity) loss += std::sin(std::arg(value));
  std::vector<detail::Complex> values;
  for (const detail::Complex value : permittivity)
    values.push_back(loss < 0 ? value : std::conj(value));
  // Under 1, a wave's front would outrun light, and a solver at its usual time step would diverge.
  const double base = options.instantaneous.value_or(1);
  if (!(base >= 0 && base < HUGE_VAL))
    detail::reject("instantaneous is {}; it must be finite and at least 0", base);
  return detail::fit_frequencies(omegas, values,
                                 {false, options.absolute, base, !options.instantaneous}, options);
}

ComplexFit fit_moduli(std::span<const double> omegas, std::span<const double> storage,
                      std::span<const double> loss, const SampleFitOptions& options) {
  const kernfold::detail::MaskTraps traps;
  if (options.instantaneous) detail::reject("instantaneous is only for a permittivity");
  detail::require_one_each("storage", storage.size(), omegas);
  detail::require_one_each("loss", loss.size(), omegas);
  std::vector<detail::Complex> values;
  values.reserve(omegas.size());
  for (std::size_t i = 0; i < omegas.size(); ++i) values.emplace_back(storage[i], loss[i]);
  return detail::fit_frequencies(omegas, values, {true, options.absolute}, options);
}

}  // namespace kernfold::soe
