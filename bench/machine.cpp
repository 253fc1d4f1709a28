// This machine's limits, at its best SIMD target: FMA rate, and read and update bandwidth.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bench/machine.cpp"
#include <hwy/foreach_target.h>

#include "bench/bench.hpp"
#include "kernels/core/pack-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::bench::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

/// At least `flops` operations in 12 independent chains.
HWY_FLATTEN double multiply_add(Index flops, const double* start) {
  constexpr int chains = 12;
  auto x = load<chains>(start);
  for (Index done = 0; done < flops; done += lanes<double> * 2 * chains) {
    x = mul_add(x, splat<chains>(start[0]), splat<chains>(start[1]));
  }
  return sum_lanes(x);
}

/// Reads `streams` equal parts side by side; one core gets more bandwidth from several than from
/// one.
template <int streams>
double read_streams(const double* data, Index count) {
  const Index part = count / streams / 16 * 16;
  Pack<double, 2> sums[streams];
  for (auto& sum : sums) sum = splat<2>(0.0);
  for (Index i = 0; i < part; i += 2 * lanes<double>) {
    for (int s = 0; s < streams; ++s) sums[s] = sums[s] + load<2>(data + s * part + i);
  }
  double total = 0;
  for (const auto& sum : sums) total += sum_lanes(sum);
  return total;
}

HWY_FLATTEN double read(const double* data, Index count, int streams) {
  return streams == 1 ? read_streams<1>(data, count) : read_streams<4>(data, count);
}

HWY_FLATTEN void update(double* data, Index count, int streams) {
  const Index part = count / streams / 64 * 64 - 64;
  for (Index i = 0; i < part; i += 4 * lanes<double>) {
    for (double* at = data + i; at < data + streams * part; at += part) {
      store(load<4>(at) + splat<4>(1.0), at);
    }
  }
}

}  // namespace
}  // namespace kernfold::bench::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace kernfold::bench {
namespace {

HWY_EXPORT(multiply_add);
HWY_EXPORT(read);
HWY_EXPORT(update);

template <class Work>
void on_every_thread(const Work& work) {
  const int threads = cpu_options().threads;
#pragma omp parallel for num_threads(threads)
  for (int thread = 0; thread < threads; ++thread) work(thread);
}

/// Over as much memory as the row that is measured against it.
template <class Work>
void add_bandwidth(const std::string& name, Index count, const Work& work) {
  const Index repeats = 1 + 1'000'000 / count;
  for (const int streams : {1, 4}) {
    add("machine/" + name + "/" + std::to_string(streams), [=](const Run& run) {
      Array<double> data(Executor::cpu(), {count});
      std::fill_n(data.data(), count, 1.0);
      const Index share = count / cpu_options().threads;
      run.measure(repeats * count * Index{sizeof(double)}, [&] {
        on_every_thread([&](int thread) {
          for (Index k = 0; k < repeats; ++k) work(data.data() + thread * share, share, streams);
        });
      });
    });
  }
}

}  // namespace

void add_machine() {
  add("machine/fma", [](const Run& run) {
    constexpr Index flops = 96'000'000;
    const Array<double> start = run.random<double>({256}, 0.25, 0.75);
    run.measure(flops * cpu_options().threads, [&] {
      on_every_thread([&](int) {
        benchmark::DoNotOptimize(HWY_DYNAMIC_DISPATCH(multiply_add)(flops, start.data()));
      });
    });
  });
  for (const Index extent : {19, 63, 399}) {
    add_bandwidth("read/" + std::to_string(extent), extent * extent * extent,
                  [](const double* data, Index count, int streams) {
                    benchmark::DoNotOptimize(HWY_DYNAMIC_DISPATCH(read)(data, count, streams));
                  });
  }
  add_bandwidth("update", 32'000'000, [](double* data, Index count, int streams) {
    HWY_DYNAMIC_DISPATCH(update)(data, count, streams);
  });
}

}  // namespace kernfold::bench
#endif
