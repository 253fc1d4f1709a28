// Times a product of n^3 on the ranks that mpirun starts, or on threads if there is one rank.
// Usage: kernfold_ranks N THREADS [complex]
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <string>

#include "kernfold/mpi.hpp"
#include "kernfold/toeplitz.hpp"

namespace kernfold::bench {
namespace {

/// A symbol with no symmetry, which neither plan can then save memory on.
template <class T>
void fill(Index first, const View<T>& values) {
  for (Index i = 0; i < values.size(); ++i)
    values.data()[i] = static_cast<double>((first + i) * 7919 % 1009);
}

template <class Plan, class T>
double best_seconds(Plan plan, const Executor& executor, Index planes, Index n) {
  Array<T> x(executor, {planes, n, n});
  Array<T> y(executor, x.shape());
  fill<T>(0, x);
  double best = 1e30;
  for (int round = 0; round < 20; ++round) {
    const auto start = std::chrono::steady_clock::now();
    plan.apply(x, y);
    best = std::min(
        best, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return best;
}

template <class T>
double time_product(const Team& team, const Executor& executor, Index n) {
  const toeplitz::OperatorOptions options{{{n}, {n}, {n}}};
  const Index side = 2 * n - 1;
  if (team.size() > 1) {
    using Plan = toeplitz::DistributedOperator<T>;
    return best_seconds<Plan, T>(
        {executor, team, options,
         [&](Range part, const View<T>& values) { fill(part.begin * side * side, values); }},
        executor, team.share(n).size(), n);
  }
  const auto plan = [&] {
    Array<T> symbol(executor, {side, side, side});
    fill<T>(0, symbol);
    return toeplitz::Operator<T>(executor, options, symbol);
  };
  return best_seconds<toeplitz::Operator<T>, T>(plan(), executor, n, n);
}

}  // namespace
}  // namespace kernfold::bench

int main(int argc, char** argv) try {
  using namespace kernfold;
  if (argc < 3) return 2;
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  const Team team = mpi::team(MPI_COMM_WORLD);
  const Executor executor = Executor::cpu({.threads = std::stoi(argv[2])});
  const auto time =
      argc > 3 ? bench::time_product<std::complex<double>> : bench::time_product<double>;
  const double seconds = time(team, executor, std::stol(argv[1]));
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  std::printf("rank %d of %d: %.1f ms per product, and a peak of %.0f MB\n", team.rank(),
              team.size(), 1e3 * seconds, 1.024e-3 * static_cast<double>(usage.ru_maxrss));
  MPI_Finalize();
} catch (const std::exception& error) {
  static_cast<void>(std::fprintf(stderr, "%s\n", error.what()));
  return 1;
}
