// What the readers of meshes and shapes make of a file. No solver runs here.
#include <fmt/format.h>
#include <unistd.h>

#include <set>

#include "io/assembly.hpp"
#include "io/shapes.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

using PartNames = std::vector<std::string>;

class MeshFiles : public ::testing::Test {
 protected:
  /// With no extension, as a pipe has none.
  io::Mesh read(const std::string& bytes) { return io::read_mesh(files.write("f", bytes)); }
  /// The name of each panel's part.
  PartNames parts(const std::string& bytes) {
    const io::Mesh mesh = read(bytes);
    PartNames names;
    for (const io::Mesh::Panel& panel : mesh.panels) names.push_back(mesh.names[panel.part]);
    return names;
  }
  ::testing::AssertionResult refuses(const std::string& bytes, const std::string& message) {
    return rejects(message, [&] { read(bytes); });
  }
  vie::Voxels shape(const std::string& bytes) {
    return io::read_shape(files.write("f", bytes)).voxels;
  }

  ScratchDirectory files;
};

/// A pipe that holds some bytes, and its name.
struct FilledPipe {
  explicit FilledPipe(const std::string& bytes) {
    EXPECT_EQ(pipe(ends.data()), 0);
    EXPECT_EQ(write(ends[1], bytes.data(), bytes.size()), std::ssize(bytes));
    close(ends[1]);
  }
  ~FilledPipe() { close(ends[0]); }
  [[nodiscard]] std::string path() const { return fmt::format("/dev/fd/{}", ends[0]); }

  std::array<int, 2> ends{};
};

/// Of three triangles, the first two share a side, and the third is apart.
const std::vector<pfft::Vector> seven_points{{0, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1},
                                             {5, 0, 0}, {6, 0, 0}, {5, 1, 0}};

std::string stl_solid(const std::string& name, std::array<int, 3> corners) {
  std::string text = "solid " + name + "\nfacet normal 0 0 0\nouter loop\n";
  for (const int c : corners)
    text += fmt::format("vertex {}\n", fmt::join(seven_points[c - 1], " "));
  return text + "endloop\nendfacet\nendsolid\n";
}

std::string stl_binary(std::string header) {
  header.resize(80);
  const std::array<float, 12> facet{0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0};
  return header.append({1, 0, 0, 0})
      .append(reinterpret_cast<const char*>(facet.data()), sizeof facet)
      .append(2, '\0');
}

std::string obj_vertices() {
  std::string text;
  for (const pfft::Vector& point : seven_points)
    text += fmt::format("v {}\n", fmt::join(point, " "));
  return text;
}

/// Each element is its type, its physical group, and its nodes.
std::string gmsh_2(const PartNames& names, const std::vector<std::vector<int>>& elements,
                   const std::vector<pfft::Vector>& points = seven_points) {
  std::string text = fmt::format(
      "$MeshFormat\n2.2 0 "
      "8\n$EndMeshFormat\n$PhysicalNames\n{}\n{}\n$EndPhysicalNames\n$Nodes\n{}\n",
      names.size(), fmt::join(names, "\n"), points.size());
  for (int i = 0; const pfft::Vector& point : points)
    text += fmt::format("{} {}\n", ++i, fmt::join(point, " "));
  text += fmt::format("$EndNodes\n$Elements\n{}\n", elements.size());
  for (int i = 0; const std::vector<int>& e : elements)
    text +=
        fmt::format("{} {} 2 {} 1 {}\n", ++i, e[0], e[1], fmt::join(e.begin() + 2, e.end(), " "));
  return text + "$EndElements\n";
}

/// The first and third triangles, on the surfaces 11 and 12.
std::string gmsh_4(const std::string& entities, const std::string& third_block = "") {
  std::string text = "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n" + entities +
                     "$Nodes\n1 7 1 7\n2 11 0 7\n1\n2\n3\n4\n5\n6\n7\n";
  for (const pfft::Vector& point : seven_points) text += fmt::format("{}\n", fmt::join(point, " "));
  return text + fmt::format(
                    "$EndNodes\n$Elements\n{} 3 1 3\n2 11 2 1\n1 1 2 3\n2 12 2 1\n2 5 6 "
                    "7\n{}$EndElements\n",
                    third_block.empty() ? 2 : 3, third_block);
}

