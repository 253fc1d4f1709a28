#include <algorithm>
#include <cmath>
#include <random>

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

/// Material m has those rates times 1 + m / 1000. With `pairs`, it has 16 that also turn instead.
/// A material's channels are neighbours, unless the name ends in "shuffled".
void add_materials(const std::string& name, Index materials, bool pairs, Index channels,
                   Index steps) {
  const auto make = [=](const Executor& executor) {
    std::vector<soe::Kernel> kernels;
    for (Index m = 0; m < materials; ++m) {
      std::vector<std::complex<double>> rates;
      for (Index i = 0; i < terms; i += pairs ? 2 : 1)
        rates.push_back(rate_of(i) *
                        std::complex(1 + static_cast<double>(m) / 1000, pairs ? 3.0 : 0));
      kernels.push_back(soe::complex_terms(rates, rates));
    }
    std::vector<Index> indices(channels);
    for (Index c = 0; c < channels; ++c) indices[c] = c * materials / channels;
    if (name.ends_with("shuffled")) std::ranges::shuffle(indices, std::mt19937(1));
    return soe::Convolution<double>(executor, kernels, indices, {.dt = 1});
  };
  const auto go = [=](soe::Convolution<double>& plan, const Array<double>& sigma,
                      Array<double>& out) {
    steps == 1 ? plan.step(sigma, out) : plan.advance(sigma, out);
  };
  add_kernfold<double>(name.substr(0, 2), name.substr(3), [=](const Run& run) {
    soe::Convolution<double> plan = make(run.executor);
    const Array<double> sigma = run.random<double>({steps, channels});
    Array<double> out(run.executor, sigma.shape());
    run.measure(4 * terms * channels * steps, [&] { go(plan, sigma, out); });
    run.count("bytes", plan.bytes());
    run.compare([=](const Run& each) {
      soe::Convolution<double> own = make(each.executor);
      const Array<double> signal = each.random<double>({steps, channels});
      Array<double> result(each.executor, signal.shape());
      for (int k = 0; k < 2; ++k) go(own, signal, result);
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
  add_materials("S7/pairs", 1, true, 64, 20'000);
  for (const std::string which : {"1", "2shuffled", "1000", "1000shuffled", "100000"}) {
    add_materials("S8/" + which, std::stol(which), false, 100'000, 1);
    add_materials("S9/" + which, std::stol(which), false, 100'000, 128);
  }
  add_run<float>("S1", 64, 20'000);
}

}  // namespace kernfold::bench
