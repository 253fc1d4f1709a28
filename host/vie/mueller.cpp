// The conventions are those of Bohren and Huffman (1983), section 3.2. A mean over the scattering
// planes is a polynomial in the cosine of the angle, so it is found at few angles and interpolated.
#include "host/vie/mueller.hpp"

#include <cmath>
#include <numbers>

#include "host/vie/grid.hpp"

namespace kernfold::vie {
namespace {

using std::numbers::pi;

Point mixed(double a, const Point& x, double b, const Point& y) {
  return {a * x[0] + b * y[0], a * x[1] + b * y[1], a * x[2] + b * y[2]};
}

/// From the 2 x 2 amplitudes, which take the field's (parallel, perpendicular) parts to the
/// scattered ones. Entry (i, j) is half the trace of P_i S P_j S*, where the P give Stokes's I, Q,
/// U and V.
Mueller mueller_of(const std::array<Complex, 4>& s) {
  constexpr Complex i(0, 1);
  constexpr std::array<std::array<Complex, 4>, 4> pauli{
      {{1, 0, 0, 1}, {1, 0, 0, -1}, {0, 1, 1, 0}, {0, std::conj(i), i, 0}}};
  Mueller matrix{};
  for (int column = 0; column < 4; ++column) {
    std::array<Complex, 4> out{};
    for (int e = 0; e < 16; ++e)
      out[e / 4] +=
          s[e / 8 * 2 + e / 2 % 2] * pauli[column][e % 4] * std::conj(s[e / 4 % 2 * 2 + e % 2]);
    for (int row = 0; row < 4; ++row) {
      for (int e = 0; e < 4; ++e)
        matrix[4 * row + column] += (std::conj(pauli[row][e]) * out[e]).real() / 2;
    }
  }
  return matrix;
}

}  // namespace

MuellerSum::MuellerSum(const kernels::vie::Cells& grid, const std::vector<double>& degrees,
                       int planes)
    : grid_(grid), planes_(planes) {
  for (const double angle : degrees) wanted_.push_back(angle * pi / 180);
  Point widths;
  for (int a = 0; a < 3; ++a) widths[a] = static_cast<double>(grid.counts[a]) * grid.sides[a];
  const int degree =
      planes == 1 ? 0 : 2 * harmonic_degree(grid, std::hypot(widths[0], widths[1], widths[2]) / 2);
  if (degree == 0 || degree + 1 >= std::ssize(wanted_)) {
    sampled_ = wanted_;
  } else {
    for (int j = 0; j <= degree; ++j) sampled_.push_back(pi * j / degree);
  }
  sums_.resize(sampled_.size());
}

MuellerSum::Plane MuellerSum::plane(const std::array<Point, 3>& axes, int number) const {
  const Complex turn = std::polar(1.0, 2 * pi * number / planes_);
  return {turn, mixed(turn.real(), axes[0], turn.imag(), axes[1]),
          mixed(turn.imag(), axes[0], -turn.real(), axes[1])};
}

Directions MuellerSum::directions(const std::array<Point, 3>& axes) const {
  Directions all;
  for (int p = 0; p < planes_; ++p) {
    const Point parallel = plane(axes, p).parallel;
    for (const double angle : sampled_)
      all.add(grid_, swapped(mixed(std::cos(angle), axes[2], std::sin(angle), parallel)));
  }
  return all;
}

void MuellerSum::add(const std::array<Point, 3>& axes,
                     const std::array<std::vector<Complex>, 2>& far, double weight) {
  const double scale = weight * kernels::vie::norm(grid_.wavenumber) / planes_;
  for (int p = 0, first = 0; p < planes_; ++p) {
    const auto [turn, parallel, perpendicular] = plane(axes, p);
    for (std::size_t j = 0; j < sampled_.size(); ++j, first += 3) {
      const std::array out{mixed(std::cos(sampled_[j]), parallel, -std::sin(sampled_[j]), axes[2]),
                           perpendicular};
      std::array<Complex, 4> amplitudes{};
      for (int a = 0; a < 3; ++a) {
        const std::array in{turn.real() * far[0][first + a] + turn.imag() * far[1][first + a],
                            turn.imag() * far[0][first + a] - turn.real() * far[1][first + a]};
        for (int e = 0; e < 4; ++e) amplitudes[e] += out[e / 2][a] * in[e % 2];
      }
      const Mueller matrix = mueller_of(amplitudes);
      for (int e = 0; e < 16; ++e) sums_[j][e] += scale * matrix[e];
    }
  }
}

/// By the barycentric formula on Chebyshev's points.
std::vector<Mueller> MuellerSum::result() const {
  if (sampled_.size() == wanted_.size()) return sums_;
  std::vector<Mueller> matrices;
  for (const double angle : wanted_) {
    Mueller& matrix = matrices.emplace_back();
    double total = 0;
    for (std::size_t j = 0; j < sampled_.size(); ++j) {
      const double gap = std::cos(angle) - std::cos(sampled_[j]);
      const double weight = (j % 2 == 0 ? 1 : -1) * (j == 0 || j + 1 == sampled_.size() ? 0.5 : 1) /
                            (gap == 0 ? 1e-100 : gap);
      total += weight;
      for (int e = 0; e < 16; ++e) matrix[e] += weight * sums_[j][e];
    }
    for (double& entry : matrix) entry /= total;
  }
  return matrices;
}

}  // namespace kernfold::vie