std::string patran(const std::string& packets,
                   const std::vector<pfft::Vector>& points = seven_points) {
  std::string text = "25 0 0 1\ntitle\n";
  for (int i = 0; const pfft::Vector& point : points)
    text += fmt::format("1 {} 0 1\n{}\n", ++i, fmt::join(point, " "));
  return text + packets + "99 0 0 1\n";
}

TEST_F(MeshFiles, EveryFormatComesThroughAPipe) {
  for (const std::string& bytes :
       {std::string("solid title\nT a 0 0 0 1 0 0 0 1 0\n"), stl_solid("a", {1, 2, 3}),
        stl_binary("solid"), stl_binary("") + "\r\n", "g a\n" + obj_vertices() + "f 1 2 3\n",
        obj_vertices() + "f 1 \\\n 2\\\r\n3\n", gmsh_2({}, {{2, 0, 1, 2, 3}}),
        patran("2 1 3 2\n3 0 0 0\n1 2 3\n")}) {
    const FilledPipe direct(bytes);
    const FilledPipe listed(bytes);
    const std::string list = files.write("a.lst", "C " + listed.path() + " 1 0 0 0\n");
    for (const std::string& path : {direct.path(), list}) {
      const io::Assembly assembly = io::read_assembly(path);
      ASSERT_EQ(assembly.panels.size(), 1) << bytes;
      EXPECT_EQ(assembly.panels[0].element.corners,
                pfft::triangle({0, 0, 0}, {1, 0, 0}, {0, 1, 0}).corners);
    }
  }
  for (const char* text :
       {"0 0 0\n0 1 0\n", "t\n2\n1 0 0\n0 1 0\n1 1 1\nJ\n1 0 0 0 1 1 1\n2 0 1 0 1 1 1\n"})
    EXPECT_EQ(io::read_shape(FilledPipe(text).path()).voxels.counts,
              (std::array<Index, 3>{1, 2, 1}));
}

TEST_F(MeshFiles, SolidsOfOneNameAreOneOnlyIfTheyAreJoined) {
  const std::string joined = stl_solid("a", {1, 2, 3}) + stl_solid("a", {1, 2, 4});
  EXPECT_EQ(parts(joined + stl_solid("a", {5, 6, 7})), (PartNames{"a", "a", "a_2"}));
  EXPECT_EQ(
      parts(stl_solid("a", {1, 2, 3}) + stl_solid("a", {5, 6, 7}) + stl_solid("a_2", {1, 2, 4})),
      (PartNames{"a", "a_3", "a_2"}));
  EXPECT_EQ(parts(stl_solid("2", {1, 2, 3}) + stl_solid("", {5, 6, 7})), (PartNames{"2", "2_2"}));
}

TEST_F(MeshFiles, GroupsWithinOthersStayApart) {
  const std::string v = obj_vertices();
  EXPECT_EQ(parts(v + "o m\ng l\nf 1 2 3\ng r\nf 5 6 7\n"), (PartNames{"l", "r"}));
  EXPECT_EQ(parts(v + "o m\ng red\nf 1 2 3\ng blue\nf 1 2 4\n"), (PartNames{"m", "m"}));
  EXPECT_EQ(parts(v + "o m\nf 1 2 3\nf 5 6 7\n"), (PartNames{"m", "m"}));
  EXPECT_EQ(parts(v + "g a\nf 1 2 3\ng b\ng a\nf 5 6 7\n"), (PartNames{"a", "a"}));
  EXPECT_EQ(parts(v + "o m\nf 1 2 3\no m\nf 5 6 7\n"), (PartNames{"m", "m_2"}));

  EXPECT_EQ(parts(gmsh_2({"2 1 \"all\"", "2 2 \"l\"", "2 3 \"r\""},
                         {{2, 1, 1, 2, 3}, {2, 2, 1, 2, 3}, {2, 1, 5, 6, 7}, {2, 3, 5, 6, 7}})),
            (PartNames{"l", "r"}));
  EXPECT_EQ(
      parts(gmsh_4(
          "$Entities\n0 0 2 0\n11 0 0 0 1 1 1 2 1 2 0\n12 0 0 0 1 1 1 2 1 3 0\n$EndEntities\n")),
      (PartNames{"2", "3"}));
  EXPECT_EQ(parts(gmsh_2({}, {{2, 1, 1, 2, 3}, {2, 0, 5, 6, 7}})), (PartNames{"1", "unnamed"}));

  EXPECT_EQ(
      parts(patran("2 1 3 2\n3 0 0 0\n1 2 3\n2 2 3 2\n3 0 0 0\n5 6 7\n21 1 4 2\nALL\n7 1 7 2\n"
                   "21 2 2 2\nL\n7 1\n21 3 2 2\nR\n7 2\n")),
      (PartNames{"L", "R"}));
}

