#include "io/material.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <numbers>
#include <set>

#include "io/cells.hpp"
#include "io/refractiveindex.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

constexpr double vacuum_permittivity = 8.8541878188e-12;
constexpr double formula_tolerance = 1e-6;

struct Material {
  Spectrum spectrum;
  bool is_index = true;  ///< If not, the values are permittivities.
  bool is_formula = false;
};

/// Rounds to 15 digits, so that 0.45 um is 450 nm, and a wavelength at a table's end stays inside
/// it.
double converted(double length, const std::string& from, const std::string& to) {
  if (from == to || from.empty() || to.empty()) return length;
  const auto size = [](const std::string& unit) {
    return find_unit(Quantity::length, unit).value_or(Unit{}).size;
  };
  const auto exact = static_cast<double>(length * size(from) / size(to));
  return parse_number(fmt::format("{:.15g}", exact)).value_or(Number{}).value.real();
}

double value_at(const Dispersion& curve, double place) {
  if (curve.formula) return curve.formula(place);
  if (curve.rows.empty()) return 0;
  const auto after =
      std::ranges::lower_bound(curve.rows, place, {}, [](const auto& row) { return row.first; });
  // Rounding may have given several rows one wavelength.
  double sum = 0;
  auto same = after;
  for (; same != curve.rows.end() && same->first == place; ++same) sum += same->second;
  if (same != after) return sum / static_cast<double>(same - after);
  const auto before = after - 1;
  return std::lerp(before->second, after->second,
                   (place - before->first) / (after->first - before->first));
}

/// Halves an interval until a formula is straight across it, judged at its thirds.
void add_places(const Dispersion& n, double low, double high, std::set<double>& places) {
  const auto bends = [&](double share) {
    return std::abs(n.formula(std::lerp(low, high, share)) -
                    std::lerp(n.formula(low), n.formula(high), share)) > formula_tolerance / 2;
  };
  if (high - low < 1e-6 * low || places.size() > 100'000 || !(bends(1. / 3) || bends(2. / 3)))
    return;
  const double middle = *places.insert(std::sqrt(low) * std::sqrt(high)).first;
  add_places(n, low, middle, places);
  add_places(n, middle, high, places);
}

/// n and k at the rows of both, where both are known. A formula is taken at `wanted`, if any are.
Material joined(const std::string& path, Dispersion n, Dispersion k, const std::string& unit,
                const std::vector<double>& wanted = {}) {
  if (n.rows.empty()) fail(path, "gives no refractive index n");
  double low = 0;
  double high = HUGE_VAL;
  std::set<double> places;
  for (Dispersion* curve : {&n, &k}) {
    if (curve->rows.empty()) continue;
    std::ranges::stable_sort(curve->rows, {}, [](const auto& row) { return row.first; });
    low = std::max(low, curve->rows.front().first);
    high = std::min(high, curve->rows.back().first);
    for (const auto& row : curve->rows) places.insert(row.first);
  }
  if (low > high) fail(path, "gives n and k at no common wavelength");
  if (n.formula && wanted.empty()) add_places(n, low, high, places);
  if (n.formula) places.insert(wanted.begin(), wanted.end());
  Material material{{{}, unit, {}}, true, n.formula != nullptr};
  for (const double place : places) {
    if (!(place >= low && place <= high)) continue;
    const std::complex index(value_at(n, place), value_at(k, place));
    if (!std::isfinite(std::abs(index))) fail(path, "has no real n at {} {}", place, unit);
    material.spectrum.places.push_back(place);
    material.spectrum.values.push_back(index);
  }
  return material;
}

/// The second line of a table of DDSCAT says which columns hold the wavelength in micrometres, n, k
/// and the two parts of the permittivity, with 0 for none.
Source with_ddscat_columns(Source source, std::string_view bytes) {
  bytes.remove_prefix(std::min(bytes.find('\n'), bytes.size() - 1) + 1);
  const std::string_view line = bytes.substr(0, bytes.find('\n'));
  const std::vector<std::string_view> words = words_of(line, " \t,=");
  if (words.size() < 6 ||
      (!is_among('=', line) && lower_case(line).find("column") == std::string::npos))
    return source;
  constexpr std::array names{"wavelength (um)", "n", "k", "real", "imag"};
  std::vector<std::string> columns;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const Index place = parse_integer(words[i]).value_or(-1);
    if (place < 0 || place > 99) return source;
    columns.resize(std::max<std::size_t>(columns.size(), place), "-");
    // Where it has both, DDSCAT takes the index.
    if (place > 0 && (i < 3 || words[1] == "0")) columns[place - 1] = names[i];
  }
  if (source.columns.empty()) source.columns = fmt::format("{},-,...", fmt::join(columns, ","));
  source.header_lines = source.header_lines.value_or(2);
  return source;
}

