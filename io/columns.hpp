// What a command declares of a table's columns, and how a file's are matched against that.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/units.hpp"
#include "kernfold/view.hpp"

namespace kernfold::io {

/// A file, and what the user says of it.
struct Source {
  // NOLINTNEXTLINE(google-explicit-constructor): most files need nothing said of them.
  Source(std::string file) : path(std::move(file)) {}

  std::string path;
  /// Headings, between commas, in place of the file's. "-" skips a column, and "..." repeats the
  /// last.
  std::string columns;
  std::optional<Index> header_lines;  ///< So many lines at the top hold no data.
  /// What becomes of a line that could be a comment or a gap, but could also be a row.
  enum class Unclear { refused, skipped, read } unclear = Unclear::refused;
  char decimal_mark = 0;  ///< If it is given, the other mark is between thousands.
};

/// One thing that a column may be.
struct Column {
  std::string_view name;
  /// A regular expression for its usual names, in lower case and without spaces or punctuation.
  std::string pattern;
  Quantity quantity = Quantity::number;
  /// That of values with no unit, to which the others are converted. If it is empty, they are
  /// converted to the table's first unit of that quantity.
  std::string unit{};
  std::optional<double> otherwise{};  ///< The value of a role that may be absent.
  bool any_name = false;              ///< Whether a column that is left over may be taken for it.
  bool by_unit = false;  ///< Whether a unit of time is enough to show it, under any name.
  /// If there is no `unit`, the one that values with none are taken to have.
  std::string assumed{};
};

/// What becomes of columns of numbers that have no role. They are only ever ignored if every role
/// is filled, since one of them might be an optional role under another name.
enum class Others { kept, ignored, refused };

struct Declaration {
  /// Each role takes the first of its columns that the header names. With no header, the file's
  /// columns are the first of each role, in order.
  std::vector<std::vector<Column>> roles{};
  Others others = Others::kept;
  bool complex = true;
  bool several_tables = false;
  /// Which column of numbers has the first role whatever the header says, from 1, or 0 for none.
  std::optional<Index> first_at{};
  std::string labels{};  ///< A pattern for further names of columns that may not be values.
};

/// The column that has a role.
struct Found {
  std::string_view name{};  ///< Of its Column.
  Index place = -1;         ///< Among those that are read, or -1 if it is absent.
  bool is_named = false;    ///< Whether a heading gave it the role.
  std::string written{};    ///< The symbol of the unit in its heading.
  std::string unit{};       ///< That of its values, once they are multiplied by the factor.
  long double factor = 1;
  std::string heading{};
  Quantity quantity = Quantity::any;
  std::string_view assumed{};  ///< The unit that it is taken to have, if its heading gives none.
};

enum class Content { text, mixed, numbers };

/// What the top of a file shows of its columns.
struct Heading {
  std::string where;
  std::vector<Content> contents;
  std::vector<std::string> names{};  ///< With their units. It is empty if there is no header.
  std::vector<std::string> notes{};  ///< The other lines above the rows.
  bool first_counts = false;         ///< Whether the first column goes up in ones.
};

struct Selection {
  /// A column of `text` is not read, and so may not turn out to hold a number.
  enum class Use { read, text, skipped };

  std::vector<Use> uses;    ///< For each of the file's columns.
  std::vector<Index> read;  ///< Those that are read.
  std::vector<Found> found;

  /// Refuses text that is skipped, if it states another unit than a column is taken to have.
  void check_units(std::string_view text, const std::string& where) const;
};

/// Refuses a heading or a unit that is not understood, or that could mean two things.
Selection select(Heading heading, const Source& source, const Declaration& declaration);

/// Whether a name fits a pattern, whatever its case, spaces and punctuation.
bool fits(std::string_view name, const std::string& pattern);

/// Whether a heading names a declared column, or one of labels or notes.
bool is_declared(std::string_view heading, const Declaration& declaration);
bool is_label(std::string_view heading);

/// Cuts a line into the longest runs of words that name a column, and single words.
std::vector<std::string> phrases_of(std::string_view line, const Declaration& declaration);

/// The roles, for a message.
std::string describe(const Declaration& declaration);

}  // namespace kernfold::io
