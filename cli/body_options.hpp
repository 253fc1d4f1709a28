// The options that describe a body which scatters light.
#pragma once

#include <string>
#include <vector>

#include "cli/command.hpp"
#include "kernfold/vie/body.hpp"

namespace kernfold::cli {

vie::Point point_of(const char* option, const std::vector<double>& numbers);

class BodyOptions {
 public:
  std::vector<Option> options();

  /// With `on_plane`, shapes that are given no centre rest on the plane y = 0.
  [[nodiscard]] vie::Body body(bool on_plane) const;

 private:
  [[nodiscard]] vie::Voxels from_array() const;
  [[nodiscard]] vie::Voxels from_shape_file(bool on_plane) const;
  [[nodiscard]] vie::Solid solid(std::size_t i) const;
  [[nodiscard]] vie::Point cell_sides() const;

  std::vector<std::string> shapes_;
  std::vector<std::vector<double>> sizes_;
  std::vector<std::vector<std::string>> indices_;
  std::vector<std::vector<double>> centres_;
  std::string permittivity_;
  std::vector<double> sides_;
  std::vector<Index> cells_;
  std::vector<double> corner_;
};

}  // namespace kernfold::cli
