// Machines that are not in order, and work that is long. These need the simulator.
#include <cuda_runtime_api.h>

#include <algorithm>
#include <cstdlib>

#include "kernfold/detail/machine.hpp"
#include "tests/cli/commands.hpp"
#include "tests/cuda/jobs.hpp"
#include "tests/kifmm/scenes.hpp"
#include "tools/ptxsim/control.hpp"

namespace kernfold::test {
namespace {

/// The simulator reads its settings once, so each check is a process of its own.
void expect_fallback(const char* variable, const char* value, const std::string& reason) {
  KERNFOLD_NEED_THE_SIMULATOR();
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  setenv(variable, value, 1);
  const auto choose = [] {
    const CudaStatus status = cuda_status();
    std::cerr << status.reason;
    const bool clean = cudaGetLastError() == cudaSuccess;
    std::exit(clean && status.has_driver && Executor::best().backend() == Backend::cpu ? 0 : 1);
  };
  EXPECT_EXIT(choose(), ::testing::ExitedWithCode(0), reason);

  ScratchDirectory files;
  const Outcome info = run_command(files, "info");
  EXPECT_NE(info.out.find(reason), std::string::npos) << info.out;
  const Outcome automatic = run_command(files, large_work(files));
  EXPECT_EQ(automatic.status, 0);
  EXPECT_NE(automatic.error.find("CUDA was not used: "), std::string::npos) << automatic.error;
  EXPECT_NE(automatic.error.find(reason), std::string::npos) << automatic.error;
  const Outcome insistent =
      run_command(files, "fit --kernel power --alpha 1 --dt 1 --t-max 1 --backend cuda");
  EXPECT_EQ(insistent.status, 1);
  EXPECT_NE(insistent.error.find(reason), std::string::npos) << insistent.error;
  unsetenv(variable);
}

TEST(Machines, WithAnOldDriverSaySoAndUseTheCpu) {
  expect_fallback("PTXSIM_DRIVER", "old", "driver supports CUDA 11.4, which is older than");
}

TEST(Machines, WithADeviceThatHasNoKernelsSaySoAndUseTheCpu) {
  expect_fallback("PTXSIM_DEVICE", "unsupported", "no kernels for the simulated sm_61");
}

TEST(Machines, GiveCufftsStatusesByName) {
  KERNFOLD_NEED_THE_SIMULATOR();
  std::string messages;
  for (int successes = 0; successes < 12; ++successes) {
    ptxsim_control()->fail_allocation(successes);
    try {
      product_job({.levels = {{3}}, .method = toeplitz::ProductMethod::cufft})(Executor::cuda());
    } catch (const OutOfMemory& error) {
      messages += error.what();
    }
  }
  ptxsim_control()->fail_allocation(-1);
  EXPECT_NE(messages.find("cufftMakePlanMany64 failed: CUFFT_ALLOC_FAILED"), std::string::npos);
}

// The simulator logs each context as it is opened.
TEST(Machines, OpenNoContextOnADeviceThatIsNotUsed) {
  KERNFOLD_NEED_THE_SIMULATOR();
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto work_on_device_1 = [] {
    const ScratchDirectory files;
    setenv("PTXSIM_LOG", files.path("log").c_str(), 1);
    {
      const Executor executor = Executor::cuda({.device = 1});
      const Job job =
          product_job({.levels = {{3}}, .method = toeplitz::ProductMethod::cufft})(executor);
      job.execute();
      static_cast<void>(detail::mark(executor)());
      executor.synchronize();
    }
    int device = -1;
    cudaGetDevice(&device);
    const std::string log = io::read_file(files.path("log"));
    return device == 0 && log.starts_with("context 1") && log.find("context 0") == log.npos;
  };
  EXPECT_EXIT(std::exit(work_on_device_1() ? 0 : 1), ::testing::ExitedWithCode(0), "");
}

TEST(Machines, AreLeftAloneForSmallWork) {
  KERNFOLD_NEED_THE_SIMULATOR();
  ScratchDirectory files;
  files.write("pairs.csv", "1,0,1,0.1\n");
  const std::string green = "green --pairs pairs.csv --modes 3 --wavenumber 1 -o g.csv --json";
  files.write("log", "");
  const Outcome small = run_command(files, green, "PTXSIM_LOG=log");
  EXPECT_EQ(small.error, "");
  EXPECT_NE(small.out.find("too small to repay"), std::string::npos) << small.out;
  EXPECT_EQ(io::read_file(files.path("log")), "");
  const Outcome large = run_command(files, large_work(files) + " --json");
  EXPECT_NE(large.out.find(R"("executor":"cuda)"), std::string::npos) << large.out;
}

// The sum would take days here, so its kernels are skipped. The cpu back end shows that the parts
// add up to the whole.
TEST(LongRingSums, ReportWhatIsDoneAndCanBeCancelledOrCaptured) {
  KERNFOLD_NEED_THE_SIMULATOR();
  ptxsim::Control& simulator = *ptxsim_control();
  cudaStream_t stream = nullptr;
  cudaStreamCreate(&stream);
  const Executor executor = Executor::cuda({.stream = stream});
  std::vector<double> fractions;
  std::vector<std::size_t> launched;
  double stop = 2;
  const Progress progress = [&](double fraction) {
    fractions.push_back(fraction);
    launched.push_back(simulator.activity().launches.size());
    return fraction < stop;
  };
  const Rings rings = square(22'000);
  const Shape shape{22'000, 200};
  kifmm::Sum<double> sum(executor, view_of(rings),
                         {.modes = 200, .direct = true, .progress = progress});
  const Array<double> q(executor, shape);
  Array<double> u(executor, shape);
  executor.synchronize();
  simulator.skip_kernels(true);

  simulator.watch(false);
  fractions.clear(), launched.clear();
  sum.apply(q, u);
  ASSERT_GE(fractions.size(), 3);
  EXPECT_EQ(std::ranges::adjacent_find(fractions, std::greater_equal()), fractions.end());
  EXPECT_EQ(std::ranges::adjacent_find(launched, std::greater_equal()), launched.end());
  stop = 0.1;
  EXPECT_THROW(sum.apply(q, u), Cancelled);

  cudaGraph_t graph = nullptr;
  cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal);
  sum.apply(q, u);
  cudaStreamEndCapture(stream, &graph);
  cudaGraphDestroy(graph);
  executor.synchronize();
  simulator.skip_kernels(false);
  cudaStreamDestroy(stream);
}

}  // namespace
}  // namespace kernfold::test
