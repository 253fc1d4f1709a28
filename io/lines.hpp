#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "host/core/files.hpp"
#include "kernfold/view.hpp"

namespace kernfold::io {

/// The lines of a text file, as UTF-8, in memory that does not grow with their number. The file is
/// UTF-8 unless a byte-order mark says otherwise, and a byte that is not valid is spelled as \xB5.
/// Any line ends will do. Typographic spaces and minus signs become plain ones.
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
  struct Decoder;

  bool refill();

  InputFile file_;
  std::shared_ptr<Decoder> decoder_;
  std::string raw_;
  std::string text_;
  std::size_t position_ = 0;
  Index number_ = 0;
};

}  // namespace kernfold::io
