// NVIDIA's own algorithms give the host's answers.
#include <gtest/gtest.h>
#include <thrust/execution_policy.h>
#include <thrust/reduce.h>
#include <thrust/scan.h>
#include <thrust/sort.h>

#include <algorithm>
#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_reduce.cuh>
#include <cub/device/device_scan.cuh>
#include <numeric>
#include <random>

#include "tools/ptxsim/proof/device_buffer.hpp"

namespace ptxsim {
namespace {

// One tile, and enough for the multi-block paths with a partial last tile.
constexpr int sizes[] = {1, 1000, 50'001};

template <class T>
std::vector<T> random_values(int count, int most) {
  std::mt19937 engine(count);
  std::vector<T> values(count);
  for (T& value : values)
    value = static_cast<T>(std::uniform_int_distribution(-most, most)(engine));
  return values;
}

/// Calls a CUB algorithm, first for the size of its scratch.
template <class Algorithm>
void with_scratch(const Algorithm& algorithm) {
  std::size_t bytes = 0;
  ASSERT_EQ(algorithm(nullptr, bytes), cudaSuccess);
  const DeviceBuffer<char> scratch(bytes);
  ASSERT_EQ(algorithm(scratch, bytes), cudaSuccess);
}

TEST(Cub, ReducesScansAndSorts) {
  for (const int n : sizes) {
    std::vector<double> values = random_values<double>(n, 1'000'000);
    const DeviceBuffer<double> device(values);
    const double* const in = device;
    const DeviceBuffer<double> sum(1);
    const DeviceBuffer<double> out(n);

    with_scratch([&](void* scratch, std::size_t& bytes) {
      return cub::DeviceReduce::Sum(scratch, bytes, in, +sum, n);
    });
    EXPECT_EQ(sum.read()[0], std::accumulate(values.begin(), values.end(), 0.0));

    with_scratch([&](void* scratch, std::size_t& bytes) {
      return cub::DeviceScan::InclusiveSum(scratch, bytes, in, +out, n);
    });
    std::vector<double> sums(n);
    std::partial_sum(values.begin(), values.end(), sums.begin());
    EXPECT_EQ(out.read(), sums);

    with_scratch([&](void* scratch, std::size_t& bytes) {
      return cub::DeviceRadixSort::SortKeys(scratch, bytes, in, +out, n);
    });
    std::ranges::sort(values);
    EXPECT_EQ(out.read(), values);
  }
}

TEST(Thrust, ReducesScansAndSorts) {
  for (const int n : sizes) {
    const std::vector<int> values = random_values<int>(n, 1000);
    const DeviceBuffer<int> keys(values);
    EXPECT_EQ(thrust::reduce(thrust::device, +keys, keys + n),
              std::accumulate(values.begin(), values.end(), 0));

    const DeviceBuffer<int> ranks(std::vector(n, 1));
    thrust::exclusive_scan(thrust::device, +ranks, ranks + n, +ranks);
    std::vector<int> order(n);
    std::iota(order.begin(), order.end(), 0);
    EXPECT_EQ(ranks.read(), order);

    thrust::stable_sort_by_key(thrust::device, +keys, keys + n, +ranks);
    std::ranges::stable_sort(order, {}, [&](int i) { return values[i]; });
    EXPECT_EQ(ranks.read(), order);
  }
}

}  // namespace
}  // namespace ptxsim
