#include <numbers>

#include "io/cells.hpp"
#include "tests/cli/commands.hpp"
#include "tests/vie/mie.hpp"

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
      "scatter --as-given --permittivity eps.csv --cells 1 1 1 --cell 2 --wavelength 2000 --tol "
      "1e-4 --vtk "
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
  const std::string body =
      "scatter --as-given --permittivity eps.csv --cells 1 1 2 --cell 1 --tol 1e-3 ";
  EXPECT_NEAR(run_json(body + "--wavelength inf --incident e0.csv")["dipole_moment"][2][0], 3,
              1e-2);
  const Outcome coarse =
      run(body + "--uncorrected --wavelength 5 --plane --corner 0 1 0 --dipole 0 0.5 -1");
  EXPECT_EQ(coarse.status, 0);
  EXPECT_NE(coarse.error.find("too coarse for the wavelength"), std::string::npos) << coarse.error;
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

/// Refinement takes too long on the simulator. ScatterSteps covers it there.
class RefiningCommands : public Commands {};
INSTANTIATE_TEST_SUITE_P(, RefiningCommands, ::testing::Values("cpu"),
                         [](const auto& each) { return each.param; });

TEST_P(RefiningCommands, ASphereGivesItsTablesAndItsPlot) {
  const nlohmann::json result = run_json(
      "scatter --shape sphere --size 1 --index 1.5 0.1 --wavelength 2 --accuracy 5e-3 --csv c.csv "
      "--mueller m.csv --angles 5 --svg p.svg --vtk e.vtk -o e.npy");
  const Mie mie(pi / 2, {1.5, 0.1});
  EXPECT_NEAR(result["c_ext"].get<double>() / (pi / 4 * mie.efficiencies()[0]), 1, 5e-3);
  EXPECT_LT(result["error"], 5e-3);
  EXPECT_EQ(result["warning"], "");
  EXPECT_EQ(io::read_array(files.path("e.npy")).shape[0], result["cells"][0]);
  EXPECT_NEAR(io::read_array(files.path("c.csv")).real.at(7), mie.asymmetry(), 5e-3);
  const io::NumberArray mueller = io::read_array(files.path("m.csv"));
  EXPECT_EQ(io::split(io::read_file(files.path("m.csv")), ',').at(13), "s34");
  EXPECT_EQ(mueller.real.at(2 * 18 + 1), 90);
  EXPECT_NEAR(mueller.real.at(2 * 18 + 3), mie.mueller(pi / 2)[1], 5e-3 * mie.mueller(0)[0]);
  EXPECT_NE(io::read_file(files.path("p.svg")).find("Phase function"), std::string::npos);
}

// A cube with eps = 4 has the polarizability 1.578 V, to 5e-4. Its two halves have one mean field.
TEST_P(RefiningCommands, AnArrayIsRefinedAndKeepsItsCells) {
  files.write("eps.csv", "4,4\n");
  const std::string cube =
      "scatter --permittivity eps.csv --cells 1 1 2 --cell 1 1 0.5 --wavelength inf ";
  const nlohmann::json result = run_json(cube + "-o e.npy --vtk e.vtk");
  EXPECT_NEAR(result["dipole_moment"][0][0].get<double>() / 1.578, 1,
              5e-4 + result["error"].get<double>());
  const io::NumberArray field = io::read_array(files.path("e.npy"));
  EXPECT_EQ(field.shape, (Shape{1, 1, 2, 3}));
  EXPECT_NEAR(field.real.at(3) * 3 / 1.578, 1, 0.01);
  EXPECT_NE(io::read_file(files.path("e.vtk")).find("CELL_DATA 2\n"), std::string::npos);
  // One cell across has a uniform field, with the depolarisation factor 1 / 3.
  EXPECT_NEAR(run_json(cube + "--as-given")["dipole_moment"][0][0], 1.5, 0.01);
  expect_refusal(cube + "--as-given --csv out.csv", "a solve as given");
}

