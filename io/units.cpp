// UDUNITS does not serve here: it takes rad/s for Hz, and needs its database at run time.
#include "io/units.hpp"

#include <algorithm>
#include <array>
#include <numbers>

#include "io/cells.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

struct KnownUnit {
  Quantity quantity;
  std::string_view symbol;
  long double size;
  std::string_view names{};  ///< In lower case and the singular, each between spaces.
};

using Q = Quantity;

// Where only their case tells two symbols apart, the first is also taken in any other case.
// clang-format off
constexpr auto known_units = std::to_array<KnownUnit>({
    {Q::length, "m", 1, " metre meter "}, {Q::length, "cm", 1e-2L, " centimetre centimeter "},
    {Q::length, "mm", 1e-3L, " millimetre millimeter "}, {Q::length, "um", 1e-6L, " micron micrometre micrometer "},
    {Q::length, "nm", 1e-9L, " nanometre nanometer "}, {Q::length, "angstrom", 1e-10L, " angstrom "},
    {Q::length, "km", 1e3}, {Q::length, "in", 0.0254L, " inch inche "}, {Q::length, "mil", 2.54e-5L, " mil "},
    {Q::length, "ft", 0.3048L, " foot feet "},
    {Q::current, "A", 1, " amp ampere "}, {Q::current, "mA", 1e-3L}, {Q::current, "uA", 1e-6L},
    {Q::current, "kA", 1e3}, {Q::current, "MA", 1e6},
    {Q::frequency, "Hz", 1, " hertz "}, {Q::frequency, "kHz", 1e3}, {Q::frequency, "MHz", 1e6},
    {Q::frequency, "GHz", 1e9}, {Q::frequency, "THz", 1e12}, {Q::frequency, "mHz", 1e-3L},
    {Q::frequency, "rad/s", std::numbers::inv_pi_v<long double> / 2, " rad/sec rads-1 "},
    {Q::frequency, "eV", 1.602176634e-19L / 6.62607015e-34L}, {Q::frequency, "meV", 1.602176634e-22L / 6.62607015e-34L},
    {Q::frequency, "1/cm", 29'979'245'800, " cm-1 "},
    {Q::time, "s", 1, " sec second "}, {Q::time, "ms", 1e-3L, " msec millisecond "},
    {Q::time, "us", 1e-6L, " usec microsecond "}, {Q::time, "ns", 1e-9L, " nanosecond "},
    {Q::time, "ps", 1e-12L, " picosecond "}, {Q::time, "fs", 1e-15L, " femtosecond "},
    {Q::time, "min", 60, " min minute "}, {Q::time, "h", 3600, " hr hour "}, {Q::time, "d", 86'400, " day "},
    {Q::time, "week", 604'800, " week "}, {Q::time, "month", 2'629'800, " month "}, {Q::time, "yr", 31'557'600, " yr year "},
    {Q::pressure, "Pa", 1, " n/m2 "}, {Q::pressure, "kPa", 1e3}, {Q::pressure, "MPa", 1e6, " n/mm2 "},
    {Q::pressure, "GPa", 1e9}, {Q::pressure, "mPa", 1e-3L}, {Q::pressure, "dyn/cm2", 0.1L},
    {Q::pressure, "psi", 6894.757293168361L}, {Q::pressure, "ksi", 6894757.293168361L},
    {Q::conductivity, "S/m", 1, " sm-1 "}, {Q::conductivity, "S/cm", 100}, {Q::conductivity, "mS/m", 1e-3L},
    {Q::conductivity, "mS/cm", 0.1L}, {Q::conductivity, "uS/cm", 1e-4L}, {Q::conductivity, "MS/m", 1e6}});
// clang-format on

}  // namespace

std::optional<Unit> find_unit(Quantity quantity, std::string_view text) {
  std::string word = spelled_out(text);
  std::erase_if(word, [](char c) { return is_among(c, " ()[]{}^"); });
  if (word.find_first_not_of("-=:") == std::string::npos || word == "1" || quantity == Q::any ||
      (quantity == Q::frequency && (word == "1/s" || word == "s-1")))
    return Unit{};
  if (quantity == Q::rate) {
    if (word.starts_with("1/")) return find_unit(Q::time, word.substr(2));
    return word.ends_with("-1") ? find_unit(Q::time, word.substr(0, word.size() - 2))
                                : std::nullopt;
  }
  const std::string lower = lower_case(word);
  const std::string singular = lower.substr(0, lower.size() - (lower.ends_with('s') ? 1 : 0));
  std::optional<Unit> found;
  for (const KnownUnit& unit : known_units) {
    if (unit.quantity != quantity) continue;
    if (word == unit.symbol ||
        (!found && (lower == lower_case(unit.symbol) ||
                    unit.names.find(' ' + singular + ' ') != std::string::npos)))
      found = {unit.symbol, unit.size};
  }
  return found;
}

std::vector<Unit> stated_units(Quantity quantity, std::string_view text) {
  using namespace std::string_view_literals;
  constexpr std::string_view marks = "/ \t\0,;:=.|\"'()[]{}<>_#*"sv;
  constexpr std::string_view prose = " in us min second day week month year hour foot feet mil ";
  std::vector<Unit> units;
  // A slash may come before a unit, or be part of one.
  for (std::size_t first = is_among('/', text) ? 0 : 1; first < 2; ++first) {
    const std::vector<std::string_view> words = words_of(text, marks.substr(first));
    const auto word = [&](Index i) {
      return i >= 0 && i < std::ssize(words) ? lower_case(words[i]) : "";
    };
    const auto says_unit = [&](Index i) { return word(i) == "unit" || word(i) == "units"; };
    for (Index i = 0; i < std::ssize(words); ++i) {
      if (is_number(words[i])) continue;
      const Unit unit = find_unit(quantity, words[i]).value_or(Unit{});
      // After a number it is a value's, except in "1 unit = 1 mm".
      if (unit.symbol.empty() || (is_number(word(i - 1)) && !says_unit(i - 2))) continue;
      // A letter or a common word needs something to show that it is a unit.
      const bool is_plain = words[i].size() > 1 && prose.find(' ' + word(i) + ' ') == prose.npos;
      const bool is_shown = word(i - 1) == "in" || says_unit(i - 1) || says_unit(i - 2) ||
                            (word(i + 1) == "as" && says_unit(i + 2)) ||
                            (i > 0 && is_among(words[i].data()[-1], "(["));
      if (is_plain || (is_shown && (word(i) != "in" || word(i + 1).empty()))) units.push_back(unit);
    }
  }
  return units;
}

std::string list_units(Quantity quantity) {
  std::string list;
  for (const KnownUnit& unit : known_units) {
    if (unit.quantity != (quantity == Q::rate ? Q::time : quantity)) continue;
    list.append(list.empty() ? "" : ", ")
        .append(quantity == Q::rate ? "1/" : "")
        .append(unit.symbol);
  }
  return list.empty() ? "none" : list;
}

std::string spelled_out(std::string_view text) {
  // clang-format off
  return replaced(text, {{"\u00B5", "u"}, {"\u03BC", "u"}, {"\\xB5", "u"}, {"δ", "delta"}, {"ε", "eps"},
      {"κ", "kappa"}, {"λ", "lambda"}, {"ν", "nu"}, {"ρ", "rho"}, {"σ", "sigma"}, {"τ", "tau"}, {"ω", "omega"},
      {"Å", "angstrom"}, {"′", "'"}, {"’", "'"}, {"″", "''"}, {"”", "''"}, {"\"\"", "''"}, {"\"", "''"},
      {"₁", "1"}, {"₂", "2"}, {"ᵢ", "i"}, {"ᵣ", "r"}, {"⁻", "-"}, {"¹", "1"}, {"²", "2"},
      {"（", "("}, {"）", ")"}});
  // clang-format on
}

}  // namespace kernfold::io
