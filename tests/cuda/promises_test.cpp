// What the API promises of every plan on a device. Runs under the simulator, posing as two devices.
#include <cuda_runtime_api.h>

#include <utility>

#include "tests/cuda/jobs.hpp"
#include "tests/support/support.hpp"
#include "tools/ptxsim/control.hpp"

namespace kernfold::test {
namespace {

struct Case {
  const char* name;
  MakeJob make;
};
void PrintTo(const Case& job, std::ostream* out) { *out << job.name; }

std::vector<Case> cases() {
  return {{"form", form_job({9, 20, 21}, 1)},
          {"form_in_one_launch", form_job({3, 4}, 2, true)},
          {"form_on_tensor_cores", form_job({4, 9, 10}, 20, true)},
          {"form_by_fft", form_job({2, 600}, 2)},
          {"form_of_many_pairs", form_job({9, 9, 3}, 70)},
          {"separable_form", separable_form_job(40, 3)},
          {"direct_product", product_job({.levels = {{3}, {4}}, .batch = 2})},
          {"product", product_job({.levels = {{3}, {4, 4, toeplitz::Structure::hankel}, {5}},
                                   .batch = 2,
                                   .method = toeplitz::ProductMethod::fft})},
          {"pfft", pfft_job(6, pfft::Method::grid)},
          {"tree", pfft_job(6, pfft::Method::tree)},
          {"step", convolution_job(5, 70, 1)},
          {"block", convolution_job(5, 70, 40)},
          {"scan", convolution_job(5, 2, 700)},
          {"implicit", implicit_job(70)},
          {"few_materials", materials_job(3, 1, 2, 7, 400)},
          {"many_materials", materials_job(70, 1, 2, 90, 9)},
          {"step_of_materials", materials_job(70, 1, 2, 90, 1)},
          {"no_terms", convolution_job(0, 2, 3)},
          {"green", green_job(100, 5)},
          {"yukawa", green_job(10, 5, {{0, 2}})},
          {"tikhonov", tikhonov_job(3, 9, 9, false)},
          {"kept_factors", tikhonov_job(3, 9, 9, true)},
          {"translations", translations_job(2, 6)},
          {"ring_sum", ring_sum_job(130, 1, 0.1, 24)},
          {"revolved", revolved_job(6, 5)},
          {"yukawa_sum", ring_sum_job(20, 1, 0.1, 0, {{0, 1}})},
          {"single_layer", single_layer_job()},
          {"double_layer", double_layer_job()},
          {"radiate", radiate_job(1)}};
}

class Promises : public ::testing::TestWithParam<Case> {
 protected:
  Promises() { cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking); }
  ~Promises() override { cudaStreamDestroy(stream); }

  static std::vector<double> run(const Executor& executor, const Job& job) {
    job.prepare();
    job.execute();
    return Array<double>(executor, job.result).to_host();
  }

  static std::vector<double> run(const Executor& executor) {
    return run(executor, GetParam().make(executor));
  }

  cudaStream_t stream = nullptr;
  ptxsim::Control& simulator = *ptxsim_control();
};
INSTANTIATE_TEST_SUITE_P(, Promises, ::testing::ValuesIn(cases()),
                         ::testing::PrintToStringParamName());

TEST_P(Promises, ExecutionNeitherAllocatesNorWaitsAndKeepsToItsStream) {
  const Executor executor = Executor::cuda({.stream = stream});
  simulator.watch(false);
  const Job job = GetParam().make(executor);
  const std::set<const void*> only{stream};
  EXPECT_EQ(simulator.activity().streams, only);

  simulator.watch(false);
  job.prepare();
  job.execute();
  const ptxsim::Activity activity = simulator.activity();
  EXPECT_EQ(activity.allocations, 0);
  EXPECT_EQ(activity.synchronisations, 0);
  EXPECT_EQ(activity.streams, only);
}

TEST_P(Promises, AGraphReplaysWithTheSameBits) {
  const Executor executor = Executor::cuda({.stream = stream});
  const Job job = GetParam().make(executor);
  cudaGraph_t graph = nullptr;
  cudaGraphExec_t replay = nullptr;
  cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal);
  job.prepare();
  job.execute();
  cudaStreamEndCapture(stream, &graph);
  cudaGraphInstantiate(&replay, graph, 0);

  const std::vector<double> expected = run(executor);
  for (int time = 0; time < 2; ++time) {
    cudaMemsetAsync(job.result.data(), 0xff, job.result.size() * sizeof(double), stream);
    cudaGraphLaunch(replay, stream);
    EXPECT_EQ(Array<double>(executor, job.result).to_host(), expected);
  }
  cudaGraphExecDestroy(replay);
  cudaGraphDestroy(graph);
}

