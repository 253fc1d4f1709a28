// Fits are host code, the same for every back end. Each is held to its tolerance at times of the
// test's own.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "tests/soe/relaxation_table.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using soe::Fit;
using soe::FitOptions;
using std::numbers::pi;

double value_of(const Fit& fit, double t) {
  long double sum = 0;
  for (std::size_t i = 0; i < fit.rates.size(); ++i)
    sum += fit.weights[i] * std::exp(-static_cast<long double>(fit.rates[i]) * t);
  return static_cast<double>(sum);
}

void expect_positive(const Fit& fit) {
  EXPECT_GT(std::ranges::min(fit.weights), 0);
  EXPECT_GE(std::ranges::min(fit.rates), 0);
}

/// Fits, and compares with a closed form at both ends and at 2000 random times.
Fit expect_fit(const soe::Kernel& kernel, const FitOptions& options,
               const std::function<double(double)>& exact) {
  Fit fit = soe::fit(kernel, options);
  std::mt19937_64 engine(7);
  double worst = 0;
  for (int i = 0; i < 2002; ++i) {
    const double t = options.dt * std::pow(options.t_max / options.dt,
                                           i < 2 ? i : std::uniform_real_distribution()(engine));
    worst = std::max(
        worst, std::abs(value_of(fit, t) - exact(t)) / (options.absolute ? 1 : std::abs(exact(t))));
  }
  EXPECT_LE(worst, options.tolerance);
  EXPECT_LE(fit.error, options.tolerance);
  EXPECT_LE(worst,
            1.02 * fit.error +
                2e-15);  // The reported error is the true one, to the closed form's rounding.
  return fit;
}

// The counts are those that least squares with variable projection is known to need.
TEST(Fits, OfTheInverseSquareRootNeedNoMoreThanTheKnownTerms) {
  for (const auto& [tolerance, terms] :
       {std::pair{1e-3, 14}, {1e-6, 24}, {1e-9, 35}, {1e-12, 46}}) {
    const Fit fit = expect_fit(soe::power(0.5), {1, 1e6, tolerance},
                               [](double t) { return 1 / std::sqrt(pi * t); });
    EXPECT_LE(fit.rates.size(), terms);
    expect_positive(fit);
  }
}

/// Havriliak-Negami's spectral density.
double density(double alpha, double beta, double s) {
  return -std::pow(1.0 + std::polar(std::pow(s, alpha), pi * alpha), -beta).imag() / pi;
}

TEST(Fits, OfThePapersCaseNeedAtMost32Terms) {
  const auto exact =
      [](double t) {  // The trapezoidal rule in log s, whose strip is 1.3 wide, errs by exp(-40).
        double sum = 0;
        for (int k = -150; k < 70; ++k)
          sum += 0.2 * std::exp(0.2 * k) * density(0.7, 1, std::exp(0.2 * k)) *
                 std::exp(-std::exp(0.2 * k) * t);
        return sum;
      };
  const Fit fit = expect_fit(soe::havriliak_negami({0.7, 1}), {5e-4, 300, 1e-9, true}, exact);
  EXPECT_LE(fit.rates.size(), 32);
  expect_positive(fit);
}

void expect_rows(const soe::Kernel& kernel, const FitOptions& options,
                 const std::vector<RelaxationRow>& rows, double tau = 1) {
  const Fit fit = soe::fit(kernel, options);
  expect_positive(fit);
  for (const RelaxationRow& row : rows) {
    // Rounding a rate moves exp(-s t) by s t roundings.
    const double rounding = std::min(row.t, -std::log(std::min(row.kernel, 1.0))) * epsilon<double>;
    EXPECT_NEAR(value_of(fit, row.t * tau) * tau / row.kernel, 1, options.tolerance + rounding)
        << "t = " << row.t;
  }
}

TEST(Fits, OfHavriliakNegamiMatchFiftyDigitValuesInAnyUnits) {
  double tau = 7.23e-12;
  for (const auto& [parameters, rows] : relaxation_table("havriliak_negami.csv")) {
    SCOPED_TRACE(::testing::PrintToString(parameters));
    expect_rows(soe::havriliak_negami({parameters.first, parameters.second, tau}),
                {5e-4 * tau, 30 * tau, 1e-12}, rows, tau);
    tau *= 1e4;  // Up to decades.
  }
}

class EdgeFits : public ::testing::TestWithParam<std::tuple<double, double>> {};
INSTANTIATE_TEST_SUITE_P(, EdgeFits,
                         ::testing::Combine(::testing::Values(0.05, 0.999, 1),
                                            ::testing::Values(0.05, 0.999, 1)));

