#include "io/measured.hpp"

#include <algorithm>
#include <array>
#include <numbers>
#include <numeric>
#include <optional>
#include <string_view>

#include "cli/command.hpp"
#include "io/heading.hpp"
#include "io/text.hpp"

namespace kernfold::cli {
namespace {

using Words = std::initializer_list<std::string_view>;

constexpr double turn = 2 * std::numbers::pi;
constexpr double light_speed = 299'792'458;
constexpr double vacuum_permittivity = 8.8541878188e-12;

/// omega is the factor times a frequency, or over a wavelength.
struct Unit {
  std::string_view name;
  double factor;
  bool wavelength = false;
};

constexpr std::array<Unit, 10> units{{{"Hz", turn},
                                      {"kHz", 1e3 * turn},
                                      {"MHz", 1e6 * turn},
                                      {"GHz", 1e9 * turn},
                                      {"THz", 1e12 * turn},
                                      {"rad/s", 1},
                                      {"eV", 1.602176634e-19 * turn / 6.62607015e-34},
                                      {"1/cm", 100 * light_speed* turn},
                                      {"nm", 1e9 * light_speed* turn, true},
                                      {"um", 1e6 * light_speed* turn, true}}};

bool is_one_of(std::string_view name, Words words) { return std::ranges::count(words, name) > 0; }
bool holds_one_of(std::string_view name, Words words) {
  return std::ranges::any_of(words,
                             [&](auto word) { return name.find(word) != std::string::npos; });
}

std::optional<Unit> unit_named(std::string_view spelled) {
  std::string name = io::lower_case(spelled);
  if (spelled == "mHz") return Unit{"mHz", 1e-3 * turn};
  if (is_one_of(name, {"\xC2\xB5m", "\xCE\xBCm", "\xB5m", "micron", "microns"})) name = "um";
  if (is_one_of(name, {"rad/sec", "rads-1", "rads^-1"})) name = "rad/s";
  if (is_one_of(name, {"cm-1", "cm^-1"})) name = "1/cm";
  const auto found =
      std::ranges::find(units, name, [](const Unit& unit) { return io::lower_case(unit.name); });
  return found == units.end() ? std::nullopt : std::optional(*found);
}

enum class Role { unknown, frequency, real, loss, tangent, conductivity, index, extinction };

bool is_angular(const std::string& name) {
  return name == "w" || holds_one_of(name, {"omega", "\xCF\x89", "angular"});
}
bool is_no_frequency(const std::string& name) {
  return name == "wl" || holds_one_of(name, {"wave", "lambda", "\xCE\xBB", "energy"});
}

Role role_of(const Heading& heading) {
  const std::string& name = heading.name;
  if (holds_one_of(name, {"tan"}) && !holds_one_of(name, {"constant"})) return Role::tangent;
  if (holds_one_of(name, {"loss", "imag", "''", "\"", "\xE2\x80\xB3"}) || name.starts_with("im"))
    return Role::loss;
  if (holds_one_of(name, {"conduct", "sigma", "\xCF\x83"})) return Role::conductivity;
  if (holds_one_of(name, {"stor", "real", "'", "\xE2\x80\xB2"})) return Role::real;
  if (is_one_of(name, {"f", "nu"}) || name.starts_with("f_") || holds_one_of(name, {"freq"}) ||
      is_angular(name) || is_no_frequency(name) || unit_named(heading.unit))
    return Role::frequency;
  return name == "n" ? Role::index : name == "k" ? Role::extinction : Role::unknown;
}

/// What each of a spectrum's columns holds, by the lowest header that names any.
class Columns {
 public:
  Columns(const io::NumberArray& table, Index count) : roles_(count), headings_(count) {
    for (const std::vector<Heading>& headings : headings_of(table)) {
      std::ranges::transform(headings, roles_.begin(), role_of);
      headings_ = headings;
      if (std::ranges::count(roles_, Role::unknown) < count) break;
    }
  }

  [[nodiscard]] std::optional<Index> find(std::initializer_list<Role> wanted) const {
    for (const Role role : wanted) {
      const auto found = std::ranges::find(roles_, role);
      if (found != roles_.end()) return found - roles_.begin();
    }
    return {};
  }

  /// Gives `role` to the first column that has none, unless one has it or one of the `others`.
  Index settle(const std::string& path, Role role, std::initializer_list<Role> others = {}) {
    if (const auto known = find({role}) ? find({role}) : find(others)) return *known;
    const auto free = find({Role::unknown});
    if (!free || roles_.size() > 3)
      io::fail(path,
               "has {} columns, and its header does not show which are the frequency, the real "
               "part and the loss",
               roles_.size());
    roles_[*free] = role;
    return *free;
  }

