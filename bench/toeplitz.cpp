#include <fftw3.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <numeric>

#include "bench/bench.hpp"

namespace kernfold::bench {
namespace {

/// Three levels of n. Each run computes beta again.
template <class T>
struct Problem {
  Problem(const Run& run, Index size, Index pairs)
      : n(size),
        symbol(run.random<T>({2 * n - 1, 2 * n - 1, 2 * n - 1})),
        u(run.random<T>({pairs, n})),
        v(run.random<T>({pairs, n}, 0, 1)),
        values(run.executor, {pairs}),
        form(run.executor, {.levels = {{n}, {n}, {n}}, .pairs = pairs}) {}

  void evaluate() { form.evaluate_with(us, vs, symbol, values); }

  Index n;
  Array<T> symbol;
  Array<T> u;
  Array<T> v;
  std::array<View<const T>, 3> us{u, u, u};
  std::array<View<const T>, 3> vs{v, v, v};
  Array<T> values;
  toeplitz::Form<T> form;
};

/// The peer: A v by circulant embedding in (2 n)^3, with three real transforms, and then u' (A v).
/// The embedded symbol is ready beforehand.
class FftRoute {
 public:
  explicit FftRoute(const Problem<double>& problem)
      : problem_(problem),
        n_(problem.n),
        m_(2 * n_),
        real_(Executor::cpu(), {3, m_, m_, m_}),
        spectra_(Executor::cpu(), {2, m_, m_, n_ + 1}),
        symbol_(real_.data()),
        v_(symbol_ + m_ * m_ * m_),
        product_(v_ + m_ * m_ * m_) {
    const int m = static_cast<int>(m_);
    fftw_init_threads();
    fftw_plan_with_nthreads(cpu_options().threads);
    forward_ = fftw_plan_dft_r2c_3d(m, m, m, symbol_, spectrum(0), FFTW_MEASURE);
    inverse_ = fftw_plan_dft_c2r_3d(m, m, m, spectrum(0), product_, FFTW_MEASURE);
    fftw_plan_with_nthreads(1);
    std::fill_n(real_.data(), real_.size(), 0.0);
    const Index extent = m_ - 1;
    for (Index row = 0; row < extent * extent; ++row) {
      std::copy_n(problem.symbol.data() + row * extent, extent,
                  symbol_ + (row / extent * m_ + row % extent) * m_);
    }
  }
  FftRoute(const FftRoute&) = delete;
  FftRoute& operator=(const FftRoute&) = delete;
  ~FftRoute() {
    fftw_destroy_plan(forward_);
    fftw_destroy_plan(inverse_);
  }

  double run() {
    const double* const u = problem_.u.data();
    const double* const v = problem_.v.data();
    for (Index i = 0; i < n_; ++i) {
      for (Index j = 0; j < n_; ++j) {
        for (Index k = 0; k < n_; ++k) v_[(i * m_ + j) * m_ + k] = v[i] * v[j] * v[k];
      }
    }
    fftw_execute_dft_r2c(forward_, symbol_, spectrum(0));
    fftw_execute_dft_r2c(forward_, v_, spectrum(1));
    std::complex<double>* const a = spectra_.data();
    const std::complex<double>* const b = a + spectra_.size() / 2;
    for (Index i = 0; i < spectra_.size() / 2; ++i) {
      a[i] = {a[i].real() * b[i].real() - a[i].imag() * b[i].imag(),
              a[i].real() * b[i].imag() + a[i].imag() * b[i].real()};
    }
    fftw_execute(inverse_);
    double sum = 0;
    for (Index i = 0; i < n_; ++i) {
      for (Index j = 0; j < n_; ++j) {
        const double* const row = product_ + ((i + n_ - 1) * m_ + j + n_ - 1) * m_ + n_ - 1;
        sum += u[i] * u[j] * std::transform_reduce(u, u + n_, row, 0.0);
      }
    }
    return sum / static_cast<double>(m_ * m_ * m_);
  }

 private:
  fftw_complex* spectrum(Index which) {
    return reinterpret_cast<fftw_complex*>(spectra_.data() + which * spectra_.size() / 2);
  }

  const Problem<double>& problem_;
  Index n_;
  Index m_;
  Array<double> real_;
  Array<std::complex<double>> spectra_;
  double* symbol_;
  double* v_;
  double* product_;
  fftw_plan forward_;
  fftw_plan inverse_;
};

/// Items are the symbol's bytes for one pair, and the last level's flops for many.
template <class T>
void add_form(const std::string& row, Index n, Index pairs) {
  add_kernfold<T>(row, std::to_string(n), [=](const Run& run) {
    Problem<T> problem(run, n, pairs);
    const Index items = problem.symbol.size() * (pairs > 1 ? 2 * pairs : Index{sizeof(T)});
    run.measure(items, [&] { problem.evaluate(); });
    run.count("bytes", problem.form.bytes());
    run.compare([=](const Run& each) {
      Problem<T> own(each, n, pairs);
      own.evaluate();
      return results_of(own.values);
    });
  });
}

void add_beta(const char* name, toeplitz::BetaMethod method, Index n) {
  add(std::string("beta/") + name + "/" + std::to_string(n), [=](const Run& run) {
    toeplitz::Form<double> form(run.executor, {{{n}}, 1, method});
    const Array<double> u = run.random<double>({n});
    run.measure(n, [&] { form.set_vectors(0, u, u); });
  });
}

}  // namespace

void add_toeplitz() {
  for (const Index n : {10, 32}) {
    add_form<double>("T1", n, 1);
    add("T1/fftw/" + std::to_string(n), [=](const Run& run) {
      Problem<double> problem(run, n, 1);
      FftRoute peer(problem);
      run.measure(1, [&] { benchmark::DoNotOptimize(peer.run()); });
      problem.evaluate();
      run.state.counters["difference"] = std::abs(peer.run() / problem.values.data()[0] - 1);
    });
  }
  add_form<double>("T2", 200, 1);
  add_form<double>("T3", 16, 1024);
  for (const Index n : {33, 68}) add_form<double>("T1", n, 1);
  add_form<float>("T1", 32, 1);
  add_form<float>("T3", 16, 1024);
  for (const Index n : {64, 128, 256, 512}) {
    add_beta("direct", toeplitz::BetaMethod::direct, n);
    add_beta("fft", toeplitz::BetaMethod::fft, n);
  }
}

}  // namespace kernfold::bench
