#include "io/mesh_formats.hpp"

#include <algorithm>
#include <array>

#include "io/text.hpp"

namespace kernfold::io {
namespace {

struct OtherFormat {
  std::string_view name;
  std::string_view extensions;
  /// Bytes near the start, in lower case, with single spaces and no indents. ^ is the file's start.
  std::array<std::string_view, 3> marks{};
};

// An extension is listed only if no file that we do read is likely to have it.
constexpr std::array<OtherFormat, 27> other_formats{{
    {"OFF", ".off", {"^off\n", "^coff\n", "^noff\n"}},
    {"LS-DYNA", "", {"\n*keyword\n"}},
    {"Abaqus", "", {"\n*heading\n", "\n*node\n", "\n*node,"}},
    {"PLY", ".ply", {"^ply\nformat "}},
    {"VTK", ".vtk .vtu .vtp", {"^# vtk datafile", "<vtkfile"}},
    {"Nastran", ".nas .bdf", {"\nbegin bulk", "\ngrid 1 ", "\ngrid,1,"}},
    {"I-DEAS universal", ".unv", {"^-1\n2411\n", "^-1\n164\n", "^-1\n151\n"}},
    {"Medit", ".meshb", {"^meshversionformatted"}},
    {"SU2", ".su2", {"\nndime="}},
    {"Netgen", ".vol", {"\nmesh3d\n"}},
    {"Gambit", "", {"^control info"}},
    {"Fluent", ".cas", {"^(0 ", "^(1 \"", "^(2 3)"}},
    {"COMSOL", ".mphtxt .mphbin .mph", {"^# created by comsol"}},
    {"Gmsh 1", "", {"^$nod\n"}},
    {"Gmsh geometry", ".geo", {"\nsetfactory(", "\npoint(1)"}},
    {"STEP", ".step .stp", {"^iso-10303-21"}},
    {"IGES", ".iges .igs", {"s0000001\n", " s 1\n"}},
    {"Open CASCADE", ".brep", {"\ncascade topology"}},
    {"DXF", ".dxf", {"\n0\nsection\n"}},
    {"GDSII", ".gds .gds2"},
    {"glTF", ".gltf .glb", {"^gltf\x02"}},
    {"VRML", ".wrl", {"^#vrml"}},
    {"FBX", ".fbx", {"^kaydara fbx"}},
    {"3MF", ".3mf", {"3d/3dmodel.model"}},
    {"HDF5 or netCDF (MED, CGNS, Exodus)",
     ".med .cgns .exo .h5",
     {"^\x89hdf", "^cdf\x01", "^cdf\x02"}},
    {"XML (AMF, COLLADA, X3D)", ".amf .dae .x3d .xdmf", {"^<?xml"}},
    {"a compressed archive", ".gz .zip .xz .bz2 .zst", {"^\x1F\x8B", "^pk\x03\x04"}},
}};

std::string extension_of(const WholeFile& file) {
  return lower_case(std::filesystem::path(file.path).extension().string());
}

/// The first bytes, as the marks are written. A mark that starts with a new line finds the first
/// line too.
std::string head_of(const WholeFile& file) {
  std::string head = "\n";
  for (const char c : lower_case(std::string_view(file.bytes).substr(0, 4096))) {
    const bool is_space = c == ' ' || c == '\t';
    const bool is_end = c == '\n' || c == '\r';
    if (head.back() == ' ' && (is_space || is_end)) head.pop_back();
    if (head.back() != '\n' || !(is_space || is_end)) head += is_end ? '\n' : is_space ? ' ' : c;
  }
  // An OFF file may have its counts on its first line.
  if (head.starts_with("\noff ") && head.size() > 5 && is_digit(head[5])) head[4] = '\n';
  return head;
}

MeshFormat format_of_text(const WholeFile& whole) {
  constexpr std::array before_a_vertex{"o", "g", "s", "mtllib", "usemtl", "vn", "vt"};
  for (WordReader file(whole); file.next();) {
    const std::string first = lower_case(file.words[0]);
    if (first[0] == '#' || std::ranges::find(before_a_vertex, first) != before_a_vertex.end())
      continue;
    if (first == "v") return MeshFormat::obj;
    if (first == "25" || first == "26") return MeshFormat::patran;
    if (first == "$meshformat" || first == "$comments") return MeshFormat::gmsh;
    if (first != "solid" || !file.next()) break;
    const std::string second = lower_case(file.words[0]);
    return second == "facet" || second == "endsolid" ? MeshFormat::stl : MeshFormat::fastcap;
  }
  return MeshFormat::fastcap;
}

}  // namespace

MeshFormat format_of(const WholeFile& file) try {
  const std::string extension = extension_of(file);
  if (extension == ".stl" || is_binary_stl(file.bytes)) return MeshFormat::stl;
  if (extension == ".obj") return MeshFormat::obj;
  if (extension == ".lst") return MeshFormat::fastcap;
  return file.bytes.starts_with("$MeshFormat") ? MeshFormat::gmsh : format_of_text(file);
} catch (const InvalidArgument&) {
  refuse_other_formats(file);
  throw;
}

Scripts read_any_format(const WholeFile& file, const MeshReading& options) {
  const MeshFormat format = format_of(file);
  try {
    Scripts all = format == MeshFormat::fastcap ? read_fastcap(file) : Scripts{{{file.path}}};
    Mesh& mesh = all.root.mesh;
    if (format == MeshFormat::patran) read_patran(file, mesh);
    if (format == MeshFormat::stl) read_stl(file, mesh);
    if (format == MeshFormat::obj) read_obj(file, mesh);
    if (format == MeshFormat::gmsh) read_gmsh(file, options, mesh);
    if (mesh.panels.empty() && all.root.inclusions.empty()) fail(file.path, "holds no panels");
    return all;
  } catch (const InvalidArgument&) {
    if (format != MeshFormat::gmsh) refuse_other_formats(file);
    throw;
  }
}

Mesh read_mesh(const WholeFile& file, const MeshReading& options) {
  Script script = read_any_format(file, options).root;
  if (!script.inclusions.empty())
    fail(script.inclusions[0].where, "names another file; only capacitance takes lists");
  return std::move(script.mesh);
}

void refuse_other_formats(const WholeFile& file) {
  const std::string head = head_of(file);
  const auto is_in_head = [&](std::string_view mark) {
    return mark.starts_with('^') ? std::string_view(head).substr(1).starts_with(mark.substr(1))
                                 : !mark.empty() && head.find(mark) != std::string::npos;
  };
  const std::string extension = extension_of(file);
  for (const OtherFormat& format : other_formats) {
    std::vector<std::string_view> extensions;
    split_words(format.extensions, extensions);
    if (std::ranges::any_of(format.marks, is_in_head) ||
        std::ranges::count(extensions, extension) > 0)
      fail(file.path,
           "its format is {}, which cannot be read; give the mesh as STL, OBJ or Gmsh 4.1",
           format.name);
  }
}

}  // namespace kernfold::io
