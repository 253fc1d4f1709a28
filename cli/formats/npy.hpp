// NumPy's .npy format, versions 1 to 3.
#pragma once

#include <string>
#include <string_view>

#include "cli/formats/arrays.hpp"

namespace kernfold::io {

inline constexpr std::string_view npy_magic = "\x93NUMPY";

NumberArray parse_npy(std::string_view bytes, const std::string& path);

/// For doubles or their complex form. Its length is the same for any first extent, so it can be
/// rewritten once that is known.
std::string npy_header(const Shape& shape, bool complex);

}  // namespace kernfold::io
