// Solves (I + K) x = 1 on a grid of 48^3 points, where K is the covariance exp(-distance).
#include <mpi.h>

#include <cmath>
#include <cstdio>
#include <kernfold/mpi.hpp>
#include <kernfold/toeplitz.hpp>
#include <vector>

namespace kf = kernfold;

constexpr kf::Index n = 48;

// A rank is asked only for its own planes of the symbol.
void fill_symbol(kf::Range planes, const kf::View<double>& values) {
  double* value = values.data();
  for (kf::Index i = planes.begin + 1 - n; i < planes.end + 1 - n; ++i) {
    for (kf::Index j = 1 - n; j < n; ++j) {
      for (kf::Index k = 1 - n; k < n; ++k) {
        const double distance = std::sqrt(static_cast<double>(i * i + j * j + k * k));
        *value++ = std::exp(-distance) + (distance == 0 ? 1 : 0);
      }
    }
  }
}

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  const kf::Team team = kf::mpi::team(MPI_COMM_WORLD);
  const kf::Executor executor = team.cpu();
  kf::toeplitz::DistributedOperator<double> matrix(executor, team, {.levels = {{n}, {n}, {n}}},
                                                   fill_symbol);

  const kf::Index planes = matrix.report().rows.size();
  const std::vector<double> b(planes * n * n, 1.0);
  std::vector<double> x(b.size());
  const auto [iterations, residual] =
      kf::linalg::cg(executor, matrix, kf::host_view(b.data(), planes, n, n),
                     kf::host_view(x.data(), planes, n, n));

  if (team.rank() == 0) std::printf("residual %.1e after %td iterations\n", residual, iterations);
  MPI_Finalize();
  return residual < 1e-8 ? 0 : 1;
}
