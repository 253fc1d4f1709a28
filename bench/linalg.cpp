#include <cblas.h>
#include <lapacke.h>

#include <algorithm>
#include <cmath>

#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

constexpr Index batch_size = 4096;
constexpr double alpha = 1e-6;

template <class T>
struct Problems {
  Problems(const Run& run, Index count, Index rows, Index p, Index k)
      : matrices(run.random<T>({count, rows, p})),
        rhs(run.random<T>({count, rows, k}, 0, 1)),
        solutions(run.executor, {count, p, k}),
        solver(run.executor, {.rows = rows, .columns = p, .regularization = {.alpha = alpha}}) {}

  void solve() { solver.solve(matrices, rhs, solutions); }

  Array<T> matrices;
  Array<T> rhs;
  Array<T> solutions;
  linalg::Tikhonov<T> solver;
};

// The peers take column-major input and keep their work space, so LAPACKE neither copies nor
// allocates.
class Peer {
 public:
  explicit Peer(int size)
      : p(size),
        left(4 * p * p),
        right(2 * p * p),
        small(64 * p),
        work(256 * p * p),
        integers(8 * p) {}

  /// dgels, which is dgeqrf, dormqr and dtrtrs, on [B; sqrt(alpha) I].
  void stacked_qr(const double* b, const double* a, double* x) {
    std::ranges::fill(right, 0);
    std::fill_n(left.begin(), 2 * p * p, 0);
    for (Index j = 0; j < p; ++j) {
      std::copy_n(b + j * p, p, &left[2 * j * p]);
      std::copy_n(a + j * p, p, &right[2 * j * p]);
      left[2 * j * p + p + j] = std::sqrt(alpha);
    }
    LAPACKE_dgels_work(LAPACK_COL_MAJOR, 'N', 2 * n(), n(), n(), left.data(), 2 * n(), right.data(),
                       2 * n(), work.data(), work_size());
    for (Index j = 0; j < p; ++j) std::copy_n(&right[2 * j * p], p, x + j * p);
  }

  /// dtpqrt and dtpmqrt, which know that the upper block is triangular, as kernfold does.
  void structured_qr(const double* b, const double* a, double* x) {
    constexpr int block = 8;
    double* const r = &left[p * p];
    std::copy_n(b, p * p, left.begin());
    std::copy_n(a, p * p, right.begin());
    std::fill_n(r, p * p, 0);
    std::fill_n(x, p * p, 0);
    for (Index j = 0; j < p; ++j) r[j * p + j] = std::sqrt(alpha);
    LAPACKE_dtpqrt_work(LAPACK_COL_MAJOR, n(), n(), 0, block, r, n(), left.data(), n(),
                        small.data(), block, work.data());
    LAPACKE_dtpmqrt_work(LAPACK_COL_MAJOR, 'L', 'T', n(), n(), n(), 0, block, left.data(), n(),
                         small.data(), block, x, n(), right.data(), n(), work.data());
    cblas_dtrsm(CblasColMajor, CblasLeft, CblasUpper, CblasNoTrans, CblasNonUnit, n(), n(), 1, r,
                n(), x, n());
  }

  /// dgesdd, and then V diag(s / (s^2 + alpha)) U' A.
  void svd(const double* b, const double* a, double* x) {
    double* const u = &left[p * p];
    double* const vt = &left[2 * p * p];
    std::copy_n(b, p * p, left.begin());
    LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, 'S', n(), n(), left.data(), n(), small.data(), u, n(), vt,
                        n(), work.data(), work_size(), integers.data());
    for (Index j = 0; j < p; ++j)
      cblas_dscal(n(), small[j] / (small[j] * small[j] + alpha), u + j * p, 1);
    cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, n(), n(), n(), 1, u, n(), a, n(), 0,
                right.data(), n());
    cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, n(), n(), n(), 1, vt, n(), right.data(),
                n(), 0, x, n());
  }

 private:
  [[nodiscard]] int n() const { return static_cast<int>(p); }
  [[nodiscard]] int work_size() const { return static_cast<int>(work.size()); }

  Index p;
  std::vector<double> left;
  std::vector<double> right;
  std::vector<double> small;
  std::vector<double> work;
  std::vector<int> integers;
};

std::vector<double> transposed(const Array<double>& matrices) {
  const Index p = matrices.shape()[1];
  std::vector<double> result(static_cast<std::size_t>(matrices.size()));
  for (Index i = 0; i < matrices.size(); ++i) {
    result[i] = matrices.data()[i / (p * p) * p * p + i % p * p + i / p % p];
  }
  return result;
}

/// A thread a problem, which at these sizes beats threads inside OpenBLAS.
void add_peer(const std::string& name, int p,
              void (Peer::*method)(const double*, const double*, double*)) {
  add("K2/" + name + "/" + std::to_string(p), [=](const Run& run) {
    openblas_set_num_threads(1);
    Problems<double> problems(run, batch_size, p, p, p);
    const std::vector<double> b = transposed(problems.matrices);
    const std::vector<double> a = transposed(problems.rhs);
    std::vector<double> x(a.size());
    run.measure(batch_size, [&] {
#pragma omp parallel num_threads(cpu_options().threads)
      {
        Peer peer(p);
#pragma omp for
        for (Index i = 0; i < batch_size; ++i)
          (peer.*method)(&b[i * p * p], &a[i * p * p], &x[i * p * p]);
      }
    });
    problems.solve();
    const std::vector<double> ours = transposed(problems.solutions);
    double difference = 0;
    double size = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      difference = std::max(difference, std::abs(x[i] - ours[i]));
      size = std::max(size, std::abs(x[i]));
    }
    run.state.counters["difference"] = difference / size;
  });
}

/// Items are flops.
template <class T>
void add_solver(const std::string& name, Index count, Index rows, Index p, Index k) {
  add_kernfold<T>("K2", name, [=](const Run& run) {
    Problems<T> problems(run, count, rows, p, k);
    run.measure(count * p * (2 * rows * p + (4 * rows + p) * k), [&] { problems.solve(); });
    run.count("bytes", problems.solver.bytes());
    run.compare([=](const Run& each) {
      Problems<T> few(each, 16, rows, p, k);
      few.solve();
      return results_of(few.solutions);
    });
  });
}

}  // namespace

void add_linalg() {
  add_solver<double>("tall", 512, 200, 8, 1);
  add_solver<double>("32/many", 10 * batch_size, 32, 32, 32);
  for (const int p : {32, 33, 64}) {
    add_solver<double>(std::to_string(p), batch_size, p, p, p);
    add_solver<float>(std::to_string(p), batch_size, p, p, p);
    add_peer("dgels", p, &Peer::stacked_qr);
    add_peer("dtpqrt", p, &Peer::structured_qr);
    add_peer("dgesdd", p, &Peer::svd);
  }
}

}  // namespace kernfold::bench
