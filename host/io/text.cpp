#include "host/io/text.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstdlib>
#include <utility>

#include "host/io/files.hpp"

namespace kernfold::io {
namespace {

using namespace std::string_view_literals;

/// The iconv name of a wide encoding, from its mark or from the zeros in its first character.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.size() < 2) return nullptr;
  if (bytes.starts_with("\xFF\xFE") || (bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || (bytes[0] == 0 && bytes[1] != 0)) return "UTF-16BE";
  return nullptr;
}

std::string to_utf8(std::string bytes, const char* encoding, const std::string& path) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) fail(path, "cannot decode {}", encoding);
  std::string text(2 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left > 0) fail(path, "is not valid {} at byte {}", encoding, bytes.size() - in_left);
  text.resize(text.size() - out_left);
  return text;
}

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

std::string decode_text(std::string bytes, const std::string& path) {
  if (const char* encoding = wide_encoding(bytes))
    bytes = to_utf8(std::move(bytes), encoding, path);
  constexpr std::array<std::pair<std::string_view, std::string_view>, 8> replacements{{
      {"\r\r\n", "\n"},
      {"\r\n", "\n"},
      {"\r", "\n"},
      {"\xEF\xBB\xBF", ""},   // A byte-order mark, which joined files have in the middle too.
      {"\x1A", ""},           // DOS's end of file.
      {"\xC2\xA0", " "},      // No-break space.
      {"\xE2\x80\x8B", ""},   // Zero-width space.
      {"\xE2\x88\x92", "-"},  // Minus sign.
  }};
  std::size_t length = 0;
  for (std::string_view rest = bytes; !rest.empty();) {
    const auto* match = replacements.end();
    if (rest[0] < ' ' || rest[0] > '~') {
      match = std::ranges::find_if(replacements,
                                   [&](const auto& r) { return rest.starts_with(r.first); });
    }
    const bool plain = match == replacements.end();
    for (const char c : plain ? rest.substr(0, 1) : match->second) bytes[length++] = c;
    rest.remove_prefix(plain ? 1 : match->first.size());
  }
  bytes.resize(length);
  if (bytes.find('\0') != std::string::npos) fail(path, "is not a text file");
  return bytes;
}

std::string_view trim(std::string_view text) {
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(" \t")));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t most = 40;
  std::string shown(text.substr(0, most));
  std::ranges::replace_if(shown, [](char c) { return c < ' ' || c > '~'; }, '?');
  return text.size() > most ? shown + "..." : shown;
}

std::optional<Number> parse_number(std::string_view text, char decimal_mark) {
  if (const std::optional<Number> number = parse_plain(text)) return number;
  std::string plain(text);
  std::ranges::replace(plain, decimal_mark, '.');
  std::ranges::replace_if(plain, [](char c) { return c == 'D' || c == 'd'; }, 'e');
  return parse_plain(plain);
}

}  // namespace kernfold::io
