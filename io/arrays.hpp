// Arrays of numbers in files: .npy, or a text table for any other extension.
#pragma once

#include <complex>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "host/core/files.hpp"
#include "io/columns.hpp"
#include "kernfold/view.hpp"

namespace kernfold::io {

/// A file's numbers, row-major.
struct NumberArray {
  std::string path{};
  Shape shape{};
  std::vector<double> real{};
  std::vector<double> imaginary{};   ///< Empty for real data.
  Index first_row = 0;               ///< Of a part of a .npy file, its place in the whole.
  std::vector<Found> columns{};      ///< One for each role that was declared.
  std::vector<std::string> notes{};  ///< The titles and comments above the rows.

  // The rest are of a text file.
  std::vector<Index> lines{};  ///< The line that each row came from.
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

/// Reads an array in parts. It has the declared columns, in the file's order and the declared
/// units. Values that are not finite are refused.
class ArrayReader {
 public:
  explicit ArrayReader(const Source& source, const Declaration& declaration = {});
  /// `head` is what has already been read from the file.
  ArrayReader(InputFile file, std::string head, const Source& source,
              const Declaration& declaration);
  ~ArrayReader();

  /// The next rows, of `count` values or a little more. There are none at the end.
  NumberArray read(Index count);
  /// The rest of the table, with a column for each role in the declared order.
  NumberArray read_rows();
  /// Moves on to the next table of a file that may have several. Returns false if there is none.
  bool next_table();
  /// Of the whole array, if its file says.
  [[nodiscard]] std::optional<Index> rows() const;

 private:
  friend class ArrayParts;

  Declaration declaration_;
  Selection selection_;  ///< Of a .npy file's last axis, unless it is read as it is.
  std::unique_ptr<NpyReader> npy_;
  std::unique_ptr<TableReader> table_;
};

/// The whole array, which has no empty row.
NumberArray read_array(const Source& source, const Declaration& declaration = {});

/// A list with a column for each role. Each row stands alone, so empty ones are skipped.
NumberArray read_rows(const Source& source, const Declaration& declaration);

/// An array of which only some values are wanted. A .npy file is read where they are. A text table
/// or a pipe has to be held whole.
class ArrayParts {
 public:
  explicit ArrayParts(const Source& source);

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

  /// Adds a comment of one line, before any rows are written.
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
  std::vector<std::string> comments_;
};

}  // namespace kernfold::io
