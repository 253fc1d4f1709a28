// The integral of 1 / |x - y| over two copies of the unit cube. The midpoint rule with m^3 cells is
// a three-level Toeplitz form, and its error is a series in 1 / m that extrapolation removes.
#include <array>
#include <cmath>

#include "demo.hpp"

namespace {

constexpr std::array<kf::Index, 5> meshes{8, 12, 16, 24, 32};
using Sums = std::array<double, meshes.size()>;

std::vector<double> symbol_for(kf::Index m) {
  std::vector<double> symbol;
  for (kf::Index i = 1 - m; i < m; ++i) {
    for (kf::Index j = 1 - m; j < m; ++j) {
      for (kf::Index k = 1 - m; k < m; ++k) {
        const double cells = std::sqrt(static_cast<double>(i * i + j * j + k * k));
        symbol.push_back(cells > 0 ? static_cast<double>(m) / cells : 0);
      }
    }
  }
  return symbol;
}

double sixfold_sum(const std::vector<double>& symbol, kf::Index m) {
  const kf::Index extent = 2 * m - 1;
  double total = 0;
  for (kf::Index x = 0; x < m * m * m; ++x) {
    const double* const corner = &symbol[(x / (m * m) * extent + x / m % m) * extent + x % m];
    double sum = 0;
    for (kf::Index i = 0; i < m; ++i) {
      for (kf::Index j = 0; j < m; ++j) {
        for (kf::Index k = 0; k < m; ++k) sum += corner[(i * extent + j) * extent + k];
      }
    }
    total += sum;
  }
  return total / std::pow(m, 6);
}

/// Removes the powers 2 to 5 of 1 / m. The weights are those of the fourth divided difference in
/// 1 / m, applied to m^2 times the sum.
double error_of_limit(const Sums& sums) {
  double weighted = 0;
  double total = 0;
  for (std::size_t a = 0; a < meshes.size(); ++a) {
    double weight = std::pow(meshes[a], 2);
    for (std::size_t b = 0; b < meshes.size(); ++b) {
      if (b != a) weight /= std::pow(meshes[a], -1) - std::pow(meshes[b], -1);
    }
    weighted += weight * sums[a];
    total += weight;
  }
  return std::abs(weighted / total / 1.8823126443896601 - 1);
}

}  // namespace

Outcome cube(const kf::Executor& executor) {
  Sums fast{};
  Sums plain{};
  double fast_seconds = 0;
  double plain_seconds = 0;
  for (std::size_t i = 0; i < meshes.size(); ++i) {
    const kf::Index m = meshes[i];
    const std::vector<double> values = symbol_for(m);
    const auto symbol = upload(executor, values, {2 * m - 1, 2 * m - 1, 2 * m - 1});
    const auto widths = upload(executor, std::vector(m, std::pow(m, -1)), {m});
    kf::toeplitz::Form<double> form(executor, {.levels = {{m}, {m}, {m}}});
    kf::Array<double> value(executor, kf::Shape{});
    fast_seconds += seconds(3, [&] {
      for (int level = 0; level < 3; ++level) form.set_vectors(level, widths, widths);
      form.evaluate(symbol, value);
      fast[i] = value.to_host()[0];
    });
    plain_seconds += seconds(1, [&] { plain[i] = sixfold_sum(values, m); });
  }
  return {
      "Toeplitz forms: the unit cube's self-energy, extrapolated from meshes of 8^3 to 32^3 cells",
      "its closed form",
      error_of_limit(fast),
      3.5e-9,
      fast_seconds,
      "sixfold sum",
      error_of_limit(plain),
      plain_seconds};
}
