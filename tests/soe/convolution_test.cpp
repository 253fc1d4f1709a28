#include <algorithm>
#include <cmath>
#include <numbers>

#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using soe::Convolution;
using Long = long double;

struct Terms {
  std::vector<double> rates;
  std::vector<double> weights;

  [[nodiscard]] soe::Kernel kernel() const { return soe::terms(rates, weights); }
};

/// Rates from 0 and 1e-3 to 3, with weights of both signs.
Terms spread_terms(Index count) {
  Terms terms;
  for (Index i = 0; i < count; ++i) {
    terms.rates.push_back(
        i == 1 ? 0 : 3 * std::pow(3e3, -static_cast<double>(i) / static_cast<double>(count)));
    terms.weights.push_back((i % 3 == 2 ? -1 : 1) / static_cast<double>(1 + i));
  }
  return terms;
}

/// The integrals over [0, 1] of exp(-x u) (1 - u) and exp(-x u) u, by the tanh-sinh rule.
std::pair<Long, Long> hat_integrals(Long x) {
  constexpr Long h = 1.0L / 64;
  std::pair<Long, Long> sums;
  for (int k = -256; k <= 256; ++k) {
    const Long s = std::numbers::pi_v<Long> * std::sinh(k * h);
    const Long u = 1 / (1 + std::exp(s));
    const Long rest = 1 / (1 + std::exp(-s));
    const Long weight =
        h * std::numbers::pi_v<Long> * std::cosh(k * h) * u * rest * std::exp(-x * u);
    sums = {sums.first + weight * rest, sums.second + weight * u};
  }
  return sums;
}

/// The convolution as the defining sum over the whole history, with no recurrence.
class DirectSum {
 public:
  DirectSum(const Terms& terms, double dt, Index steps) : newer_(steps), older_(steps) {
    for (std::size_t i = 0; i < terms.rates.size(); ++i) {
      const Long x = static_cast<Long>(terms.rates[i]) * dt;
      const auto [newer, older] = hat_integrals(x);
      for (Index age = 0; age < steps; ++age) {
        const Long scale = std::exp(-x * age) * terms.weights[i] * dt;
        newer_[age] += scale * newer;
        older_[age] += scale * older;
        size += std::abs(scale) * (newer + older);
      }
    }
  }

  /// At step k of samples that are `stride` apart from t = 0.
  template <class T>
  [[nodiscard]] Long at(Index k, const T* sigma, Index stride) const {
    Long sum = 0;
    for (Index age = 0; age < k; ++age) {
      sum += newer_[age] * sigma[(k - age) * stride] + older_[age] * sigma[(k - age - 1) * stride];
    }
    return sum;
  }

  Long size = 0;  ///< The integral of the terms' magnitudes, which bounds every partial sum.

 private:
  std::vector<Long> newer_;
  std::vector<Long> older_;
};

class Convolutions : public OnEveryBackend {
 protected:
  /// Starts from row 0 of `signal`, and takes the others in calls of the given lengths, by `step`
  /// for a length of 1. Row k - 1 of the result is step k.
  template <class T>
  std::vector<T> run(const Terms& terms, const soe::ConvolutionOptions& options,
                     const std::vector<T>& signal, const std::vector<Index>& calls) {
    const Index channels = options.channels;
    Convolution<T> convolution(executor, terms.kernel(), options);
    const Array<T> sigma = upload(signal);
    Array<T> out = output<T>({sigma.size() - channels});
    convolution.start({sigma.data(), {channels}, executor.space()});
    Index done = 0;
    for (const Index steps : calls) {
      const View<const T> in(sigma.data() + done + channels, {steps, channels}, executor.space());
      const View<T> result(out.data() + done, {steps, channels}, executor.space());
      steps == 1 ? convolution.step(in, result) : convolution.advance(in, result);
      done += steps * channels;
    }
    return out.to_host();
  }

