// Mie's series for a sphere with one coat, in Bohren and Huffman's conventions.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <utility>
#include <vector>

namespace kernfold::test {

class Mie {
 public:
  using Number = std::complex<long double>;

  /// The size parameters are those of the whole and of the core.
  Mie(double size, std::complex<double> index, double core_size = 0, std::complex<double> core = 1)
      : size_(size) {
    const Number m(index);
    const Number inner(core);
    for (int n = 1; n < size + 4 * std::cbrt(size) + 6; ++n) {
      const auto [regular, irregular] = riccati(n, size);
      const auto [coat, other] = riccati(n, m * static_cast<long double>(size));
      for (const bool electric : {true, false}) {
        // The field in the coat is its regular function less `share` times the other.
        Number share = 0;
        if (core_size > 0) {
          const Pair within = riccati(n, inner * static_cast<long double>(core_size))[0];
          const auto [first, second] = riccati(n, m * static_cast<long double>(core_size));
          const Number slope = within.slope / within.value * (electric ? m / inner : inner / m);
          share = (slope * first.value - first.slope) / (slope * second.value - second.slope);
        }
        const Number slope = (coat.slope - share * other.slope) /
                             (coat.value - share * other.value) * (electric ? 1.0L / m : m);
        const Number standing = slope * regular.value - regular.slope;
        (electric ? a_ : b_)
            .emplace_back(standing /
                          (standing + Number(0, 1) * (slope * irregular.value - irregular.slope)));
      }
    }
  }

  /// Those of extinction, absorption and scattering.
  [[nodiscard]] std::array<double, 3> efficiencies() const {
    double extinction = 0;
    double scattering = 0;
    for (std::size_t i = 0; i < a_.size(); ++i) {
      const double weight = 2 * (2 * static_cast<double>(i) + 3) / (size_ * size_);
      extinction += weight * (a_[i] + b_[i]).real();
      scattering += weight * (std::norm(a_[i]) + std::norm(b_[i]));
    }
    return {extinction, extinction - scattering, scattering};
  }

  [[nodiscard]] double asymmetry() const {
    double sum = 0;
    for (std::size_t i = 0; i + 1 < a_.size(); ++i) {
      const double n = static_cast<double>(i) + 1;
      sum += n * (n + 2) / (n + 1) *
                 (a_[i] * std::conj(a_[i + 1]) + b_[i] * std::conj(b_[i + 1])).real() +
             (2 * n + 1) / (n * (n + 1)) * (a_[i] * std::conj(b_[i])).real();
    }
    return 4 * sum / (size_ * size_ * efficiencies()[2]);
  }

  [[nodiscard]] std::array<double, 16> mueller(double radians) const {
    const double mu = std::cos(radians);
    std::complex<double> s1 = 0;
    std::complex<double> s2 = 0;
    double before = 0;
    double angular = 1;
    for (std::size_t i = 0; i < a_.size(); ++i) {
      const double n = static_cast<double>(i) + 1;
      const double tau = n * mu * angular - (n + 1) * before;
      s1 += (2 * n + 1) / (n * (n + 1)) * (a_[i] * angular + b_[i] * tau);
      s2 += (2 * n + 1) / (n * (n + 1)) * (a_[i] * tau + b_[i] * angular);
      before = std::exchange(angular, ((2 * n + 1) * mu * angular - (n + 1) * before) / n);
    }
    const double s11 = (std::norm(s2) + std::norm(s1)) / 2;
    const double s12 = (std::norm(s2) - std::norm(s1)) / 2;
    const std::complex<double> mixed = s2 * std::conj(s1);
    return {s11,          s12,          0, 0, s12,           s11,         0, 0, 0, 0,
            mixed.real(), mixed.imag(), 0, 0, -mixed.imag(), mixed.real()};
  }

 private:
  struct Pair {
    Number value;
    Number slope;
  };

  /// z j_n(z) and z y_n(z), by their power series. Long doubles allow |z| up to about 20.
  static std::array<Pair, 2> riccati(int n, Number z) {
    long double factorial = 1;  // (2 n - 1)!!
    for (int odd = 3; odd < 2 * n; odd += 2) factorial *= odd;
    std::array<Pair, 2> both{};
    for (int kind = 0; kind < 2; ++kind) {
      const int power = kind == 0 ? n + 1 : -n;
      Number term = std::pow(z, power) * (kind == 0 ? 1 / (factorial * (2 * n + 1)) : -factorial);
      for (int k = 0; k < 100; ++k) {
        both[kind].value += term;
        both[kind].slope += term * static_cast<long double>(power + 2 * k) / z;
        term *= -z * z / static_cast<long double>(2 * (k + 1) * (2 * power + 2 * k + 1));
      }
    }
    return both;
  }

  double size_;
  std::vector<std::complex<double>> a_;
  std::vector<std::complex<double>> b_;
};

}  // namespace kernfold::test
