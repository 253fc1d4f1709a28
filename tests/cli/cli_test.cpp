#include <cmath>
#include <numbers>

#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

INSTANTIATE_TEST_SUITE_P(, Commands, ::testing::Values("reference", "cpu", "cuda"),
                         [](const auto& test) { return std::string(test.param); });

TEST_P(Commands, InfoDescribesTheMachine) {
  const nlohmann::json info = run_json("info --threads 3");
  EXPECT_EQ(info["version"], version());
  EXPECT_EQ(info["simd"], simd_targets()[0]);
  EXPECT_EQ(info["devices"].size(), cuda_devices().size());
  EXPECT_TRUE(info["executor"].get<std::string>().starts_with(GetParam()));
}

// a(-1), a(0), a(1) = 1, 10, 100, so A = [[10, 1], [100, 10]]; as a Hankel level, [[1, 10], [10,
// 100]].
TEST_P(Commands, FormFollowsTheIndexing) {
  files.write("a.csv", "1\n10\n100\n");
  files.write("u.csv", "1\n2\n");
  files.write("v.csv", "3,5\n");
  files.write("w.csv", "3j\n5\n");
  files.write("aa.csv", "1,10,100\n0,0,0\n2,20,200\n");
  EXPECT_EQ(run("form --symbol a.csv --u u.csv --v v.csv").out, "735\n");
  EXPECT_EQ(run_json("form --symbol a.csv --u u.csv --v v.csv --hankel 1")["value"], 1113);
  EXPECT_EQ(run_json("form --symbol a.csv --u u.csv --v w.csv")["value"],
            nlohmann::json({105, 630}));
  EXPECT_EQ(run_json("form --symbol aa.csv --u u.csv u.csv --v v.csv v.csv")["value"], 17 * 735);
  expect_refusal("form --symbol aa.csv --u u.csv --v v.csv",
                 "aa.csv: has shape (3, 3); u and v need (3)");
  expect_refusal("form --symbol a.csv --u u.csv --v a.csv", "a.csv: has 3 values, but u.csv has 2");
  expect_refusal("form --symbol a.csv --u u.csv u.csv --v v.csv", "--v: has 1 files");
}

TEST_P(Commands, MatvecFollowsTheIndexing) {
  files.write("a.csv", "1\n10\n100\n");
  files.write("x.csv", "3,5\n");
  files.write("z.csv", "0\n1j\n0\n");
  const auto expect = [](const std::vector<double>& found, const std::vector<double>& expected) {
    ASSERT_EQ(found.size(), expected.size());
    for (std::size_t i = 0; i < found.size(); ++i)
      EXPECT_NEAR(found[i], expected[i], 8 * 600 * epsilon<double>);
  };
  expect(result_of("matvec --symbol a.csv --x x.csv", "y.csv").real, {35, 350});
  expect(result_of("matvec --symbol a.csv --x x.csv --hankel 1", "y.npy").real, {53, 530});
  for (const char* output : {"y.csv", "y.npy"})
    expect(result_of("matvec --symbol a.csv --x z.csv --circulant 1", output).imaginary,
           {100, 1, 10});
  expect_refusal("matvec --symbol x.csv --x a.csv -o out.csv", "x.csv: has 2 entries on level 1");
}

// The matrix is ((10, 1), (50, 10)) or, as a Hankel one, ((1, 10), (10, 50)).
TEST_P(Commands, SolveInvertsMatvec) {
  files.write("a.csv", "1\n10\n50\n");
  files.write("b.csv", "35\n200\n");
  const auto expect = [&](const std::string& options, double first, double second) {
    const std::vector<double> x =
        result_of("solve --symbol a.csv --b b.csv" + options, "x.csv").real;
    ASSERT_EQ(x.size(), 2);
    // The condition number is under 60, and x under 8.
    EXPECT_NEAR(x[0], first, 4 * 480 * epsilon<double>);
    EXPECT_NEAR(x[1], second, 4 * 480 * epsilon<double>);
  };
  expect("", 3, 5);
  expect(" --hankel 1", 5, 3);
  expect(" --method iterative", 3, 5);
  const nlohmann::json report = run_json("solve --symbol a.csv --b b.csv --determinant -o x.npy");
  EXPECT_LE(report["residual"], 1e-14);
  EXPECT_NEAR(report["log_determinant"], std::log(50), 1e-14);

  files.write("singular.csv", "1\n10\n100\n");
  expect_refusal("solve --symbol singular.csv --b b.csv -o out.csv", "singular");
  files.write("nearly.csv", "1\n1\n1.00000000000002\n");
  EXPECT_NE(run("solve --symbol nearly.csv --b b.csv -o x.csv").error.find("warning"),
            std::string::npos);
  expect_refusal("solve --symbol a.csv --b a.csv -o out.csv", "a square level needs 5");
}

