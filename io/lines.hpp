#pragma once

#include <iconv.h>

#include <memory>
#include <string>
#include <string_view>

#include "host/core/files.hpp"
#include "kernfold/view.hpp"

namespace kernfold::io {

/// The lines of a text file, in memory that does not grow with their number. Reads UTF-8, UTF-16
/// and UTF-32 with any line ends, drops byte-order marks, and replaces typographic spaces and minus
/// signs by plain ones.
class LineReader {
 public:
  /// `head` is what has already been read from the file.
  LineReader(InputFile file, std::string head);

  /// Returns false at the end.
  bool next(std::string& line);

  /// Of the last line, from 1.
  [[nodiscard]] Index number() const { return number_; }
  [[nodiscard]] const std::string& path() const { return file_.path(); }

 private:
  bool refill();

  InputFile file_;
  std::unique_ptr<void, int (*)(iconv_t)> converter_{nullptr, iconv_close};
  std::string raw_;
  std::string text_;
  std::size_t position_ = 0;
  Index number_ = 0;
};

}  // namespace kernfold::io
