// The band-limited method's field at points, as jobs of kernels/core/each.hpp in which a row is a
// point. host/vie/stencils.cpp says how they fit together. Vectors are in the grid's order of axes.
#pragma once

#include "kernels/vie/fields/fields.hpp"

namespace kernfold::kernels::vie {

/// Completes a Radiation. A column is an axis.
struct SumSlabs {
  Index rows;
  Index columns;
  Index slabs;
  const Scalar* parts;
  Scalar* fields;

  KERNFOLD_SHARED void operator()(Index point, Index axis) const {
    Scalar sum{};
    for (Index slab = 0; slab < slabs; ++slab) sum = sum + parts[(point * slabs + slab) * 3 + axis];
    fields[3 * point + axis] = sum;
  }
};

/// One in a uniform material.
struct Ball {
  Triple centre;
  double radius;
  Scalar phase2;  ///< The square of the material's wavenumber times the radius.
};

/// The field at a ball's centre. The mean of any wave over a sphere is sin(k r) / (k r) times its
/// value there. So a weighted mean of the cells' fields is exact, and free of the grid's ripples.
struct BallMeans {
  Index rows;
  Index columns;
  Cells whole;
  std::array<Index, 2> planes;  ///< Those whose cells are added.
  Index first_plane;            ///< Of `samples`.
  const Scalar* samples;        ///< What CellField gives.
  const Ball* balls;
  Scalar* fields;

  KERNFOLD_SHARED void operator()(Index point, Index /*column*/) const {
    const Ball ball = balls[point];
    const auto first = [&](int a, double sign) KERNFOLD_INLINED {
      const double place = (ball.centre[a] + sign * ball.radius - whole.corner[a]) / whole.sides[a];
      return static_cast<Index>(
          lesser(greater(place + 0.5, 0.0), static_cast<double>(whole.counts[a])));
    };
    const auto square = [&](int a, Index i) KERNFOLD_INLINED {
      const double d = (whole.at(a, static_cast<double>(i) + 0.5) - ball.centre[a]) / ball.radius;
      return d * d;
    };
    Field sum{};
    std::array<double, 8> moments{};  // Of the weights, in even powers of r.
    for (Index i = first(0, -1), end0 = first(0, 1); i < end0; ++i) {
      for (Index k = first(2, -1), end2 = first(2, 1); k < end2; ++k) {
        const double across = square(0, i) + square(2, k);
        for (Index j = first(1, -1), end1 = first(1, 1); j < end1 && across < 1; ++j) {
          const double r2 = across + square(1, j);
          if (r2 >= 1) continue;
          const double weight = (1 - r2) * (1 - r2) * (1 - r2);
          double term = weight;
          for (double& moment : moments) moment += term, term *= r2;
          if (i < planes[0] || i >= planes[1]) continue;
          const Index cell = ((i - first_plane) * whole.counts[2] + k) * whole.counts[1] + j;
          for (int a = 0; a < 3; ++a)
            sum[a] = mul_add(samples[3 * cell + (3 - a) % 3], weight, sum[a]);
        }
      }
    }
    Scalar total{};
    KERNFOLD_UNROLL_ON_DEVICE
    for (int n = 7; n >= 0; --n)
      total = Scalar{moments[n], 0} - total * ball.phase2 * (1.0 / ((2 * n + 2) * (2 * n + 3)));
    for (int a = 0; a < 3; ++a) fields[3 * point + a] = sum[a] * reciprocal(total);
  }
};

/// One value's part in a point's field, and in the first term that its polynomial leaves out.
struct StencilTerm {
  Index value;
  Scalar weight;
  Scalar omitted;
  bool crosses;  ///< Whether the value is from the interface's other side.
};

struct Stencil {
  Index begin;
  Index end;
  /// A field E that crosses the interface gains normal (jump . E).
  Triple normal;
  Field jump;
  Field incident;  ///< What the incident field adds.
  Field omitted;   ///< What it adds to the term that is left out.
  double doubt;    ///< The error that the terms cannot show, over the size of their sum.
};

/// The result is in the caller's order of axes.
struct ApplyStencils {
  Index rows;
  Index columns;
  const Stencil* stencils;
  const StencilTerm* terms;
  const Scalar* values;
  double omitted_share;  ///< Of the omitted term in the error.
  Scalar* fields;
  double* errors;

  KERNFOLD_SHARED void operator()(Index point, Index /*column*/) const {
    const Stencil& stencil = stencils[point];
    Field sum{};
    Field omitted = stencil.omitted;
    for (Index t = stencil.begin; t < stencil.end; ++t) {
      const StencilTerm& term = terms[t];
      const Scalar* const value = values + 3 * term.value;
      Scalar gain{};
      for (int a = 0; a < 3 && term.crosses; ++a) gain = mul_add(stencil.jump[a], value[a], gain);
      for (int a = 0; a < 3; ++a) {
        const Scalar own = mul_add(gain, stencil.normal[a], value[a]);
        sum[a] = mul_add(own, term.weight, sum[a]);
        omitted[a] = mul_add(own, term.omitted, omitted[a]);
      }
    }
    for (int a = 0; a < 3; ++a) fields[3 * point + (3 - a) % 3] = sum[a] + stencil.incident[a];
    errors[point] = omitted_share * sqrt(norm(omitted[0]) + norm(omitted[1]) + norm(omitted[2])) +
                    stencil.doubt * sqrt(norm(sum[0]) + norm(sum[1]) + norm(sum[2]));
  }
};

}  // namespace kernfold::kernels::vie
