// What all plans have in common: a report, and for the linear ones a place in the solvers.
#include <numbers>
#include <numeric>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

class Plans : public OnEveryBackend {
 protected:
  /// Makes b from a known x of the plan's own shape, and gives the plan itself to GMRES. Returns
  /// the largest residual of `apply` at the solution, relative to |b|.
  template <class Plan>
  double residual_of(Plan& plan, const Shape& shape,
                     const linalg::LinearMap<double>& inverse = {}) {
    Array<double> b(executor, shape);
    plan.apply(upload(random<double>(shape.size()), shape), b);
    Array<double> x = upload(std::vector<double>(shape.size()), shape);
    linalg::gmres<double>(executor, plan, b, x, {.tolerance = tolerance}, inverse);
    Array<double> image(executor, shape);
    plan.apply(x, image);
    const std::vector<double> wanted = b.to_host();
    const std::vector<double> found = image.to_host();
    double error = 0;
    double length = 0;
    for (std::size_t i = 0; i < wanted.size(); ++i) {
      error = std::hypot(error, found[i] - wanted[i]);
      length = std::hypot(length, wanted[i]);
    }
    return error / length;
  }

  static constexpr double tolerance = 1e-9;
  static constexpr std::array<double, 8> rings{1, 0, 2, 0.5, 1.5, -1, 3, 2};
};
KERNFOLD_ON_EVERY_BACKEND(Plans);

TEST_P(Plans, AToeplitzOperatorIsSolvedInItsOwnShapeOrInRows) {
  // The Kronecker product of (1, 4, 1) with itself.
  const std::vector<double> symbol{1, 4, 1, 4, 16, 4, 1, 4, 1};
  toeplitz::Operator<double> plan(executor, {.levels = {{2}, {2}}}, upload(symbol, {3, 3}));
  for (const Shape& shape : {Shape{3, 2, 2}, Shape{3, 4}}) {
    Array<double> x = upload(std::vector<double>(12), shape);
    linalg::cg<double>(executor, plan, upload(std::vector<double>(12, 25), shape), x);
    // Each row of the matrix sums to 25, and b is an eigenvector, so one step is exact.
    for (const double value : x.to_host()) EXPECT_NEAR(value, 1, 100 * epsilon<double>);
  }
}

TEST_P(Plans, EachOtherOperatorIsAMatrixToo) {
  const auto points = host_view(rings.data(), 4, 2);
  kifmm::Sum<double> sum(executor, points, {.modes = 2});
  EXPECT_LE(residual_of(sum, {4, 2}), tolerance);
  kifmm::RevolvedSum<double> revolved(executor, points, {.angles = 3});
  EXPECT_LE(residual_of(revolved, {4, 3}), tolerance);

  const std::array panels{pfft::triangle({0, 0, 0}, {1, 0, 0}, {0, 1, 0}),
                          pfft::triangle({0, 0, 1}, {1, 0, 1}, {0, 1, 1})};
  pfft::Operator<double> matrix(executor, pfft::laplace(), panels, {.preconditioner = true});
  EXPECT_LE(residual_of(matrix, {3, 2}, matrix.preconditioner()), tolerance);
}

TEST_P(Plans, ASolverRefusesWhatDoesNotFitTheOperator) {
  const Array<double> symbol = upload(std::vector<double>{1, 4, 1}, {3});
  toeplitz::Operator<double> square(executor, {.levels = {{2}}}, symbol);
  toeplitz::Operator<double> tall(executor, {.levels = {{3, 1}}}, symbol);
  Array<double> x = upload(std::vector<double>(3), {3});
  EXPECT_TRUE(rejects("must be square", [&] { linalg::gmres<double>(executor, tall, symbol, x); }));
  EXPECT_TRUE(rejects("b has shape", [&] { linalg::gmres<double>(executor, square, symbol, x); }));
  EXPECT_TRUE(
      rejects("size is 3", [&] { linalg::cg<double>(executor, square, symbol, x, {.size = 3}); }));
}

TEST_P(Plans, ReportWhatTheyChose) {
  using toeplitz::BetaMethod;
  EXPECT_EQ(toeplitz::Form<double>(executor, {.levels = {{3}, {4096}}}).report().methods,
            (std::vector{BetaMethod::direct, BetaMethod::fft}));
  const toeplitz::Operator<double> circulant(
      executor,
      {.levels = {{1}, {7, 7, toeplitz::Structure::circulant}},
       .method = toeplitz::ProductMethod::fft},
      upload(random<double>(7), {7}));
  EXPECT_EQ(circulant.report().lengths, (std::vector<Index>{1, 7}));
  EXPECT_EQ(
      toeplitz::Operator<double>(executor, {{{8}}}, upload(random<double>(15))).report().method,
      toeplitz::ProductMethod::direct);

  const soe::Convolution<double> memory(executor, soe::power(0.5),
                                        {.dt = 0.1, .t_max = 2, .tolerance = 1e-3, .scan = false});
  EXPECT_EQ(memory.report().t_max, 2);
  EXPECT_EQ(memory.report().terms, memory.terms());
  EXPECT_FALSE(memory.report().scans);

  // Two translations into one column share their factors.
  const std::array twins{kifmm::Translation{.column = 4, .dr = 2},
                         kifmm::Translation{.column = 4, .dr = 3}};
  EXPECT_EQ(kifmm::Translations<double>(executor, twins, {.points = 8}).report().factorizations, 1);
}

TEST(SingleLayerPlans, AreMatricesAndReportTheirSolver) {
  const Executor executor = Executor::cpu();
  const kifmm::Curve sphere(
      std::array{kifmm::circular_arc({0, 0}, 1, -std::numbers::pi / 2, std::numbers::pi / 2)});
  kifmm::SingleLayer<double> layer(executor, sphere, {.tolerance = 1e-10});
  EXPECT_EQ(layer.report().solver, kifmm::Solver::dense);
  const std::vector<double> volts(layer.report().nodes, 1);
  std::vector<double> density(volts.size());
  linalg::gmres(executor, layer, host_view(volts), host_view(density), {.tolerance = 1e-8});
  // By reciprocity the charge's error is the residual's mean over the unit sphere, which is at most
  // its largest entry.
  const double charge =
      std::inner_product(density.begin(), density.end(), sphere.areas().begin(), 0.0);
  EXPECT_NEAR(charge / (4 * std::numbers::pi), 1, 1e-8 * std::sqrt(volts.size()) + 1e-10);
}

}  // namespace
}  // namespace kernfold::test
