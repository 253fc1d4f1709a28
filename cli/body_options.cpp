#include "cli/body_options.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <map>

#include "io/material.hpp"
#include "io/mesh_formats.hpp"
#include "io/shapes.hpp"
#include "io/text.hpp"

namespace kernfold::cli {
namespace {

const std::map<std::string, vie::Form>& forms() {
  static const std::map<std::string, vie::Form> all{{"sphere", vie::Form::ellipsoid},
                                                    {"ellipsoid", vie::Form::ellipsoid},
                                                    {"cylinder", vie::Form::cylinder},
                                                    {"box", vie::Form::box}};
  return all;
}

/// The other formats of meshes cannot be told from a file of cells.
bool is_mesh_file(const io::WholeFile& file) {
  const io::MeshFormat format = io::format_of(file);
  return format != io::MeshFormat::fastcap && format != io::MeshFormat::patran;
}

bool names_a_file(const std::vector<std::string>& index) {
  return index.size() == 1 && !io::parse_number(index[0]);
}

/// From the numbers of one --index.
vie::Material material_of(const std::vector<std::string>& words) {
  if (words.empty() || words.size() > 2)
    io::fail("--index", "has {} values; it takes re [im], or a file", words.size());
  vie::Complex index = 0;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const std::optional<io::Number> number = io::parse_number(words[i]);
    if (!number || (number->is_complex && words.size() > 1))
      io::fail("--index", "\"{}\" is not a real number", io::excerpt(words[i]));
    index += number->value * (i == 0 ? 1.0 : vie::Complex(0, 1));
  }
  if (!(index.real() >= 0 && std::abs(index) >= 1e-15 && std::abs(index) <= 1e15))
    io::fail("--index",
             "is ({}, {}); its real part must be at least 0, and its size from 1e-15 to 1e15",
             index.real(), index.imag());
  return {index * index};
}

/// The least and the greatest coordinate of a solid along an axis.
std::pair<double, double> span_of(const vie::Solid& solid, int axis) {
  std::pair span{-solid.size[axis] / 2, solid.size[axis] / 2};
  if (solid.form == vie::Form::mesh) span = {HUGE_VAL, -HUGE_VAL};
  for (const vie::Triangle& triangle : solid.triangles) {
    for (const vie::Point& x : triangle)
      span = {std::min(span.first, x[axis]), std::max(span.second, x[axis])};
  }
  return span;
}

/// `unit` is that in which its lengths will be taken, if they matter and it is known.
vie::Solid read_solid(const io::WholeFile& file, const std::string& unit) {
  const io::Mesh mesh = io::read_mesh(file);
  if (const std::string& stated = mesh.unit.name;
      !stated.empty() && !unit.empty() && io::metres_in(stated) != io::metres_in(unit)) {
    io::fail(
        mesh.unit.where,
        "states the unit {0}, but the body's is {1}; give --unit {0}, or the width with --size",
        stated, unit);
  }
  for (const std::string& warning : mesh.warnings) warn(warning);
  std::vector<vie::Triangle> triangles;
  for (const io::Mesh::Panel& panel : mesh.panels) {
    const auto& c = panel.element.corners;
    for (int i = 2; i < panel.element.count; ++i) triangles.push_back({c[0], c[i - 1], c[i]});
  }
  try {
    return vie::mesh(std::move(triangles), {});
  } catch (const InvalidArgument& error) {
    io::fail(file.path, "{}", error.what());
  }
}

void require_widths(const std::vector<double>& size) {
  for (const double width : size) {
    if (!(width > 0 && std::isfinite(width)))
      io::fail("--size", "has the width {}; it must be positive and finite", width);
  }
}

}  // namespace

vie::Point point_of(const char* option, const std::vector<double>& numbers) {
  if (numbers.size() != 3) io::fail(option, "has {} numbers; it takes 3", numbers.size());
  return {numbers[0], numbers[1], numbers[2]};
}

