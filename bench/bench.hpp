// What the benchmarks share. A benchmark's name is ROW/who/case, where ROW is a row of
// docs/performance.md, and its `items` are what that row counts: bytes, flops or samples.
#pragma once

#include <benchmark/benchmark.h>

#include <cstdint>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "kernfold/kernfold.hpp"

namespace kernfold::bench {

/// From --threads and --simd. Peers use as many threads.
const CpuOptions& cpu_options();

void add(const std::string& name, const std::function<void(benchmark::State&)>& body);

void add_machine();
void add_toeplitz();
void add_soe();
void add_kifmm();
void add_linalg();

template <class T>
Array<T> random_array(const Executor& executor, const Shape& shape, double low = -1,
                      double high = 1) {
  std::mt19937_64 engine(static_cast<std::uint64_t>(shape.size()));
  std::uniform_real_distribution<double> uniform(low, high);
  std::vector<T> values(static_cast<std::size_t>(shape.size()));
  for (T& value : values) value = static_cast<T>(uniform(engine));
  return {executor, {values.data(), shape, Space::host}};
}

/// Times `work`, after one run that touches its memory.
template <class Work>
void measure(benchmark::State& state, Index items, const Work& work) {
  work();
  while (state.KeepRunning()) {
    work();
    benchmark::ClobberMemory();
  }
  state.SetItemsProcessed(state.iterations() * items);
}

template <class T>
std::string type_suffix() {
  return std::is_same_v<T, float> ? "/float" : "";
}

}  // namespace kernfold::bench
