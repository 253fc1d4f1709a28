// The commands that read meshes.
#include <fmt/format.h>

#include "tests/cli/commands.hpp"
#include "tests/support/shapes.hpp"

namespace kernfold::test {
namespace {

using std::numbers::pi;
// One square panel of side 1. At its centre, the integral of 1 / r is 4 asinh 1.
const double one_square = pi * 8.8541878128e-12 / std::asinh(1.0);
constexpr const char* square = "Q a 0 0 0 1 0 0 1 1 0 0 1 0\n";

std::string panel_file(const Mesh& mesh, const std::string& name) {
  std::string text = "0 title\n";
  for (const pfft::Element& element : mesh) {
    text += (element.count == 3 ? "T " : "Q ") + name;
    for (int c = 0; c < element.count; ++c)
      text += fmt::format(" {}", fmt::join(element.corners[c], " "));
    text += '\n';
  }
  return text;
}

class MeshCommands : public Commands {
 protected:
  nlohmann::json solve(const std::string& name, const std::string& text,
                       const std::string& options = "") {
    files.write(name, text);
    return run_json("capacitance --as-given " + name + " " + options);
  }
  double farads(const std::string& name, const std::string& text, const std::string& options = "") {
    return solve(name, text, options)["farads"][0][0];
  }
  void refuses(const std::string& name, const std::string& text, const std::string& message) {
    files.write(name, text);
    expect_refusal("capacitance --vtk out.csv " + name, message);
  }
};
INSTANTIATE_TEST_SUITE_P(, MeshCommands, ::testing::Values("cpu"),
                         [](const auto& test) { return std::string(test.param); });

TEST_P(MeshCommands, EveryFormatGivesTheSamePanel) {
  const std::vector<std::array<std::string, 3>> cases{
      {"a.qui", std::string("0 t\n") + square + "N a plate\n", "plate"},
      {"b.qui", "* no title\r\n\r\n  q a 0 0 0 1D0 0 0 1 1 0 0 1d+0 0 extra\r\n\n", "a"},
      {"c.qui", std::string(square) + "T a 0 0 0 1 1 1 2 2 2\n" + square, "a"},
      {"a.obj", "o my plate\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1/1 2//3 -2 -1\n", "my plate"},
      {"a.msh",
       "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 7 "
       "\"top\"\n$EndPhysicalNames\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n9 0 1 0\n$EndNodes\n"
       "$Elements\n2\n1 1 2 0 1 1 2\n2 3 2 7 1 1 2 3 9\n$EndElements\n",
       "top"},
      {"b.msh",
       "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 1 0\n1 0 0 0 1 1 0 1 5 "
       "0\n$EndEntities\n$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
       "$EndNodes\n$Elements\n1 1 1 1\n2 1 3 1\n1 1 2 3 4\n$EndElements\n",
       "5"},
      {"a.neu",
       "25 0 0 1\n\n1 1 0 1\n0 0 0\n1 2 0 1\n-1.0E+0 0 0\n1 3 0 1\n-1.0E+0-1.0E+0 0\n1 4 0 1\n0 -1 "
       "0\n2 1 4 2\n4 0 0 0\n1 2 3 4\n21 1 2 2\nLID\n8 1\n99 0 0 1\n",
       "LID"}};
  for (const auto& [name, text, conductor] : cases) {
    const nlohmann::json result = solve(name, text);
    EXPECT_EQ(result["conductors"][0], conductor + "%GROUP1");
    EXPECT_NEAR(result["farads"][0][0].get<double>() / one_square, 1, 1e-4) << name;
  }
}

TEST_P(MeshCommands, TrianglesAreTheSameHoweverWritten) {
  const double expected = farads("t.qui", "T a 0 0 0 1 0 0 0 2 0\n");
  std::string binary = "solid, but binary";
  binary.resize(80);
  binary.append({1, 0, 0, 0});
  const std::array<float, 12> facet{0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 2, 0};
  binary.append(reinterpret_cast<const char*>(facet.data()), sizeof facet).append(2, '\0');
  EXPECT_EQ(farads("b.stl", binary), expected);
  EXPECT_EQ(farads("t.stl",
                   "solid\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 2 "
                   "0\nendloop\nendfacet\nendsolid\n"),
            expected);
  EXPECT_NEAR(farads("q.qui", "Q a 0 0 0 1 0 0 1 0 0 0 2 0\n") / expected, 1, 1e-4);
  refuses("short.stl", binary.substr(0, 120),
          "short.stl: has 120 bytes, but its 1 triangles need 134");
}

TEST_P(MeshCommands, FastCapsFlagsAndLayout) {
  files.write("a.qui", square);
  files.write("a.lst", "G top\nC a.qui 2 0 0 0\n");
  EXPECT_EQ(
      run("capacitance --as-given -la.lst -p1.5 -t0.001").out,
      "CAPACITANCE MATRIX, picofarads\n                 1\na%top 1      94.68\n" + std::string());
  EXPECT_NEAR(farads("a.qui", square, "--unit mm --vtk a.vtk") / one_square, 1e-3, 1e-7);
  EXPECT_NE(io::read_file(files.path("a.vtk"))
                .find("SCALARS charge_a%25GROUP1 double 1\nLOOKUP_TABLE default\n3.156"),
            std::string::npos);
}

TEST_P(MeshCommands, ListsGroupTheirConductors) {
  files.write("a.qui", square);
  EXPECT_EQ(solve("a.lst", "C a.qui 1 0 0 0 +\nC a.qui 1 1 0 0\nC a.qui 1 0 0 1\n")["conductors"],
            nlohmann::json({"a%GROUP1", "a%GROUP2"}));
}

TEST_P(MeshCommands, AnInterfaceOfTrianglesFollowsItsReferencePoint) {
  const Mesh core = sphere(3);
  const Mesh shell = sphere(3, 2);
  std::vector<pfft::Panel> panels;
  for (const pfft::Element& element : core) panels.push_back({element, 0, 3});
  for (const pfft::Element& element : shell) panels.push_back({element, -1, 1, 3});
  const double expected = pfft::capacitance(Executor::cpu(), panels, {.as_given = true}).farads[0];
  files.write("core.qui", panel_file(core, "core"));
  files.write("shell.qui", panel_file(shell, "shell"));
  for (const std::string line : {"1 3 0 0 0 0 0 0 -", "3 1 0 0 0 0 0 0"}) {
    EXPECT_NEAR(farads("a.lst", "C core.qui 3 0 0 0\nD shell.qui " + line + "\n") / expected, 1,
                1e-4);
  }
}

TEST_P(MeshCommands, FasterCapsStatements) {
  files.write("a.qui", square);
  files.write("inner.lst", "C a.qui 2 0 0 1\n");
  const std::string embedded =
      std::string("a title\nC a.qui 2 0 0 0 0xd8d8d8ff\nFile a.qui\nits title\n") +
      "Q a 0 0 0 2 0 0 2 2 0 0 2 0\nEnd\n";
  EXPECT_NEAR(farads("e.lst", embedded) / one_square, 4, 4e-4);
  // Offsets add up, and an interface between equal permittivities is none.
  EXPECT_EQ(
      solve("n.lst",
            "title\nC inner.lst 1 0 0 1\nC a.qui 2 0 0 0\nD a.qui 2 2 0 0 1 0 0 9\n")["farads"],
      solve("f.lst", "C a.qui 2 0 0 2\nC a.qui 2 0 0 0\n")["farads"]);
  for (const std::string permittivity : {"4-j0.5", "4 - j 0.5", "4-0.5j"}) {
    const nlohmann::json lossy = solve("l.lst", "C a.qui " + permittivity + " 0 0 0\n");
    EXPECT_NEAR(lossy["farads_imaginary"][0][0].get<double>() / one_square, -0.5, 1e-4);
  }
  // A panel's own point moves with it, and replaces that of the line.
  std::string plain;
  std::string own;
  for (const std::string corners :
       {"0 0 0 1 0 0 0 1 0", "0 0 0 1 0 0 0 0 1", "0 0 0 0 1 0 0 0 1", "1 0 0 0 1 0 0 0 1"}) {
    plain += "T a " + corners + "\n";
    own += "T a " + corners + " .1 .1 .1\n";
  }
  files.write("plain.qui", plain);
  files.write("own.qui", own);
  const double expected = farads("d.lst", "C a.qui 1 0 0 0\nD plain.qui 5 1 0 0 1 .1 .1 1.1\n");
  EXPECT_EQ(farads("d.lst", "C a.qui 1 0 0 0\nD own.qui 5 1 0 0 1 0 0 0\n"), expected);
  EXPECT_EQ(farads("d.lst", "C a.qui 1 0 0 0\nD own.qui 1 5 0 0 1 0 0 1 -\n"), expected);
}

TEST_P(MeshCommands, GmshInBinaryWithOnlyAVolume) {
  const auto bytes_of = [](auto... numbers) {
    return (std::string(reinterpret_cast<const char*>(&numbers), sizeof numbers) + ...);
  };
  const std::string names =
      "\n$EndMeshFormat\n$PhysicalNames\n1\n3 7 \"solid\"\n$EndPhysicalNames\n";
  const std::string version_2 =
      "$MeshFormat\n2.2 1 8\n" + bytes_of(1) + names + "$Nodes\n4\n" +
      bytes_of(1, 0., 0., 0., 2, 1., 0., 0., 3, 0., 1., 0., 4, 0., 0., 1.) +
      "\n$EndNodes\n$Elements\n1\n" + bytes_of(4, 1, 2, 1, 7, 1, 1, 2, 3, 4) + "\n$EndElements\n";
  const std::string version_4 =
      "$MeshFormat\n4.1 1 8\n" + bytes_of(1) + names + "$Entities\n" +
      bytes_of(0L, 0L, 0L, 1L, 1, 0., 0., 0., 1., 1., 1., 1L, 7, 0L) + "\n$EndEntities\n$Nodes\n" +
      bytes_of(1L, 4L, 1L, 4L, 3, 1, 0, 4L, 1L, 2L, 3L, 4L, 0., 0., 0., 1., 0., 0., 0., 1., 0., 0.,
               0., 1.) +
      "\n$EndNodes\n$Elements\n" + bytes_of(1L, 1L, 1L, 1L, 3, 1, 4, 1L, 1L, 1L, 2L, 3L, 4L) +
      "\n$EndElements\n";
  const double expected = farads("t.qui",
                                 "T a 0 0 0 1 0 0 0 1 0\nT a 0 0 0 1 0 0 0 0 1\nT a 0 0 0 0 1 0 0 "
                                 "0 1\nT a 1 0 0 0 1 0 0 0 1\n");
  for (const std::string& text : {version_2, version_4}) {
    const nlohmann::json result = solve("t.msh", text);
    EXPECT_EQ(result["conductors"][0], "solid%GROUP1");
    EXPECT_NEAR(result["farads"][0][0].get<double>() / expected, 1, 1e-4);
  }
}

TEST_P(MeshCommands, NodesThatDifferByRoundingAreOne) {
  std::string text = "25 0 0 1\n\n";
  int node = 0;
  for (const char* place : {"0 0 0", "1 0 0", "1 1 0", "0 0 7e-7", "1.0000007 1 0", "0 1 0"})
    text += fmt::format("1 {} 0 1\n{}\n", ++node, place);
  text += "2 1 3 2\n3 0 0 0\n1 2 3\n2 2 3 2\n3 0 0 0\n4 5 6\n99 0 0 1\n";
  EXPECT_EQ(solve("a.neu", text)["conductors"].size(), 1);
}

TEST_P(MeshCommands, ACoarseMeshWarnsAndAccuracyRefinesIt) {
  files.write("a.qui", std::string(square) + "Q a .5 0 0 1 0 0 1 1 0 .5 1 0\n");
  const Outcome coarse = run("capacitance a.qui --as-given");
  EXPECT_EQ(coarse.status, 0);
  EXPECT_NE(coarse.error.find("leave out --as-given"), std::string::npos) << coarse.error;
  const nlohmann::json result = run_json("capacitance a.qui -a0.003 --vtk a.vtk");
  EXPECT_NEAR(result["farads"][0][0].get<double>() / 40.811e-12, 1, 0.003);
  EXPECT_TRUE(result["warnings"].empty());
  EXPECT_NE(io::read_file(files.path("a.vtk"))
                .find(fmt::format("CELL_DATA {}", result["solved_panels"].get<int>())),
            std::string::npos);
  expect_refusal("capacitance a.qui --accuracy 2", "accuracy is 2");
}

TEST_P(MeshCommands, CsvAndSpiceKeepNamesHarmless) {
  const nlohmann::json result =
      solve("a.qui", "0\nQ =a,b 0 0 0 1 0 0 1 1 0 0 1 0\nQ GND 0 0 1 1 0 1 1 1 1 0 1 1\n",
            "--csv a.csv --spice a.cir");
  const std::vector<std::vector<double>> c = result["farads"];
  EXPECT_EQ(io::read_file(files.path("a.csv")),
            fmt::format("\"farads\",{0},{1}\n{0},{2},{3}\n{1},{3},{4}\n", "\"'=a,b%GROUP1\"",
                        "\"GND%GROUP1\"", c[0][0], c[0][1], c[1][1]));
  const std::string circuit = io::read_file(files.path("a.cir"));
  EXPECT_EQ(
      circuit.substr(circuit.find(".subckt")),
      fmt::format(".subckt capacitances\n+ n_a_b\n+ GND_2\n+ infinity\nC1_2 n_a_b GND_2 {:.9e}\n"
                  "C1_0 n_a_b infinity {:.9e}\nC2_0 GND_2 infinity {:.9e}\n.ends capacitances\n",
                  -c[0][1], c[0][0] + c[0][1], c[1][0] + c[1][1]));
}

TEST_P(MeshCommands, DragScalesWithViscosityAndLength) {
  files.write("a.qui", panel_file(cube(2), "a"));
  const pfft::Drag unit = pfft::drag(Executor::cpu(), cube(2), 1, {.as_given = true});
  const nlohmann::json r = run_json("drag a.qui --as-given --viscosity 3 --unit cm")["resistance"];
  EXPECT_NEAR(r[1][1].get<double>() / unit.resistance[7], 3e-2, 6e-6);
  EXPECT_NEAR(r[5][5].get<double>() / unit.resistance[35], 3e-6, 6e-10);
}

TEST_P(MeshCommands, ErrorsNameTheFileAndLine) {
  files.write("a.qui", square);
  refuses("b.qui", "0 title\n* nothing\n", "b.qui: holds no panels");
  refuses("b.qui", "0 title\nT a 0 0 0 1 0 0 0 1\n", "b.qui:2: has 10 fields");
  refuses("b.qui", "0 title\nT a 0 0 0 1 0 0 0 nan 0\n", "b.qui:2: field 10");
  refuses("b.qui", std::string(square) + "T b .5 .5 -1 .5 .5 1 3 3 0\n",
          "b.qui:2: touches or overlaps another conductor, at b.qui:1");
  refuses("b.qui", std::string(square) + "T b 0 0 5 1 0 5 2 0 5\n",
          "b.qui:2: conductor 1 has no panels with any area");
  refuses("a.lst", "* first\nC none.qui 1 0 0 0\n", "a.lst:2: there is no file none.qui");
  refuses("a.lst", "C a.lst 1 0 0 0\n", "a.lst:1: the list includes itself");
  refuses("a.lst", "title\nC b 1 0 0 0\nFile b\n0\nC c 1 0 0 0\nFile c\n0\nC b 1 0 0 0\n",
          "a.lst:8: the list includes itself");
  refuses("a.lst", "* 2D\nC a.qui 1 0 0\n", "a.lst:2: is part of a two-dimensional problem");
  refuses("a.lst", "C a.qui 2-jx 0 0 0\n", "a.lst:1: the permittivity \"2-jx\"");
  std::string doubling = "title\n";
  for (int i = 0; i < 50; ++i)
    doubling += fmt::format("C f{0} 1 0 0 0\nC f{0} 1 0 0 1\nFile f{0}\n0\n", i);
  refuses("a.lst", doubling + square, "a.lst: expands to 1.13e+15 panels");
  refuses("a.lst", "C a.qui 1 0 0 0\nC a.qui 1 .5 0 0\n", "a.qui:1 (listed at a.lst:2): touches");
  refuses("a.lst", "C a.qui 1 0 0 0\nD a.qui 1 2 0 0 1 5 5 1\n",
          "a.lst:2: the reference point is in the plane");
  refuses("a.obj", "v 0 0 0\nf 1 2 3\n", "a.obj:2: there is no vertex");
  refuses("a.msh", "$MeshFormat\n4.1 1 8\n", "the file ends inside a section");
  expect_refusal("capacitance none.qui", "none.qui");
}

// The folder holds FastCap's example inputs, and its answers in expected.json.
TEST_P(MeshCommands, MatchFastCap) {
  const char* const folder = std::getenv("KERNFOLD_FASTCAP_CASES");
  if (folder == nullptr) GTEST_SKIP() << "KERNFOLD_FASTCAP_CASES is not set";
  const auto cases = nlohmann::json::parse(io::read_file(std::string(folder) + "/expected.json"));
  ASSERT_FALSE(cases.empty());
  for (const auto& item : cases.items()) {
    SCOPED_TRACE(item.key());
    const std::string command = fmt::format("capacitance '{}/{}'", folder, item.key());
    const nlohmann::json result = run_json(command + " --as-given");
    ASSERT_EQ(result["conductors"], item.value()["conductors"]);
    // FastCap's interfaces lose flux. So lists are held to a refined mesh, by their own estimate.
    const bool is_list = item.key().ends_with(".lst");
    const std::vector<std::vector<double>> expected =
        (is_list ? run_json(command + " -a0.003") : item.value())["farads"];
    const double tolerance = is_list ? result["error"].get<double>() + 0.003 : 1e-3;
    for (std::size_t i = 0; i < expected.size(); ++i) {
      for (std::size_t j = 0; j < expected.size(); ++j)
        EXPECT_NEAR(
            result["farads"][i][j].get<double>(), expected[i][j],
            tolerance * (is_list ? std::sqrt(expected[i][i] * expected[j][j]) : expected[i][i]));
    }
  }
}

}  // namespace
}  // namespace kernfold::test
