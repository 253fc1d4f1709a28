#include "io/measured.hpp"

#include <algorithm>
#include <numbers>

namespace kernfold::io {

Samples read_samples(const Source& source) {
  const NumberArray rows =
      read_rows(source, {{{{"time", "t|tau|(elapsed|reduced|step|test)?times?", Quantity::time}},
                          {{"value", "values?|(relaxation)?modulus", Quantity::any, "", {}, true}}},
                         Others::refused,
                         false});
  Samples samples{.times = {}, .values = {}, .time_unit = rows.columns[0].unit};
  for (Index i = 0; i < rows.shape.size(); i += 2) {
    if (rows.real[i] < 0)
      fail(rows.locate(i), "the time is {}; times must be at least 0", rows.real[i]);
    samples.times.push_back(rows.real[i]);
    samples.values.push_back(rows.real[i + 1]);
  }
  return samples;
}

Spectrum Spectrum::in_radians(const std::string& path) const {
  if (unit.empty()) fail(path, "the unit of its wavelengths is not known; give it with --unit");
  const auto length = find_unit(Quantity::length, unit);
  const long double factor = 2 * std::numbers::pi_v<long double> *
                             (length ? 299'792'458 / length->size
                                     : find_unit(Quantity::frequency, unit).value_or(Unit{}).size);
  std::vector<std::pair<double, std::complex<double>>> rows;
  rows.reserve(places.size());
  for (std::size_t i = 0; i < places.size(); ++i)
    rows.emplace_back(length ? factor / places[i] : factor * places[i], values[i]);
  std::ranges::stable_sort(rows, {}, &decltype(rows)::value_type::first);
  Spectrum spectrum{{}, "rad/s", {}};
  for (const auto& [omega, value] : rows) {
    spectrum.places.push_back(omega);
    spectrum.values.push_back(value);
  }
  return spectrum;
}

std::vector<Column> spectral_role(const std::string& unit, bool optical) {
  const bool is_length = unit.empty() ? optical : find_unit(Quantity::length, unit).has_value();
  const auto or_else = [&](const char* usual) { return is_length || unit.empty() ? usual : unit; };
  std::vector<Column> role{
      {"frequency", "|f|nu|(reduced)?freq(uency|uencies)?", Quantity::frequency, or_else("Hz")},
      {"omega", "w|omega|ang(ular)?freq(uency)?(omega|w)?", Quantity::frequency, or_else("rad/s")},
      {"energy", "(photon)?energy|wavenumber", Quantity::frequency, or_else("")},
      {"wl", "wl", Quantity::length, is_length && !optical ? unit : ""}};
  role.insert(is_length ? role.begin() : role.end() - 1,
              {"wavelength", "|lam(bda)?|wvl|(vacuum)?wave(lengths?)?(lambda)?", Quantity::length,
               is_length ? unit : ""});
  return role;
}

Spectrum places_of(const NumberArray& rows) {
  const Found& axis = rows.columns[0];
  if (axis.name == "omega" && axis.written.ends_with("Hz"))
    fail(rows.path,
         "omega in {} could count cycles or radians; name it frequency with --columns, or give it "
         "in rad/s",
         axis.written);
  if (axis.name == "energy" && axis.unit.empty())
    fail(rows.path,
         "its energies or wavenumbers have no unit; give it with --columns, as in \"energy (eV)\"");
  Spectrum spectrum{{}, axis.unit, {}};
  for (Index i = 0; i < rows.shape.size(); i += rows.shape[1]) {
    if (!(rows.real[i] > 0) || (rows.is_complex() && rows.imaginary[i] != 0))
      fail(rows.locate(i), "the {} is {}; it must be positive and real", axis.name, rows.real[i]);
    spectrum.places.push_back(rows.real[i]);
  }
  if (spectrum.places.empty()) fail(rows.path, "has no rows");
  return spectrum;
}

Spectrum read_moduli(const Source& source, const std::string& unit) {
  const auto part = [](const char* words, const char* primes, const char* suffixes) {
    return fmt::format("{0}({1}){0}(part)?([egkm]?{2})?|{0}{2}|[eg]({3})",
                       "(shear|tensile)?([egkm]|mod|modulus|moduli)?", words, primes, suffixes);
  };
  const NumberArray rows = read_rows(
      source,
      {{spectral_role(unit, false),
        {{"storage", part("stor|storage|elastic|re|real|prime", "'", "p|1"), Quantity::pressure},
         {"complex modulus", "[egkm]|(complex)?modulus", Quantity::pressure}},
        {{"loss", part("loss|viscous|im|imag|imaginary|doubleprime", "''", "pp|2"),
          Quantity::pressure, "", 0},
         {"tan delta",
          "(loss|damping)?(tan(d|del|delta)?|tangent)|(loss|damping)factor(tandelta)?"}}},
       Others::ignored});
  const bool has_loss = rows.columns[2].place >= 0;
  if (rows.is_complex() ? has_loss : !has_loss || rows.columns[1].name != "storage")
    fail(source.path,
         "needs a storage modulus with a loss modulus or tan delta, or one column of complex "
         "moduli");
  Spectrum spectrum = places_of(rows);
  for (Index i = 1; i < rows.shape.size(); i += 3) {
    const double loss = has_loss ? rows.real[i + 1] : rows.imaginary[i];
    spectrum.values.emplace_back(rows.real[i],
                                 rows.columns[2].name == "tan delta" ? loss * rows.real[i] : loss);
  }
  return spectrum.in_radians(source.path);
}

}  // namespace kernfold::io
