#include "io/terms_table.hpp"

#include <algorithm>

#include "io/arrays.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr std::string_view before_dt = "fitted for steps from ";
constexpr std::string_view before_unit = "the rates are per ";
constexpr std::string_view before_t_max = " and times up to ";

std::string_view word_after(std::string_view note, std::string_view before) {
  const std::size_t found = note.find(before);
  if (found == std::string::npos) return {};
  note.remove_prefix(found + before.size());
  note = note.substr(0, note.find_first_of(" \t\n;\""));
  return note.substr(0, note.find_last_not_of(',') + 1);
}

}  // namespace

void TermsTable::require_within(const FittedRange& use) const {
  // Times in a file are often rounded to six digits.
  if (!range || (use.dt >= 0.999999 * range->dt && use.t_max <= 1.000001 * range->t_max)) return;
  fail(path, "the terms were {}, but this run has steps from {:g} and reaches {:g}; fit them again",
       describe(*range), use.dt, use.t_max);
}

TermsTable read_terms(const Source& source, bool times) {
  // Rheologists write lambda for a time, and others for a rate.
  const std::string index = "[sijkn]?";
  std::vector<Column> first{
      {"rate", std::string("((decay|relaxation)?rate") + (times ? ")" : "|lambda)") + index,
       Quantity::rate},
      {"tau",
       "(tau|lambda|(rel|relax|relaxation)?time(constant)?s?(tau|lambda)?)" + index,
       Quantity::time,
       "",
       {},
       times}};
  if (times) std::swap(first[0], first[1]);
  const NumberArray rows = read_rows(
      source,
      {{first, {{"weight", "weight" + index, Quantity::any, "", {}, true}}}, Others::refused});
  if (times && rows.columns[0].name == "rate")
    fail(source.path, "has a column of rates, and so cannot give relaxation times too");
  times = rows.columns[0].name == "tau";

  const auto cell = [&](Index i) {
    return std::complex(rows.real[i], rows.is_complex() ? rows.imaginary[i] : 0);
  };
  std::vector<std::complex<double>> rates;
  std::vector<std::complex<double>> weights;
  for (Index i = 0; i < rows.shape.size(); i += 2) {
    const std::complex<double> value = cell(i);
    if (times && (!(value.real() > 1e-308) || value.imag() != 0))
      fail(rows.locate(i), "the relaxation time {} is not positive and real", value.real());
    if (value.real() < 0) {
      fail(rows.locate(i), "the rate {}{} is negative, which is unstable", value.real(),
           value.imag() == 0 ? "" : ", in its real part,");
    }
    rates.push_back(times ? 1 / value.real() : value);
    weights.push_back(cell(i + 1));
  }
  TermsTable table{soe::complex_terms(rates, weights), {}, rows.columns[0].unit, source.path};
  for (const std::string& note : rows.notes) {
    if (table.time_unit.empty()) table.time_unit = word_after(note, before_unit);
    for (const Quantity quantity : {Quantity::time, Quantity::rate}) {
      for (const Unit& unit : stated_units(quantity, note)) {
        if (!rows.columns[0].unit.empty()) break;
        if (table.time_unit.empty()) table.time_unit = unit.symbol;
        if (table.time_unit != unit.symbol)
          fail(source.path,
               "speaks of both {} and {}; give the unit with --columns, as in \"{} ({}{}),weight\"",
               table.time_unit, unit.symbol, rows.columns[0].name, times ? "" : "1/", unit.symbol);
      }
    }
    if (note.find(before_dt) == std::string::npos) continue;
    const auto dt = parse_number(word_after(note, before_dt));
    const auto t_max = parse_number(word_after(note, before_t_max));
    if (!dt || !t_max) fail(source.path, "the range in \"{}\" cannot be read", excerpt(note));
    table.range = {dt->value.real(), t_max->value.real()};
  }
  return table;
}

std::string describe_unit(const std::string& unit) { return std::string(before_unit) + unit; }

std::string describe(const FittedRange& range) {
  return fmt::format("{}{}{}{}", before_dt, range.dt, before_t_max, range.t_max);
}

}  // namespace kernfold::io
