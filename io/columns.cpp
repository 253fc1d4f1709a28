#include "io/columns.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <regex>

#include "host/core/files.hpp"
#include "io/cells.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

using Use = Selection::Use;

constexpr std::string_view advice = "say what the columns are with --columns";

/// Whether a name fits a pattern, whatever its case, spaces and punctuation.
bool fits(std::string_view name, const std::string& pattern) {
  thread_local std::map<std::string, std::regex> compiled;
  if (name.size() > 100) return false;
  std::string key = lower_case(name);
  std::erase_if(key, [](char c) { return is_among(c, " \t_-.,:()[]{}/#*"); });
  return std::regex_match(key, compiled.try_emplace(pattern, pattern).first->second);
}

/// A way to understand a heading. Only those of the best rank count.
struct Reading {
  enum Rank { none, unknown_unit, name_alone, known_unit };

  const Column* column;
  Rank rank;
  std::string unit;
};

/// Tries each place where a name could end and a unit begin, as in "t (ms)", "t/ms" and "t_ms".
std::vector<Reading> readings_of(std::string_view heading, const Declaration& declaration) {
  const std::string text = ' ' + spelled_out(heading);
  std::vector<Reading> best;
  for (std::size_t cut = 0; cut <= text.size() && text.size() < 100; ++cut) {
    const bool whole = cut == text.size();
    const bool bracket = !whole && is_among(text[cut], "([{/");
    if (!whole && !bracket && !is_among(text[cut], " _,.-:")) continue;
    const std::string unit = whole ? "" : text.substr(cut + 1);
    std::string_view name = std::string_view(text).substr(0, cut);
    if (!whole && (name.ends_with(" in") || name.ends_with("_in"))) name.remove_suffix(3);
    for (const std::vector<Column>& role : declaration.roles) {
      for (const Column& column : role) {
        if (!fits(name, column.pattern)) continue;
        const std::optional<Unit> known = find_unit(column.quantity, unit);
        // Without brackets, "in" is more likely to be a word. A unit may stand for its name.
        const bool has_unit = known && !known->symbol.empty() && (bracket || unit != "in");
        const Reading::Rank rank = has_unit         ? Reading::known_unit
                                   : fits(name, "") ? Reading::none
                                   : whole          ? Reading::name_alone
                                   : bracket        ? Reading::unknown_unit
                                                    : Reading::none;
        if (rank == Reading::none || (!best.empty() && rank < best[0].rank)) continue;
        if (!best.empty() && rank > best[0].rank) best.clear();
        if (std::ranges::count(best, &column, &Reading::column) == 0)
          best.push_back({&column, rank, unit});
      }
    }
  }
  return best;
}

/// Gives the roles to the columns of one table.
class Matcher {
 public:
  Matcher(Heading heading, const Source& source, const Declaration& declaration)
      : heading_(std::move(heading)), declaration_(declaration), taken_(declaration.roles.size()) {
    const std::vector<Content>& contents = heading_.contents;
    for (std::size_t c = 0; c < contents.size(); ++c) {
      uses_.push_back(contents[c] == Content::text ? Use::text : Use::read);
      if (uses_[c] == Use::read) free_.push_back(c);
    }
    if (!source.columns.empty()) rename(source.columns);
    const bool is_named = !heading_.names.empty();
    heading_.names.resize(contents.size());
    if (is_named) skip_labels(!source.columns.empty());
    declaration.first_at ? by_place(*declaration.first_at) : is_named ? by_name() : by_order();
  }

  [[nodiscard]] Selection result() const {
    Selection selection{uses_, {}, std::vector<Found>(taken_.size())};
    for (Index c = 0; c < std::ssize(uses_); ++c) {
      if (uses_[c] == Use::read) selection.read.push_back(c);
    }
    if (selection.read.empty()) fail(heading_.where, "has no column of numbers to read");
    for (std::size_t role = 0; role < taken_.size(); ++role) {
      if (!taken_[role]) continue;
      Found& found = selection.found[role] = with_units(*taken_[role]);
      found.place = std::ranges::find(selection.read, taken_[role]->place) - selection.read.begin();
    }
    return selection;
  }

 private:
  struct Taken {
    const Column* column;
    Index place;
    Unit unit{};
    bool is_named = false;
  };

  /// The user's list covers the columns of numbers, or else all of them.
  void rename(const std::string& list) {
    const std::vector<std::string_view> cells = split(list, ',');
    std::vector<std::string> given(cells.begin(), cells.end());
    if (given.size() > 1 && given.back() == "...") {
      given.pop_back();
      given.resize(std::max(uses_.size(), given.size() - 1), std::string(given.back()));
    }
    const bool all = given.size() != free_.size();
    if (all && (given.size() > uses_.size() || (!free_.empty() && given.size() <= free_.back())))
      fail(heading_.where, "has {} columns, but {} are named", uses_.size(), given.size());
    heading_.notes.push_back(fmt::format("{}", fmt::join(heading_.names, " ")));
    heading_.names.assign(uses_.size(), "-");
    for (std::size_t i = 0; i < given.size(); ++i) heading_.names[all ? i : free_[i]] = given[i];
  }