// In a static field, the scattered field on the axis of a sphere with eps = 4 is 1 / r^3.
TEST_P(RefiningCommands, FieldsAndRatesAreWithinTheAccuracy) {
  files.write("points.csv", "1.01,0,0\n");
  const std::string sphere = "scatter --shape sphere --size 2 --index 2 --accuracy 0.03 ";
  const nlohmann::json result =
      run_json(sphere + "--wavelength inf --points points.csv --point-field e.npy");
  const double scattered = std::pow(1.01, -3);
  EXPECT_NEAR(result["intensities"][0].get<double>() / std::pow(1 + scattered, 2), 1, 0.03);
  EXPECT_NEAR(io::read_array(files.path("e.npy")).real.at(0), scattered,
              result["field_errors"][0].get<double>());
  // By reciprocity, a small sphere multiplies a dipole's moment as it does the field at its place.
  EXPECT_NEAR(run_json(sphere + "--wavelength 2000 --emitter 0 0 2")["decay_rate"].get<double>() /
                  std::pow(1.125, 2),
              1, 0.03);
}

TEST_P(RefiningCommands, ACoatedSphereHasASpectrum) {
  files.write("core.csv", "# Made up.\nk,n,Wavelength (nm)\n0.5,2,400\n0.1,1.8,600\n");
  const std::string body =
      "scatter --shape sphere --size 200 --index 1.4 --shape sphere --size 100 --index core.csv ";
  EXPECT_EQ(run_json(body + "--unpolarized --direction 1 1 0")["wavelength"],
            std::vector({400, 600}));
  const nlohmann::json result = run_json(body + "--sweep 400 600 3 --svg s.svg");
  EXPECT_NEAR(
      result["q_ext"][1].get<double>() / Mie(0.4 * pi, 1.4, 0.2 * pi, {1.9, 0.3}).efficiencies()[0],
      1, 0.01);
  EXPECT_NE(io::read_file(files.path("s.svg")).find("Absorption"), std::string::npos);
  expect_refusal(body + "--wavelength 0.5 --csv out.csv", "runs from 400 to 600");
}

TEST_P(RefiningCommands, ShapeFilesHoldTheSameCellsAsAnArray) {
  files.write("ell.geom", "# an L\nNmat=2\n5 0 -3 1\n6 0 -3 1\n7 0 -3 2\n5 1 -3 1\n");
  const std::string head = "an L\n4 = NAT\n1,0,0 = A1\n0 1 0 = A2\n1 1 1 = spacings\n";
  const std::string rows =
      "JA IX IY IZ ICOMP\n1 0 0 0 1 1 1\n2 1 0 0 1 1 1\n3 2 0 0 2 2 2\n4 0 1 0 1 1 1\n";
  files.write("six.dat", head + rows);
  files.write("seven.dat", head + "0.5 0 0 = offset\n" + rows);
  files.write("eps.csv", "2.25,2.25,2.25,1,4,1\n");
  const double expected = run_json(
      "scatter --permittivity eps.csv --cells 3 2 1 --cell 0.5 --wavelength 5 --accuracy 0.03")
      ["c_ext"];
  for (const char* shape : {"ell.geom --cell 0.5", "six.dat --size 1.5", "seven.dat --size 1.5"}) {
    const nlohmann::json result = run_json(
        std::string("scatter --index 1.5 --index 2 --wavelength 5 --accuracy 0.03 --shape ") +
        shape);
    // The arrays differ only in their phase, which moves the solves within their tolerance.
    EXPECT_NEAR(result["c_ext"].get<double>() / expected, 1, 1e-3) << shape;
  }

  const std::string refused = "scatter --cell 1 --wavelength 9 --csv out.csv --index 2 --shape ";
  expect_refusal(refused + "ell.geom", "has 2 materials, but --index is given 1 times");
  // Light along a1 = z, polarised along a2 = x, is the default wave.
  files.write("turned.dat", "an L\n4\n0 0 1 = A1\n1 0 0 = A2\n1 1 1\n" + rows);
  const std::string turned =
      "scatter --index 1.5 --index 2 --wavelength 5 --accuracy 0.03 --size 1.5 --shape turned.dat ";
  const std::string wave = "--direction 0 0 1 --polarization 1 0 0";
  expect_refusal(turned + "--csv out.csv", wave);
  EXPECT_NEAR(run_json(turned + wave)["c_ext"].get<double>() / expected, 1, 1e-3);
  files.write("short.dat", head + rows.substr(0, rows.size() - 14));
  expect_refusal(refused + "short.dat", "ends after 3 cells");
  files.write("twice.geom", "0 0 0\n1 0 0\n0 0 0\n");
  expect_refusal(refused + "twice.geom", "twice.geom:3: the cell (0, 0, 0) is listed twice");
  files.write("flat.geom", "#lattice spacings: 2 2 1\n0 0 0\n");
  expect_refusal("scatter --shape flat.geom --cell 2 2 1 --index 2 --wavelength 5", "own spacings");
  files.write("wide.geom", "0 0 0\n4000 4000 4000\n");
  expect_refusal(refused + "wide.geom", "spans 4001 x 4001 x 4001 cells");
}

