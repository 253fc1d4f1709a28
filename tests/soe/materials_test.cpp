// Conjugate pairs, a kernel per channel, and signals that are constant over a step.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/files.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using soe::Convolution;
using soe::Signal;
using Long = long double;
using Complex = std::complex<double>;
using Wide = std::complex<Long>;

struct Material {
  std::vector<Complex> rates;
  std::vector<Complex> weights;

  [[nodiscard]] soe::Kernel kernel() const { return soe::complex_terms(rates, weights); }
};

/// Real terms and pairs in turn. Some do not decay, and some turn by more than pi in a step.
Material material(Index seed, Index pairs, Index reals) {
  Material made;
  for (Index i = 0; i < pairs + reals; ++i) {
    const double x = static_cast<double>((seed * 37 + i * 11) % 101) / 101;
    const bool paired = i % 2 == 0 ? i / 2 < pairs || i >= 2 * reals : i >= 2 * reals;
    const Complex rate(i == 2 ? 0 : 2 * std::pow(1e-3, x),
                       paired && pairs > 0 ? 7 * x * x - 1.5 : 0);
    made.rates.push_back(rate);
    made.weights.push_back(std::polar(1 / static_cast<double>(1 + i), 5 * x));
  }
  return made;
}

/// The integrals over [0, 1] of exp(-x u) (1 - u) and exp(-x u) u. Past 1/2 the closed forms lose
/// four of the eleven bits that long double has to spare.
std::pair<Wide, Wide> hats(Wide x) {
  if (std::abs(x) > 0.5L)
    return {(x - 1.0L + std::exp(-x)) / (x * x), (1.0L - (1.0L + x) * std::exp(-x)) / (x * x)};
  std::pair<Wide, Wide> sums;
  Wide power = 1;
  for (Long k = 0; k < 25; ++k, power *= -x / k)
    sums = {sums.first + power / ((k + 1) * (k + 2)), sums.second + power / (k + 2)};
  return sums;
}

/// A call of `steps` of dt, or of one step of that ratio to dt.
struct Call {
  Index steps;
  double ratio = 1;
};

class Materials : public OnEveryBackend {
 protected:
  static constexpr double dt = 0.75;

  /// Starts from row 0 of `signal`. A longer step looks ahead first, and that must agree with it.
  template <class T>
  std::vector<T> run(Convolution<T>& plan, Index channels, const std::vector<T>& signal,
                     const std::vector<Call>& calls) {
    const Array<T> sigma = upload(signal);
    Array<T> out = output<T>({sigma.size() - channels});
    plan.start({sigma.data(), {channels}, executor.space()});
    Index done = 0;
    for (const auto [steps, ratio] : calls) {
      const View<const T> in(sigma.data() + done + channels, {steps, channels}, executor.space());
      const View<T> result(out.data() + done, {steps, channels}, executor.space());
      if (ratio != 1)
        expect_look_ahead(plan, channels, &signal[done + channels], in, result, ratio * dt);
      if (ratio == 1) steps == 1 ? plan.step(in, result) : plan.advance(in, result);
      done += steps * channels;
    }
    return out.to_host();
  }

  template <class T>
  void expect_look_ahead(Convolution<T>& plan, Index channels, const T* samples,
                         const View<const T>& in, const View<T>& result, double length) {
    Array<T> history = output<T>({channels});
    Array<T> weights = output<T>({channels});
    plan.history(history, length);
    plan.coefficients(weights, length);
    plan.step(in, result, length);
    const std::vector<T> h = history.to_host();
    const std::vector<T> w = weights.to_host();
    const std::vector<T> found = Array<T>(executor, result).to_host();
    for (Index c = 0; c < channels; ++c)
      ASSERT_NEAR(found[c], h[c] + w[c] * samples[c],
                  16 * epsilon<T> * (std::abs(h[c]) + 4 * length))
          << c;
  }