  void skip_labels(bool renamed) {
    const bool kept = declaration_.others == Others::kept;
    for (std::size_t c = 0; c < uses_.size(); ++c) {
      const std::string& name = heading_.names[c];
      const bool numbers = heading_.contents[c] == Content::numbers;
      const bool counts = c == 0 && name != "-" && fits(name, "|unnamed0");
      if (!renamed && uses_[c] == Use::text && fits(name, "units?"))
        fail(heading_.where, "has a column of units; give each unit in its column's heading");
      if (!renamed && counts && numbers && kept && uses_.size() > 1)
        fail(heading_.where, "column 1 has no name, and could be data or row numbers; {}", advice);
      if (renamed ? name == "-"
                  : (counts || is_label(name)) && !(kept && numbers) &&
                        !is_declared(name, declaration_))
        uses_[c] = Use::skipped;
    }
    std::erase_if(free_, [&](std::size_t c) { return uses_[c] == Use::skipped; });
  }

  void take(std::size_t role, std::size_t c, const Column& column,
            const Reading* reading = nullptr) {
    const auto unit = find_unit(column.quantity, reading != nullptr ? reading->unit : "");
    if (!unit) {
      fail(heading_.where, "the unit in \"{}\" is not understood; those of {} are: {}; {}",
           excerpt(heading_.names[c]), column.name, list_units(column.quantity), advice);
    }
    taken_[role] = {&column, static_cast<Index>(c), *unit, reading != nullptr};
    uses_[c] = Use::read;
    std::erase(free_, c);
  }

  void by_place(Index place) {
    if (place < 0 || place > std::ssize(free_))
      fail(heading_.where, "has {} columns of numbers, and no column {}", free_.size(), place);
    if (place == 0) return;
    const Column& column = declaration_.roles[0][0];
    const Declaration any_name{{{{column.name, ".+", column.quantity}}}};
    const std::vector<Reading> readings = readings_of(heading_.names[free_[place - 1]], any_name);
    const bool has_unit = !readings.empty() && readings[0].rank == Reading::known_unit;
    take(0, free_[place - 1], column, has_unit ? readings.data() : nullptr);
  }

  void by_name() {
    std::vector<Reading> readings(uses_.size());
    for (std::size_t c = 0; c < uses_.size(); ++c) {
      if (uses_[c] == Use::skipped) continue;
      const std::vector<Reading> all = readings_of(heading_.names[c], declaration_);
      if (all.size() > 1) {
        fail(heading_.where, "the column \"{}\" could be {} or {}; {}", excerpt(heading_.names[c]),
             all[0].column->name, all[1].column->name, advice);
      }
      if (!all.empty()) readings[c] = all[0];
    }
    for (std::size_t role = 0; role < taken_.size(); ++role) {
      for (const Column& column : declaration_.roles[role]) {
        const auto count = std::ranges::count(readings, &column, &Reading::column);
        if (taken_[role] || count == 0) continue;
        if (count > 1)
          fail(heading_.where, "has {} columns that could be {}; {}", count, column.name, advice);
        const auto found = std::ranges::find(readings, &column, &Reading::column);
        take(role, found - readings.begin(), column, &*found);
      }
    }
    bool complete = true;
    for (std::size_t role = 0; role < taken_.size(); ++role) {
      const Column& column = declaration_.roles[role][0];
      if (!taken_[role] && column.any_name && !free_.empty()) take(role, free_[0], column);
      if (!taken_[role] && !column.otherwise) refuse(fmt::format("no column is {}", column.name));
      complete = complete && taken_[role];
    }
    for (const std::size_t c : free_) {
      if (declaration_.others == Others::kept) break;
      if (declaration_.others == Others::refused || (!complete && readings[c].column == nullptr))
        refuse(fmt::format("column {} is left over", c + 1));
      uses_[c] = Use::skipped;
    }
  }