TEST_P(EdgeFits, HoldOverNineDecades) {
  const auto [alpha, beta] = GetParam();
  const auto rows = relaxation_table("havriliak_negami_edges.csv").at({alpha, beta});
  for (const double tolerance : {1e-3, 1e-12})
    expect_rows(soe::havriliak_negami({alpha, beta}), {1e-4, 1e5, tolerance}, rows);
}

TEST(Fits, OfPowersHoldAtTheEdges) {
  for (const double alpha : {0.05, 0.999, 1.0}) {
    const auto exact = [=](double t) { return std::pow(t, alpha) / t / std::tgamma(alpha); };
    expect_positive(expect_fit(soe::power(alpha), {1e-15, 1e-6, 1e-12}, exact));
    expect_positive(expect_fit(soe::power(alpha), {3e7, 3e7, 1e-6}, exact));
  }
}

TEST(Fits, OfASumShareTheirTerms) {
  const FitOptions options{0.01, 100, 1e-8};
  const auto power = [](double alpha, double t) {
    return std::pow(t, alpha - 1) / std::tgamma(alpha);
  };
  const Fit sum = expect_fit(
      2 * soe::power(0.3) + soe::power(0.8) + soe::havriliak_negami({.tau = 2}), options,
      [&](double t) { return 2 * power(0.3, t) + power(0.8, t) + std::exp(-t / 2) / 2; });
  EXPECT_LE(sum.rates.size(), soe::fit(soe::power(0.3), options).rates.size() + 2);
  expect_fit(soe::power(0.3) + -3 * soe::power(0.8), {0.01, 100, 1e-8, true},
             [&](double t) { return power(0.3, t) - 3 * power(0.8, t); });
}

TEST(Fits, OfADensity) {
  const auto table = relaxation_table("havriliak_negami.csv");
  for (const auto& [alpha, beta] : {std::pair{0.2, 0.8}, {0.99, 0.6}}) {
    expect_rows(soe::from_density([a = alpha, b = beta](double s) { return density(a, b, s); }),
                {5e-4, 30, 1e-11}, table.at({alpha, beta}));
  }
  expect_positive(expect_fit(soe::from_density([](double) { return 1; }, {2, 50}),
                             {1e-3, 100, 1e-11},
                             [](double t) { return -std::exp(-2 * t) * std::expm1(-48 * t) / t; }));
  // Singular where its support begins, where s itself is good only to 1e-16: the mass there, to
  // 1e-8.
  expect_fit(soe::from_density([](double s) { return 1 / std::sqrt(s - 1); }, {.lowest = 1}),
             {1e-3, 10, 1e-6}, [](double t) { return std::exp(-t) * std::sqrt(pi / t); });
  EXPECT_TRUE(rejects("The rounding of s blurs", [] {
    soe::fit(soe::from_density([](double s) { return 1 / std::sqrt(s - 1); }, {.lowest = 1}),
             {1e-3, 10, 1e-9});
  }));
}

TEST(Fits, OfAFunction) {
  const auto stretched = [](double t) { return std::exp(-std::sqrt(t)); };
  expect_positive(expect_fit(soe::from_function(stretched), {1e-3, 1e3, 1e-9}, stretched));
  const auto three = [](double t) { return std::exp(-t) + 2 * std::exp(-t / 30) + 0.1; };
  EXPECT_EQ(expect_fit(soe::from_function(three), {0.01, 1e3, 1e-10}, three).rates.size(), 3);
  const auto hump = [](double t) { return (t - 1) * std::exp(-t); };
  expect_fit(soe::from_function(hump), {0.01, 30, 1e-6, true}, hump);
}

TEST(Fits, OfALaplaceTransform) {
  const auto transform = [](std::complex<double> s) {
    return std::pow(1.0 + std::pow(s, 0.9), -0.3);
  };
  expect_rows(soe::from_laplace(transform), {5e-4, 30, 1e-10},
              relaxation_table("havriliak_negami.csv").at({0.9, 0.3}));
}

TEST(Fits, OfAFunctionSeeAnEchoAsWideAsAStep) {
  for (const double place : {0.0234, 5.0, 777.7771}) {
    for (const double waves : {0.0, 0.1}) {
      const auto kernel = [=](double t) {
        return std::cos(waves * t) / (1 + t) + 1e-2 * std::exp(-std::pow((t - place) / 5e-4, 2));
      };
      if (waves > 0 && place != 5) continue;
      EXPECT_TRUE(rejects("may change too abruptly",
                          [&] { soe::fit(soe::from_function(kernel), {1e-3, 1e3, 1e-3, true}); }));
    }
  }
}

