// A caller's function runs only on the host, so it is sampled once, into polynomials that every
// back end can evaluate. Their pieces are halved until all have converged.
#include "host/kifmm/angle_plan.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"

namespace kernfold::kifmm {
namespace {

using kernels::kifmm::AngleRules;
using kernels::kifmm::Tabulated;
using Number = std::complex<double>;

constexpr int series_terms = 16;
static_assert(Tabulated::terms == series_terms && AngleRules::half == series_terms);

/// A row for each of Chebyshev's points x, which holds T_0(x), T_1(x) = x, and so on.
const auto& chebyshev_table() {
  static const auto cosines = [] {
    std::array<std::array<double, series_terms>, series_terms> table{};
    for (int i = 0; i < series_terms * series_terms; ++i) {
      const int point = i / series_terms;
      table[point][i % series_terms] = static_cast<double>(std::cos(
          std::numbers::pi_v<long double> * (point + 0.5L) * (i % series_terms) / series_terms));
    }
    return table;
  }();
  return cosines;
}

double chebyshev_point(int i) { return chebyshev_table()[i][1]; }

/// The Chebyshev coefficients of the polynomial that has these values at Chebyshev's points.
template <class T>
std::array<T, series_terms> chebyshev_series(const T* values) {
  std::array<T, series_terms> series{};
  for (int i = 0; const auto& row : chebyshev_table()) {
    for (int j = 0; j < series_terms; ++j)
      series[j] += values[i] * (row[j] * (j == 0 ? 1 : 2) / series_terms);
    ++i;
  }
  return series;
}

AngleRules angle_rules() {
  const quadrature::Rule gauss = quadrature::gauss_legendre(AngleRules::points);
  AngleRules rules{};
  for (int i = 0; i < AngleRules::points; ++i) {
    rules.nodes[i] = 2 * gauss.nodes[i] - 1;
    rules.weights[i] = 2 * gauss.weights[i];
  }
  // T_2j(x) is T_j(y), where y = 2 x^2 - 1.
  const auto place = [&](int i) {
    return 2 * std::pow(static_cast<long double>(rules.nodes[AngleRules::half + i]), 2) - 1;
  };
  for (int i = 0; i < AngleRules::half; ++i) {
    std::array<double, series_terms> cardinal{};
    for (int point = 0; point < series_terms; ++point) {
      const double y = chebyshev_point(point);
      long double value = 1;
      for (int other = 0; other < AngleRules::half; ++other)
        value *= other == i ? 1 : (y - place(other)) / (place(i) - place(other));
      cardinal[point] = static_cast<double>(value);
    }
    std::ranges::copy(chebyshev_series(cardinal.data()),
                      &rules.cardinals[Index{i} * AngleRules::half]);
  }
  return rules;
}

/// Appends a Chebyshev series as powers. Its terms fall fast enough that this loses nothing.
void append_powers(const std::array<Number, series_terms>& series, std::vector<Number>& powers) {
  std::array<Number, series_terms> sum{};
  std::array<double, series_terms + 1> before{0, 1};
  std::array<double, series_terms + 1> now{1};
  for (const Number& term : series) {
    for (int p = 0; p < series_terms; ++p) sum[p] += term * now[p];
    for (int p = 0; p <= series_terms; ++p) before[p] = (p > 0 ? 2 * now[p - 1] : 0) - before[p];
    std::swap(before, now);
  }
  powers.insert(powers.end(), sum.begin(), sum.end());
}

/// The function's values are thought good to about this, relative to the largest.
constexpr double table_tolerance = 2e-13;
constexpr Index most_pieces = 1 << 16;
/// A Gaussian as narrow as the finest table can follow is seen by points this close.
constexpr int check_count = 1 << 13;
/// Of |k| r in a sum. A pair of rings takes about as many nodes.
constexpr double most_phase = 1e6;

Tabulated tabulate(detail::PlanBase& plan, const Kernel& kernel, bool& is_real) {
  if (!(kernel.reach >= 1e-80 && kernel.reach <= 1e80))
    detail::reject(
        "kernel.reach is {}; a function needs the greatest distance that it is used at, from 1e-80 "
        "to 1e80",
        kernel.reach);
  const auto values_at = [&](std::span<const double> distances) {
    const std::vector<Number> values = kernel.function.at(distances);
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (!std::isfinite(std::abs(values[i])))
        detail::reject("kernel.function is ({}, {}) at the distance {}; it must be finite",
                       values[i].real(), values[i].imag(), distances[i]);
      is_real = is_real && values[i].imag() == 0;
    }
    return values;
  };
  // A narrow peak could fall between a table's own samples, above all at 0.
  std::vector<double> checks{1e-12 * kernel.reach};
  for (int i = 0; i < check_count; ++i) checks.push_back((i + 0.5) / check_count * kernel.reach);
  const std::vector<Number> checked = values_at(checks);
  const auto at = [&](double distance) { return values_at({&distance, 1})[0]; };
  const bool singular =
      std::abs(at(1e-15 * kernel.reach)) > 4 * std::abs(at(1.6e-14 * kernel.reach));