  // The oracle is the defining sum, in long double. As for real terms, the bound is a rounding per
  // state and 16 more, of the integral of the terms' sizes.
  void expect_direct_sum(const std::vector<Material>& media, const std::vector<Index>& indices,
                         const std::vector<Call>& calls, Signal kind = Signal::linear) {
    const Index channels = std::ssize(indices);
    std::vector<Long> times{0};
    for (const auto [steps, ratio] : calls) {
      for (Index k = 0; k < steps; ++k) times.push_back(times.back() + ratio * dt);
    }
    const Index steps = std::ssize(times) - 1;
    SCOPED_TRACE(to_string({std::ssize(media), channels, steps}));
    std::vector<soe::Kernel> kernels;
    kernels.reserve(media.size());
    for (const Material& medium : media) kernels.push_back(medium.kernel());
    for_reals([&]<class T>() {
      Convolution<T> plan(executor, kernels, indices, {.dt = dt, .signal = kind});
      const auto signal = random<T>((steps + 1) * channels);
      const auto out = run(plan, channels, signal, calls);
      const Index apart = (steps * steps * channels / 6000) | 1;
      for (Index i = steps * channels - 1; i >= 0; i -= apart) {
        const Material& medium = media[indices[i % channels]];
        const auto [exact, size] =
            direct(medium, times, i / channels + 1, &signal[i % channels], channels, kind);
        ASSERT_LE(std::abs(out[i] - exact),
                  static_cast<Long>(2 * medium.rates.size() + 16) * epsilon<T> / 2 * size)
            << "step " << i / channels + 1 << " of channel " << i % channels;
      }
    });
  }

  template <class T>
  static std::pair<Long, Long> direct(const Material& medium, const std::vector<Long>& times,
                                      Index k, const T* sigma, Index stride, Signal kind) {
    Long sum = 0;
    Long size = 0;
    for (std::size_t term = 0; term < medium.rates.size(); ++term) {
      const Wide rate = medium.rates[term];
      Wide scale = medium.weights[term];
      Long length = 0;
      std::pair<Wide, Wide> hat;
      Wide decay;
      for (Index j = k; j > 0; --j, scale *= decay) {
        if (std::exchange(length, times[j] - times[j - 1]) != times[j] - times[j - 1])
          hat = hats(rate * length), decay = std::exp(-rate * length);
        const Long older = sigma[(kind == Signal::linear ? j - 1 : j) * stride];
        sum += (scale * length * (hat.first * Long{sigma[j * stride]} + hat.second * older)).real();
        size += std::abs(scale) * length;
      }
    }
    return {sum, size};
  }

  static std::vector<Index> shuffled(Index channels, Index count) {
    std::vector<Index> indices;
    indices.reserve(channels);
    for (Index c = 0; c < channels; ++c) indices.push_back((c * 7919 + c / count) % count);
    return indices;
  }

  const std::vector<Call> short_run{{1}, {1, 2.5}, {19}, {1, 40}, {1, 1.25}, {1}, {2}};
  const std::vector<Call> long_run{{1}, {1, 3}, {530}, {1, 2}, {400}};
};
KERNFOLD_ON_EVERY_BACKEND(Materials);

TEST_P(Materials, PairsMatchTheDirectSum) {
  for (const auto& [pairs, reals] : {std::pair{1, 0}, {2, 1}, {5, 0}, {3, 6}, {17, 0}}) {
    for (const Index channels : {1, 37})
      expect_direct_sum({material(pairs, pairs, reals)}, std::vector<Index>(channels), short_run);
  }
}

TEST_P(Materials, PairsMatchTheDirectSumInAScan) {
  for (const Index channels : {1, 3})
    expect_direct_sum({material(1, 3, 2)}, std::vector<Index>(channels), long_run);
  expect_direct_sum({material(2, 4, 0)}, {0}, {{2200}});
}