  // The signal is at most 1. Summing the terms rounds once each; the coefficients, the states
  // (whose errors have random signs) and, in a scan, the rounded decay over a chunk take up to 16
  // more.
  void expect_direct_sum(Index count, Index channels, const std::vector<Index>& calls) {
    SCOPED_TRACE(to_string({count, channels}) + " " + ::testing::PrintToString(calls));
    constexpr double dt = 0.7;
    Index steps = 0;
    for (const Index length : calls) steps += length;
    const Terms terms = spread_terms(count);
    const DirectSum direct(terms, dt, steps);
    const Index apart = 1 + steps * steps * channels / 400'000;  // The direct sum is quadratic.
    for_reals([&]<class T>() {
      const auto signal = random<T>((steps + 1) * channels);
      const auto out = run(terms, {.dt = dt, .channels = channels}, signal, calls);
      const Long tolerance = static_cast<double>(count + 16) * epsilon<T> / 2 * direct.size;
      for (Index i = steps * channels - 1; i >= 0; i -= apart) {
        const Long exact = direct.at(i / channels + 1, &signal[i % channels], channels);
        ASSERT_LE(std::abs(out[i] - exact), tolerance) << "step " << i / channels + 1;
      }
    });
  }
};
KERNFOLD_ON_EVERY_BACKEND(Convolutions);

TEST_P(Convolutions, StepsMatchTheDirectSum) {
  for (const Index channels : {1, 2, 15, 16, 17, 33, 255, 257}) {
    expect_direct_sum(1 + channels % 11, channels, {1, 1, 1, 1});
  }
  expect_direct_sum(65, 4100, {1, 1});
}

TEST_P(Convolutions, BlocksMatchTheDirectSum) {
  for (const Index count : {1, 2, 3, 4, 5, 16, 17, 33, 48, 49, 63, 64, 65, 130})
    expect_direct_sum(count, 3, {20});
  for (const Index channels : {1, 4, 7, 8, 9, 16, 17, 63, 64, 65})
    expect_direct_sum(6, channels, {18});
  for (const Index steps : {2, 15, 16, 17, 127, 128, 129, 257}) expect_direct_sum(5, 9, {steps});
  expect_direct_sum(8, 100, {130});
}

TEST_P(Convolutions, ScansMatchTheDirectSum) {
  for (const Index steps : {383, 384, 385, 1024, 1153, 2200}) expect_direct_sum(7, 1, {steps});
  for (const Index channels : {2, 3, 5, 8, 9, 17}) expect_direct_sum(5, channels, {700});
  for (const Index count : {20, 66}) expect_direct_sum(count, 1, {400});
  expect_direct_sum(50, 17, {511, 3});
}

// On a device this has more chunks than a block of threads carries at once.
TEST_P(Convolutions, LongScansSumExactly) {
  constexpr Index channels = 9;
  constexpr Index steps = 33'000;
  // Small integers are summed exactly by a term that never decays.
  std::vector<double> signal((steps + 1) * channels);
  for (Index i = 0; i < std::ssize(signal); ++i) signal[i] = static_cast<double>(i * i % 7);
  const auto out = run({{0}, {1}}, {.dt = 2, .channels = channels}, signal, {steps});
  for (Index i = 0; i < steps * channels; ++i)
    ASSERT_EQ(out[i], (i < channels ? 0 : out[i - channels]) + signal[i] + signal[i + channels])
        << i;
}

TEST_P(Convolutions, AllThreeMixInOneRun) {
  expect_direct_sum(9, 2, {1, 500, 0, 1, 1, 37, 640, 1, 130});
}

TEST_P(Convolutions, BlocksGiveTheBitsOfSteps) {
  constexpr Index steps = 400;
  const auto signal = random<double>((steps + 1) * 3);
  const soe::ConvolutionOptions options{.dt = 0.5, .channels = 3, .scan = false};
  EXPECT_EQ(run(spread_terms(9), options, signal, {steps}),
            run(spread_terms(9), options, signal, std::vector<Index>(steps, 1)));
}

TEST_P(Convolutions, ABadSampleSpoilsOnlyItsOwnFuture) {
  constexpr Index channels = 3;
  for (const Index steps : {40, 700}) {
    for (const double bad : {NAN, INFINITY}) {
      auto signal = random<double>((steps + 1) * channels);
      const soe::ConvolutionOptions options{.dt = 0.5, .channels = channels};
      const std::vector<Index> calls{steps - 3, 3};
      const auto clean = run(spread_terms(9), options, signal, calls);
      const std::array<Index, channels> first_bad{steps, steps - 11, 13};
      for (const Index c : {1, 2}) signal[(first_bad[c] + 1) * channels + c] = bad;
      const auto out = run(spread_terms(9), options, signal, calls);
      for (Index i = 0; i < steps * channels; ++i) {
        const bool spoilt = i / channels >= first_bad[i % channels];
        ASSERT_TRUE(spoilt ? !std::isfinite(out[i]) : out[i] == clean[i]) << steps << ", " << i;
      }
    }
  }
}