TEST_F(MeshFiles, GmshsOptionsForSavingKeepTheNames) {
  // Surface 13 lies inside a volume, between two partitions.
  EXPECT_EQ(parts(gmsh_4("$PartitionedEntities\n2\n0\n0 0 3 0\n11 2 1 1 1 0 0 0 1 1 1 1 7 0\n"
                         "12 2 2 1 2 0 0 0 1 1 1 1 8 0\n13 3 1 2 1 2 0 0 0 1 1 1 1 9 0\n"
                         "$EndPartitionedEntities\n",
                         "2 13 2 1\n3 1 2 4\n")),
            (PartNames{"7", "8"}));
  EXPECT_EQ(parts("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$ParametricNodes\n3\n1 0 0 0 0 1\n"
                  "2 1 0 0 1 1 0.5\n3 0 1 0 2 1 0.5 0.5\n$EndParametricNodes\n$Elements\n1\n"
                  "1 2 2 4 1 1 2 3\n$EndElements\n"),
            PartNames{"4"});
  EXPECT_TRUE(refuses(gmsh_2({"2 1 \"l\"", "2 2 \"r\""}, {{2, 0, 1, 2, 3}, {2, 0, 5, 6, 7}}),
                      "f:6: no element is in the physical surface \"l\""));
}

TEST_F(MeshFiles, AVolumeIsAConductorsInsideOrIsRefused) {
  const PartNames names{"2 1 \"pad\"", "3 2 \"oxide\""};
  std::vector<std::vector<int>> elements{{4, 2, 1, 2, 3, 4}, {2, 1, 1, 2, 3}};
  EXPECT_TRUE(refuses(gmsh_2(names, elements), "f:7: has physical volumes"));
  EXPECT_EQ(io::read_mesh(files.path("f"), {.ignore_volumes = true}).panels.size(), 1);
  elements.insert(elements.end(), {{2, 1, 1, 2, 4}, {2, 1, 1, 3, 4}, {2, 1, 2, 3, 4}});
  EXPECT_EQ(parts(gmsh_2(names, elements)), PartNames(4, "pad"));

  // A volume that lies between a part and another round it.
  const std::vector<pfft::Vector> nested{{0, 0, 0}, {9, 0, 0}, {0, 9, 0}, {0, 0, 9},
                                         {1, 1, 1}, {2, 1, 1}, {1, 2, 1}, {1, 1, 2}};
  elements.insert(
      elements.end(),
      {{4, 2, 5, 6, 7, 8}, {2, 3, 5, 6, 7}, {2, 3, 5, 6, 8}, {2, 3, 5, 7, 8}, {2, 3, 6, 7, 8}});
  EXPECT_TRUE(refuses(gmsh_2(names, elements, nested), "(\"oxide\")"));

  // With no physical surface, volumes are the conductors, and a sheet beside them is one more.
  EXPECT_EQ(parts(gmsh_2({}, {{4, 2, 1, 2, 3, 4}, {2, 0, 1, 2, 3}, {2, 0, 5, 6, 7}})),
            (PartNames{"2", "2", "2", "2", "1"}));
}