TEST(Fits, OfAFunctionSeeAnEchoAfterTenMillionSteps) {
  const auto kernel = [](double t) { return std::abs(t - 12'345'678) < 0.5 ? 1.01 : 1; };
  EXPECT_TRUE(rejects("worst near t = 1.235e+07",
                      [&] { soe::fit(soe::from_function(kernel), {1, 1.3e7, 1e-3}); }));
}

TEST(Fits, OfAFunctionOverALongRangeNeedItDeclaredSmooth) {
  const FitOptions range{1e-6, 1e9, 1e-4};
  Index calls = 0;
  const auto kernel = [&](double t) { return ++calls, 1 / (1 + t); };
  EXPECT_TRUE(rejects("set smooth", [&] { soe::fit(soe::from_function(kernel), range); }));
  expect_fit(soe::from_function(kernel, {.smooth = true}), range, kernel);
  // 25,000 values to each factor of 1.25 in time, from 1e5 steps to 1e15, are 2.6 million.
  EXPECT_LT(calls, 3'000'000);
  const auto echo = [](double t) { return std::abs(t / 7e8 - 1) < 0.6e-5 ? 1.01 : 1; };
  EXPECT_TRUE(rejects("may change too abruptly",
                      [&] { soe::fit(soe::from_function(echo, {.smooth = true}), range); }));
}