  double worst_place = 0;
  for (Index pieces = 4; pieces <= most_pieces; pieces *= 2) {
    const double length = kernel.reach / static_cast<double>(pieces);
    const auto centre = [&](Index piece) { return (static_cast<double>(piece) + 0.5) * length; };
    std::vector<double> distances;
    for (Index piece = 0; piece < pieces; ++piece) {
      for (int i = 0; i < series_terms; ++i)
        distances.push_back(centre(piece) + chebyshev_point(i) * length / 2);
    }
    std::vector<Number> values = values_at(distances);
    double largest = 0;
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (singular) values[i] *= distances[i];
      largest = std::max(largest, std::abs(values[i]));
    }

    std::vector<Number> powers;
    double worst = 0;
    for (Index piece = 0; piece < pieces; ++piece) {
      const auto series = chebyshev_series(&values[piece * series_terms]);
      const double tail = std::abs(series[series_terms - 1]) + std::abs(series[series_terms - 2]);
      if (tail > worst) worst = tail, worst_place = centre(piece);
      append_powers(series, powers);
    }
    for (std::size_t i = 0; i < checks.size() && worst <= table_tolerance * largest; ++i) {
      const double piece = std::floor(checks[i] / length);
      const auto [re, im] = kernels::horner(&powers[static_cast<std::size_t>(piece) * series_terms],
                                            series_terms, 2 * (checks[i] / length - piece) - 1);
      const Number miss = Number(re, im) - checked[i] * (singular ? checks[i] : 1);
      if (std::abs(miss) > 1e3 * table_tolerance * largest)
        worst = std::abs(miss), worst_place = checks[i];
    }
    if (worst <= table_tolerance * largest)
      return {kernels::as_plain(plan.upload(powers)), static_cast<double>(pieces), kernel.reach,
              singular};
  }
  detail::reject(
      "kernel.function cannot be tabulated near the distance {:.3g}. It, or R times it, must be "
      "smooth and accurate to 1e-13, with at most about 5000 waves or features within the reach, "
      "none narrower than 1e-5 of it. Near 0, write 1 - exp(-R) with expm1",
      worst_place);
}

}  // namespace

void check_wavenumber(Number k) {
  if (!(std::abs(k) <= 1e100))
    detail::reject("wavenumber is ({}, {}); its size must be at most 1e100", k.real(), k.imag());
  if (k.imag() < 0) {
    detail::reject(
        "wavenumber is ({}, {}), whose waves exp(i k R) grow with distance; its imaginary part "
        "must be at least 0",
        k.real(), k.imag());
  }
}

Kernel kernel_between(Kernel kernel, std::span<const Point> sources,
                      std::span<const Point> targets) {
  check_wavenumber(kernel.wavenumber);
  if (is_laplace(kernel)) return kernel;
  std::array<double, 2> radii{};
  double low = INFINITY;
  double high = -low;
  for (int side = 0; side < 2; ++side) {
    for (const Point& ring : side == 0 ? sources : targets) {
      radii[side] = std::max(radii[side], ring.r);
      low = std::min(low, ring.z);
      high = std::max(high, ring.z);
    }
  }
  kernel.reach = (1 + 1e-9) * std::hypot(radii[0] + radii[1], std::max(high - low, 0.0));
  if (kernel.reach == 0) kernel.reach = 1;
  const double phase = std::abs(kernel.wavenumber) * std::min(radii[0], radii[1]);
  if (phase > most_phase) {
    detail::reject("|wavenumber| times the radius is {:.3g}; it must be at most {}", phase,
                   most_phase);
  }
  return kernel;
}

AnglePlan::AnglePlan(detail::PlanBase& plan, const Kernel& kernel, bool complex) {
  const Number k = kernel.wavenumber;
  check_wavenumber(k);
  if (kernel.function && k != 0.0)
    detail::reject("the kernel has both a wavenumber and a function; give one");
  is_real = k.real() == 0;
  integrand.waves = {{k.real(), k.imag()}};
  if (kernel.function) integrand.table = tabulate(plan, kernel, is_real);
  if (!complex && !is_real)
    detail::reject("the kernel's values are complex, so its modes need a complex type");
  integrand.rules = plan.upload(std::vector{angle_rules()});
}

}  // namespace kernfold::kifmm
