// NumPy's .npy format, versions 1 to 3.
#pragma once

#include <string>
#include <string_view>

#include "io/arrays.hpp"

namespace kernfold::io {

inline constexpr std::string_view npy_magic = "\x93NUMPY";

/// Reads a file's rows in parts. Only a pipe in Fortran's order has to be held whole.
class NpyReader {
 public:
  /// `head` is what has already been read from the file.
  NpyReader(InputFile file, std::string head);

  /// The next rows, of `count` values or a little more. There are none at the end.
  NumberArray read(Index count);

  [[nodiscard]] Index rows() const { return shape_.rank() > 0 ? shape_[0] : 1; }
  [[nodiscard]] const Shape& shape() const { return shape_; }
  [[nodiscard]] bool is_complex() const;
  /// Makes this the next row. A pipe cannot.
  void seek(Index row) { next_row_ = row; }
  [[nodiscard]] bool can_seek() const { return file_.size().has_value(); }

  struct Type;

  std::string comment;  ///< What follows a # in the header.

 private:
  /// Up to `size` bytes from this offset of the file, valid until the next call.
  std::string_view fetch(Index offset, Index size);
  /// The bytes of `count` elements, from the one at this position.
  const char* elements(Index position, Index count);
  /// Converts those, and puts them `stride` apart from `place` on.
  void convert(const char* bytes, Index count, NumberArray& part, Index place, Index stride) const;
  void require_data(Index bytes) const;

  InputFile file_;
  std::string held_;
  Index held_from_ = 0;  ///< The offset of `held_` in the file.
  Index data_from_ = 0;
  Shape shape_;
  const Type* type_ = nullptr;
  bool swap_ = false;
  bool column_major_ = false;
  Index next_row_ = 0;
};

/// For doubles or their complex form. Its length is the same for any first extent, so it can be
/// rewritten once that is known. The `comments` follow the dictionary as one Python comment, which
/// NumPy passes over.
std::string npy_header(const Shape& shape, bool complex, const std::vector<std::string>& comments);

}  // namespace kernfold::io
