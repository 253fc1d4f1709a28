// Runs the three kernels on real problems, each against a known answer and the plain method.
#include <cstdio>

#include "demo.hpp"

int main() {
  const kf::Executor executor = kf::Executor::best();
  std::printf("kernfold %s on %s\n", kf::version().c_str(), executor.description().c_str());
  bool accurate = true;
  for (const auto problem : {cube, half_integral, rings}) {
    const Outcome outcome = problem(executor);
    std::printf("\n%s\n  relative error against %s\n", outcome.problem, outcome.answer);
    std::printf("  %-22s error %.1e  %10.3f ms\n", outcome.plain_method, outcome.plain_error,
                1e3 * outcome.plain_seconds);
    std::printf("  %-22s error %.1e  %10.3f ms  (%.1f times as fast)\n", "kernfold", outcome.error,
                1e3 * outcome.seconds, outcome.plain_seconds / outcome.seconds);
    accurate = accurate && outcome.error < outcome.allowed;
  }
  return accurate ? 0 : 1;
}
