#include "io/npy.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <limits>
#include <tuple>
#include <utility>

#include "io/text.hpp"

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

/// Converts `count` real numbers that are `gap` bytes apart, and puts them `stride` apart.
using Convert = void(const char* bytes, Index gap, bool swap, Index count, double* to,
                     Index stride);

template <double (*read)(const char*, bool)>
void convert_each(const char* bytes, Index gap, bool swap, Index count, double* to, Index stride) {
  if (read == read_number<double> && !swap && gap == sizeof(double) && stride == 1) {
    std::copy_n(bytes, count * gap, reinterpret_cast<char*>(to));
  } else {
    for (Index i = 0; i < count; ++i) to[i * stride] = read(bytes + i * gap, swap);
  }
}

template <class T>
constexpr Convert* from = convert_each<read_number<T>>;

}  // namespace

struct NpyReader::Type {
  std::string_view code;
  Index size;  ///< Of an element, in bytes.
  Convert* convert;

  [[nodiscard]] bool is_complex() const { return code[0] == 'c'; }
};

namespace {

using Type = NpyReader::Type;

constexpr std::array<Type, 14> types{{
    {"f8", 8, from<double>},
    {"f4", 4, from<float>},
    {"f2", 2, convert_each<read_half>},
    {"c16", 16, from<double>},
    {"c8", 8, from<float>},
    {"i8", 8, from<std::int64_t>},
    {"i4", 4, from<std::int32_t>},
    {"i2", 2, from<std::int16_t>},
    {"i1", 1, from<std::int8_t>},
    {"u8", 8, from<std::uint64_t>},
    {"u4", 4, from<std::uint32_t>},
    {"u2", 2, from<std::uint16_t>},
    {"u1", 1, from<std::uint8_t>},
    {"b1", 1, from<std::uint8_t>},
}};

/// The Python dictionary at the head of the file.
class Header {
 public:
  Header(std::string_view text, const std::string& path) : text_(text), path_(path) {}

  [[nodiscard]] bool fortran_order() const { return after("fortran_order").starts_with("True"); }

