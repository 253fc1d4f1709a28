// Device math and integer code give the host's answers, and the counters count.
#include <cuda_pipeline_primitives.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <random>

#include "tools/ptxsim/control.hpp"
#include "tools/ptxsim/proof/device_buffer.hpp"

namespace ptxsim {
namespace {

constexpr int functions = 16;

/// x is in [-8, 8] and y in (0, 8]. The large angle takes the slow argument reduction, which is a
/// call.
template <class T>
__host__ __device__ void evaluate(T x, T y, T* out) {
  using namespace std;
  const T all[functions] = {exp(x),      expm1(x),           log(y),      log1p(y),  sin(x),
                            cos(x),      sin(x * T(0x1p40)), atan2(x, y), pow(y, x), sqrt(y),
                            hypot(x, y), fmod(x, y),         erf(x),      tanh(x),   cbrt(x),
                            x / y};
  for (int i = 0; i < functions; ++i) out[i] = all[i];
}

template <class T>
__global__ void math_kernel(const T* in, T* out) {
  evaluate(in[2 * threadIdx.x], in[2 * threadIdx.x + 1], out + functions * threadIdx.x);
}

// The CUDA guide bounds each of these functions by 4 ulps or fewer.
template <class T>
void expect_math() {
  constexpr int count = 500;
  std::mt19937 engine(1);
  std::vector<T> in(2 * count);
  for (int i = 0; i < 2 * count; ++i)
    in[i] = std::uniform_real_distribution<T>(i % 2 == 0 ? -8 : T(0.01), 8)(engine);
  const DeviceBuffer<T> out(functions * count);
  math_kernel<T><<<1, count>>>(DeviceBuffer<T>(in), out);
  const std::vector<T> found = out.read();
  for (int i = 0; i < count; ++i) {
    double exact[functions];
    evaluate<double>(in[2 * i], in[2 * i + 1], exact);
    for (int f = 0; f < functions; ++f) {
      ASSERT_NEAR(found[functions * i + f], exact[f],
                  4 * std::numeric_limits<T>::epsilon() * std::abs(exact[f]))
          << "function " << f << " of " << in[2 * i] << ", " << in[2 * i + 1];
    }
  }
}

TEST(Math, MatchesTheHostInDouble) { expect_math<double>(); }
TEST(Math, MatchesTheHostInFloat) { expect_math<float>(); }

__global__ void rounding_kernel(float x, float* out) {
  const float all[] = {__fdiv_rd(1, x), __fdiv_ru(1, x), __fadd_rz(-x, -1e-9F), __sinf(x),
                       static_cast<float>(__float2int_rd(-x / 2))};
  for (int i = 0; i < 5; ++i) out[i] = all[i];
}

TEST(Math, RoundsAsToldAndApproximatesAsBadlyAsAllowed) {
  const DeviceBuffer<float> out(5);
  rounding_kernel<<<1, 1>>>(3, out);
  const std::vector<float> found = out.read();
  EXPECT_EQ(found[0], 0x1.555554p-2F);
  EXPECT_EQ(found[1], 0x1.555556p-2F);
  EXPECT_EQ(found[2], -3);
  EXPECT_NEAR(std::abs(found[3] - std::sin(3.0)), std::exp2(-20.9), 0x1p-25);
  EXPECT_EQ(found[4], -2);
}

constexpr int results = 12;

__host__ __device__ void mix(long long a, long long b, long long* out) {
  const auto x = static_cast<int>(a);
  const auto y = static_cast<unsigned>(b);
  const auto wide = static_cast<__int128>(a) * b + a;
  long long chain = a;
  for (unsigned i = 0; i < y % 7; ++i) chain = chain % 3 == 0 ? chain / 3 : (chain >> 2) + i;
  const long long all[results] = {a / (b >> 40 | 1),
                                  a % (b | 1),
                                  x / 7,
                                  x >> y % 32,
                                  (y << 5 | y >> 27),
                                  static_cast<short>(a) * 3LL,
                                  static_cast<signed char>(b),
                                  static_cast<long long>(wide >> 64),
                                  chain,
                                  x < 0 ? y : y >> 9 & 63,
                                  static_cast<long long>(static_cast<float>(x)),
                                  static_cast<long long>(static_cast<double>(a) / 8)};
  for (int i = 0; i < results; ++i) out[i] = all[i];
}

__global__ void integer_kernel(const long long* in, long long* out) {
  mix(in[threadIdx.x], in[threadIdx.x + 1], out + results * threadIdx.x);
}

TEST(Integers, MatchTheHost) {
  constexpr int count = 999;
  std::mt19937_64 engine(2);
  std::vector<long long> in(count + 1);
  for (long long& value : in) value = static_cast<long long>(engine());
  std::vector<long long> expected(results * count);
  for (int i = 0; i < count; ++i) mix(in[i], in[i + 1], &expected[results * i]);
  const DeviceBuffer<long long> out(expected.size());
  integer_kernel<<<1, count>>>(DeviceBuffer<long long>(in), out);
  EXPECT_EQ(out.read(), expected);
}

/// The first warp can finish only if the second is given a turn.
__global__ void spin_kernel(int* out) {
  __shared__ volatile int flag;
  if (threadIdx.x == 0) flag = 0;
  __syncthreads();
  if (threadIdx.x == 32) flag = 7;
  if (threadIdx.x == 0) {
    while (flag == 0) {
    }
    *out = flag;
  }
}

TEST(Scheduler, LetsASpinningWarpYield) {
  const DeviceBuffer<int> out(1);
  spin_kernel<<<1, 64>>>(out);
  EXPECT_EQ(out.read()[0], 7);
}

__global__ void strided_kernel(float* data, unsigned stride) {
  __shared__ float tile[32 * 32];
  tile[threadIdx.x * stride] = data[threadIdx.x * stride];
  __syncthreads();
  data[threadIdx.x] = fmaf(tile[(31 - threadIdx.x) * stride], 3, 1);
}

TEST(Counters, CountSectorsConflictsAndFlops) {
  const DeviceBuffer<float> data(std::vector<float>(32 * 32));
  for (const unsigned stride : {1, 2, 3, 32}) {
    ptxsim_control()->watch(true);
    strided_kernel<<<1, 32>>>(data, stride);
    cudaDeviceSynchronize();
    const Counters counters = ptxsim_control()->activity().launches.at(0).counters;
    EXPECT_EQ(counters.sectors, std::min(4 * stride, 32U) + 4);
    EXPECT_EQ(counters.shared_accesses, 2);
    EXPECT_EQ(counters.bank_conflicts, 2 * (std::gcd(stride, 32U) - 1));
    EXPECT_EQ(counters.flops, 64);
  }
}

__global__ void copy_twice(const double* in, double* out) {
  __shared__ double staged[2];
  for (int i = 0; i < 2; ++i) {
    __pipeline_memcpy_async(staged + i, in + i, sizeof(double));
    __pipeline_commit();
  }
  const volatile double* const seen = staged;
  __pipeline_wait_prior(1);
  out[0] = seen[0], out[1] = seen[1];
  __pipeline_wait_prior(0);
  out[2] = seen[1];
}

TEST(AsynchronousCopies, LandOnlyWhenTheyAreWaitedFor) {
  const DeviceBuffer<double> in(std::vector{1.0, 2.0});
  const DeviceBuffer<double> out(3);
  copy_twice<<<1, 1>>>(in, out);
  const std::vector<double> found = out.read();
  EXPECT_EQ(found[0], 1);
  EXPECT_TRUE(std::isnan(found[1]));
  EXPECT_EQ(found[2], 2);
}

TEST(Streams, RunNothingUntilSomethingWaits) {
  const DeviceBuffer<int> device(std::vector{5});
  int host = 0;
  cudaMemcpyAsync(&host, device, sizeof host, cudaMemcpyDeviceToHost);
  EXPECT_EQ(host, 0);
  cudaStreamSynchronize(nullptr);
  EXPECT_EQ(host, 5);
}

TEST(Streams, OrderOnlyBlockingOnesWithTheDefault) {
  for (const unsigned flags : {cudaStreamDefault, cudaStreamNonBlocking}) {
    const DeviceBuffer<char> device(std::vector<char>{1});
    cudaStream_t stream = nullptr;
    cudaStreamCreateWithFlags(&stream, flags);
    cudaMemsetAsync(device, 2, 1, stream);
    EXPECT_EQ(device.read()[0], flags == cudaStreamDefault ? 2 : 1);
    cudaStreamDestroy(stream);
  }
}

}  // namespace
}  // namespace ptxsim