Declaration material_columns(const std::string& unit, bool optical) {
  const std::string eps = "(relative)?(e|eps|epsilon|permittivity)r?";
  const std::string part = "(part)?(of)?";
  const Column real{"real", fmt::format("({0})?(re|real){1}({0})?|{0}('|1|p|prime)|(relative)?(eps|"
                                        "epsilon|permittivity)r?|er|dk|dielectricconstant",
                                        eps, part)};
  const Column imag{
      "imag",
      fmt::format(
          "({0})?(im|imag|imaginary){1}({0})?|{0}(''|2|i|pp|loss)|(dielectric)?loss(factor)?", eps,
          part),
      Quantity::number, "", 0};
  const Column n{"n",
                 "n|n'|n(re|real)|(re|real)[nm]|m(re|real)|(real)?(refractive)?index(n|real)?|ri"};
  const Column k{"k",
                 "k|kappa|n''|[nm](im|imag)|(im|imag)[nm]|extinction(coefficient)?k?|imag(inary)?("
                 "refractive)?indexk?|(refractive)?indeximag(inary)?",
                 Quantity::number, "", 0};
  return {
      .roles = {spectral_role(unit, optical),
                {optical ? n : real, optical ? real : n},
                {optical ? k : imag,
                 optical ? imag : k,
                 {"tan delta", "(loss)?(tan(d|del|delta)?|tangent)|df|(dissipation|loss)factor"},
                 {"conductivity", "sigma|cond|conductivity", Quantity::conductivity, "S/m"}}},
      .others = Others::ignored,
      .several_tables = true};
}

/// Columns with no names, or named only as parts, may not be read against what a title says.
void check_kind(const NumberArray& rows, bool is_index) {
  const Found& values = rows.columns[1];
  if (values.is_named && !fits(values.heading, "(re|real)(part)?")) return;
  const Found& first = rows.columns[0];
  const std::string_view axis = first.is_named ? first.heading : first.name;
  for (const std::string& note : rows.notes) {
    const std::vector<std::string_view> words = words_of(note, " \t,;:.|()[]&+=\"");
    for (std::size_t i = 0; i < words.size(); ++i) {
      const std::string word = spelled_out(words[i]);
      const std::string pair = word + spelled_out(i + 1 < words.size() ? words[i + 1] : "");
      const char* other =
          is_index ? "permittivit.*|dielectric(function|constant)s?|eps(ilon)?[12r']*|e1e2"
                   : "refracti(ve|on).*|complexindex|opticalconstants|nk|nik";
      if (!fits(word, other) && !fits(pair, other)) continue;
      fail(rows.path,
           "could hold an index or a permittivity, given \"{}\"; say which with --columns, as in "
           "\"{},n,k\" or \"{},eps1,eps2\"",
           excerpt(note), axis, axis);
    }
  }
}

/// Rounding may give neighbouring rows one wavelength, which then has their mean. Other repeats are
/// likely to be of another material or temperature.
void merge_repeats(Spectrum& spectrum, const NumberArray& rows) {
  std::map<double, std::pair<std::complex<double>, double>> sums;
  const std::size_t distinct = std::set(spectrum.places.begin(), spectrum.places.end()).size();
  const bool are_few = 2 * distinct > spectrum.places.size();
  for (Index i = 0; i < rows.shape[0]; ++i) {
    const double place = spectrum.places[i];
    auto& [mean, count] = sums[place];
    if (count > 0 && mean != spectrum.values[i] && !(are_few && place == spectrum.places[i - 1]))
      fail(rows.locate(3 * i),
           "has another value at {}, as if for a second material; give each its own file", place);
    mean += (spectrum.values[i] - mean) / ++count;
  }
  spectrum = {{}, spectrum.unit, {}};
  for (const auto& [place, sum] : sums) {
    spectrum.places.push_back(place);
    spectrum.values.push_back(sum.first);
  }
}

