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
using Unclear = Source::Unclear;

/// How much of a table settles its form.
constexpr std::size_t sample_bytes = 1 << 16;
constexpr std::size_t sample_lines = 8;
/// In so many of a signal's lines, the text beside the values is searched for units.
constexpr Index searched_lines = 1000;

/// A number with that decimal mark, and perhaps the other mark before each three digits of its
/// whole part.
std::optional<Number> parse_grouped(std::string_view cell, char decimal_mark) {
  std::string text(cell);
  const char other = decimal_mark == '.' ? ',' : '.';
  if (const std::size_t first = text.find(other);
      first != text.npos && !could_be_thousands(cell.substr(0, first + 4), other))
    return {};
  for (std::size_t at = 0; (at = text.find(other)) != text.npos; text.erase(at, 1)) {
    const std::size_t end = std::min(text.find_first_not_of("0123456789", at + 1), text.size());
    if (end != at + 4 || text.find(decimal_mark) < at) return {};
  }
  return parse_number(text);
}

/// Takes a comment such as "#1,0.5,2" for a row with a name.
void uncomment(TableLine& line) {
  if (line.kind != Kind::comment || !trim(line.text).starts_with('#') ||
      line.content().starts_with(' ') || count_numbers(line.text) == 0)
    return;
  line.kind = Kind::cells;
  line.begin = 0;
}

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
    if (source_.unclear == Unclear::read) uncomment(line);
    const bool counts = line.kind == Kind::cells &&
                        line.number > source_.header_lines.value_or(0) &&
                        count_numbers(line.content()) > 0;
    bytes += counts ? line.text.size() : 0;
    count += counts ? 1 : 0;
    ahead_.push_back(line);
  }
  Rows rows;
  for (TableLine& line : ahead_) {
    // With no other rows, those named #1, #2, .. are not comments.
    if (count == 0 && source_.unclear == Unclear::refused &&
        line.content().find_first_of("0123456789") == 0)
      uncomment(line);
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
  Heading heading{.where = at(*rows[0]), .contents = {}, .first_counts = rows.size() > 1};
  const bool from_one = trim(rows[0]->content()).starts_with('1');
  double_spaced_ = rows.size() > 3;
  for (Index i = 0; const TableLine* row : rows) {
    split(row->content(), separator_, cells_);
    heading.first_counts = heading.first_counts && !cells_.empty() &&
                           parse_integer(cells_[0]) == i + (from_one ? 1 : 0);
    double_spaced_ = double_spaced_ && row->number == first_line_ + 2 * i;
    ++i;
    like.resize(std::max(like.size(), cells_.size()));
    valid.resize(like.size());
    for (std::size_t c = 0; c < cells_.size(); ++c) {
      const bool number = is_number(cells_[c]);
      valid[c] += number ? 1 : 0;
      like[c] += number || is_number_like(cells_[c]) ? 1 : 0;
    }
  }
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

  if (declaration_.others == Others::kept && !above.empty()) refuse_missing_first_row(above.back());

  // A mark that cannot be between thousands is the decimal one. A point wins.
  for (const TableLine* row : rows) {
    split(row->content(), separator_, cells_);
    for (const Index c : selection_.read) {
      const std::string_view cell = c < std::ssize(cells_) ? cells_[c] : "";
      if (is_among('.', cell) && !is_doubtful(cell)) decimal_mark_ = '.';
      if (decimal_mark_ == 0 && is_among(',', cell) && !could_be_thousands(cell))
        decimal_mark_ = ',';
    }
  }
  // A gap just under a header may be a missing first row.
  bool under_cells = false;
  for (; ahead_[0].number < first_line_; ahead_.pop_front()) {
    const TableLine& line = ahead_[0];
    if (line.kind == Kind::comment)
      check_comment(line, under_cells), above_.emplace_back(line.content());
    check_units(line, std::string_view(line.text).substr(line.end));
    under_cells = under_cells || line.kind == Kind::cells;
    if (named == 0 || above.empty() ||
        line.number <= std::max(above.back().number, source_.header_lines.value_or(0)))
      continue;
    if (line.kind == Kind::empty_cells && empty_row_ == 0) empty_row_ = line.number;
    if (line.kind == Kind::blank && above.back().kind == Kind::cells) blank_line_ = line.number;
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
  // pandas heads its columns 0, 1, .., after an empty cell if it numbers the rows. Unless it is
  // given a format, it writes every number below them with a point.
  const std::vector<std::string_view> first = split(rows[0]->content(), separator_);
  const std::size_t from = first.size() > 1 && first[0].empty() ? 1 : 0;
  bool counts = heading.names.empty() && rows.size() > 1 && !source_.header_lines;
  for (std::size_t c = from; c < first.size(); ++c)
    counts = counts && first[c] == std::to_string(c - from);
  if (counts && from == 1) {
    fail(at(*rows[0]),
         "is a header of pandas, over row numbers; give --header-lines {}, and --columns with - "
         "for the first",
         first_line_);
  }
  const auto has_point = [](std::string_view text) {
    return text.find_first_of(".,e") != text.npos;
  };
  const auto has_points = [&](const TableLine* row) {
    return std::ranges::all_of(split(row->content(), separator_), has_point);
  };
  const auto has_fraction = [](const TableLine* row) { return is_among('.', row->content()); };
  if (counts &&
      (first.size() == 1 ? std::all_of(rows.begin() + 1, rows.end(), has_points)
                         : has_points(rows[1]) ||
                               (first.size() > 3 && std::ranges::any_of(rows, has_fraction)))) {
    fail(at(*rows[0]),
         "\"{}\" could be a header, as pandas writes it, or a row; give --header-lines {} for a "
         "header, or {} for a row",
         excerpt(rows[0]->content()), first_line_, first_line_ - 1);
  }
  // Rows such as "1,234" or "0,05", or "1,5" under one name, may be one number each. "U, V" may be
  // one name and its unit.
  const bool name_and_unit =
      heading.names.size() == 2 && ahead_[0].text.find(", ") != std::string::npos &&
      fits(heading.names[1], "[mku]?(v|a|n|pa|w|m)|k|%") && lower_case(heading.names[0]) != "t";
  if (!heading.names.empty() && !name_and_unit) return;
  if (separator_ != ',' || !source_.columns.empty() || declaration_.others != Others::kept) return;
  if (!std::ranges::all_of(rows, [](auto* row) {
        return is_number(row->content()) && !is_among('.', row->content());
      }))
    return;
  auto doubt = std::ranges::find_if(rows, [](auto* row) {
    const std::size_t zero = row->content().find(",0");
    return zero != std::string::npos && zero + 2 < row->content().size();
  });
  if (doubt == rows.end() &&
      (name_and_unit || !heading.notes.empty() ||
       std::ranges::all_of(rows, [](auto* row) { return could_be_thousands(row->content()); })))
    doubt = rows.begin();
  if (doubt == rows.end()) return;
  fail(at(**doubt),
       "\"{}\" could be one number or two; give --columns a for one, or --columns a,b for two",
       excerpt((*doubt)->content()));
}

/// A mark for a missing value looks like a name or a unit. With no times, it would shift the rest.
void TableReader::refuse_missing_first_row(const TableLine& line) const {
  if (line.kind != Kind::cells || line.number <= source_.header_lines.value_or(0) ||
      separator_ == '|' ||
      std::ranges::any_of(selection_.found, [](const Found& found) { return found.place >= 0; }))
    return;
  const auto is_missing = [](std::string_view cell) {
    return (cell.size() <= 3 && cell.find_first_of("([") != 0 && fits(cell, "|\u2013|\u2014")) ||
           fits(cell,
                "[+]?(ovld|ovl|ovf|ovr|ol|(over|under)(load|flow|range)?|missing|invalid|nil|nd)");
  };
  if (!std::ranges::all_of(split(line.content(), separator_), is_missing)) return;
  fail(at(line),
       "\"{}\" could be part of the header, or a row of missing values; if it is not a row, give "
       "--header-lines {}",
       excerpt(line.content()), line.number);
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

/// "#1" may be a row's name, and "####" or "#N/B" its first value.
void TableReader::check_comment(const TableLine& line, bool under_cells) const {
  if (source_.unclear == Unclear::skipped || line.content().starts_with(' ') ||
      line.number <= source_.header_lines.value_or(0))
    return;
  if (selection_.uses[0] != Use::read) {
    if (count_numbers(line.content()) < std::ssize(selection_.read)) return;
    fail(at(line), "could be a comment, or a row with a name; give --unclear-lines skip, or read");
  }
  const std::vector<std::string_view> cells = split(line.text, separator_);
  const auto is_value = [&](Index c) {
    return c < std::ssize(cells) && (is_number(cells[c]) || could_be_error(cells[c]));
  };
  if (cells.size() <= selection_.uses.size() && std::ranges::all_of(selection_.read, is_value) &&
      (under_cells || count_numbers(line.text) > 0))
    fail(at(line),
         "could be a comment, or a row with a spreadsheet's error; fill in the value, or give "
         "--unclear-lines skip");
}

void TableReader::check_units(const TableLine& line, std::string_view text) const {
  if (text.empty() ||
      (declaration_.others == Others::kept && line.kind != Kind::comment &&
       line.number > first_line_ + searched_lines) ||
      std::ranges::all_of(selection_.found, &std::string_view::empty, &Found::assumed) ||
      is_number(text))
    return;
  selection_.check_units(text, at(line));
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
    if (source_.unclear == Unclear::read) uncomment(line);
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
      check_comment(line, true);
      check_units(line, line.content());
      if (declaration_.several_tables) array.notes.emplace_back(trim(line.content()));
      commented = true;
      continue;
    }
    if (array.empty_row == 0 && source_.unclear != Unclear::skipped) array.empty_row = empty_row_;
    if (array.blank_line == 0 && !commented && !double_spaced_) array.blank_line = blank_line_;
    empty_row_ = blank_line_ = 0;
    commented = false;
    add_row(line, array);
  }
  array.shape = {std::ssize(array.lines), std::ssize(selection_.read)};
  return array;
}

