// `fit` on measured tables, and what `convolve` makes of the result.
#include <fmt/core.h>

#include <cmath>
#include <numbers>

#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

class FitCommands : public Commands {
 protected:
  /// Writes a header, and a row for each of 40 angular frequencies from 1e14 to 1e16.
  void write_spectrum(const std::string& header, const std::function<std::string(double)>& row) {
    std::string text = header + "\n";
    for (int i = 0; i < 40; ++i) text += row(1e14 * std::pow(100, i / 39.0)) + "\n";
    files.write("data.csv", text);
  }
};
INSTANTIATE_TEST_SUITE_P(, FitCommands, ::testing::Values("cpu"));

// eps = 2 + 3 w^2 / (s^2 + g s + w^2), with w = 1e15 and g = 4e14.
TEST_P(FitCommands, ReadAPermittivityInTheFormsThatPeoplePublish) {
  const auto eps = [](double omega) {
    return 2.0 + 3e30 / Complex(1e30 - omega * omega, -4e14 * omega);
  };
  const auto expect_resonance = [&](const std::string& header,
                                    const std::function<std::string(double)>& row,
                                    const std::string& more = "") {
    write_spectrum(header, row);
    const nlohmann::json fit = run_json("fit --permittivity data.csv --tol 1e-8 " + more);
    ASSERT_EQ(fit["rates"].size(), 1) << header;
    EXPECT_NEAR(fit["rates"][0].get<double>() / 2e14, 1, 1e-7) << header;
    EXPECT_NEAR(fit["rates_imaginary"][0].get<double>() / std::sqrt(0.96e30), 1, 1e-7) << header;
    EXPECT_NEAR(fit["instantaneous"].get<double>(), 2, 1e-7) << header;
  };
  const auto plain = [&](double scale) {
    return
        [=](double w) { return fmt::format("{},{},{}", w / scale, eps(w).real(), eps(w).imag()); };
  };
  expect_resonance("", plain(2 * pi));
  expect_resonance("omega,eps1,eps2", plain(1));
  expect_resonance("f,re,im\nTHz,-,-", plain(2e12 * pi));
  expect_resonance("Energy (eV),eps',eps''", plain(1.519267447878626e15));
  expect_resonance("x,y,z", plain(2e9 * pi), "--unit GHz --columns f,real,imag");
  expect_resonance("imag,freq_MHz,real", [&](double w) {
    return fmt::format("{},{},{}", -eps(w).imag(), w / 2e6 / pi, eps(w).real());
  });
  expect_resonance("w,eps,tan delta", [&](double w) {
    return fmt::format("{},{},{}", w, eps(w).real(), eps(w).imag() / eps(w).real());
  });
  expect_resonance("w,eps,sigma (S/m)", [&](double w) {
    return fmt::format("{},{},{}", w, eps(w).real(), eps(w).imag() * w * 8.8541878188e-12);
  });
  expect_resonance(
      "w,eps", [&](double w) { return fmt::format("{},{}+{}j", w, eps(w).real(), eps(w).imag()); });
  const auto optical = [&](double w) {
    return fmt::format("{},{},{}", 2e6 * pi * 299792458 / w, std::sqrt(eps(w)).real(),
                       std::sqrt(eps(w)).imag());
  };
  expect_resonance("wl,n,k", optical, "--unit um");
  expect_refusal("fit --permittivity data.csv -o out.csv --svg new.svg", "give it with --unit");
  expect_refusal("fit --moduli data.csv --unit um -o out.csv", "wl,n,k\" is not understood");
}

TEST_P(FitCommands, WriteComplexTermsThatConvolveAsTheKernel) {
  files.write("ones.csv", "1\n1\n1\n");
  const std::string lorentz = "--kernel lorentz --frequency 5 --damping 6";
  const double exact = 1 - std::exp(-3.0) * (std::cos(4.0) + 0.75 * std::sin(4.0));
  EXPECT_NEAR(result_of("convolve ones.csv --dt 0.5 " + lorentz, "a.csv").real[2], exact, 1e-15);
  files.write("printed.csv", run("fit --dt 0.5 --t-max 1 " + lorentz).out);
  for (const std::string name : {"terms.csv", "terms.npy", "printed.csv"}) {
    if (name != "printed.csv")
      run_json(fmt::format("fit --dt 0.5 --t-max 1 -o {} {}", name, lorentz));
    EXPECT_NEAR(
        result_of("convolve ones.csv --dt 0.5 --kernel terms --terms " + name, "b.csv").real[2],
        exact, 1e-15);
  }
  files.write("unstable.csv", "-1+2j,1\n");
  expect_refusal("convolve ones.csv --dt 1 --kernel terms --terms unstable.csv -o out.csv",
                 "unstable.csv:1");
}

