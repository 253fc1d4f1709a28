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

void require_one_unit(const Found& column, const Unit& other, const std::string& where) {
  if (column.assumed.empty() || other.symbol.empty() || other.symbol == column.assumed) return;
  fail(where, "{} has no unit, and could be in {} or in {}; {}, as in \"{} ({})\"", column.name,
       column.assumed, other.symbol, advice, column.name, other.symbol);
}

/// The unit of time in a heading such as "Zeit (s)" or "clock_ms", but not "v (m/s)", "G (mS)" or
/// "u_min". The first column's may be a unit alone.
std::string unit_of_time(std::string_view heading, bool first) {
  const std::size_t bracket = heading.find_last_of("([");
  const std::size_t cut = bracket != heading.npos ? bracket : heading.find_last_of(" _");
  std::string text = spelled_out(heading.substr(cut + 1));
  std::erase_if(text, [](char c) { return is_among(c, " )]"); });
  const std::string_view symbol = find_unit(Quantity::time, text).value_or(Unit{}).symbol;
  const bool is_plain = text.size() > 1 && text != "min";
  const bool is_shown =
      bracket != heading.npos ||
      (cut != heading.npos ? is_plain && first : first && (is_plain || text == "s"));
  return is_shown && (text == symbol || text.size() > 2) ? std::string(symbol) : "";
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
      : heading_(std::move(heading)),
        declaration_(declaration),
        renamed_(!source.columns.empty()),
        taken_(declaration.roles.size()) {
    const std::vector<Content>& contents = heading_.contents;
    for (std::size_t c = 0; c < contents.size(); ++c) {
      uses_.push_back(contents[c] == Content::text ? Use::text : Use::read);
      if (uses_[c] == Use::read) free_.push_back(c);
    }
    if (renamed_) rename(source.columns);
    const bool is_named = !heading_.names.empty();
    heading_.names.resize(contents.size());
    if (is_named) skip_labels();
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
    for (const std::string& note : heading_.notes) selection.check_units(note, heading_.where);
    for (std::size_t c = 0; c < uses_.size(); ++c) {
      if (uses_[c] != Use::read && !is_declared(heading_.names[c], declaration_))
        selection.check_units(heading_.names[c], heading_.where);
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

  void skip_labels() {
    const bool kept = declaration_.others == Others::kept;
    for (std::size_t c = 0; c < uses_.size(); ++c) {
      const std::string& name = heading_.names[c];
      if (renamed_) {
        if (name == "-") uses_[c] = Use::skipped;
        continue;
      }
      if (uses_[c] == Use::text && fits(name, "units?"))
        fail(heading_.where, "has a column of units; give each unit in its column's heading");
      if (is_declared(name, declaration_)) continue;
      const bool unnamed = c == 0 && !is_among('-', name) && fits(name, "|unnamed0");
      if (!kept || heading_.contents[c] != Content::numbers) {
        if (unnamed || is_label(name)) uses_[c] = Use::skipped;
        continue;
      }
      // Any name will do for a value here, and these few are as likely to be a value's.
      const bool labels = fits(name, "i|n|sample|step|coil|event")
                              ? c == 0 && heading_.first_counts
                              : is_label(name) || (!declaration_.labels.empty() &&
                                                   fits(name.substr(0, name.find_first_of("([/")),
                                                        declaration_.labels));
      if ((unnamed || labels) && free_.size() > 1 &&
          declaration_.first_at != static_cast<Index>(c + 1))
        fail(heading_.where, "column {}, \"{}\", could be data or {}; {}, where - skips one", c + 1,
             excerpt(name), unnamed ? "row numbers" : "labels", advice);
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
    if (!renamed_ && unit->symbol == "MA" &&
        std::ranges::all_of(heading_.names, [](const std::string& name) {
          return std::ranges::none_of(name, [](char each) { return each >= 'a' && each <= 'z'; });
        }))
      fail(heading_.where, "in a header of capitals, MA could be mA or MA; {}", advice);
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
      if (!taken_[role] && column.by_unit) take_by_unit(role, column);
      if (!taken_[role] && column.any_name && !free_.empty()) take(role, free_[0], column);
      if (!taken_[role] && !column.otherwise) refuse(fmt::format("no column is {}", column.name));
      complete = complete && taken_[role];
    }
    for (const std::size_t c : free_) {
      if (declaration_.others == Others::kept) break;
      if (declaration_.others == Others::refused || (!complete && readings[c].column == nullptr))
        refuse(fmt::format("column {} is left over", c + 1));
      if (readings[c].column == nullptr && taken_[0] && resembles(heading_.names[c], *taken_[0]))
        refuse(fmt::format("column {} could be another {}", c + 1, taken_[0]->column->name));
      uses_[c] = Use::skipped;
    }
  }

  void take_by_unit(std::size_t role, const Column& column) {
    for (const std::size_t c : std::vector(free_)) {
      const Reading reading{&column, Reading::known_unit, unit_of_time(heading_.names[c], c == 0)};
      if (reading.unit.empty()) continue;
      if (taken_[role])
        fail(heading_.where, "has 2 columns that could be {}; {}", column.name, advice);
      take(role, c, column, &reading);
    }
  }

  /// Whether a heading has the name or the unit of a column among its words, as "wl_k" has.
  static bool resembles(std::string_view heading, const Taken& taken) {
    return std::ranges::any_of(words_of(heading, " _*()[]"), [&](std::string_view word) {
      return word.size() > 1 &&
             (word == taken.unit.symbol || (!fits(word, "") && fits(word, taken.column->pattern)));
    });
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

  /// A column with no unit has the declared one, unless its neighbours show another.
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
    found.heading = heading_.names[taken.place];
    found.quantity = column.quantity;
    if (found.written.empty()) {
      found.assumed = find_unit(column.quantity, column.unit.empty() ? column.assumed : column.unit)
                          .value_or(Unit{})
                          .symbol;
    } else {
      found.factor = taken.unit.size / wanted.size;
    }
    for (const Unit& unit : shown) require_one_unit(found, unit, heading_.where);
    return found;
  }

  Heading heading_;
  const Declaration& declaration_;
  bool renamed_;
  std::vector<Use> uses_;
  std::vector<std::size_t> free_;  ///< The columns of numbers that have no role yet.
  std::vector<std::optional<Taken>> taken_;
};

}  // namespace

bool fits(std::string_view name, const std::string& pattern) {
  thread_local std::map<std::string, std::regex> compiled;
  if (name.size() > 100) return false;
  std::string key = lower_case(name);
  std::erase_if(key, [](char c) { return is_among(c, " \t_-.,:()[]{}/#*"); });
  return std::regex_match(key, compiled.try_emplace(pattern, pattern).first->second);
}

void Selection::check_units(std::string_view text, const std::string& where) const {
  for (const Found& column : found) {
    if (column.assumed.empty()) continue;
    for (const Unit& unit : stated_units(column.quantity, text))
      require_one_unit(column, unit, where);
  }
}

Selection select(Heading heading, const Source& source, const Declaration& declaration) {
  return Matcher(std::move(heading), source, declaration).result();
}

bool is_declared(std::string_view heading, const Declaration& declaration) {
  return !readings_of(heading, declaration).empty();
}

bool is_label(std::string_view heading) {
  return fits(heading,
              "(name|label|note|comment|remark|event)s?|description|id|index|idx|i|no|nr|row|coil|"
              "ring|point|term");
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
