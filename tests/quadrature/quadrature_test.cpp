#include <algorithm>
#include <cmath>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using quadrature::Rule;
using Functions = std::vector<std::function<double(double)>>;

/// The builder's promise: 1e-13 of the function's size, which here is that of its integral.
void expect_integral(const Rule& rule, const std::function<double(double)>& f, double exact) {
  double sum = 0;
  for (std::size_t i = 0; i < rule.nodes.size(); ++i) sum += rule.weights[i] * f(rule.nodes[i]);
  EXPECT_NEAR(sum / exact, 1, 1e-13);
}

// The rule in 40 digits; the paper's agrees with it to 6e-13. The system's condition is under 100.
TEST(Quadrature, ReproducesThePapersTwoPointRule) {
  const Functions system{[](double) { return 1; }, [](double x) { return x; },
                         [](double x) { return std::pow(x, -0.3); },
                         [](double x) { return std::pow(x, 0.7); }};
  for (const Rule& rule :
       {quadrature::power_rule(2, -0.3), quadrature::generalized_gaussian(system)}) {
    EXPECT_NEAR(rule.nodes[0], 0.062805956323814280689, 2e-14);
    EXPECT_NEAR(rule.nodes[1], 0.64564523226219704628, 2e-14);
    EXPECT_NEAR(rule.weights[0], 0.24988918604997122197, 2e-14);
    EXPECT_NEAR(rule.weights[1], 0.75011081395002877803, 2e-14);
  }
}

TEST(Quadrature, IntegratesPowerAndLogSingularities) {
  for (int points = 1; points <= 10; ++points) {
    for (const double exponent : {-0.99, -0.9, -0.5, -1e-9, 0.0, 0.5, 0.9}) {
      SCOPED_TRACE(::testing::PrintToString(std::pair(points, exponent)));
      const Rule rule =
          exponent == 0 ? quadrature::log_rule(points) : quadrature::power_rule(points, exponent);
      ASSERT_EQ(rule.nodes.size(), points);
      EXPECT_TRUE(std::ranges::is_sorted(rule.nodes) && rule.nodes[0] > 0 && rule.nodes.back() < 1);
      EXPECT_GT(std::ranges::min(rule.weights), 0);
      for (int k = 0; k < points; ++k) {
        expect_integral(rule, [&](double x) { return std::pow(x, k); }, 1.0 / (k + 1));
        if (exponent == 0) {
          expect_integral(
              rule, [&](double x) { return std::pow(x, k) * std::log(x); },
              -1.0 / (k + 1) / (k + 1));
        } else {
          expect_integral(
              rule, [&](double x) { return std::pow(x, k + exponent); }, 1 / (k + 1 + exponent));
        }
      }
    }
  }
}

TEST(Quadrature, TakesAUsersSystem) {
  Functions monomials;
  Functions exponentials;
  std::vector<double> integrals;
  for (int k = 0; k < 12; ++k) {
    monomials.emplace_back([=](double x) { return std::pow(x, k); });
    exponentials.emplace_back([=](double x) { return std::exp(-std::exp2(k) * x); });
    integrals.push_back(-std::expm1(-std::exp2(k)) / std::exp2(k));
  }
  // The monomials' Jacobian has a condition of a few hundred, on integrals good to 1e-16.
  const Rule legendre = quadrature::generalized_gaussian(std::span(monomials).first(6));
  EXPECT_NEAR(legendre.nodes[0], (1 - std::sqrt(0.6)) / 2, 1e-13);
  EXPECT_NEAR(legendre.weights[1], 4.0 / 9, 1e-13);
  const Rule rule = quadrature::generalized_gaussian(exponentials, integrals);
  for (int k = 0; k < 12; ++k) expect_integral(rule, exponentials[k], integrals[k]);
}

TEST(Quadrature, RefusesWhatHasNoRule) {
  const Functions line{[](double) { return 1; }, [](double x) { return x; }};
  EXPECT_TRUE(rejects("the best leaves",
                      [&] { quadrature::generalized_gaussian(line, std::vector{1.0, 2.0}); }));
  EXPECT_TRUE(
      rejects("even number", [&] { quadrature::generalized_gaussian(std::span(line).first(1)); }));
  EXPECT_TRUE(rejects("integrals has 1",
                      [&] { quadrature::generalized_gaussian(line, std::vector{1.0}); }));
  EXPECT_TRUE(rejects("exponent is -1", [] { quadrature::power_rule(2, -1); }));
  EXPECT_TRUE(rejects("points is 0", [] { quadrature::log_rule(0); }));
}

}  // namespace
}  // namespace kernfold::test
