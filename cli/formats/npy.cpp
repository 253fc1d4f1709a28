#include "cli/formats/npy.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>

#include "cli/formats/text.hpp"

namespace kernfold::io {
namespace {

constexpr bool little_endian = std::endian::native == std::endian::little;

template <class T>
T read_as(const char* bytes, bool swap) {
  std::array<char, sizeof(T)> raw{};
  std::copy_n(bytes, raw.size(), raw.begin());
  if (swap) std::ranges::reverse(raw);
  return std::bit_cast<T>(raw);
}

template <class T>
double read_number(const char* bytes, bool swap) {
  return static_cast<double>(read_as<T>(bytes, swap));
}

double read_half(const char* bytes, bool swap) {
  const int bits = read_as<std::uint16_t>(bytes, swap);
  const int exponent = bits >> 10 & 31;
  const int fraction = bits & 1023;
  double value =
      exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(fraction + 1024, exponent - 25);
  if (exponent == 31) value = fraction == 0 ? HUGE_VAL : std::numeric_limits<double>::quiet_NaN();
  return bits >> 15 != 0 ? -value : value;
}

struct Type {
  std::string_view code;
  std::size_t size;  ///< Of one real number.
  double (*read)(const char* bytes, bool swap);

  [[nodiscard]] std::size_t parts() const { return code[0] == 'c' ? 2 : 1; }
};

constexpr std::array<Type, 14> types{{
    {"f8", 8, read_number<double>},
    {"f4", 4, read_number<float>},
    {"f2", 2, read_half},
    {"c16", 8, read_number<double>},
    {"c8", 4, read_number<float>},
    {"i8", 8, read_number<std::int64_t>},
    {"i4", 4, read_number<std::int32_t>},
    {"i2", 2, read_number<std::int16_t>},
    {"i1", 1, read_number<std::int8_t>},
    {"u8", 8, read_number<std::uint64_t>},
    {"u4", 4, read_number<std::uint32_t>},
    {"u2", 2, read_number<std::uint16_t>},
    {"u1", 1, read_number<std::uint8_t>},
    {"b1", 1, read_number<std::uint8_t>},
}};

/// The Python dictionary at the head of the file.
class Header {
 public:
  Header(std::string_view text, const std::string& path) : text_(text), path_(path) {}

  [[nodiscard]] bool fortran_order() const { return after("fortran_order").starts_with("True"); }

  /// The element type, and whether its bytes need swapping.
  [[nodiscard]] std::pair<Type, bool> type() const {
    const std::string_view value = after("descr");
    std::string_view code = value.substr(0, value.find_first_of("'\"", 1));
    if (code.size() > 2 && (code[0] == '\'' || code[0] == '"')) {
      code.remove_prefix(1);
      const bool swap = code[0] == (little_endian ? '>' : '<');
      const bool ordered = std::string_view("<>=|").find(code[0]) != std::string_view::npos;
      const auto* type = std::ranges::find(types, code.substr(ordered ? 1 : 0), &Type::code);
      if (type != types.end()) return {*type, swap};
    }
    fail(path_,
         "has the type {}; use integers, or real or complex numbers of up to double precision",
         excerpt(value.substr(0, value.find(','))));
  }

  [[nodiscard]] Shape shape() const {
    std::string_view rest = after("shape");
    if (!rest.starts_with('(') || rest.find(')') == std::string_view::npos) malformed("shape");
    rest = rest.substr(1, rest.find(')') - 1);
    std::vector<Index> extents;
    while (!trim(rest).empty()) {
      const std::size_t comma = std::min(rest.find(','), rest.size());
      std::string_view word = trim(rest.substr(0, comma));
      if (word.ends_with('L')) word.remove_suffix(1);  // Python 2
      const char* const last = word.data() + word.size();
      const auto [end, error] = std::from_chars(word.data(), last, extents.emplace_back());
      if (error != std::errc() || end != last) malformed("shape");
      rest.remove_prefix(std::min(comma + 1, rest.size()));
    }
    try {
      return Shape(extents);
    } catch (const InvalidArgument& error) {
      fail(path_, "{}", error.what());
    }
  }

 private:
  [[nodiscard]] std::string_view after(std::string_view key) const {
    const std::size_t colon = text_.find(':', text_.find(key));
    if (colon == std::string_view::npos) malformed(key);
    return trim(text_.substr(colon + 1));
  }

  [[noreturn]] void malformed(std::string_view key) const {
    fail(path_, "has no valid '{}' in its header", key);
  }

  std::string_view text_;
  const std::string& path_;
};

/// Where the element at row-major position `index` is in a column-major file.
Index column_major_position(const Shape& shape, Index index) {
  Index position = 0;
  for (int axis = shape.rank() - 1; axis >= 0; --axis) {
    position = position * shape[axis] + index % shape[axis];
    index /= shape[axis];
  }
  return position;
}

}  // namespace

NumberArray parse_npy(std::string_view bytes, const std::string& path) {
  if (!bytes.starts_with(npy_magic))
    fail(path, "is not a .npy file: it does not begin with \\x93NUMPY");
  if (bytes.size() < 12) fail(path, "ends inside its header");
  const int version = static_cast<unsigned char>(bytes[6]);
  if (version < 1 || version > 3) fail(path, "has .npy version {}; 1 to 3 can be read", version);
  const std::size_t header_size = version == 1 ? read_as<std::uint16_t>(&bytes[8], !little_endian)
                                               : read_as<std::uint32_t>(&bytes[8], !little_endian);
  bytes.remove_prefix(version == 1 ? 10 : 12);
  if (header_size > bytes.size()) fail(path, "ends inside its header");
  const Header header(bytes.substr(0, header_size), path);
  bytes.remove_prefix(header_size);

  NumberArray array{.path = path, .shape = header.shape()};
  const auto [type, swap] = header.type();
  const bool column_major = header.fortran_order();
  const auto count = static_cast<std::size_t>(array.shape.size());
  const std::size_t stride = type.size * type.parts();
  if (count * stride != bytes.size()) {
    fail(path, "has {} bytes of data, but its shape {} needs {}", bytes.size(),
         to_string(array.shape), count * stride);
  }
  array.real.resize(count);
  array.imaginary.resize(count * (type.parts() - 1));
  for (Index i = 0; i < array.shape.size(); ++i) {
    const Index position = column_major ? column_major_position(array.shape, i) : i;
    const char* const element = &bytes[static_cast<std::size_t>(position) * stride];
    array.real[i] = type.read(element, swap);
    if (array.is_complex()) array.imaginary[i] = type.read(element + type.size, swap);
  }
  return array;
}

std::string npy_header(const Shape& shape, bool complex) {
  std::string text = fmt::format("{{'descr': '{}{}', 'fortran_order': False, 'shape': ({}{}), }}",
                                 little_endian ? '<' : '>', complex ? "c16" : "f8",
                                 fmt::join(shape.extents(), ", "), shape.rank() == 1 ? "," : "");
  text.append(20 - std::to_string(shape[0]).size(), ' ');
  text.append(63 - (10 + text.size()) % 64, ' ').push_back('\n');  // Data starts on 64 bytes.
  return std::string(npy_magic) +
         std::string{1, 0, static_cast<char>(text.size() & 0xff),
                     static_cast<char>(text.size() >> 8)} +
         text;
}

}  // namespace kernfold::io
