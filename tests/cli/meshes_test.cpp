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
    return run_json("capacitance " + name + " " + options);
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
      run("capacitance -la.lst -p1.5 -t0.001").out,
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
  const double expected = pfft::capacitance(Executor::cpu(), panels).farads[0];
  files.write("core.qui", panel_file(core, "core"));
  files.write("shell.qui", panel_file(shell, "shell"));
  for (const std::string line : {"1 3 0 0 0 0 0 0 -", "3 1 0 0 0 0 0 0"}) {
    EXPECT_NEAR(farads("a.lst", "C core.qui 3 0 0 0\nD shell.qui " + line + "\n") / expected, 1,
                1e-4);
  }
}

TEST_P(MeshCommands, DragScalesWithViscosityAndLength) {
  files.write("a.qui", panel_file(cube(2), "a"));
  const pfft::Drag unit = pfft::drag(Executor::cpu(), cube(2), 1);
  const nlohmann::json r = run_json("drag a.qui --viscosity 3 --unit cm")["resistance"];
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
  refuses("a.lst", "C a.qui 1 0 0 0\nC a.qui 1 .5 0 0\n", "a.qui:1 (listed at a.lst:2): touches");
  refuses("a.lst", "C a.qui 1 0 0 0\nD a.qui 1 2 0 0 1 5 5 1\n",
          "a.lst:2: the reference point is in the plane");
  refuses("a.obj", "v 0 0 0\nf 1 2 3\n", "a.obj:2: there is no vertex");
  refuses("a.msh", "$MeshFormat\n4.1 1 8\n", "a.msh:2: is binary");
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
    const nlohmann::json result = run_json(fmt::format("capacitance '{}/{}'", folder, item.key()));
    ASSERT_EQ(result["conductors"], item.value()["conductors"]);
    const std::vector<std::vector<double>> expected = item.value()["farads"];
    const double tolerance = item.key().ends_with(".lst") ? 5e-3 : 1e-3;
    for (std::size_t i = 0; i < expected.size(); ++i) {
      for (std::size_t j = 0; j < expected.size(); ++j)
        EXPECT_NEAR(result["farads"][i][j].get<double>(), expected[i][j],
                    tolerance * expected[i][i]);
    }
  }
}

}  // namespace
}  // namespace kernfold::test
