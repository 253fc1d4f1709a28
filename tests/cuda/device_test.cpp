#include "tests/cuda/user_kernels.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

class OwnKernels : public OnEveryBackend {};
INSTANTIATE_TEST_SUITE_P(, OwnKernels, ::testing::Values(Target{"cuda", Backend::cuda}),
                         ::testing::PrintToStringParamName());

TEST_P(OwnKernels, GiveTheBitsOfTheHostsCalls) {
  const soe::Kernel memory = soe::power(0.6) + soe::caputo(0.4) + soe::caputo(1.5);
  for (const Index count : {1, 3, 70}) {
    std::vector<soe::Kernel> kernels;
    for (Index m = 0; m < count; ++m) {
      const double size = 1 + static_cast<double>(m) / 8;
      kernels.push_back(m == 1 ? soe::terms({}, {})
                               : soe::lorentz({size, 0.3}) +
                                     size * static_cast<double>((m + 1) % 2) * memory);
    }
    constexpr Index channels = 75;
    std::vector<Index> materials;
    materials.reserve(channels);
    for (Index c = 0; c < channels; ++c) materials.push_back(c * 11 % count);
    for_reals([&]<class T>() {
      const soe::ConvolutionOptions options{.dt = 0.1, .t_max = 1, .tolerance = 1e-2};
      soe::Convolution<T> own(executor, kernels, materials, options);
      soe::Convolution<T> host(executor, kernels, materials, options);
      for (const double length : {0.1, 0.1, 0.37, 0.1}) {
        const Array<T> sigma = upload(random<T>(channels));
        Array<T> found = output<T>({3, channels});
        Array<T> expected = output<T>({3, channels});
        const auto row = [&](Index i) {
          return View(expected.data() + i * channels, {channels}, Space::device);
        };
        step_in_own_kernel(own.device_step(length), channels, sigma.data(), found.data());
        host.history(row(0), length);
        host.coefficients(row(1), length);
        host.step(sigma, row(2), length);
        ASSERT_EQ(found.to_host(), expected.to_host()) << count << " materials";
      }
      EXPECT_EQ(own.snapshot().bytes, host.snapshot().bytes);
      EXPECT_TRUE(rejects("past t_max", [&] { static_cast<void>(own.device_step(0.5)); }));
    });
  }
}

// The two builds may fuse other multiplies and adds. Each g_n is good to 100 roundings.
TEST_P(OwnKernels, EvaluateTheModalKernel) {
  for_reals([&]<class T>() {
    constexpr Index modes = 9;
    const std::vector<T> pairs{1, 0, 1, 0.01F, 0, 1, 2, 0, 0.5, 3, 2, -1, 1, 1, 1, 1, -1, 0, 1, 0};
    kifmm::Green<T> green(executor, {modes});
    const Array<T> given = upload(pairs, {5, 4});
    Array<T> own = output<T>({modes, 5});
    Array<T> rows = output<T>({4, modes});
    modes_in_own_kernel(green.device_modes(), 5, given.data(), own.data());
    green.evaluate({given.data(), {4, 4}, Space::device}, rows);
    const std::vector<T> found = own.to_host();
    const std::vector<T> expected = rows.to_host();
    for (Index n = 0; n < modes; ++n) {
      for (Index i = 0; i < 3; ++i)
        EXPECT_NEAR(found[5 * n + i], expected[i * modes + n],
                    100 * epsilon<T> * expected[i * modes + n]);
      EXPECT_EQ(found[5 * n + 3], INFINITY);
      EXPECT_TRUE(std::isnan(found[5 * n + 4]));
    }
  });
}

TEST(OwnKernelsOnTheHost, AreRefused) {
  soe::Convolution<double> plan(Executor::cpu(), soe::power(1), {.dt = 1});
  EXPECT_TRUE(rejects("needs a cuda executor", [&] { static_cast<void>(plan.device_step()); }));
  EXPECT_TRUE(rejects("needs a cuda executor",
                      [] { return kifmm::Green<double>(Executor::cpu(), {}).device_modes(); }));
}

}  // namespace
}  // namespace kernfold::test
