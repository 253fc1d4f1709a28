// The tables that `convolve` reads: times, gaps, and terms in their several forms.
#include <cmath>

#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

using Numbers = std::vector<double>;

/// The plain integral, which is exact for these signals.
const std::string integrate = "convolve signal.csv --kernel power --alpha 1";

std::string ones(int count) {
  std::string text;
  for (int k = 0; k < count; ++k) text += "1\n";
  return text;
}

/// To the rounding of a few steps.
void expect_values(const Numbers& found, const Numbers& exact) {
  ASSERT_EQ(found.size(), exact.size());
  for (std::size_t i = 0; i < exact.size(); ++i)
    EXPECT_NEAR(found[i], exact[i], 16 * epsilon<double> * std::abs(exact[i])) << i;
}

TEST_P(Commands, ConvolveRefusesAnEmptyRowThatWouldShiftTheTimes) {
  files.write("signal.csv", "a,b\n1,1\n,\n1,1\n1,1\n");
  expect_refusal(integrate + " --dt 1 -o out.csv", "signal.csv:3: the row is empty");
  files.write("signal.csv", "a,b\n1,1\n\n1,1\n,\n,\n");
  expect_values(result_of(integrate + " --dt 1", "out.csv").real, {0, 0, 1, 1});
  files.write("signal.csv", "t,b\n0,1\n,\n2,1\n");
  expect_values(result_of(integrate, "out.csv").real, {0, 0, 2, 2});
  files.write("signal.csv", "1\n\n1\n");
  expect_refusal(integrate + " --dt 1 -o out.csv", "signal.csv:2: a blank line");
}

TEST_P(Commands, ConvolveTakesAndCopiesATimeColumn) {
  for (const std::string header :
       {"t,strain", "Time (s),strain", "T/ms,x", "time_ps,x", "t in s,x", "# t, strain",
        "t,x,unused", "t,E\ns,-", "Run 7\n,\nTIME [weeks],T (K)"}) {
    SCOPED_TRACE(header);
    files.write("signal.csv", header + "\n0,1\n1,1\n10,1\n100,1\n");
    expect_values(result_of(integrate, "out.csv").real, {0, 0, 1, 1, 10, 10, 100, 100});
  }
  expect_refusal(integrate + " --dt 1 -o out.csv",
                 "signal.csv:6: the time is 10, but --dt 1 makes it 2");

  files.write("signal.csv", "ramp  t (s)  step\n0 5 1\n1 5.5 1\n2 6 1\n");
  for (const char* step : {"", " --dt 0.5", " --time-column 2"})
    expect_values(result_of(integrate + step, "out.npy").real, {0, 5, 0, 0.25, 5.5, 0.5, 1, 6, 1});
  expect_refusal(integrate + " --dt 0.501 -o out.csv", "signal.csv:3: the time is 5.5");
  EXPECT_EQ(result_of(integrate + " --dt 1 --time-column 0", "out.csv").real[4], 5.25);

  files.write("signal.csv", "t,a\n0,1\n2,1\n2,1\n");
  expect_refusal(integrate + " -o out.csv", "signal.csv:4: the time 2 is not later");
  files.write("signal.csv", "T_inlet,total\n0,1\n2,1\n");
  expect_refusal(integrate + " -o out.csv", "--dt: is required");
}

// The half-derivative of 300 + t is 2 sqrt(t / pi), at times that span five decades.
TEST_P(Commands, ConvolveFitsOverUnevenTimesFromAPipe) {
  std::string signal = "t,x\n0,300\n";
  for (int k = -8; k < 9; ++k)
    signal += fmt::format("{:#},{:#}\n", std::ldexp(1, k), 300 + std::ldexp(1, k));
  files.write("signal.csv", signal);
  ASSERT_EQ(
      run("convolve /dev/stdin --kernel caputo --alpha 0.5 -o out.csv", "cat signal.csv |").status,
      0);
  const Numbers out = io::read_array(files.path("out.csv")).real;
  ASSERT_EQ(out.size(), 36);
  for (std::size_t i = 2; i < out.size(); i += 2)
    EXPECT_NEAR(out[i + 1] * std::tgamma(1.5) / std::sqrt(out[i]), 1, 1e-9);
}

