// Streams and graphs, on a real runtime or on the simulator.
#include <cuda_runtime_api.h>

#include <future>

#include "tests/cuda/cases.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

class OnAStream : public ::testing::Test {
 protected:
  void SetUp() override {
    KERNFOLD_NEED_A_DEVICE();
    ASSERT_EQ(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), cudaSuccess);
  }
  void TearDown() override {
    if (replay != nullptr) cudaGraphExecDestroy(replay);
    if (stream != nullptr) cudaStreamDestroy(stream);
  }

  /// In this mode, CUDA refuses any allocation or wait.
  void capture(const std::function<void()>& work) {
    cudaGraph_t graph = nullptr;
    ASSERT_EQ(cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal), cudaSuccess);
    EXPECT_NO_THROW(work());
    ASSERT_EQ(cudaStreamEndCapture(stream, &graph), cudaSuccess);
    ASSERT_EQ(cudaGraphInstantiate(&replay, graph, 0), cudaSuccess);
    cudaGraphDestroy(graph);
  }

  cudaStream_t stream = nullptr;
  cudaGraphExec_t replay = nullptr;
};

class Streams : public OnAStream, public ::testing::WithParamInterface<Case> {};
INSTANTIATE_TEST_SUITE_P(, Streams, ::testing::ValuesIn(cases()),
                         ::testing::PrintToStringParamName());

TEST_P(Streams, AGraphReplaysWithTheSameBits) {
  const Executor executor = Executor::cuda({.stream = stream});
  const Job job = GetParam().make(executor);
  ASSERT_NO_FATAL_FAILURE(capture([&] { job.prepare(), job.execute(); }));

  const std::vector<double> expected = result_of(executor, GetParam().make(executor));
  for (int time = 0; time < 2; ++time) {
    cudaMemsetAsync(job.result.data(), 0xff, job.result.size() * sizeof(double), stream);
    ASSERT_EQ(cudaGraphLaunch(replay, stream), cudaSuccess);
    EXPECT_EQ(Array<double>(executor, job.result).to_host(), expected);
  }
}

using SharedStreams = OnAStream;

// The plans share the executor's pool, its pinned buffer and its cuFFT plans.
TEST_F(SharedStreams, ServeSeveralThreadsAtOnce) {
  const MakeJob make =
      product_job({.levels = {{6}, {6}}, .method = toeplitz::ProductMethod::cufft});
  const Executor alone = Executor::cuda();
  const std::vector<double> expected = result_of(alone, make(alone));
  for (cudaStream_t shared : {stream, cudaStreamPerThread}) {
    const Executor executor = Executor::cuda({.stream = shared});
    std::vector<std::future<void>> threads;
    threads.reserve(4);
    for (int thread = 0; thread < 4; ++thread) {
      threads.push_back(std::async(std::launch::async, [&] {
        for (int time = 0; time < 10; ++time)
          EXPECT_EQ(result_of(executor, make(executor)), expected);
      }));
    }
    for (std::future<void>& thread : threads) thread.get();
  }
}

using Replays = OnAStream;

TEST_F(Replays, PastTheHorizonAreReported) {
  const Executor executor = Executor::cuda({.stream = stream});
  const Job job = implicit_job(3)(executor);
  job.prepare();
  ASSERT_NO_FATAL_FAILURE(capture(job.execute));
  for (int time = 0; time < 4; ++time) cudaGraphLaunch(replay, stream);
  EXPECT_NO_THROW(executor.synchronize());
  cudaGraphLaunch(replay, stream);
  EXPECT_TRUE(rejects("past t_max", [&] { executor.synchronize(); }));
}

}  // namespace
}  // namespace kernfold::test
