// The C interface against closed forms. module_test.f90 reaches it from Fortran.
#include <numbers>
#include <thread>

#include "kernfold/kernfold.h"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using Wave = std::complex<double>;
constexpr double four_pi = 4 * std::numbers::pi;

template <class T>
kernfold_view c_view(const T* data, const Shape& shape, bool by_columns = false) {
  constexpr int type = (sizeof(std::abs(T{})) == 4 ? 1 : 2) + (std::is_floating_point_v<T> ? 0 : 2);
  kernfold_view view{data, type, by_columns, shape.rank(), {}};
  std::ranges::copy(shape.extents(), view.extents);
  return view;
}

/// An array in the executor's space, which passes as a C view.
template <class T>
struct Passed {
  operator const kernfold_view*() const { return &view; }

  Array<T> array;
  kernfold_view view = c_view(array.data(), array.shape());
};

/// Destroys its handle at the end of a test.
template <class Opaque>
struct Owned {
  explicit Owned(void (*destroyer)(Opaque*)) : destroy(destroyer) {}
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() { destroy(handle); }
  operator Opaque*() const { return handle; }

  void (*destroy)(Opaque*);
  Opaque* handle = nullptr;
};

#define ASSERT_OK(call) ASSERT_EQ(call, KERNFOLD_SUCCESS) << kernfold_message()

void expect_failure(int status, int expected, const std::string& text) {
  EXPECT_EQ(status, expected) << text;
  EXPECT_NE(std::string(kernfold_message()).find(text), std::string::npos) << kernfold_message();
}
void expect_refusal(int status, const std::string& text) {
  expect_failure(status, KERNFOLD_INVALID_ARGUMENT, text);
}

class FromC : public OnEveryBackend {
 protected:
  void SetUp() override {
    OnEveryBackend::SetUp();
    if (IsSkipped()) return;
    const Backend backend = executor.backend();
    ASSERT_OK(backend == Backend::cuda  ? kernfold_executor_cuda(-1, nullptr, &on.handle)
              : backend == Backend::cpu ? kernfold_executor_cpu(GetParam().cpu.threads, &on.handle)
                                        : kernfold_executor_reference(&on.handle));
  }

  template <class T = double>
  Passed<T> in(const std::vector<T>& values, const Shape& shape) const {
    return {upload(values, shape)};
  }
  template <class T = double>
  Passed<T> in(const std::vector<T>& values) const {
    return {upload(values)};
  }
  template <class T = double>
  Passed<T> out(const Shape& shape) const {
    return {output<T>(shape)};
  }

  /// By default, to a few roundings of values up to 100.
  template <class T>
  static void expect_values(const Passed<T>& found, const std::vector<T>& exact,
                            double allowed = 500 * epsilon<T>) {
    const std::vector<T> values = found.array.to_host();
    ASSERT_EQ(values.size(), exact.size());
    for (std::size_t i = 0; i < exact.size(); ++i)
      EXPECT_LE(std::abs(values[i] - exact[i]), allowed) << i << ": " << values[i];
  }

  /// C at t = 1, in one step, of a signal that is always 1. It takes the kernel.
  double step_response(kernfold_soe_kernel* kernel) {
    const kernfold_soe_convolution_options options{sizeof options, 1, 1, 0, 0, 0, 0, 0, {}, {}};
    Owned plan(kernfold_soe_convolution_destroy);
    EXPECT_EQ(kernfold_soe_convolution_create(on, KERNFOLD_DOUBLE, kernel, &options, &plan.handle),
              0)
        << kernfold_message();
    kernfold_soe_kernel_destroy(kernel);
    const Passed result = out({1});
    kernfold_soe_convolution_start(plan, in({1}), nullptr);
    kernfold_soe_convolution_step(plan, in({1}), result, 0);
    return result.array.to_host()[0];
  }

  Owned<kernfold_executor> on{kernfold_executor_destroy};
};
KERNFOLD_ON_EVERY_BACKEND(FromC);

