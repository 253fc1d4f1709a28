// The simulator's mma, and the shuffles that stand in for it on sm_75, against a plain product.
#include <gtest/gtest.h>

#include <numeric>

#include "kernels/core/tile.cuh"
#include "tools/ptxsim/proof/device_buffer.hpp"

namespace ptxsim {
namespace {

/// c += a b for a of 8 x 4 and b of 4 x 8, all by rows.
__global__ void multiply(const double* a, const double* b, double* c, bool by_shuffles) {
  using namespace kernfold::kernels;
  const auto [group, member] = TileLane();
  double* const own = c + 8 * group + 2 * member;
  double sum[] = {own[0], own[1]};
  if (by_shuffles) {
    add_product_by_shuffles(a[4 * group + member], b[8 * member + group], sum);
  } else {
    add_product(a[4 * group + member], b[8 * member + group], sum);
  }
  own[0] = sum[0];
  own[1] = sum[1];
}

TEST(Tiles, MultiplyAsMatrices) {
  std::vector<double> values(64);
  std::iota(values.begin(), values.end(), 1);
  std::vector<double> expected = values;
  for (int i = 0; i < 64; ++i) {
    for (int k = 0; k < 4; ++k) expected[i] += values[i / 8 * 4 + k] * values[32 + 8 * k + i % 8];
  }
  const DeviceBuffer<double> operands(values);
  for (const bool by_shuffles : {false, true}) {
    const DeviceBuffer<double> sums(values);
    multiply<<<1, 32>>>(operands, operands + 32, sums, by_shuffles);
    EXPECT_EQ(sums.read(), expected);
  }
}

}  // namespace
}  // namespace ptxsim