// Each node of a solid is at the mean of the corners that Gmsh's manual puts it between. On the
// surface it is a corner of some panels, and the panels' areas add up to the solid's.
TEST_F(MeshFiles, SecondOrderNodesAreOnThePanels) {
  struct Case {
    int type;
    std::vector<pfft::Vector> corners;
    PartNames between;
    double area;
  };
  const std::vector<pfft::Vector> box{{0, 0, 0}, {1, 0, 0}, {1, 1, 0}, {0, 1, 0},
                                      {0, 0, 1}, {1, 0, 1}, {1, 1, 1}, {0, 1, 1}};
  const double root = std::sqrt(2.0);
  for (auto [type, points, between, area] : std::vector<Case>{
           {9, {box[0], box[1], box[3]}, {"01", "12", "20"}, 0.5},
           {16, {box[0], box[1], box[2], box[3]}, {"01", "12", "23", "30"}, 1},
           {11,
            {box[0], box[1], box[3], box[4]},
            {"01", "12", "20", "30", "32", "31"},
            1.5 + std::sqrt(0.75)},
           {12,
            box,
            {"01", "03", "04", "12", "15", "23", "26", "37", "45", "47", "56", "67", "0123", "0145",
             "0347", "1256", "2367", "4567", "06"},
            6},
           {13,
            {box[0], box[1], box[3], box[4], box[5], box[7]},
            {"01", "02", "03", "12", "14", "25", "34", "35", "45", "0134", "0235", "1245"},
            3 + root},
           {14,
            {box[0], box[1], box[2], box[3], box[4]},
            {"01", "03", "04", "12", "14", "23", "24", "34", "0123"},
            2 + root}}) {
    for (const std::string& digits : between) {
      pfft::Vector mean{};
      for (int k = 0; k < 3 * std::ssize(digits); ++k)
        mean[k % 3] += points[digits[k / 3] - '0'][k % 3] / static_cast<double>(digits.size());
      points.push_back(mean);
    }
    std::vector<int> element{type, 1};
    for (int k = 1; k <= std::ssize(points); ++k) element.push_back(k);
    std::set<pfft::Vector> unused(points.begin(), points.end());
    double sum = 0;
    for (const io::Mesh::Panel& panel : read(gmsh_2({}, {element}, points)).panels) {
      const auto& [c, count, bulges] = panel.element;
      pfft::Vector twice{};
      for (int k = 0; k < count; ++k) {
        unused.erase(c[k]);
        const pfft::Vector& next = c[(k + 1) % count];
        for (int a = 0; a < 3; ++a)
          twice[a] += c[k][(a + 1) % 3] * next[(a + 2) % 3] - c[k][(a + 2) % 3] * next[(a + 1) % 3];
      }
      sum += std::hypot(twice[0], twice[1], twice[2]) / 2;
    }
    EXPECT_NEAR(sum, area, 1e-14) << type;  // Rounding, of at most 24 terms.
    EXPECT_EQ(unused.size(), type == 12 ? 1 : 0) << type;
  }

  // The eight nodes hold z = x^2 + y^2 exactly, so the centre is at the origin.
  const std::vector<pfft::Vector> bowl{{-1, -1, 2}, {1, -1, 2}, {1, 1, 2}, {-1, 1, 2},
                                       {0, -1, 1},  {1, 0, 1},  {0, 1, 1}, {-1, 0, 1}};
  EXPECT_EQ(read(patran("2 1 4 2\n8 0 0 0\n1 2 3 4 5 6 7 8\n", bowl)).panels[0].element.corners,
            (std::array{bowl[0], bowl[4], pfft::Vector{}, bowl[7]}));
}

TEST_F(MeshFiles, WhatIsNoPanelIsNotDroppedInSilence) {
  EXPECT_TRUE(refuses(gmsh_2({}, {{21, 1, 1, 2, 3}}), "Mesh.ElementOrder"));
  EXPECT_TRUE(refuses(patran("2 9 5 2\n4 0 0 0\n1 2 3 4\n"), "f:19: element 9 is a solid"));
  EXPECT_TRUE(
      refuses(obj_vertices() + "f 1 2 3\nsurf 0 1 0 1 1 2 3 4\n", "f:9: is a free-form surface"));
  EXPECT_TRUE(refuses(obj_vertices() + "f 1 2 3\ncall more.obj\n", "f:9: begins with \"call\""));
  for (const std::string& bytes :
       {obj_vertices() + "f 1 2 3\nl 1 5\n", gmsh_2({}, {{2, 1, 1, 2, 3}, {1, 2, 1, 5}}),
        patran("2 1 3 2\n3 0 0 0\n1 2 3\n2 2 2 2\n2 0 0 0\n1 5\n")})
    EXPECT_EQ(io::read_assembly(files.write("f", bytes)).warnings.size(), 1) << bytes;
  EXPECT_TRUE(rejects("its 1 triangles need 134", [&] {
    io::read_mesh(files.write("two.stl", stl_binary("") + stl_binary("")));
  }));
}

