// The first lines settle a table's separator, its first row and its columns. From that row on,
// every line is a row of that form, a comment or empty, or else the file is refused.
#include "io/table.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

#include "io/heading.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

using Kind = TableLine::Kind;
using Use = Selection::Use;

/// How much of a table settles its form.
constexpr std::size_t sample_bytes = 1 << 16;
constexpr std::size_t sample_lines = 8;

}  // namespace

TableReader::TableReader(LineReader lines, Source source, Declaration declaration)
    : lines_(std::move(lines)), source_(std::move(source)), declaration_(std::move(declaration)) {
  open();
}

bool TableReader::next_table() {
  if (ahead_.empty()) return false;
  source_.columns.clear();
  open();
  return true;
}

void TableReader::open() {
  std::size_t bytes = 0;
  std::size_t count = 0;
  for (TableLine line; (bytes < sample_bytes || count < sample_lines) && line.read(lines_);) {
    const bool counts = line.kind == Kind::cells &&
                        line.number > source_.header_lines.value_or(0) &&
                        count_numbers(line.content()) > 0;
    bytes += counts ? line.text.size() : 0;
    count += counts ? 1 : 0;
    ahead_.push_back(line);
  }
  Rows rows;
  for (const TableLine& line : ahead_) {
    if (line.kind == Kind::cells && line.number > source_.header_lines.value_or(0))
      rows.push_back(&line);
  }
  choose_separator(rows);
  rows.erase(rows.begin(), rows.begin() + static_cast<Index>(find_first_row(rows)));
  first_line_ = rows[0]->number;
  rows.erase(
      std::find_if(rows.begin() + 1, rows.end(), [&](auto* row) { return begins_table(*row); }),
      rows.end());

  // A column holds numbers if any cell looks like one, and needs a name if most do.
  std::vector<std::size_t> like;
  std::vector<std::size_t> valid;
  for (const TableLine* row : rows) {
    split(row->content(), separator_, cells_);
    like.resize(std::max(like.size(), cells_.size()));
    valid.resize(like.size());
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      const bool number = is_number(cells_[c]);
      valid[c] += number ? 1 : 0;
      like[c] += number || is_number_like(cells_[c]) ? 1 : 0;
    }
  }
  Heading heading{at(*rows[0]), {}};
  std::size_t least = 0;
  for (std::size_t c = 0; c < like.size(); ++c) {
    heading.contents.push_back(like[c] == 0             ? Content::text
                               : valid[c] < rows.size() ? Content::mixed
                                                        : Content::numbers);
    // Where spaces separate, the numbers after a word may be part of a note.
    if (2 * like[c] <= rows.size() || (separator_ == ' ' && least > 0 && least < c)) continue;
    least = c + 1;
  }
  std::vector<TableLine> above;
  for (auto line = ahead_.begin(); line->number < first_line_; ++line) {
    if (line->kind == Kind::cells || line->kind == Kind::comment) above.push_back(*line);
  }
  read_heading(heading, above, separator_, std::max<std::size_t>(least, 1), source_, declaration_);
  refuse_two_readings(rows, heading);

  // Where spaces separate, a word may be a unit, unless it is part of a last column of notes. So
  // may a word in a lone row be a slip.
  const std::size_t named = heading.names.size();
  const std::size_t first_cells = split(rows[0]->content(), separator_).size();
  const bool has_labels = heading.contents[0] != Content::numbers;
  const bool ends_in_notes = separator_ == ' ' && named > 1 && is_label(heading.names.back()) &&
                             (named > least || named < like.size() || has_labels);
  if (ends_in_notes) heading.contents.resize(named - 1, Content::text);
  heading.contents.resize(ends_in_notes ? named : std::max(named, like.size()), Content::text);
  for (std::size_t c = named; c < heading.contents.size() && source_.columns.empty(); ++c) {
    if (separator_ == ' ' || (rows.size() == 1 && named == 0 && !cells_[c].empty()))
      heading.contents[c] = Content::mixed;
    // A stray cell is the fault of its own row.
    if (c >= first_cells && 2 * like[c] <= rows.size() && separator_ != ' ')
      heading.contents[c] = Content::text;
  }
  selection_ = select(heading, source_, declaration_);
  if (ends_in_notes) selection_.uses.resize(std::max<std::size_t>(named, 1000), Use::skipped);
  // A number there may have been pushed along by a space in the row's label.
  if (ends_in_notes && has_labels) selection_.uses[named - 1] = Use::text;
  notes_ = std::move(heading.notes);

  if (separator_ == ' ' && declaration_.others == Others::kept && source_.columns.empty())
    refuse_numbers_beside_words(rows);

  // A point anywhere settles the decimal mark, and so does a comma that cannot be between
  // thousands.
  for (const TableLine* row : rows) {
    split(row->content(), separator_, cells_);
    for (const Index c : selection_.read) {
      const std::string_view cell = c < std::ssize(cells_) ? cells_[c] : "";
      if (is_among('.', cell)) decimal_mark_ = '.';
      if (decimal_mark_ == 0 && is_among(',', cell) && !could_be_thousands(cell))
        decimal_mark_ = ',';
    }
  }
  // Space under a title is no gap, but an empty row under a header may be a missing first one.
  for (; ahead_[0].number < first_line_; ahead_.pop_front()) {
    const TableLine& line = ahead_[0];
    if (line.kind == Kind::comment) check_comment(line), above_.emplace_back(line.content());
    if (line.kind == Kind::cells) empty_row_ = 0;
    if (line.kind == Kind::empty_cells && named > 0 && empty_row_ == 0 && !above.empty() &&
        line.number > above.back().number)
      empty_row_ = line.number;
  }
}

