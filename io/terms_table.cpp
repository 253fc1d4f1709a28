#include "io/terms_table.hpp"

#include <algorithm>
#include <array>

#include "cli/command.hpp"
#include "io/heading.hpp"
#include "io/text.hpp"

namespace kernfold::cli {
namespace {

constexpr std::string_view before_dt = "fitted for steps from ";
constexpr std::string_view before_unit = "the rates are per ";
constexpr std::string_view before_t_max = " and times up to ";

std::optional<FittedRange> range_in(std::string_view comment) {
  const std::size_t middle = comment.find(before_t_max);
  if (!comment.starts_with(before_dt) || middle == std::string::npos) return {};
  const auto dt =
      io::parse_number(comment.substr(0, middle).substr(std::min(middle, before_dt.size())));
  const auto t_max = io::parse_number(comment.substr(middle + before_t_max.size()));
  if (!dt || !t_max) return {};
  return FittedRange{dt->value.real(), t_max->value.real()};
}

bool names_a_time(const Heading& heading) {
  constexpr std::array names{"tau",       "\xCF\x84",       "time",        "reltime",
                             "relaxtime", "relaxationtime", "timeconstant"};
  std::string name = heading.name;
  std::erase_if(name, [](char c) { return c == ' ' || c == '_' || c == '-' || c == '.'; });
  if (name.find_last_of("sikjn") + 1 == name.size() && !name.empty())
    name.pop_back();  // A plural or an index.
  return std::ranges::count(names, name) > 0;
}

bool names_a_rate(const Heading& heading) {
  return heading.name.ends_with("rate") || heading.name.ends_with("rates");
}

}  // namespace

TermsTable read_terms(const std::string& path, bool times) {
  const io::NumberArray table = read_rows(path, {"rate or relaxation time", "weight"}, true);
  Index column = 0;
  std::string time_unit;
  for (const std::vector<Heading>& headings : headings_of(table)) {
    const auto rate = std::ranges::find_if(headings, names_a_rate);
    const auto time = std::ranges::find_if(headings, names_a_time);
    if (rate == headings.end() && time == headings.end()) continue;
    if (rate != headings.end() && (times || time != headings.end()))
      io::fail(path, "has a column of rates, and so cannot give relaxation times too");
    times = time != headings.end();
    column = (times ? time : rate) - headings.begin();
    if (times) time_unit = time->time_unit;
    break;
  }

  const std::vector<std::complex<double>> cells = complex_values(table);
  std::vector<std::complex<double>> rates;
  std::vector<std::complex<double>> weights;
  for (Index i = 0; i < table.shape.size(); i += 2) {
    const std::complex<double> value = cells[i + column];
    if (times && (!(value.real() > 1e-308) || value.imag() != 0))
      io::fail(table.locate(i), "the relaxation time {} is not positive and real", value.real());
    if (value.real() < 0) {
      io::fail(table.locate(i), "the rate {}{} is negative, which is unstable", value.real(),
               value.imag() == 0 ? "" : ", in its real part,");
    }
    rates.push_back(times ? 1 / value.real() : value);
    weights.push_back(cells[i + 1 - column]);
  }
  TermsTable result{soe::complex_terms(rates, weights), {}, time_unit};
  for (const std::string& comment : table.comments) {
    if (!result.range) result.range = range_in(comment);
    if (comment.starts_with(before_unit) && result.time_unit.empty())
      result.time_unit = comment.substr(0, comment.find(',')).substr(before_unit.size());
  }
  return result;
}

std::string describe_unit(const std::string& unit) { return std::string(before_unit) + unit; }

std::string describe(const FittedRange& range) {
  return fmt::format("{}{}{}{}", before_dt, range.dt, before_t_max, range.t_max);
}

}  // namespace kernfold::cli