TEST_F(MeshFiles, AStatedUnitMustBeConfirmed) {
  const std::string triangle = obj_vertices() + "f 1 2 3\n";
  for (const std::string& bytes :
       {stl_binary("COLOR=abcd UNITS=MM"), "# File units = millimeters\n" + triangle,
        "# This file uses millimetres as units for coordinates.\n" + triangle,
        "# Units are in mm\n" + triangle, "# all dimensions in mm\n" + triangle,
        "# scale: 1 unit = 1 mm\n" + triangle, "# mm\n" + triangle,
        stl_binary("Exported from X (millimeter)")}) {
    const std::string path = files.write("f", bytes);
    EXPECT_TRUE(rejects("give --unit mm", [&] { io::read_assembly(path); })) << bytes;
    const io::Assembly confirmed = io::read_assembly(path, "mm");
    EXPECT_EQ(confirmed.panels[0].element.corners[1][0], 1e-3);
    EXPECT_TRUE(confirmed.warnings.empty());
    EXPECT_EQ(io::read_assembly(path, "um").warnings.size(), 1);
  }
  for (const char* comment : {"# Units: meters\n", "# a unit cube, 5 mm away\n",
                              "# two units in a row\n", "# the left foot\n"})
    EXPECT_TRUE(io::read_assembly(files.write("f", comment + triangle)).warnings.empty());
}

TEST_F(MeshFiles, AnotherFormatIsNamed) {
  using namespace std::string_literals;
  for (const auto& [bytes, name] : std::vector<std::pair<std::string, std::string>>{
           {"OFF 3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n", "OFF"},
           {"*Heading\r\n part\r\n*NODE\r\n1, 0, 0, 0\r\n", "Abaqus"},
           {"ply\nformat binary_little_endian 1.0\nend_header\n\0\0"s, "PLY"},
           {"# vtk DataFile Version 2.0\nmesh\nASCII\n", "VTK"},
           {"ISO-10303-21;\nHEADER;\n", "STEP"},
           {"\x1F\x8B\x08\0"s, "a compressed archive"}}) {
    EXPECT_TRUE(refuses(bytes, "f: its format is " + name));
    EXPECT_TRUE(rejects("f: its format is " + name, [&, &text = bytes] { shape(text); }));
  }
  // A FastCap file's title may be anything.
  EXPECT_EQ(parts("OFF\nT a 0 0 0 1 0 0 0 1 0\n"), PartNames{"a"});
  EXPECT_TRUE(refuses("off chip\nT a 0 0 0 1 0 0 0 1\n", "f:2: has 10 fields"));
}

TEST_F(MeshFiles, ShapesKeepTheirSpacingsAndMaterials) {
  const vie::Voxels flat =
      shape("#lattice spacings: 2 2 1\nNmat=2\n0.0e+00 0 0 2.0\n1.0e+00 0 0 1\n");
  EXPECT_EQ(flat.sides, (vie::Point{2, 2, 1}));
  EXPECT_EQ(flat.labels, (std::vector<std::int32_t>{2, 1}));
  EXPECT_TRUE(rejects("f:1: field 2 is \"0.5\"", [&] { shape("0 0.5 0\n"); }));
  EXPECT_TRUE(
      rejects("f:1: the lattice spacings", [&] { shape("# Lattice spacings: 2 2\n0 0 0\n"); }));
  const std::string head = "t\n1\n1 0 0\n0 1 0\n1 1 1\nJ\n1 0 0 0 ";
  EXPECT_EQ(shape(head + "1 2 2 0 0 0\n").labels.size(), 3);
  EXPECT_TRUE(rejects("f:7: turns the axes", [&] { shape(head + "1 2 2 0.5 0 0\n"); }));
}

}  // namespace
}  // namespace kernfold::test