// The symbol (1, 2, 3) is the matrix ((2, 1), (3, 2)).
TEST_P(FromC, ToeplitzMatrices) {
  const kernfold_toeplitz_level level{2, 0, KERNFOLD_TOEPLITZ};
  for_scalars([&]<class T>() {
    const Passed symbol = in<T>({1, 2, 3});
    Owned matrix(kernfold_toeplitz_operator_destroy);
    ASSERT_OK(kernfold_toeplitz_operator_create(on, 1, &level, symbol, nullptr, &matrix.handle));
    const Passed y = out<T>({2});
    ASSERT_OK(kernfold_toeplitz_operator_apply(matrix, in<T>({1, 2}), y, KERNFOLD_TRANSPOSE));
    expect_values<T>(y, {8, 5});
    EXPECT_GT(kernfold_toeplitz_operator_bytes(matrix), 0);

    Owned form(kernfold_toeplitz_form_destroy);
    const Passed value = out<T>({});
    ASSERT_OK(kernfold_toeplitz_form_create(on, static_cast<int>(symbol.view.type), 1, &level,
                                            nullptr, &form.handle));
    ASSERT_OK(kernfold_toeplitz_form_set_vectors(form, 0, in<T>({1, 2}), in<T>({3, 4})));
    ASSERT_OK(kernfold_toeplitz_form_evaluate(form, symbol, value));
    expect_values<T>(value, {44});
    ASSERT_OK(kernfold_toeplitz_form_set_polynomials(form, -1, in<T>({0, 2}), in<T>({1})));
    ASSERT_OK(kernfold_toeplitz_form_evaluate(form, symbol, value));
    expect_values<T>(value, {2});
  });

  Owned solver(kernfold_toeplitz_solver_destroy);
  ASSERT_OK(kernfold_toeplitz_solver_create(on, 1, &level, in({2, 1, 3}), nullptr, &solver.handle));
  const Passed x = out({2});
  kernfold_toeplitz_accuracy accuracy{sizeof accuracy, 0, 1, 1, 0};
  ASSERT_OK(kernfold_toeplitz_solver_solve(solver, in({5, 5}), x, &accuracy));
  expect_values(x, {1, 2});
  EXPECT_LT(accuracy.error, 1e-13);
  double log = 0;
  double angle = 0;
  ASSERT_OK(kernfold_toeplitz_solver_log_determinant(solver, &log, &angle));
  EXPECT_LT(std::abs(std::exp(Wave(log, angle)) + 5.0), 1e-13);
}

// Fitted kernels are within their tolerance of 1e-9.
TEST_P(FromC, KernelsOfHistory) {
  const auto response = [&](auto make, auto... arguments) {
    kernfold_soe_kernel* kernel = nullptr;
    EXPECT_EQ(make(arguments..., &kernel), KERNFOLD_SUCCESS) << kernfold_message();
    return step_response(kernel);
  };
  double rate = 2;
  const double decayed = (1 - std::exp(-rate)) / rate;
  const kernfold_function values = [](const double* t, double* k, void* context) {
    *k = std::exp(-*static_cast<double*>(context) * *t);
  };
  const kernfold_function transform = [](const double* s, double* k, void*) {
    *reinterpret_cast<Wave*>(k) = 1.0 / (Wave(s[0], s[1]) + 2.0);
  };
  const kernfold_function density = [](const double* s, double* d, void*) { *d = *s; };
  EXPECT_NEAR(response(kernfold_soe_from_function, values, &rate), decayed, 1e-9);
  EXPECT_NEAR(response(kernfold_soe_from_smooth_function, values, &rate), decayed, 1e-9);
  EXPECT_NEAR(response(kernfold_soe_from_laplace, transform, nullptr), decayed, 1e-9);
  EXPECT_NEAR(response(kernfold_soe_from_density, density, nullptr, 1, 2),
              1 + std::exp(-2) - std::exp(-1), 1e-9);
  EXPECT_NEAR(response(kernfold_soe_havriliak_negami, 1, 1, 0.5), 2 * decayed, 1e-9);
  EXPECT_NEAR(response(kernfold_soe_power, 0.5), 1 / std::tgamma(1.5), 1e-9);
  EXPECT_NEAR(response(kernfold_soe_caputo, 0.5), 0, 1e-9);
  EXPECT_NEAR(response(kernfold_soe_lorentz, 2, 0), 1 - std::cos(2), 1e-14);
  EXPECT_NEAR(response(kernfold_soe_drude, 1, 2), (1 - decayed) / 2, 1e-14);

  Owned one(kernfold_soe_kernel_destroy);
  const kernfold_view terms = c_view(&rate, {1});
  ASSERT_OK(kernfold_soe_terms(&terms, &terms, &one.handle));
  EXPECT_NEAR(response(kernfold_soe_scale, 3, one.handle), 6 * decayed, 1e-14);
  EXPECT_NEAR(response(kernfold_soe_add, one.handle, one.handle), 4 * decayed, 1e-14);
}