TEST_P(Materials, AFewMayBeInAnyOrder) {
  const std::vector<Material> media{
      material(1, 0, 9), {}, material(2, 2, 3), material(3, 4, 0), material(4, 1, 1)};
  expect_direct_sum(media, shuffled(83, 4), short_run);
  expect_direct_sum(media, {3, 1, 0, 2, 0}, long_run);
  std::vector<Index> layers(70, 3);
  std::fill_n(layers.begin() + 3, 40, 0);
  expect_direct_sum(media, layers, short_run);
  expect_direct_sum(media, {1, 1}, short_run);
  expect_direct_sum({{}, {}}, {1, 0}, short_run);
}

TEST_P(Materials, EveryChannelMayHaveItsOwn) {
  std::vector<Material> media;
  media.reserve(130);
  for (Index m = 0; m < 130; ++m)
    media.push_back(m % 13 == 0 ? Material{} : material(m, m % 2, m % 3 == 0 ? 5 : 2));
  expect_direct_sum(media, shuffled(130, 130), short_run);
  expect_direct_sum(media, shuffled(431, 70), short_run);
  expect_direct_sum(media, shuffled(66, 66), {{390}});
}

// Enough states for the CPU to take several streams of tiles at once.
TEST_P(Materials, ManyChannelsShareManyMaterials) {
  std::vector<Material> media;
  media.reserve(300);
  for (Index m = 0; m < 300; ++m) media.push_back(material(m, 2, 29));
  expect_direct_sum(media, shuffled(is_fast() ? 9000 : 700, 300), {{1}, {1, 2}, {1}});
  // Some have bands of their own on the host, and the others share one.
  std::vector<Index> uneven = shuffled(400, 300);
  std::fill_n(uneven.begin() + 100, 110, 7);
  expect_direct_sum(media, uneven, {{1}, {1, 2}, {9}});
}

TEST_P(Materials, SignalsMayBeConstantOverEachStep) {
  const std::vector<Material> media{material(1, 2, 3), material(2, 0, 4)};
  expect_direct_sum(media, shuffled(19, 2), short_run, Signal::constant);
  expect_direct_sum(media, {0}, long_run, Signal::constant);
}

TEST_P(Materials, BlocksGiveTheBitsOfSteps) {
  const soe::Kernel derivatives = soe::caputo(0.5) + soe::caputo(1.3);
  for (const Index count : {1, 2, 70}) {
    std::vector<soe::Kernel> kernels;
    kernels.reserve(count);
    for (Index m = 0; m < count; ++m)
      kernels.push_back(material(m, 2, 3).kernel() + static_cast<double>(m % 2) * derivatives);
    const auto signal = random<double>(Index{24} * 70);
    Convolution<double> plan(executor, kernels, shuffled(70, count),
                             {.dt = dt, .t_max = 30, .tolerance = 1e-2, .scan = false});
    EXPECT_EQ(run(plan, 70, signal, {{1, 2}, {22}}), run(plan, 70, signal, [] {
                std::vector<Call> calls(23, {1});
                calls[0].ratio = 2;
                return calls;
              }()));
  }
}

// As for real rates, the responses to two hats are the weights. Both parts of each are read.
TEST_P(Materials, WeightsAreAccurateForEveryComplexRate) {
  for (const double size :
       {1e-300, 1e-12, 1e-5, 0.3, 0.999, 1.001, 2 * std::numbers::pi, 40.0, 1e5}) {
    for (const Complex turn :
         {Complex(0, 1), Complex(1e-9, 1), Complex(0.6, 0.8), Complex(1, 1e-9)}) {
      const Complex x = size * turn;
      const std::vector kernels{Material{{x}, {1}}.kernel(), Material{{x}, {{0, 1}}}.kernel()};
      Convolution<double> plan(executor, kernels, std::vector<Index>{0, 1, 0, 1}, {.dt = 1});
      Array<double> out = output<double>({4});
      plan.start(upload<double>({1, 1, 0, 0}));
      plan.step(upload<double>({0, 0, 1, 1}), out);
      const std::vector<double> found = out.to_host();
      const auto [newer, older] = hats(x);
      EXPECT_LE(std::abs(Wide(found[0], -found[1]) / older - 1.0L), 3 * epsilon<double>) << x;
      EXPECT_LE(std::abs(Wide(found[2], -found[3]) / newer - 1.0L), 3 * epsilon<double>) << x;
    }
  }
}

