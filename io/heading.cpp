// The header is the line that has a cell for each column and the most declared names. Titles and
// settings are above it, and its units may be below.
#include "io/heading.hpp"

#include <algorithm>

#include "io/text.hpp"

namespace kernfold::io {
namespace {

using Names = std::vector<std::string>;

bool is_unit(std::string_view cell) {
  for (auto q = static_cast<int>(Quantity::length); q <= static_cast<int>(Quantity::conductivity);
       ++q) {
    if (!find_unit(static_cast<Quantity>(q), cell).value_or(Unit{}).symbol.empty()) return true;
  }
  return false;
}

/// Cuts at white space, but keeps a unit with its name, as in "t (s)", "t / s" or "t in s". If
/// `wide`, only a tab or two spaces cut.
Names split_at_spaces(std::string_view line, bool wide) {
  Names names;
  const char* end = nullptr;
  for (const std::string_view word : split(line, ' ')) {
    const bool ends_phrase = names.size() > 1 && names.back() == "in" && is_unit(word);
    if (ends_phrase) names.pop_back(), names.back().append(" in");
    const bool joins = end != nullptr && (ends_phrase || word.find_first_of("([/") == 0 ||
                                          names.back().ends_with('/') ||
                                          (wide && word.data() == end + 1 && *end == ' '));
    joins ? names.back().append(" ").append(word) : names.emplace_back(word);
    end = word.data() + word.size();
  }
  return names;
}

struct Candidate {
  Names names;
  Index declared = -1;
};

/// The best way to cut a line into a name for each column. A header with declared names may be
/// separated unlike the rows.
Candidate cut_header(std::string_view line, char separator, std::size_t least, std::size_t most,
                     const Declaration& declaration) {
  line = line.substr(0, line.find(" # "));
  Candidate best;
  const auto consider = [&](Names names, bool at_spaces, bool like_rows) {
    const std::size_t count = names.size();
    if (count < least || (at_spaces && count != least && count != most &&
                          !(count == least + 1 && is_label(names.back()))))
      return;
    const Index declared = std::ranges::count_if(
        names, [&](const std::string& name) { return is_declared(name, declaration); });
    if (declared > best.declared && (like_rows || declared > 0))
      best = {std::move(names), declared};
  };
  for (const char each : {separator, '\t', ';', ','}) {
    const std::vector<std::string_view> cells = split(line, each);
    if (each != ' ')
      consider({cells.begin(), cells.end()}, each != separator,
               each == separator || separator == ' ');
  }
  if (line.find_first_of(",;") != std::string::npos && (separator != ' ' || best.declared >= 0))
    return best;
  for (const bool wide : {true, false})
    consider(split_at_spaces(line, wide), true, separator == ' ');
  if (least < 100) consider(phrases_of(line, declaration), true, false);
  return best;
}

/// Puts the units in `line` beside their names, if it holds units.
bool add_units(Names& names, const TableLine& line, char separator, std::size_t least) {
  const std::vector<std::string_view> units = split(line.content(), separator);
  const bool known = std::ranges::any_of(units, is_unit);
  const bool full = units.size() >= least;
  if (units.size() > names.size() || (separator == ' ' && !full) ||
      !(known || (full && line.kind == TableLine::Kind::cells)))
    return false;
  bool added = false;
  for (std::size_t c = 0; c < units.size(); ++c) {
    if (find_unit(Quantity::number, units[c])) continue;
    const std::string unit = fmt::format(" ({})", units[c]);
    if (!names[c].ends_with(unit)) names[c] += unit;
    added = true;
  }
  return added;
}

}  // namespace

void read_heading(Heading& heading, std::span<const TableLine> above, char separator,
                  std::size_t least, const Source& source, const Declaration& declaration) {
  using Kind = TableLine::Kind;
  const auto at = [&](const TableLine& line) {
    return fmt::format("{}:{}", source.path, line.number);
  };
  const TableLine* header = nullptr;
  Index best = 0;
  for (const TableLine& line : above) {
    auto [names, declared] =
        cut_header(line.content(), separator, least, heading.contents.size(), declaration);
    const bool is_last = &line == &above.back();
    // A line with a number that names nothing is a setting, or prose.
    const bool has_number = declared == 0 && count_numbers(line.content()) > 0 &&
                            (line.kind == Kind::comment || !is_last);
    const Index score = 3 * declared + (line.kind == Kind::cells ? 2 : is_last ? 1 : 0);
    if (has_number || score < std::max<Index>(best, 1)) continue;
    best = score;
    header = &line;
    heading.names = std::move(names);
  }
  // A line that names nothing is no header if one that does lies below it, or above its units.
  const auto mentions = [&](const TableLine& line) {
    return std::ranges::any_of(phrases_of(line.content(), declaration),
                               [&](const auto& p) { return is_declared(p, declaration); });
  };
  if (header != nullptr && best < 3 &&
      (std::any_of(header + 1, above.data() + above.size(), mentions) ||
       (header != above.data() &&
        (std::ranges::any_of(heading.names, is_unit) ||
         std::ranges::count(heading.names, "-") > 0) &&
        mentions(header[-1])))) {
    header = nullptr;
    heading.names.clear();
  }
  bool has_units = false;
  for (const TableLine& line : above) {
    if (&line == header) {
      if (const std::size_t mark = line.content().find(" # "); mark != std::string::npos)
        heading.notes.emplace_back(line.content().substr(mark + 3));
      continue;
    }
    const bool below = header != nullptr && &line > header;
    if (below && line.kind == Kind::cells && line.number > source.header_lines.value_or(0) &&
        count_numbers(line.text) >= (least > 1 ? 2 : 1))
      fail(at(line), "could be a note or a row, and does not have the cells of the other rows");
    if (below && !has_units && (has_units = add_units(heading.names, line, separator, least)))
      continue;
    heading.notes.emplace_back(trim(line.content()));
  }
  if (header != nullptr) heading.where = at(*header);
  if (header != nullptr || above.empty() || !source.columns.empty()) return;

  const TableLine& last = above.back();
  const Names phrases = phrases_of(last.content(), declaration);
  const bool all_names =
      std::ranges::all_of(phrases, [&](const auto& p) { return is_declared(p, declaration); });
  const std::size_t count = all_names ? phrases.size()
                            : last.kind == Kind::cells && separator != ' '
                                ? split(last.content(), separator).size()
                                : 0;
  if (count > 1 && count_numbers(last.content()) == 0) {
    fail(at(last),
         "could be a title, or a header with {} names for {} columns; say what the columns are "
         "with --columns",
         count, least);
  }
}

}  // namespace kernfold::io