TEST(Fits, OfAFunctionCanBeCancelledInTheirSearch) {
  Index calls = 0;
  const soe::Kernel kernel = soe::from_function([&](double) { return ++calls, 1.0; });
  EXPECT_THROW(
      soe::fit(kernel,
               {.dt = 1, .t_max = 1e9, .progress = [&](double) { return calls < 500'000; }}),
      Cancelled);
  EXPECT_LT(calls, 600'000);
}

/// A line of unit mass, which adds exp(-rate t + (width t / 2)^2) to K.
double gaussian_line(double s, double rate, double width) {
  return std::exp(-std::pow((s - rate) / width, 2)) / (width * std::sqrt(pi));
}

// The last two are an eighth of the samples' spacing wide, so a sample sees at least exp(-16) of
// them.
TEST(Fits, OfADensitySeeANarrowLine) {
  for (const auto& [rate, width] :
       {std::pair{3.0, 5e-4}, {0.7, 2e-5}, {3.12343, 1.2e-5}, {3.12346, 1.2e-5}}) {
    const auto density = [r = rate, w = width](double s) {
      return std::exp(-s) + gaussian_line(s, r, w);
    };
    expect_fit(soe::from_density(density), {0.01, 1, 1e-8}, [r = rate, w = width](double t) {
      return 1 / (1 + t) + std::exp(-r * t + w * w * t * t / 4);
    });
  }
}

// A Lorentzian's tails change its exp(-rate t) by less than its width over its rate. Times its
// mass, that is here under 1e-15.
TEST(Fits, OfADensityFollowALineFromItsTails) {
  const auto with_line = [](double rate, double width, double mass) {
    return soe::from_density([=](double s) {
      return std::exp(-s) + mass * width / pi / (std::pow(s - rate, 2) + width * width);
    });
  };
  for (const auto& [rate, width] : {std::pair{3.1234, 1e-10}, {1.234e-4, 1e-15}}) {
    expect_fit(with_line(rate, width, 1e-6), {0.01, 1, 1e-8},
               [r = rate](double t) { return 1 / (1 + t) + 1e-6 * std::exp(-r * t); });
  }
  // The rounding of s is 1e-7 of the first width, and 1e-3 of the second.
  EXPECT_TRUE(rejects("or at a narrow line", [&] { soe::fit(with_line(3, 3e-9, 1), {0.01, 1}); }));
  const soe::Kernel blurred = with_line(3, 3e-13, 1);
  const std::vector one{1.0};
  EXPECT_TRUE(rejects("too narrow or singular near s = 3", [&] { soe::evaluate(blurred, one); }));
  EXPECT_TRUE(rejects("too narrow or singular", [&] { soe::frequency_response(blurred, one); }));
}

TEST(Fits, OfADensityFindALineWhereTheSupportEnds) {
  constexpr double rate = 3.1234;
  const auto line = [](double s) { return gaussian_line(s, rate, 3e-8); };
  EXPECT_TRUE(rejects("density is 0 at every rate",
                      [&] { soe::fit(soe::from_density(line), {0.01, 1, 1e-5, true}); }));
  expect_fit(soe::from_density(line, {0, rate}) + soe::from_density(line, {rate}), {0.01, 1, 1e-5},
             [](double t) { return std::exp(-rate * t); });
}

// Past t = 13 the inversion's noise is over the tolerance, and the error is that noise.
TEST(Fits, OfALaplaceTransformFollowATailUnderItsNoise) {
  const Fit fit = soe::fit(
      soe::from_laplace([](std::complex<double> s) { return 1.0 / (s + 1.0) + 2.0 / (s + 3.0); }),
      {0.1, 100});
  for (double t = 0.1; t < 100; t *= 1.1) {
    const double exact = std::exp(-t) + 2 * std::exp(-3 * t);
    EXPECT_NEAR(value_of(fit, t), exact, 1e-9 * exact + 1e-14 / t) << t;
  }
  EXPECT_TRUE(rejects("complex kernel", [] {
    soe::fit_complex(soe::from_laplace([](std::complex<double> s) {
                       return 1.0 / (s + std::complex<double>(1, 5));
                     }),
                     {0.1, 1});
  }));
}

TEST(Fits, OfALaplaceTransformRefuseAPoleThatWouldBeLost) {
  using Complex = std::complex<double>;
  const auto with = [](const std::function<Complex(Complex)>& extra) {
    return soe::from_laplace([=](Complex s) { return 50.0 / (1.0 + std::pow(s, 0.8)) + extra(s); });
  };
  const auto lorentz = [&](double strength, double damping, double frequency) {
    return with([=](Complex s) {
      return strength * frequency * frequency / (s * (s + 2 * damping) + frequency * frequency);
    });
  };
  const auto refuses = [](const std::string& text, const soe::Kernel& kernel) {
    return rejects(text, [&] { soe::fit(kernel, {0.1, 10}); });
  };
  EXPECT_TRUE(refuses("has a pole near s = -1+99.99i", lorentz(1, 1, 100)));
  EXPECT_TRUE(refuses("has a pole near s = 0+1e+09i", lorentz(1e-6, 0, 1e9)));
  EXPECT_TRUE(
      refuses("has a pole near s = 500+0i", with([](Complex s) { return 1.0 / (s - 500.0); })));
  EXPECT_TRUE(
      refuses("transform has a", with([](Complex s) { return 1.0 / std::sqrt(s * s + 1e6); })));

  // A ringing that is gone by dt, one that is under the tolerance, and a formula that overflows.
  const soe::Fit plain = soe::fit(with([](Complex) { return 0.0; }), {0.1, 10});
  for (const soe::Kernel& kernel : {lorentz(1, 1e3, 1e4), lorentz(1e-12, 1, 100),
                                    with([](Complex s) { return 0.0 * std::exp(-s / 100.0); })})
    EXPECT_NEAR(value_of(soe::fit(kernel, {0.1, 10}), 1) / value_of(plain, 1), 1, 2e-9);
}

TEST(Fits, OfPartsThatCancelHoldForWhatIsLeft) {
  expect_fit(soe::power(0.5) + -0.9999 * soe::power(0.5001), {1e-3, 0.1, 1e-6}, [](double t) {
    return std::pow(t, -0.5) / std::tgamma(0.5) -
           0.9999 * std::pow(t, -0.4999) / std::tgamma(0.5001);
  });
}

// A master curve of 14 decades, with ripples such as the shifts of its pieces leave. The smooth
// curve is completely monotone and is within 4e-3 of the samples, so some Prony series is too.
TEST(Fits, OfRoughSamplesReachTheBestThatTheyReport) {
  std::vector<double> times;
  std::vector<double> values;
  for (int i = 0; i < 200; ++i) {
    const double t = times.emplace_back(std::pow(10, 0.07 * i - 2));
    values.push_back((80 + 1600 * std::pow(1 + t, -0.15)) * (1 + 4e-3 * std::sin(i * i)));
  }
  std::string message;
  try {
    soe::fit_samples(times, values, {.tolerance = 1e-3});
  } catch (const InvalidArgument& error) {
    message = error.what();
  }
  const std::string lead = "the best relative error is ";
  ASSERT_NE(message.find(lead), std::string::npos);
  const double best = std::stod(message.substr(message.find(lead) + lead.size()));
  EXPECT_LT(best, 4.1e-3);  // The grid of rates and Lawson's iteration each leave about 1%.
  const Fit fit = soe::fit_samples(times, values, {.tolerance = best});
  EXPECT_LE(fit.error, best);
  for (std::size_t i = 0; i < times.size(); ++i)
    EXPECT_NEAR(value_of(fit, times[i]) / values[i], 1, fit.error);
}

TEST(Fits, OfMeasuredSamplesStopAtTheNoise) {
  std::mt19937_64 engine(3);
  const auto modulus = [](double t) { return 1 + 5 * std::exp(-t / 0.3) + 2 * std::exp(-t / 20); };
  for (const int count : {60, 20'000}) {
    std::vector<double> times{0};
    for (int i = 0; i < count; ++i)
      times.push_back(0.01 * std::pow(2e4, static_cast<double>(i) / count));
    std::vector<double> values(times.size());
    for (std::size_t i = 0; i < times.size(); ++i)
      values[i] = modulus(times[i]) * (1 + std::uniform_real_distribution(-1e-4, 1e-4)(engine));
    const Fit fit = soe::fit_samples(times, values, {.tolerance = 3e-4});
    EXPECT_EQ(fit.rates.size(), 3);
    expect_positive(fit);
    for (const double t : {0.0, 0.123, 4.56, 78.9})
      EXPECT_NEAR(value_of(fit, t) / modulus(t), 1, 3e-4);
    if (count < 100) {
      EXPECT_TRUE(
          rejects("out of reach", [&] { soe::fit_samples(times, values, {.tolerance = 1e-6}); }));
    }
  }
}

TEST(Fits, OutOfReachGiveTheBestReached) {
  EXPECT_TRUE(rejects("tolerance 1e-17 is out of reach: the best relative error is ",
                      [] { soe::fit(soe::power(0.5), {1, 100, 1e-17}); }));
  const soe::Kernel wave = soe::from_function([](double t) { return std::cos(40 * t); });
  EXPECT_TRUE(rejects("out of reach", [&] { soe::fit(wave, {0.01, 10, 1e-3, true}); }));
  EXPECT_TRUE(rejects("use an absolute tolerance", [&] { soe::fit(wave, {0.01, 10, 1e-3}); }));
}

TEST(Fits, ReportProgressAndCanBeCancelled) {
  std::vector<double> fractions;
  const auto until_half = [&](double fraction) { return fractions.emplace_back(fraction) < 0.5; };
  EXPECT_THROW(soe::fit(soe::power(0.5), {1, 1e6, 1e-9, false, until_half}), Cancelled);
  EXPECT_GT(fractions.size(), 5);
  EXPECT_TRUE(std::ranges::is_sorted(fractions));
}

TEST(Kernels, RefuseBadInput) {
  const auto fit = [](const soe::Kernel& kernel, const FitOptions& options = {1, 10}) {
    return [=] { soe::fit(kernel, options); };
  };
  EXPECT_TRUE(rejects("alpha is 0", [] { soe::havriliak_negami({0, 1}); }));
  EXPECT_TRUE(rejects("beta is 1.5", [] { soe::havriliak_negami({1, 1.5}); }));
  EXPECT_TRUE(rejects("tau is -1", [] { soe::havriliak_negami({1, 1, -1}); }));
  EXPECT_TRUE(rejects("alpha is nan", [] { soe::power(NAN); }));
  EXPECT_TRUE(rejects("alpha is 1", [] { soe::caputo(1); }));
  EXPECT_TRUE(rejects("scale is inf", [] { return INFINITY * soe::power(1); }));
  EXPECT_TRUE(
      rejects("support is [2, 1]", [] { soe::from_density([](double) { return 1; }, {2, 1}); }));
  EXPECT_TRUE(rejects("t_max is 0", fit(soe::power(0.5), {1})));
  EXPECT_TRUE(rejects("t_max is 1e+20", fit(soe::power(0.5), {1, 1e20})));
  EXPECT_TRUE(rejects("tolerance is 0", fit(soe::power(0.5), {1, 10, 0})));
  EXPECT_TRUE(rejects("Caputo", fit(soe::caputo(0.5))));
  EXPECT_TRUE(
      rejects("slower than 1 / t", fit(soe::from_function([](double t) { return 1 / t; }))));
  EXPECT_TRUE(
      rejects("the kernel is", fit(soe::from_function([](double t) { return std::sqrt(5 - t); }))));
  EXPECT_TRUE(rejects("falls too slowly", fit(soe::from_density([](double) { return 1; }))));
  EXPECT_TRUE(rejects("at least 2 that differ",
                      [] { soe::fit_samples(std::vector{1.0, 1.0}, std::vector{1.0, 1.0}); }));
}

}  // namespace
}  // namespace kernfold::test