TEST_P(RefiningCommands, AMeshMustBeClosed) {
  const std::string open =
      "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 0 1\nv 1 0 1\nv 1 1 1\nv 0 1 1\n"
      "f 1 4 3 2\nf 1 2 6 5\nf 2 3 7 6\nf 3 4 8 7\nf 4 1 5 8\n";
  files.write("cube.obj", open + "f 5 6 7 8\n");
  const std::string cube =
      "scatter --shape cube.obj --size 8 --index 1.313 --wavelength 6.2831853 ";
  EXPECT_NEAR(run_json(cube)["c_ext"].get<double>() / 64 / 4.0476, 1, 0.01);
  const std::string small = " --size 1 --index 1.3 --wavelength 9 --accuracy 0.1";
  EXPECT_EQ(run("scatter --shape /dev/stdin" + small, "cat cube.obj |").out,
            run("scatter --shape cube.obj" + small).out);
  files.write("mm.obj", "# Units: mm\n" + io::read_file(files.path("cube.obj")));
  expect_refusal("scatter --shape mm.obj --index 1.3 --wavelength 9 --unit um",
                 "states the unit mm");
  files.write("cube.obj", open);
  expect_refusal(cube + "--csv out.csv",
                 "cube.obj: the mesh is not closed: there is a hole beside triangle 3, at its edge "
                 "from (0, 0, 1) to (1, 0, 1)");
}

TEST_P(RefiningCommands, RefusesBadInput) {
  const std::string sphere = "scatter --csv out.csv --shape sphere --wavelength 3 ";
  expect_refusal(sphere + "--index 2", "needs a --size");
  expect_refusal(sphere + "--size 1", "--index: is given 0 times");
  expect_refusal(sphere + "--size 1 2 3 --index 2", "use --shape ellipsoid");
  expect_refusal(sphere + "--size -1 --index 2", "the width -1");
  expect_refusal(sphere + "--size 1 --index 2 --as-given", "no grid of its own");
  expect_refusal(sphere + "--size 1 --index 2 --plane --centre 0 0 0",
                 "under the conducting plane");
  expect_refusal("scatter --shape ball --size 1 --index 2 --wavelength 3", "is not sphere");
  expect_refusal("scatter --shape box --size 1 --index 2", "--wavelength: is required");
  const Outcome cut_short = run(sphere + "--size 1 --index 2 --max-iterations 2");
  EXPECT_EQ(cut_short.status, 1);
  EXPECT_NE(cut_short.error.find("after 2 iterations"), std::string::npos) << cut_short.error;
}

}  // namespace
}  // namespace kernfold::test
