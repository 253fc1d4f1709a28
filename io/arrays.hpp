// Arrays of numbers in files: .npy, or a text table for any other extension.
#pragma once

#include <complex>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "host/core/files.hpp"
#include "kernfold/view.hpp"

namespace kernfold::io {

/// A file's numbers, row-major.
struct NumberArray {
  std::string path{};
  Shape shape{};
  std::vector<double> real{};
  std::vector<double> imaginary{};  ///< Empty for real data.
  Index first_row = 0;              ///< Of a part of a .npy file, its place in the whole.

  // The rest are of a text file.
  std::vector<Index> lines{};  ///< The line that each row came from.
  /// The lines above the first row that have a cell for each column, such as names and then units.
  std::vector<std::vector<std::string>> headers{};
  std::vector<std::string> comments{};  ///< Those above the first row, without their marks.
  /// The first line of empty cells, and the first blank line, that has a row after it. 0 if none.
  Index empty_row = 0;
  Index blank_line = 0;

  [[nodiscard]] bool is_complex() const { return !imaginary.empty(); }
  /// Where an element is in its file, such as "signal.csv:12" or "signal.npy[11, 0]".
  [[nodiscard]] std::string locate(Index element) const;
  /// For an array in which a row's place matters.
  void require_no_empty_row() const;
};

class NpyReader;
class TableReader;

/// Reads an array in parts. Refuses values that are not finite.
class ArrayReader {
 public:
  explicit ArrayReader(const std::string& path);
  ~ArrayReader();

  /// The next rows, of `count` values or a little more. There are none at the end.
  NumberArray read(Index count);
  /// Of the whole array, if its file says.
  [[nodiscard]] std::optional<Index> rows() const;

 private:
  friend class ArrayParts;

  std::unique_ptr<NpyReader> npy_;
  std::unique_ptr<TableReader> table_;
};

/// The whole array, which has no empty row.
NumberArray read_array(const std::string& path);

/// An array of which only some values are wanted. A .npy file is read where they are. A text table
/// or a pipe has to be held whole.
class ArrayParts {
 public:
  explicit ArrayParts(const std::string& path);

  /// Fills `values` from number `first` on, counting in row-major order.
  void read(Index first, std::span<double> values);
  void read(Index first, std::span<std::complex<double>> values);

  Shape shape;
  bool is_complex = false;

 private:
  /// Calls store(place, real, imaginary) for `count` values.
  template <class Store>
  void visit(Index first, Index count, const Store& store);

  ArrayReader reader_;
  NumberArray held_;
  Index held_from_ = 0;
};

/// Writes an array in parts. A text table has a row for each index of all but the last axis.
class ArrayWriter {
 public:
  /// Fails at once if the file cannot be made.
  explicit ArrayWriter(const std::string& path);

  /// Begins a text table with a comment. A .npy file has no place for one.
  void comment(std::string_view text);
  /// Appends along the first axis.
  void write(const View<const double>& rows);
  void write(const View<const std::complex<double>>& rows);
  /// Puts the file in place.
  void commit();

  [[nodiscard]] const std::string& path() const { return file_.path(); }
  [[nodiscard]] const std::vector<Index>& extents() const { return extents_; }

 private:
  template <class T>
  void append(const View<const T>& rows);

  OutputFile file_;
  bool complex_ = false;
  std::vector<Index> extents_;
};

}  // namespace kernfold::io
