#include <numbers>

#include "tests/cli/commands.hpp"

namespace kernfold::test {
namespace {

using std::numbers::pi;

class ScatterCommands : public Commands {};
INSTANTIATE_TEST_SUITE_P(, ScatterCommands, ::testing::Values("cpu", "cuda"),
                         [](const auto& each) { return each.param; });

TEST_P(ScatterCommands, ASmallCubeIsARayleighScatterer) {
  // One cell has a uniform field, with the depolarisation factor 1 / 3. The next terms are (k h)^2.
  files.write("eps.csv", "4+1j\n");
  files.write("back.csv", "0,0,-1\n");
  const nlohmann::json result = run_json(
      "scatter --permittivity eps.csv --cells 1 1 1 --cell 2 --wavelength 2000 --tol 1e-4 --vtk "
      "e.vtk "
      "-o e.npy --directions back.csv --far-field far.csv");
  const std::complex<double> field = 3.0 / std::complex<double>(6, 1);
  const std::complex<double> moment = 8.0 * std::complex<double>(3, 1) * field;
  const double k = 2 * pi / 2000;
  EXPECT_NEAR(result["c_abs"].get<double>() / (k * moment.imag()), 1, 1e-3);
  EXPECT_NEAR(result["c_ext"].get<double>() / (k * moment.imag()), 1, 1e-3);
  EXPECT_NEAR(result["c_sca"].get<double>() / (std::pow(k, 4) * std::norm(moment) / (6 * pi)), 1,
              1e-3);
  EXPECT_NEAR(io::read_array(files.path("e.npy")).real.at(0), field.real(), 1e-3);
  EXPECT_NEAR(io::read_array(files.path("far.csv")).real.at(0) * 4 * pi / (k * k * moment.real()),
              1, 1e-2);
  EXPECT_NE(io::read_file(files.path("e.vtk")).find("SPACING 2 2 2\nCELL_DATA 1\n"),
            std::string::npos);
}

TEST_P(ScatterCommands, TakesAFieldFromAFileAndWarns) {
  files.write("eps.csv", "4,1\n");
  files.write("e0.csv", "0,0,2\n0,0,2\n");
  const std::string body = "scatter --permittivity eps.csv --cells 1 1 2 --cell 1 --tol 1e-3 ";
  EXPECT_NEAR(run_json(body + "--wavelength inf --incident e0.csv")["dipole_moment"][2][0], 3,
              1e-2);
  const Outcome coarse = run(body + "--wavelength 5 --plane --corner 0 1 0 --dipole 0 0.5 -1");
  EXPECT_EQ(coarse.status, 0);
  EXPECT_NE(coarse.error.find("must be at most 0.25"), std::string::npos) << coarse.error;
}

TEST_P(ScatterCommands, RefusesBadInput) {
  files.write("eps.csv", "4,1\n2,0\n");
  const std::string body = "scatter --permittivity eps.csv --cell 1 --wavelength 50 -o out.csv ";
  expect_refusal(body, "expected (n1, n2, n3)");
  expect_refusal(body + "--cells 1 2 2", "eps.csv:2: the permittivity is 0");
  files.write("eps.csv", "4,1\n");
  expect_refusal(body + "--cells 1 1 2 --dipole 1 2", "--dipole: has 2 numbers");
  expect_refusal(body + "--cells 1 1 2 --points eps.csv", "together with --point-field");
  expect_refusal(body + "--cells 1 1 2 --background -1", "background is (-1, 0)");
}

}  // namespace
}  // namespace kernfold::test