// The step response of y'' + g y' + w^2 y = w^2, or of Drude's y'' + g y' = w^2, by Taylor's series
// in long double over short steps. Just past critical damping the terms cancel by up to 1 / 6e-4.
TEST_P(Materials, OscillatorsFollowTheirEquationAtAnyDamping) {
  for (const bool bound : {true, false}) {
    for (const double g :
         {0.0, 0.1, 2 - 1e-12, 2.0, 2 + 1e-15, 2 + 1e-9, 2 + 3e-7, 2 + 4e-7, 2.001, 9.0}) {
      constexpr double w = 3e15;
      Convolution<double> plan(executor, bound ? soe::lorentz({w, g * w}) : soe::drude({w, g * w}),
                               {.dt = 0.05 / w});
      const Array<double> one = upload<double>({1});
      Array<double> out = output<double>({});
      plan.start(one);
      std::array<Long, 2> y{};
      for (const int ratio : {1, 1, 7, 1, 60, 1, 130}) {
        plan.step(one, out, ratio == 1 ? std::nullopt : std::optional(0.05 / w * ratio));
        for (int k = 0; k < ratio; ++k) {
          std::array<Long, 2> term = y;
          for (int n = 1; n < 25; ++n) {
            term = {term[1] * 0.05L / n,
                    ((n == 1 ? 1 : 0) - (bound ? term[0] : 0) - g * term[1]) * 0.05L / n};
            y = {y[0] + term[0], y[1] + term[1]};
          }
        }
        const bool cancels = bound && g > 2 && g < 2.1;
        EXPECT_LE(std::abs(out.to_host()[0] - y[0]),
                  (cancels ? 2e-12 : 2e-14) * std::max<Long>(1, y[0]))
            << bound << ", " << g;
      }
    }
  }
}

TEST_P(Materials, MemoryFollowsTheTermsThatEachChannelHas) {
  constexpr Index channels = 60'000;
  std::vector<Index> indices(channels);
  for (Index c = 0; c < channels; c += 100) indices[c] = 1, indices[c + 50] = 2;
  const std::vector kernels{soe::terms({}, {}), material(1, 0, 40).kernel(),
                            material(2, 1, 0).kernel()};
  const Convolution<double> plan(executor, kernels, indices, {.dt = 1, .scan = false});
  EXPECT_EQ(plan.terms(), 40);
  // States and an index for the cells that are filled, and on a device an index for every cell.
  const Index index_bytes = executor.backend() == Backend::cuda ? 4 * channels : 0;
  EXPECT_LT(plan.bytes(), 608 * ((41 + 3) * 8 + 2 * 5) + index_bytes + 6000);
}

TEST_P(Materials, MultiplesOfAKernelShareOneFit) {
  int calls = 0;
  const soe::Kernel relaxation =
      soe::from_function([&](double t) { return ++calls, 1 / std::sqrt(t); });
  const soe::ConvolutionOptions options{.dt = 1, .t_max = 100, .tolerance = 1e-6};
  const Convolution<double> alone(executor, relaxation, options);
  const int once = std::exchange(calls, 0);
  std::vector<soe::Kernel> kernels;
  for (int m = 1; m <= 200; ++m) kernels.push_back(m * relaxation);
  const std::vector<Index> indices = shuffled(200, 200);
  Convolution<double> plan(executor, kernels, indices, options);
  EXPECT_EQ(calls, once);
  const Array<double> ones = upload(std::vector(200, 1.0));
  Array<double> out = output<double>({200});
  plan.start(ones);
  plan.step(ones, out, 49);
  for (std::size_t c = 0; const double value : out.to_host())
    EXPECT_NEAR(value / 14 / static_cast<double>(indices[c++] + 1), 1, 1e-6);
}

