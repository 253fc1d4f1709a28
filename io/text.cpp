#include "io/text.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>

namespace kernfold::io {
namespace {

/// Reads a real number from the front of `text`, and removes it.
std::optional<double> take_real(std::string_view& text) {
  std::string_view rest = text;
  if (rest.starts_with('+') && !rest.starts_with("+-")) rest.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), value);
  if (error == std::errc::invalid_argument) return std::nullopt;
  if (error == std::errc::result_out_of_range) {  // strtod tells overflow from underflow.
    value = std::strtod(std::string(rest.data(), end).c_str(), nullptr);
  }
  text.remove_prefix(static_cast<std::size_t>(end - text.data()));
  return value;
}

std::optional<Number> parse_plain(std::string_view text) {
  // Only a complex number has brackets: in accounts, (5) is -5.
  if (text.starts_with('(') && text.ends_with("j)")) text = text.substr(1, text.size() - 2);
  const auto is_unit = [](std::string_view rest) { return rest == "j" || rest == "i"; };
  const std::optional<double> first = take_real(text);
  if (!first) return std::nullopt;
  if (text.empty()) return Number{*first};
  if (is_unit(text)) return Number{{0, *first}, true};
  if (text.starts_with("+-")) text.remove_prefix(1);  // Older NumPy writes 1+-2j.
  if (text[0] != '+' && text[0] != '-') return std::nullopt;
  const std::optional<double> second = take_real(text);
  if (!second || !is_unit(text)) return std::nullopt;
  return Number{{*first, *second}, true};
}

}  // namespace

std::string_view trim(std::string_view text) {
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(" \t")));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

std::string replaced(std::string_view text, std::initializer_list<Replacement> pairs) {
  std::string result;
  while (!text.empty()) {
    const auto* pair =
        std::ranges::find_if(pairs, [&](const auto& p) { return text.starts_with(p.first); });
    const auto [from, to] =
        pair != pairs.end() ? *pair : Replacement(text.substr(0, 1), text.substr(0, 1));
    result += to;
    text.remove_prefix(from.size());
  }
  return result;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t most = 40;
  std::string shown(text.substr(0, most));
  std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~'; }, '?');
  return text.size() > most ? shown + "..." : shown;
}

std::optional<Number> parse_number(std::string_view text) {
  if (const std::optional<Number> number = parse_plain(text)) return number;
  if (text.starts_with(',') || text.ends_with(',')) return std::nullopt;
  std::string plain(text);
  std::ranges::replace(plain, ',', '.');
  std::ranges::replace_if(plain, [](char c) { return c == 'D' || c == 'd'; }, 'e');
  return parse_plain(plain);
}

std::optional<Index> parse_integer(std::string_view text) {
  Index value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

}  // namespace kernfold::io
