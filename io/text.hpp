// Words and numbers in text.
#pragma once

#include <complex>
#include <optional>
#include <string>
#include <string_view>

#include "kernfold/view.hpp"

namespace kernfold::io {

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// `text` cut short and made printable, for a message.
std::string excerpt(std::string_view text);

/// A whole number as C, Fortran (1D-3) or NumPy (1+2j, (1+2j), nan) writes it. A comma is a decimal
/// mark.
struct Number {
  std::complex<double> value;
  bool is_complex = false;
};
std::optional<Number> parse_number(std::string_view text);

/// A whole number in decimal, with no plus sign, if `text` is one that fits.
std::optional<Index> parse_integer(std::string_view text);

}  // namespace kernfold::io