TEST_P(Materials, ContinueFromACheckpointOnAnyBackEnd) {
  const ScratchDirectory folder;
  const soe::Kernel derivative = soe::caputo(1.5);
  for (const Index count : {3, 70}) {
    std::vector<soe::Kernel> kernels;
    kernels.reserve(count);
    for (Index m = 0; m < count; ++m)
      kernels.push_back(m == 1
                            ? soe::terms({}, {})
                            : material(m, 1, 2).kernel() + static_cast<double>(m % 3) * derivative);
    std::vector<Index> indices = shuffled(80, count);
    const soe::ConvolutionOptions options{.dt = dt, .t_max = 100, .tolerance = 1e-2};
    Convolution<double> unbroken(executor, kernels, indices, options);
    run(unbroken, 80, random<double>(Index{13} * 80), {{11}, {1, 2.5}});
    unbroken.save(folder.path("a"));
    Convolution<float> elsewhere(Executor::reference(), kernels, indices, options);
    elsewhere.restore(folder.path("a"));
    elsewhere.save(folder.path("b"));
    Convolution<double> continued(executor, kernels, indices, options);
    continued.restore(folder.path("b"));

    const Array<double> sigma = upload(random<double>(Index{9} * 80), {9, 80});
    Array<double> expected = output<double>({9, 80});
    Array<double> found = output<double>({9, 80});
    unbroken.advance(sigma, expected);
    continued.advance(sigma, found);
    EXPECT_EQ(found.to_host(), expected.to_host());
    std::swap(indices[0], indices[1]);
    EXPECT_TRUE(rejects("another kernel", [&] {
      Convolution<double>(executor, kernels, indices, options).restore(folder.path("a"));
    }));
  }
}

TEST_P(Materials, RefuseBadInput) {
  const std::vector kernels{soe::power(1), soe::power(0.5)};
  const auto make = [&](const std::vector<Index>& indices, const soe::ConvolutionOptions& options) {
    return [=, this] { Convolution<double>(executor, kernels, indices, options); };
  };
  EXPECT_TRUE(rejects("materials[1] is 2", make({0, 2}, {.dt = 1, .t_max = 2})));
  EXPECT_TRUE(rejects("materials[0] is -1", make({-1}, {.dt = 1, .t_max = 2})));
  EXPECT_TRUE(
      rejects("materials has 2 entries; expected 3", make({0, 0}, {.dt = 1, .channels = 3})));
  EXPECT_TRUE(rejects("kernels[1]: t_max is 0", make({0, 1}, {.dt = 1})));
  EXPECT_TRUE(rejects("rates[0] is -1e-09+2i; it must be finite, and is unstable",
                      [] { return Material{{{-1e-9, 2}}, {1}}.kernel(); }));
  EXPECT_TRUE(rejects("damping is -1", [] { soe::lorentz({1, -1}); }));
  EXPECT_TRUE(rejects("frequency is 0", [] { soe::drude({}); }));
  EXPECT_TRUE(rejects("linear between samples", [&] {
    Convolution<double>(executor, soe::caputo(0.5),
                        {.dt = 1, .t_max = 2, .signal = Signal::constant});
  }));
  const Material both{{{1, 2}, {1, -2}}, {{3, 4}, {3, -4}}};
  EXPECT_EQ(Convolution<double>(executor, both.kernel(), {.dt = 1}).terms(), 1);
  EXPECT_NEAR(soe::evaluate(both.kernel(), std::vector{0.5})[0],
              std::exp(-0.5) * (6 * std::cos(1) + 8 * std::sin(1)), 1e-14);
}

}  // namespace
}  // namespace kernfold::test