// The scheme is exact for sigma = 1 and sigma = t, so only rounding is left.
TEST_P(Commands, ConvolveGivesStepAndRampResponses) {
  std::string signal = "step,ramp\n";
  for (int k = 0; k < 600; ++k) signal += "1," + std::to_string(0.25 * k) + "\n";
  files.write("signal.csv", signal);
  files.write("terms.csv", "Weights,Rates\n3,2\n");
  const std::string arguments = "convolve signal.csv --dt 0.25 --kernel terms --terms terms.csv";
  const io::NumberArray out = result_of(arguments, "a \"name\".npy");
  ASSERT_EQ(out.shape, (Shape{600, 2}));
  for (Index k = 0; k < 600; ++k) {
    const double t = 0.25 * static_cast<double>(k);
    const double step = -1.5 * std::expm1(-2 * t);
    EXPECT_NEAR(out.real[2 * k], step, 16 * epsilon<double>);
    EXPECT_NEAR(out.real[2 * k + 1], 1.5 * t - step / 2, 16 * epsilon<double> * t);
  }

  files.write("terms.csv", "1,1\n# slow\n-2,3\n");
  expect_refusal(arguments + " -o out.csv", "terms.csv:3: the rate -2 is negative");
  files.write("terms.csv", "2,3\n");
  expect_refusal("convolve signal.csv --dt -1 --kernel terms --terms terms.csv -o out.csv",
                 "dt is -1");
  expect_refusal(arguments + " -o nowhere/out.csv", "nowhere/out.csv: cannot be written");
}

TEST_P(Commands, FitGivesTermsThatReadBack) {
  const std::string arguments = "fit --kernel power --alpha 0.5 --dt 1 --t-max 1e4 --tol 1e-6";
  const nlohmann::json fit = run_json(arguments);
  EXPECT_LE(fit["error"], 1e-6);
  const io::NumberArray rows = io::read_array(files.write("terms.csv", run(arguments).out));
  ASSERT_EQ(rows.shape, (Shape{static_cast<Index>(fit["rates"].size()), 2}));
  double sum = 0;
  for (Index i = 0; i < rows.shape[0]; ++i) {
    EXPECT_EQ(rows.real[2 * i + 1], fit["weights"][i]);
    sum += rows.real[2 * i + 1] * std::exp(-77 * rows.real[2 * i]);
  }
  EXPECT_NEAR(sum * std::sqrt(77 * std::numbers::pi), 1, 1e-6);
  EXPECT_LT(run_json(arguments + " --absolute")["rates"].size(), fit["rates"].size());
  EXPECT_EQ(run_json("fit --kernel terms --terms terms.csv --dt 1 --t-max 2")["rates"],
            fit["rates"]);

  expect_refusal(arguments + " --beta 1 -o out.csv", "--beta: does not go with --kernel power");
  expect_refusal("fit --kernel havriliak-negami --alpha 0.5 --dt 1 --t-max 9 -o out.csv",
                 "--beta: is required");
  expect_refusal("fit --kernel power --alpha 0.5 --dt 1 --t-max 9 --tol 1e-18 -o out.csv",
                 "the best relative error is");
}

// The signal is longer than one part of the stream. The values are 50-digit ones, at t = tau.
TEST_P(Commands, ConvolveFitsAndStreams) {
  constexpr Index steps = 70'000;
  std::string signal;
  for (Index k = 0; k <= steps; ++k) signal += "1, " + std::to_string(k) + "\n";
  files.write("signal.csv", signal);
  const std::string arguments = "convolve signal.csv --dt 1 --tol 1e-6 --kernel ";
  const std::string relaxation = arguments + "havriliak-negami --alpha 0.7 --beta 1 --tau 70000";
  const io::NumberArray out = result_of(relaxation, "out.npy");
  ASSERT_EQ(out.shape, (Shape{steps + 1, 2}));
  EXPECT_NEAR(out.real[2 * steps] / 6.0038802188440061e-1, 1, 1e-6);
  EXPECT_NEAR(out.real[2 * steps + 1] / steps / 4.17195330943604151e-1, 1, 1e-6);
  EXPECT_NEAR(result_of(arguments + "power --alpha 0.5", "half.csv").real[2 * steps] *
                  std::tgamma(1.5) / std::sqrt(steps),
              1, 1e-6);

  expect_refusal(relaxation + " --t-max 100 -o out.csv", "past t_max = 100");
  files.write("signal.csv", signal + "1, x\n");
  expect_refusal(relaxation + " --t-max 1e5 -o out.csv", "signal.csv:70002: cell 2");
}

