// An interpolative decomposition by Gram-Schmidt with pivoting. Each step takes the column that has
// the most left of it, relative to its own size, and removes that from all the others. A column's
// coefficients in terms of the chosen ones are updated as in Gauss-Jordan elimination, so no
// triangular solve follows. Columns are independent within a step, and are the lanes or threads.
#pragma once

#include "kernels/pfft/tree/interface.hpp"

// GCC does not flatten what a function that is always inlined calls through a lambda.
#ifdef __CUDACC__
#define KERNFOLD_TEAMWORK __device__ __forceinline__
#else
#define KERNFOLD_TEAMWORK inline
#endif

namespace kernfold::kernels::pfft {

/// A Team has a type V with load and store. for_columns(n, f) calls f(j) for the first of every V
/// of columns, and for_each(n, f) for every j. Both end when all their calls have, as does
/// largest(n, values), which returns the first place of the largest.
template <class Team>
KERNFOLD_TEAMWORK void find_skeleton(const Skeletons& job, Index item, const Team& team) {
  using V = typename Team::V;
  using kernels::select;
  const int n = job.columns[item];
  const Index stride = job.stride;
  double* const values = job.values + item * job.samples * stride;
  double* const coefficients = job.coefficients + item * stride * stride;
  double* const left = job.scratch + item * (job.samples + 3 * stride);  // Squared, and relative.
  double* const scales = left + stride;
  double* const pivot_coefficients = scales + stride;
  double* const pivot = pivot_coefficients + stride;
  std::int32_t* const chosen = job.chosen + item * (1 + stride);

  team.for_columns(n, [&](int j) {
    V square(0);
    for (int i = 0; i < job.samples; ++i) {
      const V value = Team::load(values + i * stride + j) * V(job.weights[i]);
      Team::store(value, values + i * stride + j);
      square = mul_add(value, value, square);
    }
    Team::store(select(V(0) < square, V(1) / square, V(0)), scales + j);
    Team::store(select(V(0) < square, V(1), V(0)), left + j);
  });

  int rank = 0;
  for (; rank < n && rank < job.samples; ++rank) {
    const int best = team.largest(n, left);
    if (!(left[best] > job.tolerance * job.tolerance)) break;
    const double inverse = scales[best] / left[best];
    team.for_each(job.samples + rank + 1, [&](int i) {
      const int k = i - job.samples;
      if (k < 0) pivot[i] = values[i * stride + best];
      if (k >= 0 && k < rank) pivot_coefficients[k] = coefficients[k * stride + best];
      if (k == rank) chosen[1 + rank] = best;
    });
    team.for_columns(n, [&](int j) {
      // The number of samples is a multiple of 4, and four sums hide each other's latency.
      V sums[4]{V(0), V(0), V(0), V(0)};
      double* const column = values + j;
      for (int i = 0; i < job.samples; i += 4) {
        KERNFOLD_UNROLL
        for (int k = 0; k < 4; ++k)
          sums[k] = mul_add(V(pivot[i + k]), Team::load(column + (i + k) * stride), sums[k]);
      }
      const V along = (sums[0] + sums[1] + (sums[2] + sums[3])) * V(inverse);
      for (V& sum : sums) sum = V(0);
      for (int i = 0; i < job.samples; i += 4) {
        KERNFOLD_UNROLL
        for (int k = 0; k < 4; ++k) {
          const V value =
              neg_mul_add(along, V(pivot[i + k]), Team::load(column + (i + k) * stride));
          Team::store(value, column + (i + k) * stride);
          sums[k] = mul_add(value, value, sums[k]);
        }
      }
      Team::store((sums[0] + sums[1] + (sums[2] + sums[3])) * Team::load(scales + j), left + j);
      for (int k = 0; k < rank; ++k) {
        double* const entry = coefficients + k * stride + j;
        Team::store(neg_mul_add(along, V(pivot_coefficients[k]), Team::load(entry)), entry);
      }
      Team::store(along, coefficients + rank * stride + j);
    });
  }
  team.for_each(1, [&](int) { chosen[0] = rank; });
}

/// One thread, whose Lanes have V, its `width`, load and store.
template <class Lanes>
struct Alone : Lanes {
  template <class Body>
  void for_columns(int n, const Body& body) const {
    for (int j = 0; j < n; j += Lanes::width) body(j);
  }
  template <class Body>
  void for_each(int n, const Body& body) const {
    for (int j = 0; j < n; ++j) body(j);
  }
  [[nodiscard]] int largest(int n, const double* values) const {
    return static_cast<int>(std::max_element(values, values + n) - values);
  }
};

}  // namespace kernfold::kernels::pfft
