// The options that describe a body which scatters light.
#pragma once

#include <string>
#include <vector>

#include "cli/command.hpp"
#include "io/mesh.hpp"
#include "kernfold/vie/body.hpp"

namespace kernfold::cli {

vie::Point point_of(const char* option, const std::vector<double>& numbers);

class BodyOptions {
 public:
  std::vector<Option> options();

  /// With `on_plane`, shapes that are given no centre rest on the plane y = 0.
  /// A material's formula is evaluated at the `wavelengths`.
  [[nodiscard]] vie::Body body(bool on_plane, const TableOptions& tables,
                               const std::vector<double>& wavelengths);
  [[nodiscard]] std::vector<std::string> table_paths() const;
  /// Of length, once the body is read. It is empty if neither --unit nor a material gives it.
  [[nodiscard]] const std::string& unit() const { return unit_; }
  /// If the body's file turns its target axes, the options that light it as DDSCAT would.
  [[nodiscard]] const std::string& turned_wave() const { return turned_wave_; }

 private:
  void read_materials(const TableOptions& tables, const std::vector<double>& wavelengths);
  [[nodiscard]] vie::Voxels from_array(const io::Source& source) const;
  [[nodiscard]] vie::Voxels from_shape_file(const io::WholeFile& file, bool on_plane);
  /// `mesh` is null for a form such as a sphere.
  [[nodiscard]] vie::Solid solid(std::size_t i, const io::WholeFile* mesh) const;
  [[nodiscard]] vie::Point cell_sides() const;

  std::vector<std::string> shapes_;
  std::vector<std::vector<double>> sizes_;
  std::vector<std::vector<std::string>> indices_;
  std::vector<std::vector<double>> centres_;
  std::vector<vie::Material> materials_;  ///< One for each of indices_.
  std::string unit_;
  std::string turned_wave_;
  std::string permittivity_;
  std::vector<double> sides_;
  std::vector<Index> cells_;
  std::vector<double> corner_;
};

}  // namespace kernfold::cli
