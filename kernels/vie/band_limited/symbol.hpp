// The band-limited Green's tensor. See kernels/core/each.hpp.
//
// The tensor is (k^2 + grad grad) of the function whose transform is 1 / (xi^2 - k^2) inside the
// grid's band, and 0 outside. Split that transform as Ewald does:
//
//     1 / (xi^2 - k^2) = integral over [0, T] of exp(t (k^2 - xi^2)) dt + the rest.
//
// The rest is negligible outside the band, so the band limit changes only the integrand, which is a
// product over the axes. The function is then exp(i k r) / (4 pi r), plus an integral over t of a
// band-limited heat kernel less the whole one. That takes no FFT, and no larger grid.
#pragma once

#include "kernels/vie/band_limited/cells.hpp"

namespace kernfold::kernels::vie {

/// A heat kernel along one axis and its first two derivatives, at one time and one offset.
struct HeatSample {
  std::array<double, 3> limited;
  std::array<double, 3> whole;
};

/// Gives minus the tensor, times a cell's volume. A row is a line of offsets.
struct BandSymbol {
  Index rows;
  Index columns;
  Index lines;  ///< In a slab.
  Triple sides;
  Index first;  ///< Added to the offsets along the first axis.
  double lift;  ///< Added to the offsets along the last axis.
  Scalar wavenumber;
  int times;
  std::array<const HeatSample*, 3> heat;  ///< (offsets, times)
  const Scalar* weights;                  ///< With exp(t k^2) in them.
  double reach;                           ///< The whole heat kernel is negligible past this.
  Scalar centre;                          ///< The diagonal of the rest at the offset 0.
  double sign;
  Scalar* blocks;  ///< (6, offsets)

  KERNFOLD_SHARED void operator()(Index row, Index column) const {
    const std::array<Index, 3> place{row / lines, row % lines, column};
    const Triple x{static_cast<double>(first + place[0]) * sides[0],
                   static_cast<double>(place[1]) * sides[1],
                   (static_cast<double>(column) + lift) * sides[2]};
    const Distance<double> distance(dot(x, x));
    const bool near = distance.r > 0 && distance.r < reach;

    std::array<Scalar, 7> sums{};  // The six second derivatives, and the function.
    for (int t = 0; t < times; ++t) {
      const HeatSample& a = heat[0][place[0] * times + t];
      const HeatSample& b = heat[1][place[1] * times + t];
      const HeatSample& c = heat[2][place[2] * times + t];
      std::array<double, 7> terms = products(a.limited, b.limited, c.limited);
      if (near) {
        const std::array<double, 7> whole = products(a.whole, b.whole, c.whole);
        for (int e = 0; e < 7; ++e) terms[e] -= whole[e];
      }
      for (int e = 0; e < 7; ++e) sums[e] = mul_add(weights[t], terms[e], sums[e]);
    }

    const Scalar k = wavenumber;
    const Scalar g = distance.green(k);
    const double inverse2 = distance.inverse * distance.inverse;
    const Scalar slope{-k.im * distance.inverse - inverse2, k.re * distance.inverse};
    const Scalar diagonal = k * k * sums[6] + (distance.r > 0 ? g * (k * k + slope) : centre);
    const Scalar radial = g * mul_add(slope, 3.0, k * k) * -inverse2;
    for (int a = 0; a < 3; ++a) {
      for (int b = a; b < 3; ++b) {
        const int e = upper_entry(a, b);
        const Scalar value = mul_add(radial, x[a] * x[b], a == b ? sums[e] + diagonal : sums[e]);
        blocks[(e * rows + row) * columns + column] =
            value * (-sign * sides[0] * sides[1] * sides[2]);
      }
    }
  }

  KERNFOLD_SHARED static std::array<double, 7> products(const Triple& a, const Triple& b,
                                                        const Triple& c) {
    return {a[2] * b[0] * c[0], a[1] * b[1] * c[0], a[1] * b[0] * c[1], a[0] * b[2] * c[0],
            a[0] * b[1] * c[1], a[0] * b[0] * c[2], a[0] * b[0] * c[0]};
  }
};

}  // namespace kernfold::kernels::vie