/// The one that finds the most numbers in the last line that has any, and then in all the lines.
void TableReader::choose_separator(const Rows& lines) {
  std::tuple<Index, Index, Index> best{};  // That line, and the two counts.
  for (const char separator : {'\t', ';', '|', ' ', ','}) {
    // The user's one name makes "1,5" one number.
    if (separator == ',' && !source_.columns.empty() && !is_among(',', source_.columns) &&
        std::get<0>(best) > 0)
      break;
    std::tuple<Index, Index, Index> score{};
    for (const TableLine* line : lines) {
      split(line->content(), separator, cells_);
      // A cell that still holds another separator's numbers counts against it.
      const Index numbers = std::ranges::count_if(cells_, is_number);
      const Index uncut = std::ranges::count_if(cells_, [&](std::string_view cell) {
        return cell.find_first_of(",;|") != std::string::npos && !is_number(cell) &&
               (separator == ' ' ? count_numbers(cell) > 0
                                 : separator == ',' && is_number_like(cell));
      });
      // So does a tab between words and numbers, as in "coil 2<tab>0.5".
      const bool tabbed =
          separator == ' ' && is_among('\t', trim(line->content())) &&
          std::ranges::any_of(split(line->content(), '\t'), [](std::string_view cell) {
            return is_among(' ', cell) && count_numbers(cell) < std::ssize(words_of(cell));
          });
      if (numbers > 0 && uncut == 0 && !tabbed)
        score = {line->number, numbers, std::get<2>(score) + numbers};
    }
    if (score > best) best = score, separator_ = separator;
  }
  if (std::get<0>(best) > 0) return;
  const auto slip =
      std::ranges::find_if(lines, [](auto* line) { return is_number_like(line->content()); });
  if (slip == lines.end()) fail(source_.path, "holds no rows of numbers");
  fail(at(**slip), "\"{}\" is not a row of numbers", excerpt((*slip)->content()));
}

/// The last line with numbers is the model of a row. The first row is the first line that has them
/// in the same columns, or is mostly numbers. Lines just above it that have some are rows with
/// slips.
std::size_t TableReader::find_first_row(const Rows& lines) const {
  std::vector<std::size_t> model;
  std::size_t width = 0;
  for (auto line = lines.rbegin(); model.empty(); ++line) {
    const std::vector<std::string_view> cells = split((*line)->content(), separator_);
    for (width = 0; width < cells.size(); ++width) {
      if (is_number(cells[width])) model.push_back(width);
    }
  }
  const auto is_row = [&](const TableLine& line, bool with_slips) {
    std::vector<std::string_view> cells = split(line.content(), separator_);
    const bool narrow = cells.size() <= width;
    cells.resize(std::max(cells.size(), width));
    const auto count = [&](const auto& test) {
      return static_cast<std::size_t>(
          std::ranges::count_if(model, [&](std::size_t c) { return test(cells[c]); }));
    };
    if (with_slips) {
      return count([&](auto cell) {
               return !is_number_like(cell) && is_declared(cell, declaration_);
             }) == 0 &&
             (is_number_like(cells[model[0]]) ||
              ((narrow || separator_ != ' ') && count(is_number_like) > 0));
    }
    const std::vector<std::string_view> words = words_of(line.content());
    return count(is_number) == model.size() ||
           (is_number(words[0]) && 2 * count_numbers(line.content()) > std::ssize(words));
  };
  std::size_t first = 0;
  while (!is_row(*lines[first], false)) ++first;
  while (first > 0 && is_row(*lines[first - 1], true)) --first;
  return first;
}

