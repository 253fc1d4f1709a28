// Text as editors and spreadsheets save it.
#pragma once

#include <complex>
#include <optional>
#include <string>
#include <string_view>

namespace kernfold::io {

/// Drops a byte-order mark, turns UTF-16 and UTF-32 into UTF-8, ends every line with '\n', and
/// replaces typographic spaces and minus signs by plain ones.
std::string decode_text(std::string bytes, const std::string& path);

std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// `text` cut short and made printable, for a message.
std::string excerpt(std::string_view text);

/// A whole number as C, Fortran (1D-3) or NumPy (1+2j, (1+2j), nan) writes it.
struct Number {
  std::complex<double> value;
  bool is_complex = false;
};
std::optional<Number> parse_number(std::string_view text, char decimal_mark = '.');

}  // namespace kernfold::io