std::vector<Option> BodyOptions::options() {
  return {
      {"--shape",
       "The body: sphere, ellipsoid, cylinder, box, a closed STL, OBJ or Gmsh mesh, or a shape "
       "file of "
       "ADDA or DDSCAT. "
       "Repeat it, with its --size, --index and any --centre, for solids that are nested or side "
       "by side. A later one takes the space",
       &shapes_, false},
      {"--size",
       "The shape's full width, or its three widths along x, y and z. A cylinder's axis is z, and "
       "it also takes a "
       "diameter and a height. A file's body is scaled to this width along x",
       &sizes_, false},
      {"--index",
       "The refractive index, as a real and an optional imaginary part, or a material's file: a "
       "table with the "
       "columns wavelength, n and k, a table of permittivities, or a file of refractiveindex.info "
       "or DDSCAT. "
       "A loss is a positive k. A shape file takes one --index for each of its materials",
       &indices_, false},
      {"--unit",
       "The unit of the body's lengths and of the wavelength, such as nm or um, to which tables "
       "are "
       "converted. By default it is that of the materials' wavelengths",
       &unit_, false},
      {"--centre,--center",
       "The shape's centre, or how far to move a mesh. By default it is the origin, but with "
       "--plane the body rests on the plane",
       &centres_, false},
      {"--permittivity",
       "In place of a shape, each cell's relative permittivity, in the shape (n1, n2, n3), or (n1, "
       "n2, n3, 3, 3) for symmetric tensors. A loss is a positive "
       "imaginary part",
       &permittivity_, false},
      {"--cell",
       "The side of a cubic cell, or the three sides of a cell, for --permittivity or a shape file",
       &sides_, false},
      {"--cells", "The numbers of cells n1 n2 n3, if the permittivity is in a text table", &cells_,
       false},
      {"--corner", "The lowest corner of the permittivity's grid, by default the origin", &corner_,
       false}};
}

std::vector<std::string> BodyOptions::table_paths() const {
  std::vector<std::string> paths{permittivity_};
  for (const std::vector<std::string>& index : indices_) {
    if (names_a_file(index)) paths.push_back(index[0]);
  }
  return paths;
}

void BodyOptions::read_materials(const TableOptions& tables,
                                 const std::vector<double>& wavelengths) {
  static_cast<void>(io::metres_in(unit_));
  const std::string given = unit_;
  for (const std::vector<std::string>& index : indices_) {
    if (!names_a_file(index)) {
      materials_.push_back(material_of(index));
      continue;
    }
    io::IndexTable table = io::read_indices(tables(index[0]), given, wavelengths);
    if (table.is_formula && wavelengths.empty())
      io::fail("--wavelength", "is required, since {} holds a formula", index[0]);
    if (given.empty() && !unit_.empty() && !table.unit.empty() && table.unit != unit_)
      io::fail(index[0], "is in {}, and another material in {}; give the body's unit with --unit",
               table.unit, unit_);
    if (!table.unit.empty()) unit_ = table.unit;
    materials_.push_back({.table = std::move(table.rows)});
  }
}

vie::Body BodyOptions::body(bool on_plane, const TableOptions& tables,
                            const std::vector<double>& wavelengths) {
  read_materials(tables, wavelengths);
  if (shapes_.empty() == permittivity_.empty())
    io::fail("the body", "is a --shape or a --permittivity; give one of them");
  if (shapes_.empty()) {
    if (!sizes_.empty() || !indices_.empty() || !centres_.empty())
      io::fail("--permittivity", "takes no --size, --index or --centre");
    return from_array(tables(permittivity_));
  }
  if (!cells_.empty() || !corner_.empty())
    io::fail("--shape", "takes no --cells or --corner; its grids are chosen for --accuracy");
  for (const auto& [name, count] :
       {std::pair("--size", sizes_.size()), {"--centre", centres_.size()}}) {
    if (count != 0 && count != shapes_.size())
      io::fail(name, "is given {} times, for {} shapes; give it for each, or for none", count,
               shapes_.size());
  }
  std::map<std::string, io::WholeFile> files;
  for (const std::string& shape : shapes_) {
    if (forms().contains(shape)) continue;
    if (!std::filesystem::exists(shape))
      io::fail("--shape",
               "\"{}\" is not sphere, ellipsoid, cylinder or box, and there is no such file",
               io::excerpt(shape));
    const io::WholeFile& file = files.try_emplace(shape, shape).first->second;
    if (is_mesh_file(file)) continue;
    if (shapes_.size() > 1)
      io::fail(shape, "is a file of cells, which cannot be joined with other shapes");
    return from_shape_file(file, on_plane);
  }

  if (!sides_.empty())
    io::fail("--cell", "is for bodies of whole cells; a solid's grids are chosen for --accuracy");
  if (indices_.size() != shapes_.size())
    io::fail("--index", "is given {} times, for {} shapes; give it for each", indices_.size(),
             shapes_.size());
  vie::Solids solids;
  double lowest = HUGE_VAL;
  for (std::size_t i = 0; i < shapes_.size(); ++i) {
    solids.push_back(solid(i, files.contains(shapes_[i]) ? &files.at(shapes_[i]) : nullptr));
    lowest = std::min(lowest, span_of(solids.back(), 1).first);
  }
  if (on_plane && centres_.empty()) {
    for (vie::Solid& each : solids) each.centre[1] = -lowest;
  }
  return solids;
}