TEST_P(Commands, GreenWritesARowAPair) {
  files.write("pairs.csv", "0,0,3,4\n1,0,1,1\n");
  const io::NumberArray g = result_of("green --pairs pairs.csv --modes 3", "g.csv");
  ASSERT_EQ(g.shape, (Shape{2, 3}));
  EXPECT_NEAR(g.real[0] * 20 * std::numbers::pi, 1, 1e-13);
  EXPECT_NEAR(g.real[5] / 2.87199176068345103e-3, 1, 1e-13);

  expect_refusal("green --pairs pairs.csv --modes 0 -o out.csv", "--modes: is 0");
  expect_refusal("green --pairs pairs.csv --modes 99999999999999999999 -o out.csv", "--modes");
  expect_refusal("green --pairs pairs.csv -o out.csv", "--modes is required");
  files.write("pairs.csv", "r,z,rp,zp\n1,0,1,1\n1,0,-1,1\n");
  expect_refusal("green --pairs pairs.csv --modes 3 -o out.csv",
                 "pairs.csv:3: the radius -1 is negative");
}

TEST_P(Commands, TranslateWritesTheLibrarysMatrices) {
  const io::NumberArray t = result_of(
      "translate --kind m2l --column 3 --offset -2 1 --modes 2 --points 6 --alpha 1e-4", "t.npy");
  ASSERT_EQ(t.shape, (Shape{2, 6, 6}));
  std::vector<double> expected(72);
  kifmm::Translations<double>(Executor::reference(), {{{kifmm::Kind::m2l, 3, -2, 1}}},
                              {2, 6, {.alpha = 1e-4}})
      .compute(host_view(expected.data(), 2, 6, 6));
  // |B| < 1, so this alpha keeps the condition under 100, on kernels that are good to 1e-13.
  for (Index i = 0; i < 72; ++i) EXPECT_NEAR(t.real[i], expected[i], 1e-11);

  const std::string rest = " --modes 2 --points 6 -o out.csv";
  expect_refusal("translate --kind m2l --column 3 --offset 1 1" + rest, "m2l needs");
  expect_refusal("translate --kind s2m --column 3 --offset 1 1" + rest, "--kind");
  expect_refusal(
      "translate --kind m2m --column 0 --offset 0 0 --modes 65536 --points 1024 -o out.csv",
      "needs up to 2.7 TB");
}

// The sanitizers, like the simulator, reserve terabytes of addresses.
#if !KERNFOLD_SANITIZE
TEST(Limits, OfTheAddressSpaceAreHeededBeforeAllocating) {
  ScratchDirectory files;
  const std::string limit = "ulimit -v 2000000 && env -u LD_PRELOAD";
  const Outcome result = run_command(files,
                                     "translate --kind m2m --column 0 --offset 0 0 --modes 100 "
                                     "--points 1024 --backend cpu -o t.npy",
                                     limit);
  EXPECT_EQ(result.status, 2);
  EXPECT_NE(result.error.find("needs up to 4.2 GB; this process may use 2 GB"), std::string::npos)
      << result.error;

  const std::vector<double> permittivity(128UL * 128 * 128, 2);
  io::ArrayWriter body(files.path("eps.npy"));
  body.write(host_view(permittivity.data(), 128, 128, 128));
  body.commit();
  const Outcome plan = run_command(
      files, "scatter --as-given --permittivity eps.npy --cell 1 --wavelength 99 --backend cpu",
      limit);
  EXPECT_EQ(plan.status, 2);
  EXPECT_NE(plan.error.find("has 2 GB"), std::string::npos) << plan.error;
}
#endif

TEST(Backends, ThatAreAutomaticSayWhyCudaIsNotUsed) {
  ScratchDirectory files;
  const std::string hidden = "env -u LD_PRELOAD CUDA_VISIBLE_DEVICES=";
  const std::string reason =
      nlohmann::json::parse(run_command(files, "info --json", hidden).out)["why_not_cuda"];
  EXPECT_NE(reason, "");
  const Outcome outcome = run_command(files, large_work(files) + " --backend auto", hidden);
  EXPECT_NE(outcome.error.find("kernfold: CUDA was not used: " + reason + "\n"), std::string::npos)
      << outcome.error;
}

}  // namespace
}  // namespace kernfold::test
