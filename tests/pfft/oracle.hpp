// Entries of the dense matrix by brute-force quadrature, with none of the library's closed forms.
#pragma once

#include <algorithm>
#include <complex>
#include <functional>

#include "tests/support/shapes.hpp"

namespace kernfold::test::oracle {

using pfft::Element;
using pfft::Vector;
using Complex = std::complex<double>;
using Function = std::function<Complex(const Vector&)>;

inline Vector plus(const Vector& a, double s, const Vector& b) {
  return {a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]};
}
inline double dot(const Vector& a, const Vector& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}
inline double length(const Vector& a) { return std::sqrt(dot(a, a)); }
inline Vector unit(const Vector& a) { return plus({}, 1 / length(a), a); }
inline Vector cross(const Vector& a, const Vector& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

/// Twice the area, along the normal.
inline Vector vector_area(const Element& e) {
  return cross(plus(e.corners[2], -1, e.corners[0]),
               plus(e.corners[e.count == 4 ? 3 : 0], -1, e.corners[1]));
}

/// The N-point Gauss rule on each of `parts` parts of [a, b].
template <int N, class Integrand>
Complex gauss(double a, double b, int parts, const Integrand& f) {
  static const auto rule = [] {
    std::array<std::array<double, 2>, N> nodes{};
    for (int i = 0; i < N; ++i) {
      double x = std::cos(std::numbers::pi * (i + 0.75) / (N + 0.5));
      const auto slope = [&] {
        return N * (std::legendre(N - 1, x) - x * std::legendre(N, x)) / (1 - x * x);
      };
      for (int step = 0; step < 6; ++step) x -= std::legendre(N, x) / slope();
      nodes[i] = {(1 + x) / 2, 1 / ((1 - x * x) * slope() * slope())};
    }
    return nodes;
  }();
  Complex sum = 0;
  for (int part = 0; part < parts; ++part) {
    for (const auto& [x, w] : rule) sum += w * f(a + (b - a) * (part + x) / parts);
  }
  return (b - a) / parts * sum;
}

/// The mean of f over an element. `graded` crowds the nodes towards the edges.
template <int N>
Complex smooth_mean(const Element& e, const Function& f, bool graded = false) {
  if (e.count == 1) return f(e.corners[0]);
  const auto& c = e.corners;
  const Vector& last = c[e.count - 1];
  const auto along = [&](const auto& g) {
    return gauss<N>(0, 1, 1, [&](double t) {
      return graded ? 6 * t * (1 - t) * g(t * t * (3 - 2 * t)) : g(t);
    });
  };
  return along([&](double u) {
    return along([&](double v) {
      const Vector bottom = plus(c[0], u, plus(c[1], -1, c[0]));
      const Vector dv = plus(plus(last, u, plus(c[2], -1, last)), -1, bottom);
      const Vector du = plus(plus({}, 1 - v, plus(c[1], -1, c[0])), v, plus(c[2], -1, last));
      return 2 * length(cross(du, dv)) / length(vector_area(e)) * f(plus(bottom, v, dv));
    });
  });
}

inline Vector centroid(const Element& e) {
  Vector x{};
  for (int a = 0; a < 3; ++a)
    x[a] = smooth_mean<2>(e, [&](const Vector& y) { return y[a]; }).real();
  return x;
}

inline double diameter(const Element& e) {
  double most = 0;
  for (int i = 0; i < e.count * e.count; ++i)
    most = std::max(most, length(plus(e.corners[i / e.count], -1, e.corners[i % e.count])));
  return most;
}

/// The mean over e of kernel(x - y). Near e it is in polar coordinates about x's foot, where sinh
/// substitutions make both integrands smooth.
inline Complex entry(const Function& kernel, const Vector& x, const Element& e) {
  const double distance = length(plus(x, -1, e.corners[0]));
  if (e.count == 1 && distance == 0) return 0;
  if (distance > 2.5 * diameter(e))
    return smooth_mean<6>(e, [&](const Vector& y) { return kernel(plus(x, -1, y)); });
  const Vector normal = unit(vector_area(e));
  double height = dot(plus(x, -1, e.corners[0]), normal);
  if (std::abs(height) < 1e-12 * diameter(e)) height = 0;
  const auto parts = [](double span) { return 1 + static_cast<int>(span / 3); };
  Complex sum = 0;
  for (int i = 0; i < e.count; ++i) {
    const Vector a = plus(e.corners[i], -1, x);
    const Vector b = plus(e.corners[(i + 1) % e.count], -1, x);
    const Vector tangent = unit(plus(b, -1, a));
    const Vector outward = cross(tangent, normal);
    const double d = dot(a, outward);
    if (std::abs(d) < 1e-13 * diameter(e)) continue;
    const double from = std::asinh(dot(a, tangent) / std::abs(d));
    const double to = std::asinh(dot(b, tangent) / std::abs(d));
    sum += gauss<14>(from, to, parts(to - from), [&](double s) {
      const Vector ray = plus(plus({}, d, outward), std::abs(d) * std::sinh(s), tangent);
      const double reach = length(ray);
      const auto ring = [&](double r) {
        return r * kernel(plus(plus({}, height, normal), -r / reach, ray));
      };
      const double h = std::abs(height);
      const double top = h > 0 ? std::asinh(reach / h) : 0;
      return std::copysign(1 / std::cosh(s), d) *
             (h > 0 ? gauss<14>(0, top, parts(top),
                                [&](double v) { return h * std::cosh(v) * ring(h * std::sinh(v)); })
                    : gauss<14>(0, reach, 1, ring));
    });
  }
  return 2.0 * sum / length(vector_area(e));
}

/// The mean of that over a target, to about 1e-6.
inline Complex galerkin_entry(const Function& kernel, const Element& target,
                              const Element& source) {
  const auto inner = [&](const Vector& x) { return entry(kernel, x, source); };
  return length(plus(centroid(target), -1, centroid(source))) > diameter(target) + diameter(source)
             ? smooth_mean<4>(target, inner)
             : smooth_mean<16>(target, inner, true);
}

}  // namespace kernfold::test::oracle
