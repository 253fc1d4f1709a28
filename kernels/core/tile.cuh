// Products of small tiles of doubles, by a whole warp.
#pragma once

#include "kernels/core/launch.cuh"

namespace kernfold::kernels {

/// A lane's place in a tile. Of an 8 x 4 left operand it holds entry (group, member), and of a 4 x
/// 8 right operand entry (member, group). Of an 8 x 8 result it holds entries 2 member and 2 member
/// + 1 of row `group`.
struct TileLane {
  int group = static_cast<int>(threadIdx.x % warp_size / 4);
  int member = static_cast<int>(threadIdx.x % 4);
};

/// sum += left right, where there are no FP64 tensor cores. Double is so slow on those devices that
/// it hides the shuffles.
__device__ inline void add_product_by_shuffles(double left, double right, double (&sum)[2]) {
  const TileLane lane;
  for (int k = 0; k < 4; ++k) {
    const double a = __shfl_sync(whole_warp, left, 4 * lane.group + k);
    for (int e = 0; e < 2; ++e)
      sum[e] = fma(a, __shfl_sync(whole_warp, right, 4 * (2 * lane.member + e) + k), sum[e]);
  }
}

/// sum += left right
__device__ __forceinline__ void add_product(double left, double right, double (&sum)[2]) {
#if __CUDA_ARCH__ >= 800
  asm volatile("mma.sync.aligned.m8n8k4.row.col.f64.f64.f64.f64 {%0, %1}, {%2}, {%3}, {%0, %1};"
               : "+d"(sum[0]), "+d"(sum[1])
               : "d"(left), "d"(right));
#else
  add_product_by_shuffles(left, right, sum);
#endif
}

/// sums[h] += lefts[h] right, for operands of 8 x 8. Entry e of each is as in an operand of
/// add_product, and 4 e further along the sum. Hopper takes two such products in the time of one.
template <int count>
__device__ __forceinline__ void add_products(const double (&lefts)[count][2],
                                             const double (&right)[2], double (&sums)[count][2]) {
#if __CUDA_ARCH__ >= 900
  constexpr bool stacked = count == 2;
#else
  constexpr bool stacked = false;
#endif
  if constexpr (stacked) {
    asm volatile(
        "mma.sync.aligned.m16n8k8.row.col.f64.f64.f64.f64 {%0, %1, %2, %3}, {%4, %5, %6, %7}, "
        "{%8, %9}, {%0, %1, %2, %3};"
        : "+d"(sums[0][0]), "+d"(sums[0][1]), "+d"(sums[1][0]), "+d"(sums[1][1])
        : "d"(lefts[0][0]), "d"(lefts[1][0]), "d"(lefts[0][1]), "d"(lefts[1][1]), "d"(right[0]),
          "d"(right[1]));
  } else {
    for (int e = 0; e < 2; ++e) {
      for (int h = 0; h < count; ++h) add_product(lefts[h][e], right[e], sums[h]);
    }
  }
}

}  // namespace kernfold::kernels
