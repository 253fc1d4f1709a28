#pragma once

#include <algorithm>
#include <chrono>
#include <kernfold/kernfold.hpp>
#include <limits>
#include <vector>

namespace kf = kernfold;

struct Outcome {
  const char* problem;
  const char* answer;  ///< What the error is measured against.
  double error;
  double allowed;
  double seconds;
  const char* plain_method;
  double plain_error;
  double plain_seconds;
};

Outcome cube(const kf::Executor& executor);
Outcome half_integral(const kf::Executor& executor);
Outcome rings(const kf::Executor& executor);

/// The least time of `runs`.
template <class Work>
double seconds(int runs, const Work& work) {
  double least = std::numeric_limits<double>::infinity();
  for (int run = 0; run < runs; ++run) {
    const auto start = std::chrono::steady_clock::now();
    work();
    least = std::min(
        least, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return least;
}

inline kf::Array<double> upload(const kf::Executor& executor, const std::vector<double>& values,
                                const kf::Shape& shape) {
  return {executor, {values.data(), shape, kf::Space::host}};
}
