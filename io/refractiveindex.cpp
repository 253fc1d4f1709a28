#include "io/refractiveindex.hpp"

#include <yaml-cpp/yaml.h>

#include <cmath>

#include "io/cells.hpp"
#include "io/text.hpp"

namespace kernfold::io {
namespace {

/// The database's nine formulas for n, at `w` micrometres. Its C1 is c[0], and c has at least 17.
double index_by_formula(int number, const std::vector<double>& c, double w) {
  const double w2 = w * w;
  // A term that is absent stays 0 at its pole.
  const auto over = [](double a, double b) { return a == 0 ? 0 : a / b; };
  const auto pairs = [&](std::size_t first, const auto& term) {
    double sum = c[0];
    for (std::size_t i = first; i + 1 < c.size(); i += 2) sum += term(c[i], c[i + 1]);
    return sum;
  };
  const auto power = [&](double a, double b) { return a * std::pow(w, b); };
  switch (number) {
    case 1:  // Sellmeier
      return std::sqrt(1 + pairs(1, [&](double a, double b) { return over(a * w2, w2 - b * b); }));
    case 2:  // Sellmeier, with its poles squared
      return std::sqrt(1 + pairs(1, [&](double a, double b) { return over(a * w2, w2 - b); }));
    case 3:  // Polynomial
      return std::sqrt(pairs(1, power));
    case 4:  // The database's own
      return std::sqrt(pairs(9, power) + over(power(c[1], c[2]), w2 - std::pow(c[3], c[4])) +
                       over(power(c[5], c[6]), w2 - std::pow(c[7], c[8])));
    case 5:  // Cauchy
      return pairs(1, power);
    case 6:  // Gases
      return 1 + pairs(1, [&](double a, double b) { return over(a, b - 1 / w2); });
    case 7:  // Herzberger
      return c[0] + (c[1] + c[2] / (w2 - 0.028)) / (w2 - 0.028) +
             w2 * (c[3] + w2 * (c[4] + w2 * c[5]));
    case 8: {  // Lorentz and Lorenz's (n^2 - 1) / (n^2 + 2)
      const double ratio = c[0] + over(c[1] * w2, w2 - c[2]) + c[3] * w2;
      return std::sqrt((1 + 2 * ratio) / (1 - ratio));
    }
    default:  // Exotic
      return std::sqrt(c[0] + over(c[1], w2 - c[2]) +
                       over(c[3] * (w - c[4]), std::pow(w - c[4], 2) + c[5]));
  }
}

std::vector<double> numbers_in(std::string_view text, const std::string& where) {
  std::vector<double> numbers;
  for (const std::string_view word : words_of(text, " \t\r\n")) {
    const std::optional<Number> number = parse_number(word);
    if (!number || number->is_complex || !std::isfinite(number->value.real()) ||
        is_among(',', word))
      fail(where, "\"{}\" is not a real number", excerpt(word));
    numbers.push_back(number->value.real());
  }
  return numbers;
}

/// Reads one entry of DATA into those of n and k that it gives.
void read_entry(const std::string& path, const YAML::Node& entry, Dispersion& n, Dispersion& k) {
  const auto at = [&](int line) { return fmt::format("{}:{}", path, line + 1); };
  const std::string where = at(entry.Mark().line);
  const auto text = [&](const char* key) {
    if (!entry[key] || !entry[key].IsScalar()) fail(where, "the entry has no {}", key);
    return entry[key].Scalar();
  };
  const std::string type = text("type");
  const bool formula =
      type.size() == 9 && type.starts_with("formula ") && is_among(type[8], "123456789");
  const bool has_n = formula || type == "tabulated n" || type == "tabulated nk";
  const bool has_k = type == "tabulated k" || type == "tabulated nk";
  if (!has_n && !has_k)
    fail(where, "has the type \"{}\"; expected tabulated n, k or nk, or formula 1 to 9",
         excerpt(type));
  if ((has_n && !n.rows.empty()) || (has_k && !k.rows.empty()))
    fail(where, "gives {} a second time", has_n && !n.rows.empty() ? "n" : "k");
  if (formula) {
    const int number = type[8] - '0';
    const std::vector<double> range =
        numbers_in(text(entry["range"] ? "range" : "wavelength_range"), where);
    std::vector<double> c = numbers_in(text("coefficients"), where);
    if (range.size() != 2 || !(range[0] > 0 && range[0] <= range[1]))
      fail(where, "its range must be two positive wavelengths, in order");
    const std::size_t most = number == 8 ? 4 : number > 6 ? 6 : 99;
    if (c.empty() || c.size() > most)
      fail(where, "has {} coefficients; {} takes 1 to {}", c.size(), type, most);
    c.resize(std::max<std::size_t>(17, c.size() | 1));
    n = {{{range[0], 0}, {range[1], 0}}, [=](double w) { return index_by_formula(number, c, w); }};
    return;
  }
  const std::string data = text("data");
  int line = entry["data"].Mark().line;
  for (const std::string_view row : split(data, '\n')) {
    const std::vector<double> x = numbers_in(row, at(++line));
    if (x.empty()) continue;
    if (x.size() != (has_n && has_k ? 3 : 2) || x[0] <= 0)
      fail(at(line), "expected a positive wavelength and {}",
           has_n && has_k ? "then n and k" : "one value");
    if (has_n) n.rows.emplace_back(x[0], x[1]);
    if (has_k) k.rows.emplace_back(x[0], x.back());
  }
  if ((has_n ? n : k).rows.empty()) fail(where, "the entry has no rows");
}

}  // namespace

std::pair<Dispersion, Dispersion> read_refractiveindex(const std::string& path,
                                                       const std::string& bytes) {
  try {
    const YAML::Node root = YAML::Load(bytes);
    if (!root.IsMap() || !root["DATA"] || !root["DATA"].IsSequence())
      fail(path, "has no list named DATA, as a material of refractiveindex.info has");
    std::pair<Dispersion, Dispersion> both;
    for (const YAML::Node& entry : root["DATA"]) read_entry(path, entry, both.first, both.second);
    return both;
  } catch (const YAML::Exception& error) {
    fail(fmt::format("{}:{}", path, error.mark.line + 1), "is not valid YAML: {}",
         excerpt(error.msg));
  }
}

}  // namespace kernfold::io
