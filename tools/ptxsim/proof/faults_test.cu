// One faulty kernel for each check. Each runs in a child process, which the simulator stops.
#include <gtest/gtest.h>

#include <cstdlib>

#include "tools/ptxsim/control.hpp"
#include "tools/ptxsim/proof/device_buffer.hpp"

namespace ptxsim {
namespace {

template <class Action>
void expect_fault(const char* message, const Action& action) {
  EXPECT_EXIT((action(), cudaDeviceSynchronize(), std::exit(0)),
              ::testing::ExitedWithCode(fault_status), message);
}

__global__ void increment(int* data) { ++data[blockIdx.x * blockDim.x + threadIdx.x]; }

class Faults : public ::testing::Test {
 protected:
  DeviceBuffer<int> data{std::vector<int>(100)};
};

TEST_F(Faults, OutOfBoundsGlobal) {
  expect_fault(
      "out-of-bounds.*offset 400 of an allocation of 400.*increment.*block \\(1, 0, 0\\), thread "
      "\\(36, 0, 0\\)",
      [&] { increment<<<2, 64>>>(data); });
  expect_fault("out-of-bounds.*offset -4 .*increment.*thread \\(0,",
               [&] { increment<<<1, 1>>>(data - 1); });
}

__global__ void overrun_shared(int* data) {
  __shared__ int first[40];
  __shared__ int second[64];
  first[threadIdx.x] = second[threadIdx.x] = 1;
  __syncthreads();
  data[threadIdx.x] = first[data[99]] + second[data[99]];
}

TEST_F(Faults, OutOfBoundsShared) {
  expect_fault("out-of-bounds access to shared.*overrun_shared.*thread \\(40,",
               [&] { overrun_shared<<<1, 64>>>(data); });
}

__global__ void overrun_local(int* data) {
  int own[8];
  for (int i = 0; i < 8; ++i) own[i] = data[i];
  data[threadIdx.x] = own[threadIdx.x];
}

TEST_F(Faults, OutOfBoundsLocal) {
  expect_fault("out-of-bounds access to local.*overrun_local.*thread \\(8,",
               [&] { overrun_local<<<1, 9>>>(data); });
}

__global__ void store_pair(int* data) { *reinterpret_cast<long long*>(data + threadIdx.x) = 1; }

TEST_F(Faults, Misaligned) {
  expect_fault("misaligned.*store_pair.*thread \\(1,", [&] { store_pair<<<1, 2>>>(data); });
}

TEST_F(Faults, UseAfterFree) {
  expect_fault("use after free.*increment.*thread \\(0,", [&] {
    cudaFree(data);
    increment<<<1, 1>>>(data);
  });
}

TEST_F(Faults, UninitialisedGlobal) {
  expect_fault("uninitialised global.*increment.*thread \\(3,", [] {
    const DeviceBuffer<int> fresh(4);
    cudaMemset(fresh, 0, 15);
    increment<<<1, 4>>>(fresh);
  });
}

/// What an earlier block left does not count.
__global__ void read_unwritten(int* data) {
  __shared__ int tile[32];
  if (blockIdx.x == 0 || threadIdx.x != 5) tile[threadIdx.x] = 1;
  __syncthreads();
  data[threadIdx.x] = tile[31 - threadIdx.x];
}

TEST_F(Faults, UninitialisedShared) {
  expect_fault("uninitialised shared.*read_unwritten.*block \\(1, 0, 0\\), thread \\(26,",
               [&] { read_unwritten<<<2, 32>>>(data); });
}

enum class Guard { none, warp, block };

/// Writes, reads the entry `distance` away, and writes again.
__global__ void exchange(int* data, unsigned distance, Guard first, Guard second) {
  extern __shared__ int tile[];
  const auto wait = [](Guard guard) {
    if (guard == Guard::warp) __syncwarp();
    if (guard == Guard::block) __syncthreads();
  };
  tile[threadIdx.x] = 0;
  __syncthreads();
  tile[threadIdx.x] = data[threadIdx.x];
  wait(first);
  data[threadIdx.x] = tile[threadIdx.x ^ distance];
  wait(second);
  tile[threadIdx.x] = 2;
}

TEST_F(Faults, SharedRaces) {
  const auto run = [&](unsigned distance, Guard first, Guard second) {
    return [=, this] { exchange<<<1, 64, 256>>>(data, distance, first, second); };
  };
  expect_fault("race: read of what thread 1 has written.*exchange.*thread \\(0,",
               run(1, Guard::none, Guard::block));
  expect_fault("race: write of what thread 1 has read.*exchange.*thread \\(0,",
               run(1, Guard::block, Guard::none));
  expect_fault("race.*exchange", run(32, Guard::warp, Guard::block));
  expect_fault("race.*exchange", run(32, Guard::block, Guard::warp));
  run(1, Guard::warp, Guard::warp)();
  run(32, Guard::block, Guard::block)();
  EXPECT_EQ(cudaDeviceSynchronize(), cudaSuccess);
}

__global__ void collide(int* data) {
  __shared__ int winner;
  winner = static_cast<int>(threadIdx.x);
  __syncthreads();
  *data = winner;
}

TEST_F(Faults, SharedWritesRace) {
  expect_fault("race: write of what thread 0 has written.*collide.*thread \\(1,",
               [&] { collide<<<1, 2>>>(data); });
}

__global__ void skip_barrier(int* data) {
  if (threadIdx.x < 40) __syncthreads();
  data[threadIdx.x] = 1;
}

TEST_F(Faults, DivergentBarrier) {
  expect_fault("divergent barrier.*skip_barrier.*thread \\(40,",
               [&] { skip_barrier<<<1, 64>>>(data); });
}

__global__ void half_shuffle(int* data, int distance, bool then_wait) {
  if (threadIdx.x < 16) data[threadIdx.x] = __shfl_xor_sync(~0U, data[threadIdx.x], distance);
  if (then_wait) __syncthreads();
}

TEST_F(Faults, DivergentShuffle) {
  expect_fault("divergent shuffle.*lane 16.*half_shuffle.*thread \\(0,",
               [&] { half_shuffle<<<1, 32>>>(data, 16, false); });
  expect_fault("divergent shuffle.*lane 16.*never arrives.*half_shuffle",
               [&] { half_shuffle<<<1, 32>>>(data, 1, true); });
}

TEST_F(Faults, PointersOnTheWrongSide) {
  int host = 0;
  expect_fault("host pointer.*increment.*thread \\(0,", [&] { increment<<<1, 1>>>(&host); });
  expect_fault("host dereferenced the device pointer",
               [&] { *static_cast<volatile int*>(data) = 1; });
  expect_fault("wrong kind", [&] { cudaMemcpy(&host, data, 4, cudaMemcpyHostToDevice); });
  expect_fault("device 1 uses memory of device 0.*increment", [&] {
    cudaSetDevice(1);
    increment<<<1, 1>>>(data);
  });
}

/// Thread `writer` of the grid sets an entry that thread `reader` copies.
__global__ void pass_on(int* data, unsigned writer, unsigned reader, bool barrier) {
  const unsigned thread = blockIdx.x * blockDim.x + threadIdx.x;
  if (thread == writer) data[0] = data[0] + 1;
  if (barrier) __syncthreads();
  if (thread == reader) data[1] = data[0];
}

__global__ void overwrite(int* data, int step) {
  data[0] = 1 + step * static_cast<int>(blockIdx.x);
}

TEST_F(Faults, GlobalRaces) {
  expect_fault(
      "global-memory race: read of what thread 3 has written, with no barrier.*thread \\(40,",
      [&] { pass_on<<<1, 64>>>(data, 3, 40, false); });
  expect_fault(
      "global-memory race: write of what thread 3 has read, with no barrier.*thread \\(40,",
      [&] { pass_on<<<1, 64>>>(data, 40, 3, false); });
  expect_fault("race: read of what thread 3 of block 0 has written.*block \\(2,",
               [&] { pass_on<<<3, 64>>>(data, 3, 131, true); });
  expect_fault("race: write of what thread 3 of block 1 has read.*block \\(2,",
               [&] { pass_on<<<3, 64>>>(data, 131, 67, true); });
  expect_fault("race: write of what thread 0 of block 0 has written",
               [&] { overwrite<<<2, 1>>>(data, 1); });

  // None of these is a race: a barrier, a later launch, and the same value from all.
  pass_on<<<1, 64>>>(data, 3, 40, true);
  pass_on<<<1, 64>>>(data, 40, 3, true);
  overwrite<<<2, 32>>>(data, 0);
  EXPECT_EQ(data.read()[1], 2);
}

/// The last block to count itself adds up what all have written.
__global__ void hand_over(int* data, bool release, bool acquire) {
  data[1 + blockIdx.x] = 2;
  if (release) __threadfence();
  if (atomicAdd(data, 1) + 1U != gridDim.x) return;
  if (acquire) __threadfence();
  data[99] = data[1] + data[2] + data[3];
}

TEST_F(Faults, AHandOverBetweenBlocksNeedsBothFences) {
  expect_fault("race: read .* of block [01]", [&] { hand_over<<<3, 1>>>(data, false, true); });
  expect_fault("race: read .* of block [01]", [&] { hand_over<<<3, 1>>>(data, true, false); });
  hand_over<<<3, 1>>>(data, true, true);
  EXPECT_EQ(data.read()[99], 6);
}

extern "C" __global__ void fill(double* wide, float* narrow, int* whole) {
  wide[threadIdx.x] = threadIdx.x + 0.5;
  narrow[threadIdx.x] = threadIdx.x + 0.5F;
  whole[threadIdx.x] = 1000;
}

TEST_F(Faults, OnlyTheNamedKernelsFloatingPointStoresAreSpoiled) {
  const DeviceBuffer<double> wide(1);
  const DeviceBuffer<float> narrow(1);
  for (const auto& [request, error] : {std::pair{"fill 0.125", 0.125}, {"filler 0.125", 0.0}}) {
    setenv("PTXSIM_SPOIL", request, 1);
    fill<<<1, 1>>>(wide, narrow, data);
    for (const double stored : {wide.read()[0], double{narrow.read()[0]}})
      EXPECT_EQ(stored / 0.5 - 1, stored > 0.5 ? error : -error / 2);
    EXPECT_EQ(data.read()[0], 1000);
  }
  unsetenv("PTXSIM_SPOIL");
}

__global__ void __launch_bounds__(64) bounded() {}

TEST_F(Faults, LaunchesPastTheLimits) {
  expect_fault("block's size is 1025.*increment", [&] { increment<<<1, 1025>>>(data); });
  expect_fault("block's size is 65.*bounded", [] { bounded<<<1, 65>>>(); });
  expect_fault("gridDim.y is 65536.*bounded", [] { bounded<<<dim3(1, 65536), 1>>>(); });
  expect_fault("gridDim.x is 0.*bounded", [] { bounded<<<0, 1>>>(); });
  expect_fault("shared memory is 49153.*bounded", [] { bounded<<<1, 1, 49153>>>(); });
  EXPECT_EQ(cudaFuncSetAttribute(bounded, cudaFuncAttributeMaxDynamicSharedMemorySize, 164 << 10),
            cudaErrorInvalidValue);
  EXPECT_EQ(cudaGetLastError(), cudaErrorInvalidValue);
}

// The child exits without running destructors, so `data` leaks unless it is freed.
TEST_F(Faults, Leaks) {
  expect_fault("leak: 400 bytes", [] {});
  expect_fault("leak: 1 streams", [&] {
    cudaFree(data);
    cudaStream_t stream = nullptr;
    cudaStreamCreate(&stream);
  });
}

TEST_F(Faults, WaitingOrAllocatingDuringACapture) {
  const auto capturing = [](auto action) {
    return [=] {
      cudaStream_t stream = nullptr;
      cudaStreamCreate(&stream);
      cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal);
      action(stream);
    };
  };
  expect_fault("cudaStreamSynchronize on a stream that is being captured",
               capturing(cudaStreamSynchronize));
  expect_fault("cudaMalloc while", capturing([](cudaStream_t) { DeviceBuffer<int>(1); }));
}

__global__ void exotic(int* data) { asm("dp4a.s32.s32 %0, %0, %0, %0;" : "+r"(*data)); }

TEST_F(Faults, UnknownInstructionsAndCalls) {
  expect_fault("unknown instruction: dp4a.s32.s32.*exotic", [&] { exotic<<<1, 1>>>(data); });
  expect_fault("unknown runtime call: cudaDeviceReset", cudaDeviceReset);
}

}  // namespace
}  // namespace ptxsim
