// Toeplitz products and solves, and the precorrected FFT that is built on the products.
#include <fftw3.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <numbers>

#include "bench/bench.hpp"
#include "tests/support/shapes.hpp"

namespace kernfold::bench {
namespace {

template <class T>
struct Product {
  Product(const Run& run, Index n)
      : symbol(run.random<T>({2 * n - 1, 2 * n - 1, 2 * n - 1})),
        x(run.random<T>({n, n, n})),
        y(run.executor, {n, n, n}),
        plan(run.executor, {{{n}, {n}, {n}}}, symbol) {}

  Array<T> symbol;
  Array<T> x;
  Array<T> y;
  toeplitz::Operator<T> plan;
};

/// The peer: two measured real transforms of the whole (2 n)^3 array, with the symbol's spectrum
/// ready beforehand.
void by_padded_fftw(const Run& run, Index n) {
  Product<double> ours(run, n);
  const Index m = 2 * n;
  const Index half = m * m * (n + 1);
  Array<double> in(run.executor, {m, m, m});
  Array<double> out(run.executor, {m, m, m});
  Array<std::complex<double>> spectra(run.executor, {2, half});
  std::complex<double>* const a = spectra.data();
  const std::complex<double>* const b = a + half;
  auto* const raw = reinterpret_cast<fftw_complex*>(a);
  const int side = static_cast<int>(m);
  fftw_init_threads();
  fftw_plan_with_nthreads(cpu_options().threads);
  fftw_plan forward = fftw_plan_dft_r2c_3d(side, side, side, in.data(), raw, FFTW_MEASURE);
  fftw_plan inverse = fftw_plan_dft_c2r_3d(side, side, side, raw, out.data(), FFTW_MEASURE);
  fftw_plan_with_nthreads(1);

  const auto embed = [&](const double* from, Index extent) {
    for (Index row = 0; row < extent * extent; ++row)
      std::copy_n(from + row * extent, extent, in.data() + (row / extent * m + row % extent) * m);
  };
  std::fill_n(in.data(), in.size(), 0.0);
  embed(ours.symbol.data(), m - 1);
  fftw_execute_dft_r2c(forward, in.data(), raw + half);
  std::fill_n(in.data(), in.size(), 0.0);
  std::vector<double> y(static_cast<std::size_t>(n * n * n));
  run.measure(1, [&] {
    embed(ours.x.data(), n);
    fftw_execute(forward);
    for (Index i = 0; i < half; ++i)
      a[i] = {a[i].real() * b[i].real() - a[i].imag() * b[i].imag(),
              a[i].real() * b[i].imag() + a[i].imag() * b[i].real()};
    fftw_execute(inverse);
    for (Index row = 0; row < n * n; ++row)
      std::copy_n(out.data() + ((row / n + n - 1) * m + row % n + n - 1) * m + n - 1, n,
                  &y[row * n]);
  });
  fftw_destroy_plan(forward);
  fftw_destroy_plan(inverse);
  ours.plan.apply(ours.x, ours.y);
  run.state.counters["difference"] =
      std::abs(y[n] / static_cast<double>(m * m * m) / ours.y.data()[n] - 1);
}

/// `exact` is the capacitance over that of the unit sphere.
void solve_capacitance(const Run& run, const test::Mesh& mesh, double exact,
                       std::optional<double> accuracy = {}) {
  std::vector<pfft::Panel> panels;
  for (const pfft::Element& element : mesh) panels.push_back({element});
  auto& counters = run.state.counters;
  for ([[maybe_unused]] const auto iteration : run.state) {
    const pfft::Capacitance result = pfft::capacitance(
        run.executor, panels, {.accuracy = accuracy.value_or(0.01), .as_given = !accuracy});
    counters["bytes"] = peak_bytes();
    counters["panels"] = static_cast<double>(result.solved_panels);
    counters["gmres_steps"] = static_cast<double>(result.iterations);
    counters["error"] =
        std::abs(result.farads[0] / (4 * std::numbers::pi * 8.8541878128e-12 * exact) - 1);
    run.state.SetItemsProcessed(1);
  }
}

/// A unit square, whose panels narrow as the cube of their distance from an edge if it is graded.
test::Mesh square(int n, bool graded) {
  const auto place = [=](double t) {
    return graded ? t * t * t / (t * t * t + std::pow(1 - t, 3)) : t;
  };
  test::Mesh mesh;
  test::add_sheet(mesh, n, false,
                  [&](double u, double v) { return pfft::Vector{place(u), place(v), 0}; });
  return mesh;
}

/// By their defining sums.
template <class T>
Results first_entries(const Product<T>& product, Index n) {
  const Results symbol = results_of(product.symbol);
  const Results x = results_of(product.x);
  Results y(8);
  for (Index i = 0; i < 8; ++i) {
    long double sum = 0;
    for (Index j = 0; j < n * n * n; ++j)
      sum += x[j] * symbol[((n - 1 - j / (n * n)) * (2 * n - 1) + n - 1 - j / n % n) * (2 * n - 1) +
                           i + n - 1 - j % n];
    y[i] = static_cast<double>(sum);
  }
  return y;
}

template <class T>
void add_product(Index n) {
  add_kernfold<T>("T4", std::to_string(n), [=](const Run& run) {
    Product<T> product(run, n);
    // Two real transforms of 2.5 N log2 N flops, of which the pruning leaves 7 / 12.
    const auto padded = static_cast<double>(8 * n * n * n);
    run.measure(static_cast<Index>(5 * padded * std::log2(padded) * 7 / 12),
                [&] { product.plan.apply(product.x, product.y); });
    run.count("bytes", product.plan.bytes());
    run.compare([&] { return results_of(product.y); }, [&] { return first_entries(product, n); });
  });
}

/// With its set-up, for a Matern covariance whose length is 50 points.
void solve_covariance(const Run& run, Index n) {
  std::vector<double> entries;
  for (Index k = 1 - n; k < n; ++k) {
    const double r = std::numbers::sqrt3 * std::abs(static_cast<double>(k)) / 50;
    entries.push_back((1 + r) * std::exp(-r) + (k == 0 ? 1e-4 : 0));
  }
  const Array<double> symbol(run.executor, host_view(entries));
  const Array<double> b = run.random<double>({n});
  Array<double> x(run.executor, {n});
  run.measure(1, [&] {
    toeplitz::Solver<double> solver(run.executor, {{{n}}}, symbol);
    run.state.counters["error"] = solver.solve(b, x).residual;
    run.count("bytes", solver.bytes());
  });
}

void multiply_by_even_symbol(const Run& run) {
  std::vector<double> entries;
  for (int i = 0; i < 199 * 199 * 199; ++i) {
    const std::array offset{i / (199 * 199) - 99, i / 199 % 199 - 99, i % 199 - 99};
    entries.push_back(1 / (1 + std::hypot(offset[0], offset[1], offset[2])));
  }
  toeplitz::Operator<double> plan(
      run.executor, {{{100}, {100}, {100}}},
      Array<double>(run.executor, host_view(entries.data(), 199, 199, 199)));
  const Array<double> x = run.random<double>({100, 100, 100});
  Array<double> y(run.executor, x.shape());
  run.measure(1, [&] { plan.apply(x, y); });
  run.count("bytes", plan.bytes());
}

}  // namespace

void add_products() {
  for (const Index n : {2000, 20'000, 100'000, 1'000'000})
    add("T6/kernfold/" + std::to_string(n), [=](const Run& run) { solve_covariance(run, n); });
  add("T4/kernfold/even/100", multiply_by_even_symbol);
  for (const Index n : {67, 215}) add_product<double>(n);
  add("T4/setup/100", [](const Run& run) {
    const Array<double> symbol = run.random<double>({199, 199, 199});
    run.measure(1,
                [&] { toeplitz::Operator<double>(run.executor, {{{100}, {100}, {100}}}, symbol); });
  });
  for (const Index n : {64, 100}) {
    add_product<double>(n);
    add_product<float>(n);
    add("T4/fftw/" + std::to_string(n), [=](const Run& run) { by_padded_fftw(run, n); });
  }
  for (const int n : {29, 92, 289})
    add("P2/kernfold/" + std::to_string(12 * n * n),
        [=](const Run& run) { solve_capacitance(run, test::sphere(n), 1); });
  for (const bool graded : {false, true})
    add(graded ? "P3/kernfold/graded" : "P3/kernfold/even",
        [=](const Run& run) { solve_capacitance(run, square(200, graded), 0.3667874); });
  for (const int digits : {3, 4})
    add("P4/kernfold/" + std::to_string(digits), [=](const Run& run) {
      solve_capacitance(run, test::cube(1), 0.66067815, std::pow(10, -digits));
    });
}

}  // namespace kernfold::bench