TEST_P(FitCommands, FitModuliAndSamplesAndDrawThem) {
  write_spectrum("f, E_stor, E_loss\nHz, MPa, MPa", [](double w) {
    const Complex modulus = 5.0 + 20.0 * Complex(0, w) / Complex(1e15, w);
    return fmt::format("{},{},{}", w / 2 / pi, modulus.real(), modulus.imag());
  });
  const nlohmann::json moduli = run_json("fit --moduli data.csv --term-count 2 --svg moduli.svg");
  EXPECT_LT(moduli["error"], 1e-10);
  EXPECT_EQ(moduli["rates"][0], 0);
  EXPECT_NEAR(moduli["weights"][1].get<double>(), 20, 1e-8);
  EXPECT_NEAR(moduli["instantaneous"].get<double>(), 25, 1e-8);
  EXPECT_NE(io::read_file(files.path("moduli.svg")).find(">loss modulus<"), std::string::npos);

  std::string table = "G (Pa),time (ms)\n";
  for (int k = 0; k < 30; ++k) table += fmt::format("{},{}\n", 7 * std::exp(-0.1 * k), k);
  files.write("<b>&\xC3\xA9\x01\xFF.csv", table);
  const nlohmann::json samples =
      run_json("fit --samples '<b>&\xC3\xA9\x01\xFF.csv' -n 1 --svg samples.svg -o terms.csv");
  EXPECT_NEAR(samples["rates"][0].get<double>(), 0.1, 1e-9);
  EXPECT_NE(
      io::read_file(files.path("samples.svg")).find("&#60;b&#62;&#38;&#233;&#65533;&#65533;.csv"),
      std::string::npos);
  files.write("strain.csv", "t (s),rate\n0,1\n1,1\n");
  expect_refusal("convolve strain.csv --kernel terms --terms terms.csv -o out.csv",
                 "times are in ms");
}

TEST_P(FitCommands, RefuseWhatDoesNotFit) {
  files.write("gain.csv", "1,5,1\n2,6,-1\n3,7,1\n");
  expect_refusal("fit --moduli gain.csv -o out.csv", "which is a gain");
  files.write("wide.csv", "1,5,1,4\n2,6,1,4\n");
  expect_refusal("fit --moduli wide.csv", "has 4 columns");
  files.write("back.csv", "2,1\n-1,2\n");
  expect_refusal("fit --samples back.csv", "back.csv:2");
  expect_refusal("fit --samples back.csv --moduli gain.csv", "give just one");
  expect_refusal("fit --samples back.csv --dt 1", "--dt: needs --kernel");
  expect_refusal("fit --kernel power --alpha 0.5 --dt 1 --t-max 9 -n 3", "is for measured data");
}

TEST_P(FitCommands, ConvolveTakesIncrementsAndAFirstSlope) {
  files.write("signal.csv", "0\n4\n10\n");  // 3 t + t^2
  EXPECT_NEAR(
      result_of("convolve signal.csv --dt 1 --kernel power --alpha 1 --between constant", "a.csv")
          .real[2],
      14, 1e-14);
  EXPECT_NEAR(
      result_of("convolve signal.csv --dt 1 --kernel caputo --alpha 1.5 --slopes 3", "a.csv")
          .real[2],
      2 * std::sqrt(2.0) / std::tgamma(1.5), 1e-8);
  expect_refusal("convolve signal.csv --dt 1 --kernel caputo --alpha 1.5 --slopes 3 4 -o out.csv",
                 "one per channel");
}

}  // namespace
}  // namespace kernfold::test