TEST(Convolve, StreamsNpyFromAFileOrAPipe) {
  constexpr Index rows = 150'000;  // More than two parts.
  const ScratchDirectory files;
  Numbers signal(2 * rows, 1);
  const auto save = [&] {
    io::ArrayWriter file(files.path("signal.npy"));
    file.write(host_view(signal.data(), rows, 2));
    file.commit();
  };
  const auto convolve = [&](const std::string& source) {
    return run_command(
        files,
        fmt::format("convolve {} --kernel power --alpha 1 --dt 1 --backend cpu -o out.npy",
                    source.empty() ? "signal.npy" : "/dev/stdin"),
        source);
  };
  save();
  for (const char* source : {"", "cat signal.npy |"}) {
    ASSERT_EQ(convolve(source).status, 0);
    const Numbers out = io::read_array(files.path("out.npy")).real;
    ASSERT_EQ(out.size(), signal.size());
    for (Index row = 0; row < rows; ++row) ASSERT_EQ(out[2 * row + 1], row);
  }

  const auto expect_error = [&](const std::string& source, const std::string& message) {
    const std::string error = convolve(source).error;
    EXPECT_NE(error.find(message), std::string::npos) << error;
    EXPECT_EQ(io::read_array(files.path("out.npy")).real.back(), rows - 1);
  };
  expect_error("head -c 2000128 signal.npy |", "has 2000000 bytes of data");
  expect_error("(cat signal.npy; echo) |", "has 2400001 bytes of data");
  signal[2 * 140'000 + 1] = NAN;
  save();
  expect_error("", "signal.npy[140000, 1]: nan");
}

TEST_P(Commands, TermsMayBeGivenByRelaxationTimes) {
  files.write("signal.csv", "t [s],x\n0,1\n1,1\n");
  const std::string arguments = "convolve signal.csv --kernel terms --terms terms.csv";
  const Numbers exact{0, 0, 1, -30 * std::expm1(-0.1)};
  for (const char* table :
       {"tau,E\n10,3\n", "# E0 = 1\n# rel_mod, rel_time\n3,10\n", "G_i;tau_i (s)\n3;10\n",
        "Relaxation time,G\ns,Pa\n,\n10,3\n", "0.1,3\n", "lambda (1/s),g\n0.1,3\n",
        "lambda_i (s),G_i (Pa)\n10,3\n", "relaxation time weight\n10 3\n"}) {
    SCOPED_TRACE(table);
    files.write("terms.csv", table);
    expect_values(result_of(arguments, "out.csv").real, exact);
  }
  files.write("terms.csv", "10,3\n");
  expect_values(result_of(arguments + " --relaxation-times", "out.csv").real, exact);
  files.write("terms.csv", "lambda,G\n10,3\n");
  expect_refusal(arguments + " -o out.csv",
                 "terms.csv:1: the column \"lambda\" could be rate or tau");
  expect_values(result_of(arguments + " --relaxation-times", "out.csv").real, exact);
  files.write("terms.csv", "tau,E\n0,3\n");
  expect_refusal(arguments + " -o out.csv", "terms.csv:2: the relaxation time 0 is not positive");
  for (const char* table : {"tau (ms),E\n10,3\n", "Prony series, times in ms\ntau,E\n10,3\n",
                            "# rates in 1/ms\n0.1,3\n"}) {
    files.write("terms.csv", table);
    expect_refusal(arguments + " -o out.csv", "has times in s, but the relaxation times are in ms");
  }
  files.write("terms.csv", "# times in ms, from a test in seconds\ntau,E\n10,3\n");
  expect_refusal(arguments + " -o out.csv", "speaks of both ms and s");
}

// The step response of Cole-Cole's kernel is 1 - E_alpha(-(t / tau)^alpha).
TEST_P(Commands, AFittedTableKeepsTheSingularFirstStep) {
  const auto response = [](double t) {
    double sum = 0;
    for (int k = 1; k < 150; ++k)
      sum -= std::pow(-std::pow(t / 8e-11, 0.3), k) / std::tgamma(1 + 0.3 * k);
    return sum;
  };
  const std::string fit =
      "fit --kernel havriliak-negami --alpha 0.3 --beta 1 --tau 8e-11 --dt 1e-12 --t-max 1e-10 -o ";
  files.write("signal.csv", ones(101));
  for (const std::string table : {"terms.npy", "terms.csv"}) {
    ASSERT_EQ(run(fit + table).status, 0);
    const Numbers out =
        result_of("convolve signal.csv --dt 1e-12 --kernel terms --terms " + table, "out.csv").real;
    for (const int k : {1, 2, 100}) EXPECT_NEAR(out[k] / response(k * 1e-12), 1, 1e-9) << k;
    const std::string again = " --kernel terms -o out.csv --terms " + table;
    for (const char* use : {"convolve signal.csv --dt 1e-13", "convolve signal.csv --dt 2e-12",
                            "fit --dt 1e-12 --t-max 1"})
      expect_refusal(use + again, table + ": the terms were fitted for steps from 1e-12");
  }
}

// Each table is as its release wrote it. The results are those of a unit step, at t = 1.
TEST_P(Commands, TheTablesOfEveryReleaseOpen) {
  files.write("signal.csv", ones(3));
  const auto response = [&](const char* table) {
    files.write("terms.csv", table);
    return result_of("convolve signal.csv --dt 0.5 --kernel terms --terms terms.csv", "out.csv")
        .real[2];
  };
  // Release 0.1.0 printed a comment and a header, and left both out of a file. The bound is a few
  // roundings of a sum near 2.
  const double plain = -1.5 * std::expm1(-2) - 0.5 * std::expm1(-0.5) / 0.5;
  EXPECT_NEAR(response("# 2 terms, relative error 0.00e+00\nrate,weight\n2.0,3.0\n0.5,0.5\n"),
              plain, 8 * epsilon<double>);
  EXPECT_NEAR(response("2.0,3.0\n0.5,0.5\n"), plain, 8 * epsilon<double>);

  // Release 0.2.0 has complex terms, here of 25 / (s^2 + 6 s + 25).
  EXPECT_NEAR(response("3.0+4.000000000000001j,0.0+6.249999999999998j\n"),
              1 - std::exp(-3.0) * (std::cos(4.0) + 0.75 * std::sin(4.0)), 8 * epsilon<double>);
  // It also gives the range of a fit. This is the half integral, fitted to 1e-4.
  EXPECT_NEAR(response("# fitted for steps from 0.5 and times up to 1\n"
                       "0.195011343461301,0.571009223297077\n"
                       "1.9608487998258906,0.6623723622223765\n"
                       "6.651596134750842,0.8743996294478318\n"
                       "1600.0,25851.641961990936\n"
                       "3200.0,-51101.51582422293\n") *
                  std::tgamma(1.5),
              1, 1e-4);
}

}  // namespace
}  // namespace kernfold::test
