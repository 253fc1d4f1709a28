// Optical materials, in the formats in which they are distributed.
#include "io/material.hpp"
#include "tests/cli/commands.hpp"
#include "tests/vie/mie.hpp"

namespace kernfold::test {
namespace {

using Complex = std::complex<double>;

class MaterialFiles : public Commands {
 protected:
  io::IndexTable read(const std::string& text, const std::string& unit = "",
                      const std::vector<double>& wavelengths = {}) {
    return io::read_indices(files.write("material", text), unit, wavelengths);
  }
  ::testing::AssertionResult refuses(const std::string& text, const std::string& message,
                                     const std::string& unit = "") {
    return rejects(message, [&] { read(text, unit); });
  }
  static std::string formula(int number, const char* coefficients,
                             const std::string& range = "0.4 12") {
    return fmt::format(
        "DATA:\n  - type: formula {}\n    wavelength_range: {}\n    coefficients: {}\n", number,
        range, coefficients);
  }
};
INSTANTIATE_TEST_SUITE_P(, MaterialFiles, ::testing::Values("cpu"));

// Each bound is a unit in the last digit of the published index, or what the source's own fit
// leaves.
TEST_P(MaterialFiles, FormulasGivePublishedIndices) {
  const auto index = [&](int number, const char* coefficients, double wavelength) {
    const std::string range = fmt::format("{} {}", 0.9 * wavelength, 1.1 * wavelength);
    return read(formula(number, coefficients, range), "", {wavelength}).rows.at(1).index.real();
  };
  // Fused silica, N-BK7 and J-PSK03 at the d line.
  EXPECT_NEAR(index(1, "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161", 0.5875618),
              1.45846, 1e-5);
  EXPECT_NEAR(index(2, "0 1.03961212 0.00600069867 0.231792344 0.0200179144 1.01046945 103.560653",
                    0.5875618),
              1.51680, 1e-5);
  EXPECT_NEAR(index(3,
                    "2.53267453 -0.00950416844 2 -0.000106883723 4 0.013439736 -2 0.000141770605 "
                    "-4 4.7304388e-06 -6 -8.6200083e-08 -8",
                    0.5875618),
              1.60300, 1e-5);
  // Rutile's ordinary ray, and Cargille's liquid that matches BK7, at the D line.
  EXPECT_NEAR(index(4, "5.913 0.2441 0 0.0803 1 0 0 0 1", 0.5893), 2.613, 1e-3);
  EXPECT_NEAR(index(5, "1.502639 4.7089420E-3 -2 6.3670450E-5 -4", 0.5893), 1.5167, 1e-4);
  // Standard air at the helium-neon line, silicon at 10 um, and silver bromide at the D line.
  EXPECT_NEAR(index(6, "0 0.05792105 238.0185 0.00167917 57.362", 0.633), 1.0002765, 1e-7);
  EXPECT_NEAR(index(7, "3.41983 0.159906 -0.123109 1.26878E-6 -1.95104E-9", 10), 3.4215, 1e-4);
  EXPECT_NEAR(index(8, "0.452505 0.09939 0.070537 -0.000150", 0.5893), 2.257, 1e-3);
  // Worked by hand: n^2 = 2 + 3 / (4 - 1) + 5 (2 - 1) / (1 + 4), and 1 + 6 / 3 + 8 / 2 + 2.
  EXPECT_DOUBLE_EQ(index(9, "2 3 1 5 1 4", 2), 2);
  EXPECT_DOUBLE_EQ(index(4, "1 3 1 1 5 2 2 4 0.5 8 -2", 2), 3);
}

TEST_P(MaterialFiles, AFormulaIsSampledUntilItIsLinear) {
  const std::vector<vie::IndexSample> rows = read(formula(1, "0 1.1 0.09", "0.1 2"), "nm").rows;
  EXPECT_EQ(rows.front().wavelength, 100);
  EXPECT_EQ(rows.back().wavelength, 2000);
  for (std::size_t i = 1; i < rows.size(); ++i) {
    const double middle = (rows[i - 1].wavelength + rows[i].wavelength) / 2;
    ASSERT_NEAR((rows[i - 1].index + rows[i].index).real() / 2,
                std::sqrt(1 + 1.1 / (1 - 8100 / middle / middle)), 1e-6);
  }
}

TEST_P(MaterialFiles, HoldOneMaterialInManyForms) {
  for (const char* text : {
           "DATA:\n  - type: tabulated nk\n    data: |\n        0.45 2 0.5\n        0.6 3 "
           "1\nSPECS:\n    a: 1\n",
           "DATA:\n  - type: tabulated k\n    data: |\n        0.3 0\n        0.6 1\n  - type: "
           "tabulated n\n    data: |\n        0.45 2\n        0.6 3\n        0.9 3\n",
           "wl,n\n0.45,2\n0.6,3\n\nwl,k\n0.3,0\n0.6,1\n",
           "Wavelength (nm),eps1,eps2\n600,8,6\n450,3.75,2\n",
           "lambda/nm k n T\n450 0.5 2 300\n600 1 3 300\n",
           "Made up, 2 rows\n1 2 3 0 0 = columns for wave, Re(n), Im(n), eps1, eps2\nwave(um) "
           "Re(n) Im(n) eps1 eps2\n0.45 2 0.5 3.75 2\n0.6 3 1 8 6\n",
           "Made up\n2 0 0 3 4 = columns\nE wave e1 e2\n2.76 0.45 3.75 2\n2.07 0.6 8 6\n",
           "Energy (eV),n,k\n2.0664033072200043,3,1\n2.755204409626672,2,0.5\n",
           "Wavelength,Real Index,Imaginary Index\n450,2,0.5\n600,3,1\n",
           "# dielectric function\nlambda,real,imag\n450,3.75,2\n600,8,6\n",
           "wl (nm),n,k\n450,1.5,0.5\n450,2.5,0.5\n600,3,1\n",
           "450,2,0.5\n600,3,1\n",
       }) {
    SCOPED_TRACE(text);
    const std::vector<vie::IndexSample> rows = read(text, "nm").rows;
    ASSERT_EQ(rows.size(), 2);
    // Converted wavelengths have 15 digits, and the indices a few roundings.
    EXPECT_NEAR(rows[0].wavelength, 450, 2e-12);
    EXPECT_NEAR(rows[1].wavelength, 600, 2e-12);
    EXPECT_LT(std::abs(rows[0].index - Complex(2, 0.5)) + std::abs(rows[1].index - Complex(3, 1)),
              2e-15);
  }
  EXPECT_EQ(read("wl,n\n0.5,1.5\n").rows.at(0).index, 1.5);
}

TEST_P(MaterialFiles, ThatAreInDoubtAreRefused) {
  EXPECT_TRUE(refuses("Energy (eV),n,k\n1,2,3\n", "give the unit of the wavelengths and the body"));
  EXPECT_TRUE(refuses("wl,n\n500,2\n", "wl could be in um", "nm"));
  EXPECT_TRUE(refuses("wl,n,absorption\n0.5,2,1\n", "column 3 is left over"));
  EXPECT_TRUE(
      refuses("T,wl,n,k\n300,1,2,0\n300,2,2,0\n600,1,3,0\n", "material:4: has another value at 1"));
  EXPECT_TRUE(refuses("wl,eps1,k\n0.5,2,1\n", "do not go together"));
  EXPECT_TRUE(
      refuses("wl,eps1,eps2\n0.5,2,-1\n", "material:2: the imaginary part -1 could be a gain"));
  EXPECT_TRUE(refuses("wl,n\n0.5,2\nwl,n\n0.6,2\n", "material:4: is in a second table"));
  EXPECT_TRUE(refuses("wl,n\n0.5,2\nwl,k\n0.6,2\n", "no common wavelength"));
  EXPECT_TRUE(
      refuses("DATA:\n  - type: tabulated n2\n", "material:2: has the type \"tabulated n2\""));
  EXPECT_TRUE(refuses("DATA:\n  - type: tabulated nk\n    data: |\n      1 2 3\n      2 2\n",
                      "material:5: expected"));
  EXPECT_TRUE(refuses("DATA:\n  - type: [\n", "is not valid YAML"));
  EXPECT_TRUE(refuses(formula(8, "1 2 3 4 5"), "has 5 coefficients"));
  EXPECT_TRUE(refuses(formula(1, "-3"), "has no real n"));
}

TEST_P(MaterialFiles, AreNotReadAgainstTheirTitles) {
  const std::string doubt = "could hold an index or a permittivity";
  for (const std::string top : {"Refractive index of X\nlambda (nm),real,imag\n",
                                "# complex refractive index\nlambda (nm),Re,Im\n"}) {
    io::Source source(files.write("material", top + "400,2,0.5\n"));
    EXPECT_TRUE(rejects(doubt, [&] { io::read_indices(source, "nm"); }));
    EXPECT_TRUE(rejects(doubt, [&] { io::read_permittivity(source, "nm"); }));
    source.columns = "lambda (nm),n,k";
    EXPECT_EQ(io::read_permittivity(source, "").values.at(0), Complex(3.75, 2));
  }
  for (const std::string top : {"Au film\nnm\ne1e2\n", "# dielectric function\n"}) {
    const std::string path = files.write("material", top + "400 3.75 2\n");
    EXPECT_TRUE(rejects(doubt, [&] { io::read_indices(path, "nm"); }));
    EXPECT_EQ(io::read_permittivity(path, "nm").values.at(0), Complex(3.75, 2));
  }
  EXPECT_TRUE(refuses("wl_um,n,wl_k,k\n0.4,1.6,0.45,0.1\n", "column 3 could be another wl"));
}

TEST_P(MaterialFiles, ServeScatterAndFit) {
  files.write("glass.yml", formula(1, "0 1.1 0.09", "0.3 2"));
  const std::string sphere = "scatter --shape sphere --size 100 --index glass.yml --unit nm ";
  const Mie mie(100 * std::numbers::pi / 550, std::sqrt(1 + 1.1 / (1 - 8100 / 302500.0)));
  EXPECT_NEAR(run_json(sphere + "--wavelength 550")["q_ext"].get<double>() / mie.efficiencies()[0],
              1, 0.01);
  expect_refusal(sphere + "--wavelength 0.55", "runs from 300 to 2000");
  expect_refusal(sphere, "--wavelength: is required");
  files.write("core.csv", "wavelength (nm),n\n400,2\n700,2\n");
  expect_refusal(
      "scatter --shape sphere --size 2 --index glass.yml --shape sphere --size 1 --index core.csv "
      "--wavelength 0.5",
      "give the body's unit with --unit");

  // A Sellmeier term is a resonance with no damping.
  const io::Spectrum spectrum = io::read_permittivity(files.path("glass.yml"), "");
  const double ratio = spectrum.places.back() * 0.09e-6 / (2 * std::numbers::pi * 299'792'458);
  EXPECT_NEAR(spectrum.values.back().real(), 1 + 1.1 / (1 - ratio * ratio), 1e-14);
}

}  // namespace
}  // namespace kernfold::test
