// Arrays of numbers in files: .npy, or a text table for any other extension.
#pragma once

#include <complex>
#include <string>
#include <string_view>
#include <vector>

#include "host/io/files.hpp"
#include "kernfold/view.hpp"

namespace kernfold::io {

/// A file's numbers, row-major.
struct NumberArray {
  std::string path{};
  Shape shape{};
  std::vector<double> real{};
  std::vector<double> imaginary{};  ///< Empty for real data.
  std::vector<Index> lines{};       ///< Of a text file: the line that each row came from.
  std::vector<std::string>
      header{};  ///< Of a text file: the cells of the line above the first row.

  [[nodiscard]] bool is_complex() const { return !imaginary.empty(); }
  /// Where an element is in its file, such as "signal.csv:12" or "signal.npy[11, 0]".
  [[nodiscard]] std::string locate(Index element) const;
};

/// Refuses values that are not finite.
NumberArray read_array(const std::string& path);

/// A text table has a row for each index of all but the last axis.
void write_array(OutputFile& file, const View<const double>& values);

NumberArray parse_npy(std::string_view bytes, const std::string& path);
void write_npy(OutputFile& file, const View<const double>& values);

/// `text` is from decode_text.
NumberArray parse_csv(std::string_view text, const std::string& path);
void write_csv(OutputFile& file, const View<const double>& values);

}  // namespace kernfold::io
