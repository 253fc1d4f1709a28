#include <cstdlib>
#include <thread>
#include <utility>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

TEST(Shape, CountsAndCompares) {
  EXPECT_EQ(Shape().size(), 1);
  EXPECT_EQ((Shape{3, 0, 5}).size(), 0);
  EXPECT_EQ((Shape{1 << 20, 1 << 20}).size(), Index{1} << 40);
  EXPECT_NE((Shape{2, 3}), (Shape{3, 2}));
  EXPECT_EQ(to_string({2, 3}), "(2, 3)");
}

TEST(Shape, RefusesWhatCouldOverflow) {
  constexpr Index large = Index{1} << 40;
  EXPECT_TRUE(rejects("negative", [] { return Shape{2, -1}; }));
  EXPECT_TRUE(rejects("2^56", [] { return Shape{large, large}; }));
  EXPECT_TRUE(rejects("2^56", [] { return Shape{0, large, large}; }));
  EXPECT_TRUE(rejects("17 extents", [] { return Shape(std::vector<Index>(17, 1)); }));
}

TEST(Executor, RefusesBadOptions) {
  EXPECT_TRUE(rejects("threads is -1", [] { Executor::cpu({.threads = -1}); }));
  EXPECT_TRUE(rejects("simd is \"MMX\"", [] { Executor::cpu({.simd = "MMX"}); }));
  if (!cuda_status().usable) {
    EXPECT_THROW(Executor::cuda(), DeviceError);
  } else {
    EXPECT_TRUE(rejects("device is 99", [] { Executor::cuda({.device = 99}); }));
  }
}

TEST(Executor, BestIsADeviceIfThereIsOne) {
  const CudaStatus cuda = cuda_status();
  EXPECT_EQ(Executor::best().backend(), cuda.usable ? Backend::cuda : Backend::cpu);
  EXPECT_EQ(cuda.reason.empty(), cuda.usable);
}

/// Counts what is held, and fails once `budget` allocations have been made.
struct CountingAllocator final : Allocator {
  void* allocate(std::size_t bytes) override {
    if (budget-- == 0) return nullptr;
    held += bytes;
    return std::aligned_alloc(64, (bytes + 63) / 64 * 64);
  }
  void deallocate(void* block, std::size_t bytes) noexcept override {
    held -= bytes;
    std::free(block);
  }

  int budget = -1;
  std::size_t held = 0;
};

TEST(Allocator, GivesAllOfAPlansMemoryAndGetsItBackAfterAnyFailure) {
  const auto allocator = std::make_shared<CountingAllocator>();
  const Executor executor = Executor::cpu({.allocator = allocator});
  const std::vector<double> one{1};
  const std::vector<kifmm::Translation> translations{{kifmm::Kind::m2m}};
  const auto check = [&](const auto& make) {
    for (int budget = 0;; ++budget) {
      allocator->budget = budget;
      try {
        const auto plan = make();
        EXPECT_GT(budget, 0);
        EXPECT_EQ(plan.bytes(), allocator->held);
        break;
      } catch (const OutOfMemory&) {
        ASSERT_EQ(allocator->held, 0);
      }
    }
    EXPECT_EQ(allocator->held, 0);
  };
  check([&] { return toeplitz::Form<double>(executor, {.levels = {{5}, {3000}}}); });
  check([&] { return soe::Convolution<float>(executor, soe::terms(one, one), {.dt = 1}); });
  check([&] { return linalg::Tikhonov<double>(executor, {9, 7, 2}); });
  check([&] { return kifmm::Green<double>(executor, {.modes = 3}); });
  check([&] { return kifmm::Translations<double>(executor, translations, {}); });
}

using Memory = OnEveryBackend;
KERNFOLD_ON_EVERY_BACKEND(Memory);

TEST_P(Memory, ArraysCopyAndMove) {
  const std::vector<double> values = random<double>(6);
  Array<double> first = upload(values, {2, 3});
  Array<double> second(executor, {2, 3});
  copy(executor, first, second.view());
  first = std::move(second);
  EXPECT_EQ(first.to_host(), values);
  EXPECT_EQ(first.view().space(), executor.space());
  EXPECT_TRUE(Array<double>(executor, {0}).to_host().empty());
}

TEST_P(Memory, BadCopiesAreRefused) {
  Array<float> array = output<float>({2, 3});
  std::vector<float> host(6);
  EXPECT_TRUE(rejects("to has shape (3, 2); expected (2, 3)",
                      [&] { copy(executor, array, host_view(host.data(), 3, 2)); }));
  EXPECT_TRUE(rejects("to overlaps from", [&] { copy(executor, array, array.view()); }));
  EXPECT_TRUE(
      rejects("to is null", [&] { copy(executor, array, host_view<float>(nullptr, 2, 3)); }));
  // Whether a device reaches such memory depends on its driver: see DeviceMemory.
  if (executor.space() == Space::host) {
    EXPECT_TRUE(rejects("to is a device view",
                        [&] { copy(executor, array, device_view(host.data(), 2, 3)); }));
  }
}

TEST_P(Memory, AnImpossibleAllocationSaysItsSize) {
  try {
    const Array<double> array(executor, {Shape::max_size});
    FAIL();
  } catch (const OutOfMemory& error) {
    EXPECT_NE(std::string(error.what()).find("could not allocate 576 PB"), std::string::npos);
  }
  EXPECT_EQ(upload(std::vector{1.0}).to_host()[0], 1.0);
}

TEST_P(Memory, DistinctPlansWorkFromDistinctThreads) {
  constexpr Index n = 20;
  std::vector<double> middles(4);
  {
    std::vector<std::jthread> threads;
    threads.reserve(middles.size());
    for (double& middle : middles) {
      threads.emplace_back([&] {
        toeplitz::Form<double> form(executor,
                                    {.levels = {{n}}, .method = toeplitz::BetaMethod::fft});
        const Array<double> ones = upload(std::vector(n, 1.0));
        form.set_vectors(0, ones, ones);
        middle = Array<double>(executor, form.beta(0)).to_host()[n - 1];
      });
    }
  }
  for (const double middle : middles) EXPECT_NEAR(middle, n, 16 * n * epsilon<double>);
}

class StridedCopies : public OnEveryBackend {};
KERNFOLD_ON_EVERY_BACKEND(StridedCopies);

TEST_P(StridedCopies, TransposeReverseAndRepeat) {
  const Array<double> from = upload<double>({0, 1, 2, 3, 4, 5});
  Array<double> to = output<double>({3, 2, 2});
  detail::copy_strided(executor, from.data() + 2, std::array<Index, 3>{-1, 3, 0}, to.shape(),
                       sizeof(double), to.data());
  EXPECT_EQ(to.to_host(), std::vector<double>({2, 2, 5, 5, 1, 1, 4, 4, 0, 0, 3, 3}));
}

}  // namespace
}  // namespace kernfold::test