/// One table, or one of n and then one of k, as refractiveindex.info writes its CSV.
Material from_tables(ArrayReader& reader, const std::string& unit, bool optical, bool renamed) {
  const NumberArray rows = reader.read_rows();
  const std::string& path = rows.path;
  const Found& axis = rows.columns[0];
  const std::string_view loss = rows.columns[2].name;
  Material material{places_of(rows), rows.columns[1].name == "n"};
  Spectrum& spectrum = material.spectrum;
  // "wl,n" is the header of refractiveindex.info, where no table begins as far out as 100 um.
  if (axis.name == "wl" && axis.unit.empty() && (!optical || !unit.empty())) {
    if (unit == "um" || (material.is_index && loss.empty() && spectrum.places[0] < 100)) {
      spectrum.unit = "um";
    } else if (optical) {
      fail(path,
           "wl could be in um, as at refractiveindex.info, or in {0}; say which with --columns, as "
           "in \"wl ({0}),n\"",
           unit);
    }
  }
  if (rows.columns[1].place < 0) fail(path, "no column is n, or the real part of a permittivity");
  if (!renamed) check_kind(rows, material.is_index);
  if (!loss.empty() && (rows.is_complex() || material.is_index != (loss == "k")))
    fail(path, "has the columns {} and {}, which do not go together",
         rows.is_complex() ? "of complex numbers" : rows.columns[1].name, loss);
  if (!optical && !material.is_index && loss.empty() && !rows.is_complex())
    fail(path, "has no column for the imaginary part or the loss");
  for (Index i = 0; i < rows.shape[0]; ++i) {
    const double real = rows.real[3 * i + 1];
    double imag = rows.is_complex() ? rows.imaginary[3 * i + 1] : rows.real[3 * i + 2];
    if (loss == "tan delta") imag *= real;
    if (loss == "conductivity")
      imag /= Spectrum{{spectrum.places[i]}, spectrum.unit, {0}}.in_radians(path).places[0] *
              vacuum_permittivity;
    if (optical && !material.is_index && imag < 0)
      fail(rows.locate(3 * i),
           "the imaginary part {} could be a gain, or a loss under exp(i w t); give a loss as "
           "positive, or a gain as n and k",
           imag);
    spectrum.values.emplace_back(real, imag + 0.0);  // -0 would turn the root of a metal's over.
  }
  if (!reader.next_table()) {
    if (optical) merge_repeats(spectrum, rows);
    return material;
  }

  const NumberArray more = reader.read_rows();
  const Spectrum second = places_of(more);
  const Found& other = more.columns[0];
  const bool same_unit = other.name == axis.name && (other.written == axis.written ||
                                                     (other.written.empty() && axis.factor == 1));
  if (!material.is_index || !loss.empty() || rows.is_complex() || more.is_complex() ||
      more.columns[1].place >= 0 || more.columns[2].name != "k" || !same_unit ||
      reader.next_table())
    fail(more.locate(0),
         "is in a second table; only one of n and then one of k, in one unit, can be joined");
  Dispersion n;
  Dispersion k;
  for (Index i = 0; i < rows.shape[0]; ++i)
    n.rows.emplace_back(spectrum.places[i], rows.real[3 * i + 1]);
  for (Index i = 0; i < more.shape[0]; ++i)
    k.rows.emplace_back(second.places[i], more.real[3 * i + 2]);
  return joined(path, n, k, spectrum.unit);
}

Material read_material(const Source& source, const std::string& unit, bool optical,
                       std::span<const double> wavelengths = {}) {
  InputFile file(source.path);
  std::string bytes;
  file.read_rest(bytes);
  if (bytes.empty()) fail(source.path, "is empty");
  const std::string name = lower_case(source.path);
  const std::size_t data = ('\n' + bytes).find("\nDATA:");
  if (name.ends_with(".yml") || name.ends_with(".yaml") ||
      (data != std::string::npos && bytes.find("type:", data) != std::string::npos)) {
    if (!source.columns.empty()) fail(source.path, "is YAML, which has no columns to name");
    auto [n, k] = read_refractiveindex(source.path, bytes);
    std::vector<double> wanted;
    for (const double wavelength : wavelengths) wanted.push_back(converted(wavelength, unit, "um"));
    return joined(source.path, std::move(n), std::move(k), "um", wanted);
  }
  Declaration declaration = material_columns(unit, optical);
  declaration.roles[1][0].otherwise = 0;  // A table of k has no n.
  const Source described = with_ddscat_columns(source, bytes);
  ArrayReader reader(std::move(file), std::move(bytes), described, declaration);
  return from_tables(reader, unit, optical, !described.columns.empty());
}

}  // namespace

IndexTable read_indices(const Source& source, const std::string& unit,
                        std::span<const double> wavelengths) {
  const auto known = find_unit(Quantity::length, unit);
  if (!known)
    fail("the unit", "is \"{}\"; it must be one of {}", excerpt(unit),
         list_units(Quantity::length));
  const std::string wanted(known->symbol);
  auto [spectrum, is_index, is_formula] = read_material(source, wanted, true, wavelengths);
  if (!find_unit(Quantity::length, spectrum.unit)) {
    if (wanted.empty())
      fail(source.path,
           "is tabulated in {}, so give the unit of the wavelengths and the body with --unit",
           spectrum.unit);
    spectrum = spectrum.in_radians(source.path);
    for (double& place : spectrum.places) place = 2 * std::numbers::pi * 299'792'458 / place;
    spectrum.unit = "m";
  }
  IndexTable table{{}, wanted.empty() ? spectrum.unit : wanted, is_formula};
  for (std::size_t i = 0; i < spectrum.places.size(); ++i) {
    const std::complex<double> value = spectrum.values[i];
    table.rows.push_back({converted(spectrum.places[i], spectrum.unit, wanted),
                          is_index ? value : std::sqrt(value)});
  }
  std::ranges::stable_sort(table.rows, {}, &vie::IndexSample::wavelength);
  return table;
}

Spectrum read_permittivity(const Source& source, const std::string& unit) {
  Material material = read_material(source, unit, false);
  for (std::complex<double>& value : material.spectrum.values)
    value *= material.is_index ? value : 1;
  return material.spectrum.in_radians(source.path);
}

}  // namespace kernfold::io
