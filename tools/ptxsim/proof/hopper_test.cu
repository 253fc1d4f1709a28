// What only code for sm_90 has: the larger mma, and launches that overlap.
#include <gtest/gtest.h>

#include <numeric>

#include "kernels/core/tile.cuh"
#include "tools/ptxsim/proof/device_buffer.hpp"

namespace ptxsim {
namespace {

using namespace kernfold::kernels;

/// c += a b for a of 16 x 8 and b of 8 x 8, all by rows.
__global__ void multiply_stacked(const double* a, const double* b, double* c) {
  const auto [group, member] = TileLane();
  double lefts[2][2];
  double right[2];
  double sums[2][2];
  for (int e = 0; e < 2; ++e) {
    right[e] = b[8 * (member + 4 * e) + group];
    for (int h = 0; h < 2; ++h) {
      lefts[h][e] = a[8 * (8 * h + group) + member + 4 * e];
      sums[h][e] = c[8 * (8 * h + group) + 2 * member + e];
    }
  }
  add_products(lefts, right, sums);
  for (int e = 0; e < 2; ++e) {
    for (int h = 0; h < 2; ++h) c[8 * (8 * h + group) + 2 * member + e] = sums[h][e];
  }
}

TEST(Hopper, StackedTilesMultiplyAsMatrices) {
  std::vector<double> values(192);
  std::iota(values.begin(), values.end(), 1);
  std::vector<double> expected = values;
  for (int i = 0; i < 128; ++i) {
    for (int k = 0; k < 8; ++k) expected[i] += values[i / 8 * 8 + k] * values[128 + 8 * k + i % 8];
  }
  const DeviceBuffer<double> operands(values);
  const DeviceBuffer<double> sums(values);
  multiply_stacked<<<1, 32>>>(operands, operands + 128, sums);
  EXPECT_EQ(sums.read(), expected);
}

__global__ void append_digit(int* number, int digit) {
  admit_next();
  await_last();
  *number = 10 * *number + digit;
}

TEST(Hopper, LaunchesThatOverlapKeepTheirOrder) {
  ASSERT_TRUE(can_overlap(append_digit));
  const DeviceBuffer<int> number(std::vector{0});
  for (const int digit : {1, 2, 3})
    launch({}, append_digit, {1, 1, 0, true}, static_cast<int*>(number), digit);
  EXPECT_EQ(number.read()[0], 123);
}

}  // namespace
}  // namespace ptxsim