/// Semicolons go with decimal commas, so there it is a point that may be between thousands.
bool TableReader::is_doubtful(std::string_view cell) const {
  return could_be_thousands(cell, separator_ == ';' ? '.' : ',');
}

void TableReader::check_decimal_mark(const TableLine& row, std::string_view cell) {
  const bool point = is_among('.', cell);
  if (!point && !is_among(',', cell)) return;
  if (decimal_mark_ == 0 && is_doubtful(cell))
    fail(at(row),
         "the {} in \"{}\" could mark decimals or thousands; give --decimal point, or comma",
         point ? "point" : "comma", excerpt(cell));
  if (decimal_mark_ == 0) decimal_mark_ = point ? '.' : ',';
  if (!is_among(decimal_mark_ == '.' ? ',' : '.', cell)) return;
  fail(at(row), "\"{}\" has a {}; if one marks thousands, give --decimal point, or comma",
       excerpt(cell),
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
    if (use != Use::read) {
      check_units(row, cell);
      continue;
    }
    if (cell.empty()) fail(at(row), "cell {} is empty", c + 1);
    const bool given = source_.decimal_mark != 0;
    if (!given && (decimal_mark_ != '.' || is_among(',', cell))) check_decimal_mark(row, cell);
    const std::optional<Number> number =
        given ? parse_grouped(cell, source_.decimal_mark) : parse_number(cell);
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
  if (row.end < row.text.size()) check_units(row, std::string_view(row.text).substr(row.end));
  array.lines.push_back(row.number);
}

std::string TableReader::at(const TableLine& line) const {
  return fmt::format("{}:{}", source_.path, line.number);
}

}  // namespace kernfold::io
