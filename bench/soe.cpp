#include <cmath>

#include "bench/bench.hpp"
#include "bench/tiled_loop.hpp"

namespace kernfold::bench {
namespace {

constexpr Index terms = TiledLoop::terms;

/// s dt from 1e-6 to 4, as a fit of a singular kernel gives. bench/peers.py uses the same.
double rate_of(Index i) { return 1e-6 * std::pow(4e6, static_cast<double>(i) / (terms - 1)); }

soe::Kernel kernel() {
  std::vector<double> rates;
  std::vector<double> weights;
  for (Index i = 0; i < terms; ++i) {
    rates.push_back(rate_of(i));
    weights.push_back(std::sqrt(rates.back()));
  }
  return soe::terms(rates, weights);
}

void by_tiled_loop(const Run& run, Index channels, Index steps) {
  const Array<double> sigma = run.random<double>({steps, channels});
  Array<double> out(run.executor, {steps, channels});
  TiledLoop job{{}, {}, 0, steps, channels, sigma.data(), out.data()};
  for (Index i = 0; i < terms; ++i) {
    const long double rate = rate_of(i);
    const long double mean = -std::expm1(-rate) / rate;
    job.decay[i] = std::exp(-rate_of(i));
    job.weight[i] = static_cast<double>(std::sqrt(rate) * mean * mean);
    job.on_sample += static_cast<double>((1 - mean) / std::sqrt(rate));
  }
  run.measure(1, [&] {
#pragma omp parallel for num_threads(cpu_options().threads)
    for (Index first = 0; first < channels; first += TiledLoop::tile) tiled_loop(job, first);
  });
  Array<double> ours(run.executor, out.shape());
  soe::Convolution<double>(run.executor, kernel(), {.dt = 1, .channels = channels})
      .advance(sigma, ours);
  run.count("difference", std::abs(out.data()[out.size() - 1] / ours.data()[out.size() - 1] - 1));
}

/// Items are the bytes that a step updates (states, and a sample in and out), or a block's flops.
template <class T>
void add_run(const std::string& row, Index channels, Index steps, const std::string& which = "") {
  add_kernfold<T>(row, which, [=](const Run& run) {
    soe::Convolution<T> convolution(run.executor, kernel(), {.dt = 1, .channels = channels});
    const Array<T> sigma = run.random<T>({steps, channels});
    Array<T> out(run.executor, {steps, channels});
    if (steps == 1) {
      run.measure(channels * (terms * Index{sizeof(double)} + Index{sizeof(T)}),
                  [&] { convolution.step(sigma, out); });
    } else {
      run.measure(4 * terms * channels * steps, [&] { convolution.advance(sigma, out); });
    }
    run.count("bytes", convolution.bytes());
    run.compare([=](const Run& each) {
      soe::Convolution<T> own(each.executor, kernel(), {.dt = 1, .channels = channels});
      const Array<T> signal = each.random<T>({steps, channels});
      Array<T> result(each.executor, {steps, channels});
      for (int k = 0; k < 2; ++k)
        steps == 1 ? own.step(signal, result) : own.advance(signal, result);
      return results_of(result);
    });
  });
}

}  // namespace

void add_soe() {
  add("S4/kernfold", [](const Run& run) {
    soe::Fit fit;
    run.measure(1,
                [&] { fit = soe::fit(soe::havriliak_negami({0.7, 1}), {5e-4, 300, 1e-9, true}); });
    run.count("terms", fit.rates.size());
    run.count("error", fit.error);
  });
  add_run<double>("S1", 64, 20'000);
  add("S1/loop", [](const Run& run) { by_tiled_loop(run, 64, 20'000); });
  add_run<double>("S2", 1'000'000, 1);
  add_run<double>("S3", 1, 10'000'000);
  add_run<double>("S1", 64, 200'000, "long");
  add_run<double>("S1", 61, 20'000, "61");
  add_run<float>("S1", 64, 20'000);
}

}  // namespace kernfold::bench
