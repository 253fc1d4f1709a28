#pragma once

#include <array>
#include <complex>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::vie {

using Complex = std::complex<double>;
using Point = std::array<double, 3>;

/// exp(i k r) / (4 pi r), which is Laplace's kernel for k = 0, or a function of your own.
struct Kernel {
  /// k, with an imaginary part of at least 0. For a function, the fastest rate at which it varies.
  Complex wavenumber = 0;
  /// G(x - y). It is called on the host, from one thread, and never at 0.
  std::function<Complex(const Point& difference)> function{};
  /// Near 0 the function is r^(-singularity) times one that is smooth in r and in the direction.
  double singularity = 1;
};

/// A weight along one axis of a cell.
struct Factor {
  /// sum over m of polynomial[m] x^m, where x runs from -1 to 1. The degree is at most 10.
  std::vector<double> polynomial{1};
  /// Sheets on the two faces, such as a surface charge. A sheet of 1 weighs as much as the
  /// polynomial 1 does. Both f and g may have them on one axis at most.
  double lower = 0;
  double upper = 0;

  friend bool operator==(const Factor&, const Factor&) = default;
};

/// f(x) g(y), each a product over the axes.
struct Weight {
  std::array<Factor, 3> f{};
  std::array<Factor, 3> g{};
};

struct IntegralOptions {
  Point sides{1, 1, 1};
  /// From 1e-13 to 0.1, of the integral of |G| times the largest |f| and |g|.
  double tolerance = 1e-10;
  /// If not 0, the midpoint rule on this many subcells a side, without the pairs of points that
  /// coincide, and the tolerance is not read. At most 1024.
  Index subcells = 0;
  /// Along this axis, from 0, the kernel has x + y for x - y, as the image in a plane does. An
  /// offset is then the sum of the two centres.
  std::optional<int> image_axis{};
  Progress progress{};
};

/// The integrals of G(x - y) f(x) g(y) over two cells, for every offset and weight.
///
/// An offset is the centre of x's cell less that of y's, in sides, and need not be whole. values:
/// (offsets, weights). Returns how many times the kernel was evaluated. Allocates and synchronises.
KERNFOLD_API Index cell_integrals(const Executor& executor, const Kernel& kernel,
                                  std::span<const Point> offsets, std::span<const Weight> weights,
                                  const View<Complex>& values, const IntegralOptions& options = {});
/// Their real parts.
KERNFOLD_API Index cell_integrals(const Executor& executor, const Kernel& kernel,
                                  std::span<const Point> offsets, std::span<const Weight> weights,
                                  const View<double>& values, const IntegralOptions& options = {});

}  // namespace kernfold::vie