// With K = 1, the convolution is the trapezoid rule.
TEST_P(FromC, ImplicitStepsAndCheckpoints) {
  const std::array numbers{0.0, 1.0};
  const kernfold_view rates = c_view(numbers.data(), {1});
  const kernfold_view weights = c_view(numbers.data() + 1, {1});
  Owned kernel(kernfold_soe_kernel_destroy);
  Owned plan(kernfold_soe_convolution_destroy);
  const kernfold_soe_convolution_options options{sizeof options, 2, 0, 0, 0, 0, 0, 0, {}, {}};
  ASSERT_OK(kernfold_soe_terms(&rates, &weights, &kernel.handle));
  ASSERT_OK(kernfold_soe_convolution_create(on, KERNFOLD_DOUBLE, kernel, &options, &plan.handle));
  const Passed two = out({2});
  ASSERT_OK(kernfold_soe_convolution_advance(plan, in({1, 2}), two));
  expect_values(two, {1, 4});

  const ScratchDirectory files;
  ASSERT_OK(kernfold_soe_convolution_save(plan, files.path("run.soe").c_str()));
  ASSERT_OK(kernfold_soe_convolution_commit(plan, in({7}), 0));
  ASSERT_OK(kernfold_soe_convolution_restore(plan, files.path("run.soe").c_str()));
  expect_refusal(kernfold_soe_convolution_restore(plan, files.path("lost.soe").c_str()),
                 "lost.soe");
  const Passed ahead = out({1});
  double coefficient = 0;
  ASSERT_OK(kernfold_soe_convolution_history(plan, ahead, &coefficient, 6));
  expect_values(ahead, {10});
  EXPECT_NEAR(coefficient, 3, 1e-14);
  ASSERT_OK(kernfold_soe_convolution_coefficients(plan, ahead, 0));
  expect_values(ahead, {3});
  ASSERT_OK(kernfold_soe_convolution_coefficients(plan, ahead, 2));
  expect_values(ahead, {1});

  // An older program's report is shorter, and what follows it is not touched.
  kernfold_soe_report report{16, 0, -1, -1, -1};
  ASSERT_OK(kernfold_soe_convolution_report(plan, &report));
  EXPECT_EQ(report.terms, 1);
  EXPECT_EQ(report.time, -1);
}

TEST_P(FromC, LeastSquaresByRowsOrByColumns) {
  const kernfold_linalg_tikhonov_options options{sizeof options, 3, 2, 1, 1, 0, 0};
  Owned plan(kernfold_linalg_tikhonov_destroy);
  ASSERT_OK(kernfold_linalg_tikhonov_create(on, KERNFOLD_DOUBLE, &options, &plan.handle));
  // B'B + I = diag(3, 5), and B'A = ((3, 6), (10, 20)).
  Passed b = in({1, 0, 0, 2, 1, 0}, {3, 2});
  const Passed a = in({1, 2, 5, 10, 2, 4}, {3, 2});
  Passed x = out({2, 2});
  ASSERT_OK(kernfold_linalg_tikhonov_solve(plan, b, a, x));
  expect_values(x, {1, 2, 2, 4});

  b = in({1, 0, 1, 0, 2, 0}, {3, 2});
  b.view.by_columns = x.view.by_columns = 1;
  ASSERT_OK(kernfold_linalg_tikhonov_factor(plan, b));
  ASSERT_OK(kernfold_linalg_tikhonov_apply(plan, in({3, 0, 0, 0, 0, 6}, {3, 2}), x));
  expect_values(x, {1, 0, 2, 0});
  b.view.data = nullptr;
  expect_refusal(kernfold_linalg_tikhonov_factor(plan, b), "matrices is null");
}