vie::Solid BodyOptions::solid(std::size_t i, const io::WholeFile* mesh) const {
  const std::string& shape = shapes_[i];
  std::vector<double> size = sizes_.empty() ? std::vector<double>{} : sizes_[i];
  require_widths(size);
  vie::Solid solid;
  if (mesh != nullptr) {
    if (size.size() > 1)
      io::fail("--size", "has {} numbers; a mesh takes its width along x", size.size());
    solid = read_solid(*mesh, size.empty() ? unit_ : "");
    const auto [low, high] = span_of(solid, 0);
    for (vie::Triangle& triangle : solid.triangles) {
      for (int c = 0; c < 9 && !size.empty() && high > low; ++c)
        triangle[c / 3][c % 3] *= size[0] / (high - low);
    }
  } else {
    if (size.empty()) io::fail("--shape", "{} needs a --size", shape);
    if (size.size() == 1 || (size.size() == 2 && shape == "cylinder"))
      size.insert(size.begin(), 3 - size.size(), double{size[0]});
    solid = {forms().at(shape), point_of("--size", size)};
    if (shape == "sphere" && std::ranges::count(size, size[0]) != 3)
      io::fail("--size", "has unequal widths; use --shape ellipsoid");
  }
  solid.material = materials_[i];
  if (!centres_.empty()) solid.centre = point_of("--centre", centres_[i]);
  return solid;
}

vie::Point BodyOptions::cell_sides() const {
  return point_of("--cell", sides_.size() == 1 ? std::vector(3, sides_[0]) : sides_);
}

vie::Voxels BodyOptions::from_shape_file(const io::WholeFile& file, bool on_plane) {
  auto [voxels, axes] = io::read_shape(file);
  if (axes != io::ShapeFile{}.axes) {
    turned_wave_ = fmt::format("--direction {} --polarization {}", fmt::join(axes[0], " "),
                               fmt::join(axes[1], " "));
  }
  if (indices_.size() != voxels.materials.size())
    io::fail(shapes_[0], "has {} materials, but --index is given {} times", voxels.materials.size(),
             indices_.size());
  voxels.materials = materials_;
  if (sides_.empty() == sizes_.empty() || (sides_.empty() && sizes_[0].size() != 1))
    io::fail(shapes_[0], "needs its scale: either --cell, or one --size for its width along x");
  if (sides_.size() > 1 && std::ranges::count(voxels.sides, voxels.sides[0]) != 3)
    io::fail(file.path, "gives its own spacings; give --cell one side, which multiplies them");
  vie::Point scales{};
  if (sides_.empty()) {
    require_widths(sizes_[0]);
    scales.fill(sizes_[0][0] / voxels.sides[0] / static_cast<double>(voxels.counts[0]));
  } else {
    scales = cell_sides();
  }
  const vie::Point centre = centres_.empty() ? vie::Point{} : point_of("--centre", centres_[0]);
  for (int a = 0; a < 3; ++a) {
    voxels.sides[a] *= scales[a];
    voxels.corner[a] = centre[a] - voxels.sides[a] * static_cast<double>(voxels.counts[a]) / 2;
  }
  if (on_plane && centres_.empty()) voxels.corner[1] = 0;
  return voxels;
}

vie::Voxels BodyOptions::from_array(const io::Source& source) const {
  if (sides_.empty()) io::fail("--cell", "is required with --permittivity");
  const io::NumberArray array = io::read_array(source);
  const Shape& given = array.shape;
  const bool has_tensors = given.rank() == 5 && given[3] == 3 && given[4] == 3;
  const Shape shape = !cells_.empty() ? Shape(cells_)
                      : has_tensors   ? Shape{given[0], given[1], given[2]}
                                      : given;
  if (shape.rank() != 3 || shape.size() == 0 ||
      (shape.size() != given.size() && 9 * shape.size() != given.size())) {
    io::fail(permittivity_,
             "the shape is {}; expected (n1, n2, n3) or (n1, n2, n3, 3, 3), or that many values "
             "with --cells",
             to_string(given));
  }
  vie::Voxels voxels{{shape[0], shape[1], shape[2]}, cell_sides(), complex_values(array)};
  const auto zero = std::ranges::find(voxels.permittivity, 0.0);
  if (zero != voxels.permittivity.end() && shape.size() == given.size())
    io::fail(array.locate(zero - voxels.permittivity.begin()),
             "the permittivity is 0; an empty cell has the background's");
  if (!corner_.empty()) voxels.corner = point_of("--corner", corner_);
  return voxels;
}

}  // namespace kernfold::cli