// Each of these decays is 0.4 of a last place from a double. Rounded, it would drift by 0.2 epsilon
// a step, and 4000 in all. They are fast enough for a step's loss to change by many last places, so
// the states' own roundings have random signs, and add up to about sqrt(steps / 12) = 41 epsilons.
// The bound is four times that.
TEST_P(Convolutions, SlowTermsDoNotDrift) {
  constexpr Index steps = 20'000;
  for (const Index channels : {1, 32}) {
    for (const double places : {30'000'000'000.6, 170'000'000'000.4}) {
      const Long x = -std::log1p(-places * 0x1p-53L);
      std::vector<double> signal((steps + 1) * channels);
      std::fill_n(signal.begin(), channels, 1);
      const auto out =
          run({{static_cast<double>(x)}, {1}}, {.dt = 1, .channels = channels}, signal, {steps});
      const Long exact = hat_integrals(x).second * std::exp(-x * (steps - 1));
      EXPECT_LE(std::abs(out.back() / exact - 1), 164 * epsilon<double>)
          << channels << ", " << places;
    }
  }
}

TEST(Scan, GivesTheSameBitsOnAnyNumberOfThreads) {
  std::vector<double> signal(100'000);
  for (std::size_t k = 0; k < signal.size(); ++k) signal[k] = std::sin(static_cast<double>(k * k));
  const auto with_threads = [&](int threads) {
    std::vector<double> out(signal.size() / 1024 * 1024);
    Convolution<double>(Executor::cpu({.threads = threads}), spread_terms(6).kernel(), {.dt = 1})
        .advance(host_view(signal.data(), out.size()), host_view(out));
    return out;
  };
  EXPECT_EQ(with_threads(1), with_threads(4));
}

// The responses to the hats at t = 0 and t = dt are the two weights themselves, and then their
// decay. Each is a product of up to three rounded numbers. A state is decremented, so what follows
// is accurate relative to the response that it decays from.
TEST_P(Convolutions, WeightsAreAccurateForEveryRate) {
  for_reals([&]<class T>() {
    for (const double x : {0.0, 1e-300, 1e-17, 1e-12, 1e-8, 1e-5, 1e-3, 0.1, 0.999, 1.0, 1.001, 7.0,
                           40.0, 700.0, 1e3}) {
      constexpr double dt = 0x1p-40;
      const auto [newer, older] = hat_integrals(x);
      const Long decay = std::exp(-static_cast<Long>(x));
      const auto out =
          run<T>({{x / dt}, {1 / dt}}, {.dt = dt, .channels = 2}, {1, 0, 0, 1, 0, 0}, {1, 1});
      const Long tolerance = 2 * epsilon<T>;
      EXPECT_LE(std::abs(out[0] / older - 1), tolerance) << x;
      EXPECT_LE(std::abs(out[1] / newer - 1), tolerance) << x;
      EXPECT_LE(std::abs(out[2] / older - decay), tolerance) << x;
      EXPECT_LE(std::abs(out[3] / (decay * newer + older) - 1), tolerance) << x;
    }
  });
}

// A constant signal is the worst case, since its roundings do not average out. All is positive: the
// three weights, the three decrements and the output's sum cost under 4 epsilons together. A state
// in plain float would be off by 1e-2.
TEST_P(Convolutions, FloatStaysAccurateOverAMillionSteps) {
  constexpr Index steps = 1'000'000;
  const Terms terms{{0, 1e-8, 3e-6}, {1, 2, 3}};
  const std::vector<float> signal(steps + 1, 0.1F);
  for (const bool scan : {true, false}) {
    const auto out = run(terms, {.dt = 1, .scan = scan}, signal, {steps});
    for (Index k = steps; k > 0; k -= 997) {
      const auto t = static_cast<double>(k);
      const double exact =
          0.1F * (t - 2 * std::expm1(-1e-8 * t) / 1e-8 - 3 * std::expm1(-3e-6 * t) / 3e-6);
      ASSERT_NEAR(out[k - 1] / exact, 1, 4 * epsilon<float>) << k;
    }
  }
}

// The step response of Drude's kernel is the sum of t^2 (-g t)^k / (k + 2)!. Terms that stay exact
// meet the tolerance from the tenth step on.
TEST_P(Convolutions, DrudesTermsKeepTheirDigitsAtAnyDamping) {
  for_reals([&]<class T>() {
    for (const double g : {1e-2, 1e-5, 1e-8, 1e-16}) {
      soe::Convolution<T> plan(
          executor, soe::drude({1, g}),
          {.dt = 0.01, .t_max = 1, .tolerance = std::is_same_v<T, float> ? 1e-6 : 1e-9});
      plan.start(upload<T>({1}));
      Array<T> out = output<T>({100});
      plan.advance(upload(std::vector<T>(100, 1)), out);
      const std::vector<T> found = out.to_host();
      for (int step = 10; step <= 100; step += 10) {
        const double t = step / 100.0;
        double exact = 0;
        for (int k = 0; k < 8; ++k) exact += t * t * std::pow(-g * t, k) / std::tgamma(k + 3);
        EXPECT_NEAR(found[step - 1] / exact, 1,
                    (std::is_same_v<T, float> ? 1e-6 : 1e-9) + 4 * epsilon<T>)
            << g << ", " << t;
      }
    }
  });
  // K is t, and its transform has the real part -1 and the imaginary part -g.
  const soe::Kernel plasma = soe::drude({1, 1e-16});
  EXPECT_NEAR(soe::evaluate(plasma, std::vector{3.0})[0], 3, 1e-14);
  EXPECT_NEAR(soe::frequency_response(plasma, std::vector{1.0})[0].imag() / -1e-16, 1, 1e-14);
}

TEST_P(Convolutions, StartForgetsTheHistory) {
  Convolution<double> convolution(executor, Terms{{0}, {1}}.kernel(), {.dt = 2});
  const Array<double> one = upload(std::vector{1.0});
  Array<double> out = output<double>({});
  convolution.step(one, out);
  EXPECT_EQ(out.to_host()[0], 1);  // From sigma(0) = 0.
  convolution.start(one);
  convolution.step(one, out);
  EXPECT_EQ(out.to_host()[0], 2);
}

TEST_P(Convolutions, OfNothingAreZero) {
  EXPECT_EQ(run<double>({}, {.dt = 1}, {1, 2, 3, 4}, {1, 2}), std::vector<double>(3));
  EXPECT_TRUE(run<double>(spread_terms(2), {.dt = 1, .channels = 0}, {}, {1, 5}).empty());
}

TEST_P(Convolutions, HoldOneStateATermAndChannelAndTheLastSample) {
  constexpr Index channels = 20'000;
  const Convolution<double> convolution(executor, spread_terms(32).kernel(),
                                        {.dt = 1, .channels = channels, .scan = false});
  EXPECT_EQ(convolution.terms(), 32);
  EXPECT_LT(convolution.bytes(), (33 * channels + 13 * 32) * sizeof(double));
}

TEST_P(Convolutions, RefuseBadInputAndKeepTheirState) {
  const auto make = [&](const Terms& terms, const soe::ConvolutionOptions& options) {
    return [=, this] { Convolution<float>(executor, terms.kernel(), options); };
  };
  EXPECT_TRUE(rejects("rates[1] is -2", make({{1, -2}, {1, 1}}, {.dt = 1})));
  EXPECT_TRUE(rejects("rates[0] is inf", make({{INFINITY}, {1}}, {.dt = 1})));
  EXPECT_TRUE(rejects("weights[0] is nan", make({{1}, {NAN}}, {.dt = 1})));
  EXPECT_TRUE(rejects("weights has 2", make({{1}, {1, 1}}, {.dt = 1})));
  EXPECT_TRUE(rejects("overflows", make({{1}, {1e60}}, {.dt = 1})));
  EXPECT_TRUE(rejects("dt is 0", make({{1}, {1}}, {})));
  EXPECT_TRUE(rejects("dt is nan", make({{1}, {1}}, {.dt = NAN})));
  EXPECT_TRUE(rejects("channels is", make({{1}, {1}}, {.dt = 1, .channels = Index{1} << 62})));

  Convolution<double> convolution(executor, Terms{{0}, {1}}.kernel(), {.dt = 2, .channels = 2});
  Array<double> sigma = upload(std::vector{1.0, 3.0});
  Array<double> out = output<double>({2});
  Array<double> three = output<double>({3});
  EXPECT_TRUE(rejects("out overlaps sigma", [&] { convolution.step(sigma, sigma); }));
  EXPECT_TRUE(rejects("out has shape (3)", [&] { convolution.step(sigma, three); }));
  EXPECT_TRUE(rejects("sigma has shape (3)", [&] { convolution.advance(three, out); }));
  EXPECT_TRUE(rejects("sigma has shape (3)", [&] { convolution.start(three); }));
  convolution.step(sigma, out);
  EXPECT_EQ(out.to_host(), (std::vector{1.0, 3.0}));
}

}  // namespace
}  // namespace kernfold::test
