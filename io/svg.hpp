// A plot of points and lines, as SVG.
#pragma once

#include <string>
#include <vector>

namespace kernfold::io {

struct Curve {
  std::vector<double> x;
  std::vector<double> y;
};

struct Panel {
  std::string label;
  Curve data{};  ///< Drawn as points,
  Curve fit{};   ///< and this as a line.
};

/// The panels are stacked. An axis is logarithmic if its data are positive and span a factor of 30.
std::string plot(const std::string& title, const std::string& caption, const std::string& x_label,
                 const std::vector<Panel>& panels);

}  // namespace kernfold::io
