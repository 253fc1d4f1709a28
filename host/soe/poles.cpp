// A pole outside the parabola drops out of the inversion without a trace, and what is left is
// smooth and easy to fit. So the plane is searched for poles. In z = log s, the integral of F dz
// round a square is 2 pi i times the residues of F / s in it, which are the poles' amplitudes in
// the step response. A square whose amplitude could matter is quartered, until it is cleared or is
// a point.
#include "host/soe/poles.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"

namespace kernfold::soe::detail {
namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

/// Three rows of squares reach from just under the positive real axis to 0.35 from the negative
/// one. The rule misses less than 1e-16 of a pole that is closer to that.
constexpr double square_side = 1.03;
constexpr double lowest_angle = -0.3;
constexpr int rows = 3;

class PoleSearch {
 public:
  PoleSearch(const std::function<Complex(Complex)>& transform, const FitOptions& options)
      : transform_(transform) {
    for (double t = options.dt; t < 1.3 * options.t_max; t *= 1.3) {
      // F(1 / t) is about the step response at t.
      const double unit = options.absolute ? t : std::abs(transform(1 / t));
      allowances_.push_back({t, 0.1 * std::max(options.tolerance, 1e-13) * unit});
    }
  }

  /// Returns false if F is not finite there.
  bool clear(Complex corner, double side) {
    const double amplitude = amplitude_in(corner, side);
    if (!std::isfinite(amplitude)) return false;
    if (!matters(amplitude, corner, side)) return true;
    const double half = side / 2;
    if (side < 1e-7 || ++splits_ > 5000)
      refuse(std::exp(corner + Complex(half, half)), side < 1e-7);
    bool finite = true;
    for (const Complex shift : {Complex(0), Complex(half), Complex(0, half), Complex(half, half)})
      finite = clear(corner + shift, half) && finite;
    return finite;
  }

 private:
  struct Allowance {
    double time;
    double error;
  };

  /// Less what the rounding of F explains.
  [[nodiscard]] double amplitude_in(Complex corner, double side) const {
    Complex integral = 0;
    double size = 0;
    Complex edge = side;
    for (int turn = 0; turn < 4; ++turn, corner += edge, edge *= Complex(0, 1)) {
      for (std::size_t i = 0; i < rule_.nodes.size(); ++i) {
        const Complex part =
            rule_.weights[i] * edge * transform_(std::exp(corner + rule_.nodes[i] * edge));
        integral += part;
        size += std::abs(part);
      }
    }
    return (std::abs(integral) - 1e-14 * size) / pi;  // With its conjugate.
  }

  /// Of a pole p, the rule misses the share 1 / (1 + exp(2 pi d / step)), where d = 1 - Re sqrt(p t
  /// / 2) is how far inside the parabola it lies.
  [[nodiscard]] bool matters(double amplitude, Complex corner, double side) const {
    const double angle = std::max(corner.imag(), 0.0);
    const double inner = std::exp(corner.real());
    const double outer = inner * std::exp(side);
    return std::ranges::any_of(allowances_, [&](const Allowance& allowed) {
      const double decay = std::exp(std::min(std::cos(angle), 0.0) * inner * allowed.time);
      const double inside = 1 - std::sqrt(outer * allowed.time / 2) * std::cos(angle / 2);
      const double missed =
          1 / (1 + std::exp(2 * pi * inside / static_cast<double>(parabola_step)));
      return amplitude * decay * missed > allowed.error;
    });
  }

  [[noreturn]] static void refuse(Complex place, bool is_point) {
    const auto rounded = [&](double part) {
      return std::abs(part) < 1e-6 * std::abs(place) ? 0 : part;
    };
    kernfold::detail::reject(
        "transform {} near s = {:.4g}{:+.4g}i; it must be analytic off the negative real axis, "
        "since "
        "decaying exponentials cannot ring or grow",
        is_point ? "has a pole" : "has a cut or is noisy", rounded(place.real()),
        rounded(place.imag()));
  }

  const std::function<Complex(Complex)>& transform_;
  quadrature::Rule rule_ = quadrature::gauss_legendre(16);
  std::vector<Allowance> allowances_;
  int splits_ = 0;
};

}  // namespace

void refuse_missed_poles(const std::function<Complex(Complex)>& transform,
                         const FitOptions& options) {
  PoleSearch search(transform, options);
  // A ringing far faster than the step still has its whole amplitude, so the search goes far past
  // the s that the inversion uses. There the caller's formula may overflow or throw, which ends it.
  const double used = std::log(50 / options.dt);
  const double first = std::log(0.1 / options.t_max);
  const int columns = static_cast<int>((std::log(1e12 / options.dt) - first) / square_side);
  for (int square = 0; square < rows * columns; ++square) {
    const int column = square / rows;
    const Complex corner(first + square_side * column,
                         lowest_angle + square_side * (square % rows));
    const bool beyond = corner.real() + square_side > used;
    try {
      if (!search.clear(corner, square_side) && beyond) return;
    } catch (const Error&) {
      throw;
    } catch (const std::exception&) {
      if (beyond) return;
      throw;
    }
  }
}

}  // namespace kernfold::soe::detail
