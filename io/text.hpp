// Words and numbers in text.
#pragma once

#include <complex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "kernfold/view.hpp"

namespace kernfold::io {

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }
inline bool is_among(char c, std::string_view set) { return set.find(c) != std::string::npos; }

std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// `text` with the first of each pair replaced by the second.
using Replacement = std::pair<std::string_view, std::string_view>;
std::string replaced(std::string_view text, std::initializer_list<Replacement> pairs);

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