  /// The element type, and whether its bytes need swapping.
  [[nodiscard]] std::pair<const Type*, bool> type() const {
    const std::string_view value = after("descr");
    std::string_view code = value.substr(0, value.find_first_of("'\"", 1));
    if (code.size() > 2 && (code[0] == '\'' || code[0] == '"')) {
      code.remove_prefix(1);
      const bool swap = code[0] == (little_endian ? '>' : '<');
      const bool ordered = std::string_view("<>=|").find(code[0]) != std::string_view::npos;
      const auto* type = std::ranges::find(types, code.substr(ordered ? 1 : 0), &Type::code);
      if (type != types.end()) return {type, swap};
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

NpyReader::NpyReader(InputFile file, std::string head)
    : file_(std::move(file)), held_(std::move(head)) {
  const std::string& path = file_.path();
  const std::string_view start = fetch(0, 12);
  if (!start.starts_with(npy_magic))
    fail(path, "is not a .npy file: it does not begin with \\x93NUMPY");
  if (start.size() < 12) fail(path, "ends inside its header");
  const int version = static_cast<unsigned char>(start[6]);
  if (version < 1 || version > 3) fail(path, "has .npy version {}; 1 to 3 can be read", version);
  const Index header_from = version == 1 ? 10 : 12;
  const Index header_size = version == 1 ? read_as<std::uint16_t>(&start[8], !little_endian)
                                         : read_as<std::uint32_t>(&start[8], !little_endian);
  const std::string_view text = fetch(header_from, header_size);
  if (std::ssize(text) < header_size) fail(path, "ends inside its header");

  const std::size_t hash = std::min(text.find('#'), text.size());
  comment = text.substr(hash);
  const Header header(text.substr(0, hash), path);
  shape_ = header.shape();
  std::tie(type_, swap_) = header.type();
  column_major_ = header.fortran_order() && shape_.rank() > 1;
  data_from_ = header_from + header_size;
  if (file_.size()) require_data(*file_.size() - data_from_);
}

bool NpyReader::is_complex() const { return type_->is_complex(); }

NumberArray NpyReader::read(Index count) {
  constexpr Index least_run = 512;  // In Fortran's order, each column of a part costs a seek.
  const Index all_rows = this->rows();
  const Index columns = all_rows > 0 ? shape_.size() / all_rows : 0;
  Index rows = all_rows - next_row_;
  if (columns > 0) rows = std::min(rows, std::max(count / columns, column_major_ ? least_run : 1));
  std::vector<Index> extents(shape_.extents().begin(), shape_.extents().end());
  extents.resize(std::max<std::size_t>(extents.size(), rows == 0 ? 1 : 0));
  if (!extents.empty()) extents[0] = rows;

  // A header may claim any size, so the data is found before there is room for it.
  NumberArray part{.path = file_.path(), .shape = Shape(extents), .first_row = next_row_};
  const Index size = part.shape.size();
  const char* const bytes = column_major_ ? elements(0, file_.size() ? 0 : shape_.size())
                                          : elements(next_row_ * columns, size);
  part.real.resize(size);
  part.imaginary.resize(type_->is_complex() ? size : 0);
  if (!column_major_ && size > 0) convert(bytes, size, part, 0, 1);
  for (Index column = 0; column_major_ && size > 0 && column < columns; ++column) {
    convert(elements(column_major_position(shape_, column) + next_row_, rows), rows, part, column,
            columns);
  }

  next_row_ += rows;
  if (next_row_ == all_rows && !file_.size()) {
    file_.read_rest(held_);
    require_data(held_from_ + std::ssize(held_) - data_from_);
  }
  return part;
}

std::string_view NpyReader::fetch(Index offset, Index size) {
  const Index held_to = held_from_ + std::ssize(held_);
  if (offset < held_from_ || offset > held_to) {
    file_.seek(offset);
    held_.clear();
    held_from_ = offset;
  } else if (offset + size > held_to) {
    held_.erase(0, offset - std::exchange(held_from_, offset));
  }
  const Index end = offset - held_from_ + size;
  while (std::ssize(held_) < end && file_.read_more(held_, end - std::ssize(held_))) {
  }
  return std::string_view(held_).substr(offset - held_from_, size);
}

const char* NpyReader::elements(Index position, Index count) {
  if (count == 0) return nullptr;
  const std::string_view bytes = fetch(data_from_ + position * type_->size, count * type_->size);
  if (std::ssize(bytes) < count * type_->size)
    require_data(position * type_->size + std::ssize(bytes));
  return bytes.data();
}

void NpyReader::convert(const char* bytes, Index count, NumberArray& part, Index place,
                        Index stride) const {
  const Index size = type_->size;
  type_->convert(bytes, size, swap_, count, &part.real[place], stride);
  if (type_->is_complex())
    type_->convert(bytes + size / 2, size, swap_, count, &part.imaginary[place], stride);
}

void NpyReader::require_data(Index bytes) const {
  if (bytes == shape_.size() * type_->size) return;
  fail(file_.path(), "has {} bytes of data, but its shape {} needs {}", bytes, to_string(shape_),
       shape_.size() * type_->size);
}

std::string npy_header(const Shape& shape, bool complex, const std::vector<std::string>& comments) {
  std::string text = fmt::format("{{'descr': '{}{}', 'fortran_order': False, 'shape': ({}{}), }}",
                                 little_endian ? '<' : '>', complex ? "c16" : "f8",
                                 fmt::join(shape.extents(), ", "), shape.rank() == 1 ? "," : "");
  for (const std::string& comment : comments) text += " # " + comment;
  text.append(20 - std::to_string(shape[0]).size(), ' ');
  text.append(63 - (10 + text.size()) % 64, ' ').push_back('\n');  // Data starts on 64 bytes.
  return std::string(npy_magic) +
         std::string{1, 0, static_cast<char>(text.size() & 0xff),
                     static_cast<char>(text.size() >> 8)} +
         text;
}

}  // namespace kernfold::io