  [[nodiscard]] Role role(Index column) const { return roles_[column]; }
  [[nodiscard]] const Heading& heading(Index column) const { return headings_[column]; }

 private:
  std::vector<Role> roles_;
  std::vector<Heading> headings_;
};

Unit unit_of(const std::string& path, const Heading& heading, const std::string& given) {
  if (!given.empty()) return *unit_named(given);
  // A unit may also end the name, as in f_GHz, or be the whole of it.
  const std::string last = heading.name.substr(heading.name.find_last_of(" _") + 1);
  if (const auto unit = unit_named(heading.unit.empty() ? last : heading.unit)) return *unit;
  const bool per_second =
      heading.unit.empty() || is_one_of(heading.unit, {"1/s", "s-1", "s^-1", "-"});
  if (!per_second || is_no_frequency(heading.name)) {
    io::fail(path, "the unit of the column \"{}\" is not known; give it with --unit", heading.name);
  }
  return *unit_named(is_angular(heading.name) ? "rad/s" : "Hz");
}

}  // namespace

Samples read_samples(const std::string& path) {
  const io::NumberArray table = read_rows(path, {"time", "value"});
  Samples samples;
  Index column = 0;
  for (const std::vector<Heading>& headings : headings_of(table)) {
    const auto time = std::ranges::find_if(headings, [](const Heading& heading) {
      return is_one_of(heading.name, {"t", "time"}) || !heading.time_unit.empty();
    });
    if (time == headings.end()) continue;
    // read_rows has put a header that is just "value, time" in order.
    if (!headings[0].name.starts_with("value")) column = time - headings.begin();
    samples.time_unit = time->time_unit;
    break;
  }
  for (Index i = 0; i < table.shape.size(); i += 2) {
    const double time = table.real[i + column];
    if (time < 0) io::fail(table.locate(i), "the time is {}; times must be at least 0", time);
    samples.times.push_back(time);
    samples.values.push_back(table.real[i + 1 - column]);
  }
  return samples;
}

std::vector<std::string> frequency_units() {
  std::vector<std::string> names;
  names.reserve(units.size());
  for (const Unit& unit : units) names.emplace_back(unit.name);
  return names;
}

Spectrum read_spectrum(const std::string& path, const std::string& unit, bool permittivity) {
  const io::NumberArray table = io::ArrayReader(path).read(Shape::max_size);
  const Index count = table.shape.rank() == 2 ? table.shape[1] : 0;
  if (table.is_complex() ? count != 2 : count < 3) {
    io::fail(table.lines.empty() ? path : table.locate(0),
             "the shape is {}; expected rows (frequency, real part, imaginary part)",
             to_string(table.shape));
  }
  Columns columns(table, count);
  const Index place = columns.settle(path, Role::frequency);
  const Unit scale = unit_of(path, columns.heading(place), unit);
  const Index first =
      table.is_complex() ? 1 - place : columns.settle(path, Role::real, {Role::index});
  const bool optical = columns.role(first) == Role::index;
  const Index second = table.is_complex() ? first
                       : optical
                           ? columns.settle(path, Role::extinction)
                           : columns.settle(path, Role::loss, {Role::tangent, Role::conductivity});
  const Role loss = columns.role(second);
  if (!permittivity && (optical || loss == Role::conductivity))
    io::fail(path, "has the columns of a permittivity, so read it with --permittivity");
  if (loss == Role::conductivity && !is_one_of(columns.heading(second).unit, {"", "S/m"}))
    io::fail(path, "has a conductivity in {}; it must be in S/m", columns.heading(second).unit);
  if (!permittivity && loss == Role::loss &&
      columns.heading(first).unit != columns.heading(second).unit)
    io::fail(path, "has its two moduli in different units");

  std::vector<std::pair<double, std::complex<double>>> rows;
  for (Index i = 0; i < table.shape.size(); i += count) {
    const double x = table.real[i + place];
    if (!(x > 0))
      io::fail(table.locate(i), "the frequency or wavelength is {}; it must be positive", x);
    const double omega = scale.wavelength ? scale.factor / x : scale.factor * x;
    std::complex value(table.real[i + first],
                       table.is_complex() ? table.imaginary[i + first] : table.real[i + second]);
    if (loss == Role::tangent) value.imag(value.real() * value.imag());
    if (loss == Role::conductivity) value.imag(value.imag() / (omega * vacuum_permittivity));
    rows.emplace_back(omega, optical ? value * value : value);
  }
  std::ranges::stable_sort(rows, {}, &decltype(rows)::value_type::first);
  Spectrum spectrum;
  for (const auto& [omega, value] : rows) {
    spectrum.omegas.push_back(omega);
    spectrum.values.push_back(value);
  }
  return spectrum;
}

}  // namespace kernfold::cli