// The ring (3, 4) is 5 from the origin, where only mode 0 is not zero. The modes are within 1e-12.
TEST_P(FromC, RingsWithAnyKernel) {
  const Wave g = std::exp(Wave(0, 10)) / (5 * four_pi);
  const kernfold_function wave = [](const double* r, double* value, void*) {
    *reinterpret_cast<Wave*>(value) = std::exp(Wave(0, 2 * *r)) / (four_pi * *r);
  };
  const std::array rings{3.0, 4.0, 0.0, 0.0};
  const kernfold_view source = c_view(rings.data(), {1, 2});
  const kernfold_view target = c_view(rings.data() + 2, {1, 2});
  for (const bool is_own : {false, true}) {
    Owned kernel(kernfold_kifmm_kernel_destroy);
    ASSERT_OK(is_own ? kernfold_kifmm_from_function(wave, nullptr, 6, &kernel.handle)
                     : kernfold_kifmm_helmholtz(2, 0, &kernel.handle));
    const kernfold_kifmm_green_options modes{sizeof modes, 2, 0, kernel};
    Owned green(kernfold_kifmm_green_destroy);
    const Passed values = out<Wave>({2});
    ASSERT_OK(kernfold_kifmm_green_create(on, KERNFOLD_COMPLEX_DOUBLE, &modes, &green.handle));
    ASSERT_OK(kernfold_kifmm_green_evaluate(green, in({0, 0, 3, 4}), values, nullptr));
    expect_values(values, {g, 0}, 1e-12);

    const kernfold_kifmm_sum_options summed{sizeof summed, 2, 1e-12, 0, 0, 0, kernel, {}, {}};
    Owned sum(kernfold_kifmm_sum_destroy);
    ASSERT_OK(kernfold_kifmm_sum_create(on, KERNFOLD_COMPLEX_DOUBLE, &source, &target, &summed,
                                        &sum.handle));
    ASSERT_OK(kernfold_kifmm_sum_apply(sum, in<Wave>({2, 1}), values, nullptr));
    expect_values(values, {2.0 * g, 0}, 2e-12);
  }

  const kernfold_kifmm_revolved_sum_options angles{sizeof angles, 2, 1e-12, 0, 0, {}, {}, {}};
  Owned points(kernfold_kifmm_revolved_sum_destroy);
  const Passed potentials = out({2});
  ASSERT_OK(kernfold_kifmm_revolved_sum_create(on, KERNFOLD_DOUBLE, &source, nullptr, &angles,
                                               &points.handle));
  ASSERT_OK(kernfold_kifmm_revolved_sum_apply(points, in({6, 12}), potentials));
  expect_values(potentials, {2 / four_pi, 1 / four_pi}, 1e-12);
}

TEST_P(FromC, FailuresBecomeStatuses) {
  Owned plan(kernfold_toeplitz_operator_destroy);
  const Passed symbol = in({1, 2, 3});
  const auto create = [&](kernfold_toeplitz_level level, const void* options) {
    kernfold_toeplitz_operator_destroy(plan);
    return kernfold_toeplitz_operator_create(
        on, 1, &level, symbol, static_cast<const kernfold_toeplitz_operator_options*>(options),
        &plan.handle);
  };
  expect_refusal(create({2, 0, 9}, nullptr), "structure is 9");
  expect_refusal(create({3, 0, 0}, nullptr), "symbol has shape");
  EXPECT_EQ(plan.handle, nullptr);
  expect_refusal(kernfold_toeplitz_operator_apply(nullptr, symbol, symbol, 0), "plan is null");
  // Options with no size, from a newer header with and without its new field set, and from an
  // older.
  expect_refusal(create({2, 0, 0}, std::array<Index, 4>{}.data()), "options.size is 0");
  expect_refusal(create({2, 0, 0}, std::array<Index, 5>{40, 0, 0, 0, 1}.data()), "does not have");
  ASSERT_OK(create({2, 0, 0}, std::array<Index, 5>{40}.data()));
  ASSERT_OK(create({2, 0, 0}, std::array<Index, 2>{8, 99}.data()));

  Passed y = out({2});
  expect_refusal(kernfold_toeplitz_operator_apply(plan, in<float>({1, 2}), y, 0), "x has float");
  expect_refusal(kernfold_toeplitz_operator_apply(plan, nullptr, y, 0), "x is null");
  y.view.rank = 17;
  expect_refusal(kernfold_toeplitz_operator_apply(plan, in({1, 2}), y, 0), "rank of y is 17");
  std::thread([] { EXPECT_STREQ(kernfold_message(), ""); }).join();

  Owned memory(kernfold_memory_destroy);
  void* data = nullptr;
  expect_failure(kernfold_memory_create(on, Index{1} << 55, &data, &memory.handle),
                 KERNFOLD_OUT_OF_MEMORY, "could not allocate");
  Owned lost(kernfold_executor_destroy);
  EXPECT_NE(kernfold_executor_cuda(1000, nullptr, &lost.handle), KERNFOLD_SUCCESS);

  Owned kernel(kernfold_soe_kernel_destroy);
  Owned history(kernfold_soe_convolution_destroy);
  kernfold_soe_convolution_options options{sizeof options, 1e-3, 1, 0, 0, 0, 0, 0, {}, {}};
  ASSERT_OK(kernfold_soe_power(0.5, &kernel.handle));
  options.progress = [](double, void*) { return 0; };
  expect_failure(
      kernfold_soe_convolution_create(on, KERNFOLD_DOUBLE, kernel, &options, &history.handle),
      KERNFOLD_CANCELLED, "cancelled");
  options.progress = [](double, void*) -> int { throw 7; };
  expect_failure(
      kernfold_soe_convolution_create(on, KERNFOLD_DOUBLE, kernel, &options, &history.handle),
      KERNFOLD_FAILURE, "unknown type");
}

#undef ASSERT_OK

}  // namespace
}  // namespace kernfold::test