void TableReader::refuse_two_readings(const Rows& rows, const Heading& heading) const {
  if (!heading.names.empty()) return;
  // pandas heads its columns 0, 1, .., and writes every number below them with a point.
  const std::vector<std::string_view> first = split(rows[0]->content(), separator_);
  bool counts = first.size() > 1 && rows.size() > 1 && !source_.header_lines;
  for (std::size_t c = 0; c < first.size(); ++c) counts = counts && first[c] == std::to_string(c);
  if (counts && std::ranges::all_of(split(rows[1]->content(), separator_), [](auto cell) {
        return cell.find_first_of(".,e") != std::string::npos;
      })) {
    fail(at(*rows[0]),
         "\"{}\" could be a header, as pandas writes it, or a row; give --header-lines {} for a "
         "header, or {} for a row",
         excerpt(rows[0]->content()), first_line_, first_line_ - 1);
  }
  // Rows such as "1,234" or "0,05", or "1,5" under one name, may be one number each.
  if (separator_ != ',' || !source_.columns.empty() || declaration_.others != Others::kept) return;
  if (!std::ranges::all_of(rows, [](auto* row) {
        return is_number(row->content()) && !is_among('.', row->content());
      }))
    return;
  auto doubt = std::ranges::find_if(rows, [](auto* row) {
    const std::size_t zero = row->content().find(",0");
    return zero != std::string::npos && zero + 2 < row->content().size();
  });
  if (doubt == rows.end() && (!heading.notes.empty() || std::ranges::all_of(rows, [](auto* row) {
        return could_be_thousands(row->content());
      })))
    doubt = rows.begin();
  if (doubt == rows.end()) return;
  fail(at(**doubt),
       "\"{}\" could be one number or two; give --columns a for one, or --columns a,b for two",
       excerpt((*doubt)->content()));
}

/// Where spaces separate and any name will do for a column, "coil 2" may be one cell or two.
void TableReader::refuse_numbers_beside_words(const Rows& rows) const {
  for (const TableLine* row : rows) {
    const std::vector<std::string_view> cells = split(row->content(), ' ');
    const auto is_word = [&](Index c) {
      return c >= 0 && c < std::ssize(cells) && !std::ranges::binary_search(selection_.read, c) &&
             !is_number(cells[c]);
    };
    for (const Index c : selection_.read) {
      if (c < std::ssize(cells) && (is_word(c - 1) || is_word(c + 1)) && parse_integer(cells[c]))
        fail(at(*row),
             "cell {} could be a value, or part of the words beside it; say what the columns are "
             "with --columns",
             c + 1);
    }
  }
}

/// A line of declared names begins another table, and so does Octave's comment before a variable.
bool TableReader::begins_table(const TableLine& line) const {
  const std::string_view text = trim(line.content());
  if (line.kind == Kind::comment && text.starts_with("name: ")) return true;
  if (text.size() > 200 || count_numbers(text) > 0 ||
      std::ranges::count(above_, line.content()) > 0)
    return false;
  const auto declared = [&](std::string_view name) { return is_declared(name, declaration_); };
  const std::vector<std::string> names = phrases_of(text, declaration_);
  return (names.size() > 1 && std::ranges::all_of(names, declared)) ||
         (separator_ != ' ' && std::ranges::count_if(split(text, separator_), declared) > 1);
}