TEST_P(Promises, EveryFailedAllocationThrowsAndLeaksNothing) {
  const std::vector<double> expected = run(Executor::cuda());
  for (int successes = 0;; ++successes) {
    simulator.watch(false);
    simulator.fail_allocation(successes);
    try {
      EXPECT_EQ(run(Executor::cuda({.stream = stream})), expected);
      EXPECT_EQ(simulator.activity().allocations, successes);  // No failure was swallowed.
      break;
    } catch (const OutOfMemory&) {
      ASSERT_EQ(simulator.live_allocations(), 0) << successes;
      ASSERT_EQ(cudaGetLastError(), cudaSuccess);
    }
  }
  simulator.fail_allocation(-1);
}

TEST_P(Promises, AnotherDeviceGivesTheSameAndIsNeverLeftCurrent) {
  EXPECT_EQ(run(Executor::cuda({.device = 1})), run(Executor::cuda({.device = 0})));
  int device = -1;
  cudaGetDevice(&device);
  EXPECT_EQ(device, 0);
}

TEST(Replays, PastTheHorizonAreReported) {
  cudaStream_t stream = nullptr;
  cudaStreamCreate(&stream);
  const Executor executor = Executor::cuda({.stream = stream});
  const Job job = implicit_job(3)(executor);
  job.prepare();
  cudaGraph_t graph = nullptr;
  cudaGraphExec_t replay = nullptr;
  cudaStreamBeginCapture(stream, cudaStreamCaptureModeGlobal);
  job.execute();
  cudaStreamEndCapture(stream, &graph);
  cudaGraphInstantiate(&replay, graph, 0);
  for (int time = 0; time < 4; ++time) cudaGraphLaunch(replay, stream);
  EXPECT_NO_THROW(executor.synchronize());
  cudaGraphLaunch(replay, stream);
  EXPECT_TRUE(rejects("past t_max", [&] { executor.synchronize(); }));
  cudaGraphExecDestroy(replay);
  cudaGraphDestroy(graph);
  cudaStreamDestroy(stream);
}

// The difference between two runs leaves out what they do at the start and the end. A product with
// the matrix is counted apart.
TEST(KrylovSteps, WaitOnceAndLaunchFourKernels) {
  const Executor executor = Executor::cuda();
  const auto activity_of = [&](const MakeJob& make) {
    const Job job = make(executor);
    ptxsim_control()->watch(false);
    job.execute();
    executor.synchronize();
    return ptxsim_control()->activity();
  };
  const ptxsim::Activity product = activity_of(product_job({.levels = {{5000}}}));
  for (const bool gmres : {true, false}) {
    const ptxsim::Activity three = activity_of(krylov_job(gmres, 5000, 3));
    const ptxsim::Activity four = activity_of(krylov_job(gmres, 5000, 4));
    EXPECT_EQ(four.synchronisations - three.synchronisations, 1);
    EXPECT_EQ(four.copies - three.copies, product.copies);  // That has the one of `synchronize`.
    EXPECT_EQ(four.launches.size() - three.launches.size(), product.launches.size() + 4);
  }
}

/// Hands out pieces of one block, as a pool does.
class Arena final : public Allocator {
 public:
  void* allocate(std::size_t bytes) override {
    held += bytes;
    return memory_.data() + std::exchange(used_, used_ + (bytes + 63) / 64 * 64);
  }
  void deallocate(void* /*block*/, std::size_t bytes) noexcept override { held -= bytes; }

  std::size_t held = 0;

 private:
  Array<char> memory_{Executor::cuda(), {Index{64} << 20}};
  std::size_t used_ = 0;
};

TEST(Allocators, ReplaceCudaMalloc) {
  const auto arena = std::make_shared<Arena>();
  ptxsim_control()->watch(false);
  {
    const Executor executor = Executor::cuda({.allocator = arena});
    const Job job = translations_job(2, 6)(executor);
    job.execute();
    executor.synchronize();
    EXPECT_GT(arena->held, 0);
  }
  EXPECT_EQ(ptxsim_control()->activity().allocations, 0);
  EXPECT_EQ(arena->held, 0);
}

TEST(Views, OfAnotherDeviceOrMisalignedAreRefused) {
  const Executor executor = Executor::cuda({.device = 0});
  Array<double> near(executor, {8});
  Array<double> far(Executor::cuda({.device = 1}), {4});
  EXPECT_TRUE(rejects("pairs is a device view of memory that cuda (device 0",
                      [&] { kifmm::Green<double>(executor, {8}).evaluate(far, near); }));
  const auto odd = device_view(reinterpret_cast<std::complex<double>*>(near.data() + 1), 1);
  EXPECT_TRUE(rejects("aligned to 16", [&] {
    toeplitz::Form<std::complex<double>>(executor, {{{1}}}).set_vectors(0, odd, odd);
  }));
}

}  // namespace
}  // namespace kernfold::test
