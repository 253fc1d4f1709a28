#pragma once

#include <array>
#include <complex>
#include <optional>
#include <span>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/function.hpp"
#include "kernfold/view.hpp"

namespace kernfold::vie {

/// The numbers of this family.
using Complex = std::complex<double>;
/// A point or a direction in space.
using Point = std::array<double, 3>;

/// The kernel G of a cell integral. It is exp(i k r) / (4 pi r) unless you give a function.
struct Kernel {
  /// The wavenumber k, whose imaginary part may not be negative. 0 gives the Laplace kernel. If you
  /// give a function, setting this to the fastest rate at which it varies saves work.
  Complex wavenumber = 0;
  /// Your own G(x - y). It is called on the host, from one thread, and never at 0. Its rules are
  /// refined until they agree to the tolerance.
  Function<Complex(const Point& difference)> function{};
  /// Near 0, your function must be r^(-singularity) times one that is smooth in r and in direction.
  /// That may hold only inside a narrow core, which is searched for down to 1e-15 of a cell.
  double singularity = 1;
};

/// A weight along one axis of a cell: a polynomial, and perhaps sheets on the two faces. A sheet
/// stands for something like a surface charge, and one of 1 weighs as much as the polynomial 1. The
/// two sides of a Weight may both have sheets on at most one axis.
struct Factor {
  /// The coefficients of 1, x, x^2 and so on, where x runs from -1 to 1. The degree is at most 10.
  std::vector<double> polynomial{1};
  double lower = 0;  ///< The sheet on the face at x = -1.
  double upper = 0;  ///< The sheet on the face at x = 1.

  /// Compares every field.
  friend bool operator==(const Factor&, const Factor&) = default;
};

/// The weight f(x) g(y) of a cell integral. Each side is a product of one Factor per axis.
struct Weight {
  std::array<Factor, 3> f{};  ///< The weight in the cell of x.
  std::array<Factor, 3> g{};  ///< The weight in the cell of y.
};

/// The cells and the rule of `cell_integrals`.
struct IntegralOptions {
  /// The sides of a cell.
  Point sides{1, 1, 1};
  /// The error allowed, relative to the integral of |G| times the largest |f| and |g|. It is from
  /// 1e-13 to 0.1.
  double tolerance = 1e-10;
  /// If this is not 0, the tolerance is ignored. The midpoint rule is then used, on this many
  /// subcells per side and without the pairs of points that coincide. It is at most 1024.
  Index subcells = 0;
  /// Along this axis, counted from 0, the kernel takes x + y in place of x - y, as an image in a
  /// plane does. The offset along it is then the sum of the two centres.
  std::optional<int> image_axis{};
  /// Called as the offsets are done.
  Progress progress{};
};

/// Integrates G(x - y) f(x) g(y) over two cells, for every offset and every weight.
///
/// An offset is the centre of x's cell less that of y's, in units of the sides. It need not be
/// whole. The shape of `values` is (offsets, weights). The function returns how many times it
/// evaluated the kernel. It allocates and synchronises.
KERNFOLD_API Index cell_integrals(const Executor& executor, const Kernel& kernel,
                                  std::span<const Point> offsets, std::span<const Weight> weights,
                                  const View<Complex>& values, const IntegralOptions& options = {});
/// Gives the real parts of the same integrals.
KERNFOLD_API Index cell_integrals(const Executor& executor, const Kernel& kernel,
                                  std::span<const Point> offsets, std::span<const Weight> weights,
                                  const View<double>& values, const IntegralOptions& options = {});

}  // namespace kernfold::vie