/// Where the first column holds names, "#1" may be one.
void TableReader::check_comment(const TableLine& line) const {
  if (selection_.uses[0] == Use::read || line.content().starts_with(' ')) return;
  if (count_numbers(line.content()) < std::ssize(selection_.read)) return;
  fail(at(line),
       "could be a comment, or a row with a name; put a space after the mark, or quotes round the "
       "name");
}

NumberArray TableReader::read(Index count) {
  NumberArray array{.path = source_.path, .notes = notes_};
  bool commented = false;  // A blank line beside a comment only sets that off.
  for (TableLine line; std::ssize(array.real) < count;) {
    if (!ahead_.empty()) {
      line = std::move(ahead_.front());
      ahead_.pop_front();
    } else if (!line.read(lines_)) {
      break;
    }
    if (line.kind == Kind::empty_cells && empty_row_ == 0) empty_row_ = line.number;
    if (line.kind == Kind::blank && blank_line_ == 0) blank_line_ = line.number;
    if (line.kind == Kind::empty_cells || line.kind == Kind::blank) continue;
    if (line.number > first_line_ &&
        (line.kind == Kind::comment ||
         std::ranges::none_of(line.content().substr(0, 3), is_digit)) &&
        begins_table(line)) {
      if (!declaration_.several_tables)
        fail(at(line), "a second table begins here; give each its own file");
      ahead_.push_front(std::move(line));
      break;
    }
    if (line.kind == Kind::comment) {
      check_comment(line);
      commented = true;
      continue;
    }
    if (array.empty_row == 0) array.empty_row = empty_row_;
    if (array.blank_line == 0 && !commented) array.blank_line = blank_line_;
    empty_row_ = blank_line_ = 0;
    commented = false;
    add_row(line, array);
  }
  array.shape = {std::ssize(array.lines), std::ssize(selection_.read)};
  return array;
}

void TableReader::check_decimal_mark(const TableLine& row, std::string_view cell) {
  const bool point = is_among('.', cell);
  if (!point && !is_among(',', cell)) return;
  if (decimal_mark_ == 0 && !point && separator_ != ';' && could_be_thousands(cell))
    fail(at(row), "the comma in \"{}\" could mark decimals or thousands; use decimal points",
         excerpt(cell));
  if (decimal_mark_ == 0) decimal_mark_ = point ? '.' : ',';
  if (!is_among(decimal_mark_ == '.' ? ',' : '.', cell)) return;
  fail(at(row), "\"{}\" has a {}; use one decimal mark, and none for thousands", excerpt(cell),
       decimal_mark_ == '.' ? "comma, in a file with points"
                            : "point, in a file with decimal commas");
}

void TableReader::add_row(const TableLine& row, NumberArray& array) {
  split(row.content(), separator_, cells_);
  const std::vector<Use>& uses = selection_.uses;
  if (std::ssize(cells_) <= selection_.read.back())
    fail(at(row), "has {} cells, but the table has {} columns", cells_.size(),
         selection_.read.back() + 1);
  for (std::size_t c = 0; c < cells_.size(); ++c) {
    const std::string_view cell = cells_[c];
    const Use use = c < uses.size() ? uses[c] : Use::text;
    if (use == Use::text && (is_number_like(cell) || (separator_ == ' ' && c >= uses.size())))
      fail(at(row), "cell {} is \"{}\", but the first rows have no number there", c + 1,
           excerpt(cell));
    if (use != Use::read) continue;
    if (cell.empty()) fail(at(row), "cell {} is empty", c + 1);
    if (decimal_mark_ != '.' || is_among(',', cell)) check_decimal_mark(row, cell);
    const std::optional<Number> number = parse_number(cell);
    if (!number) {
      fail(at(row), "cell {} is \"{}\", which is not a number{}", c + 1, excerpt(cell),
           row.number == first_line_
               ? fmt::format("; if this line is not a row, give --header-lines {}", row.number)
               : "");
    }
    if (number->is_complex || array.is_complex()) {
      array.imaginary.resize(array.real.size());
      array.imaginary.push_back(number->value.imag());
    }
    array.real.push_back(number->value.real());
  }
  array.lines.push_back(row.number);
}

std::string TableReader::at(const TableLine& line) const {
  return fmt::format("{}:{}", source_.path, line.number);
}

}  // namespace kernfold::io
