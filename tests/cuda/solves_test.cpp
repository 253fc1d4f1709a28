// What a whole solve asks of the runtime, which only the simulator can count. Each allocation from
// the driver, each wait and each cuFFT plan costs a GPU more than most of a small solve's kernels.
#include <cuda_runtime_api.h>

#include <set>

#include "tests/cuda/jobs.hpp"
#include "tests/support/shapes.hpp"
#include "tests/support/support.hpp"
#include "tests/vie/mie.hpp"
#include "tools/ptxsim/control.hpp"

namespace kernfold::test {
namespace {

class WholeSolves : public ::testing::Test {
 protected:
  void SetUp() override {
    KERNFOLD_NEED_THE_SIMULATOR();
    ptxsim_control()->watch(false);
  }

  /// From the making of the executor on. At 100 microseconds for an allocation and 10 for a wait,
  /// these come to a small part of the 20 to 50 ms that one core takes over these problems.
  static ptxsim::Activity expect_frugal() {
    ptxsim::Activity activity = ptxsim_control()->activity();
    const std::set distinct(activity.fft_plans.begin(), activity.fft_plans.end());
    std::printf(
        "%d allocations, %d of them from the driver; %d waits; %zu launches; %zu cuFFT plans\n",
        activity.allocations, activity.driver_allocations, activity.synchronisations,
        activity.launches.size(), activity.fft_plans.size());
    EXPECT_LE(activity.driver_allocations, 20);
    EXPECT_LE(activity.synchronisations, 400);
    EXPECT_EQ(distinct.size(), activity.fft_plans.size());
    return activity;
  }

  /// The cube's is 0.6606785 times 4 pi epsilon_0 times its side (Hwang and Mascagni, 2004).
  static void expect_cube(double accuracy) {
    std::vector<pfft::Panel> panels;
    for (const pfft::Element& element : cube(1)) panels.push_back({element});
    const Executor executor = Executor::cuda();
    const double farads = pfft::capacitance(executor, panels, {.accuracy = accuracy}).farads[0];
    EXPECT_NEAR(farads / 73.5104e-12, 1, accuracy);
    expect_frugal();
  }

  static void expect_glass(double size, double accuracy) {
    const vie::Solids glass{vie::sphere(size / std::numbers::pi, {2.25})};
    const Executor executor = Executor::cuda();
    const double found =
        vie::scatter(executor, glass, 1, {.accuracy = accuracy}).efficiencies.extinction;
    EXPECT_NEAR(found / Mie(size, 1.5).efficiencies()[0], 1, accuracy);
    expect_frugal();
  }
};

// The one that is disabled takes ten seconds, and scripts/test-long runs it.
TEST_F(WholeSolves, OfACoarseCube) { expect_cube(0.05); }
TEST_F(WholeSolves, DISABLED_OfACube) { expect_cube(3e-3); }
TEST_F(WholeSolves, OfAGlassSphere) { expect_glass(3.35, 0.01); }

TEST_F(WholeSolves, ShareTheirCufftPlans) {
  const Executor executor = Executor::cuda();
  const MakeJob make =
      product_job({.levels = {{5}, {5}}, .method = toeplitz::ProductMethod::cufft});
  make(executor);
  const std::size_t made = ptxsim_control()->activity().fft_plans.size();
  make(executor);
  EXPECT_GT(made, 0);
  EXPECT_EQ(expect_frugal().fft_plans.size(), made);
}

// The difference between two runs leaves out what they do at the start and the end. A product with
// the matrix is counted apart.
TEST_F(WholeSolves, WaitOnceAndLaunchFourKernelsInAKrylovStep) {
  const Executor executor = Executor::cuda();
  const auto activity_of = [&](const MakeJob& make) {
    const Job job = make(executor);
    job.execute();  // The pool grows to its size.
    executor.synchronize();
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
    EXPECT_EQ(four.pageable_copies, 0);
    EXPECT_EQ(four.driver_allocations, 0);
  }
}

// A real pool would lose that block, and the simulator would call it a leak.
TEST_F(WholeSolves, GoOnAfterAFreeHasFailed) {
  const Executor executor = Executor::cuda();
  void* const lost = detail::allocate_in_order(executor, 8, 8).get();
  ptxsim_control()->fail_next_free();
  for (int time = 0; time < 3; ++time)
    EXPECT_NE(detail::allocate_in_order(executor, 8, 8), nullptr);
  EXPECT_EQ(cudaGetLastError(), cudaSuccess);
  EXPECT_EQ(cudaFree(lost), cudaSuccess);
}

}  // namespace
}  // namespace kernfold::test