  /// A line above the rows may be a header that does not line up, so it must agree with the order.
  void by_order() {
    const bool kept = declaration_.others == Others::kept;
    const std::size_t count = free_.size();
    if (!kept && (count > taken_.size() ||
                  (count < taken_.size() && !declaration_.roles[count][0].otherwise)))
      fail(heading_.where, "has {} columns; expected {}", count, describe(declaration_));
    for (std::size_t role = 0; !kept && role < count; ++role)
      take(role, free_[0], declaration_.roles[role][0]);
    const std::vector<std::string>& notes = heading_.notes;
    for (std::size_t i = std::max<std::size_t>(notes.size(), 2) - 2; i < notes.size() && count > 1;
         ++i) {
      const std::vector<std::string> phrases = phrases_of(notes[i], declaration_);
      if (!phrases.empty() && count_numbers(notes[i]) > 0 && !is_declared(phrases[0], declaration_))
        continue;  // Prose.
      auto next = taken_.begin();
      for (const std::string& phrase : phrases) {
        const std::vector<Reading> readings = readings_of(phrase, declaration_);
        if (readings.empty()) continue;
        next = std::find_if(next, taken_.end(), [&](const std::optional<Taken>& taken) {
          return taken && taken->column == readings[0].column;
        });
        if (next == taken_.end()) {
          fail(heading_.where, "\"{}\" could be a title, or a header that names {}; {}",
               excerpt(notes[i]), readings[0].column->name, advice);
        }
      }
    }
  }

  [[noreturn]] void refuse(const std::string& cause) const {
    fail(heading_.where, "the header \"{}\" is not understood, as {}; expected {}; {}",
         excerpt(fmt::format("{}", fmt::join(heading_.names, ","))), cause, describe(declaration_),
         advice);
  }

  /// A column with no unit has the declared one, unless its neighbours or a note show another.
  [[nodiscard]] Found with_units(const Taken& taken) const {
    const Column& column = *taken.column;
    std::vector<Unit> shown;
    for (const std::optional<Taken>& other : taken_) {
      if (other && other->column->quantity == column.quantity && !other->unit.symbol.empty())
        shown.push_back(other->unit);
    }
    const Unit wanted = column.unit.empty() && !shown.empty()
                            ? shown[0]
                            : find_unit(column.quantity, column.unit).value_or(Unit{});
    Found found{column.name, -1, taken.is_named, std::string(taken.unit.symbol),
                std::string(wanted.symbol)};
    if (!found.written.empty()) found.factor = taken.unit.size / wanted.size;
    if (!found.written.empty() || column.unit.empty()) return found;
    for (const std::string& note : heading_.notes) {
      for (const char* marks : {" \t,;:=.|\"()[]_", " \t,;:=.|\"()[]_/"}) {
        bool is_value = false;  // As in "a gap of 5 mm".
        for (const std::string_view word : words_of(note, marks)) {
          const auto unit = find_unit(column.quantity, word);
          if (unit && !is_value && word.size() > 1 && lower_case(word) != "in")
            shown.push_back(*unit);
          is_value = parse_number(word).has_value();
        }
      }
    }
    for (const Unit& unit : shown) {
      if (unit.symbol.empty() || unit.symbol == wanted.symbol) continue;
      fail(heading_.where, "{} has no unit, and could be in {} or in {}; {}, as in \"{} ({})\"",
           column.name, wanted.symbol, unit.symbol, advice, column.name, unit.symbol);
    }
    return found;
  }

  Heading heading_;
  const Declaration& declaration_;
  std::vector<Use> uses_;
  std::vector<std::size_t> free_;  ///< The columns of numbers that have no role yet.
  std::vector<std::optional<Taken>> taken_;
};

}  // namespace

Selection select(Heading heading, const Source& source, const Declaration& declaration) {
  return Matcher(std::move(heading), source, declaration).result();
}

bool is_declared(std::string_view heading, const Declaration& declaration) {
  return !readings_of(heading, declaration).empty();
}

bool is_label(std::string_view heading) {
  return fits(
      heading,
      "(name|label|note|comment|remark|event)s?|description|id|index|i|row|coil|point|term");
}

std::vector<std::string> phrases_of(std::string_view line, const Declaration& declaration) {
  const std::vector<std::string_view> words = words_of(line, " \t,;|");
  std::vector<std::string> phrases;
  for (auto word = words.begin(); word != words.end();) {
    const auto run = [&](Index count) {
      return fmt::format("{}", fmt::join(word, word + count, " "));
    };
    Index count = std::min<Index>(6, words.end() - word);
    for (; count > 1; --count) {
      const std::vector<Reading> readings = readings_of(run(count), declaration);
      if (!readings.empty() && readings[0].rank > Reading::unknown_unit) break;
    }
    while (word + count != words.end() && is_among(word[count][0], "([")) ++count;
    phrases.push_back(run(count));
    word += count;
  }
  return phrases;
}

std::string describe(const Declaration& declaration) {
  std::string text;
  for (const std::vector<Column>& role : declaration.roles) {
    text.append(text.empty() ? "" : ", ").append(role[0].otherwise ? "perhaps " : "");
    for (const Column& column : role)
      text.append(&column == role.data() ? "" : " or ").append(column.name);
  }
  return declaration.others == Others::kept ? "numbers" : "(" + text + ")";
}

}  // namespace kernfold::io
