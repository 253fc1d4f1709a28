// The fields of a Gmsh file, in text or in binary.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <optional>

#include "io/mesh.hpp"
#include "io/text.hpp"

namespace kernfold::io {

/// A text file has a record on each line. In a binary one, records follow each other with no mark,
/// but the names of sections and a few counts are still lines of text.
class GmshFields {
 public:
  /// The file must outlive it.
  explicit GmshFields(const WholeFile& file) : path_(file.path), bytes_(file.bytes) {
    std::vector<std::string_view> format;
    if (bytes_.starts_with("$MeshFormat")) split_words(line_at(bytes_.find('\n') + 1), format);
    if (format.size() < 2 || format[1] != "1") text_.emplace(file);
  }

  [[nodiscard]] bool is_binary() const { return !text_; }
  [[nodiscard]] const std::vector<std::string_view>& words() const {
    return text_ ? text_->words : words_;
  }
  /// In a binary file, minus the number of the element that was last read.
  [[nodiscard]] Index place(Index element) const { return text_ ? text_->line() : -element; }
  [[nodiscard]] std::string where() const {
    return text_ ? text_->where() : fmt::format("{}: byte {}", path_, position_);
  }

  /// Moves to the next line that has words. Returns false at the end.
  bool next_line() {
    field_ = 0;
    in_text_ = true;
    if (text_) return text_->next();
    for (words_.clear(); words_.empty() && position_ < bytes_.size();) {
      const std::string_view line = line_at(position_);
      position_ =
          std::min(bytes_.size(), std::min(bytes_.find('\n', position_), bytes_.size()) + 1);
      split_words(line, words_);
    }
    return !words_.empty();
  }

  void expect_line(std::string_view what) {
    if (!next_line()) fail(where(), "the file ends before {}", what);
  }

  void expect_record() {
    if (text_) expect_line("the end of a section");
    in_text_ = !is_binary();
  }

  /// The number 1, which tells the order of the bytes. Sizes have `size_bytes`.
  void read_byte_order(Index size_bytes) {
    if (size_bytes != 4 && size_bytes != 8)
      fail(where(), "has numbers of {} bytes; expected 4 or 8", size_bytes);
    has_wide_sizes_ = size_bytes == 8;
    is_swapped_ = take<std::int32_t>() != 1;
  }

  Index integer() { return in_text_ ? whole_word() : take<std::int32_t>(); }
  /// Format 4.1 writes counts and the tags of nodes and elements so.
  Index size() {
    return in_text_ ? whole_word() : has_wide_sizes_ ? take<std::int64_t>() : take<std::uint32_t>();
  }

  double real() {
    const double value = text_ ? text_->number(field_++) : take<double>();
    if (!std::isfinite(value)) fail(where(), "has a number that is not finite");
    return value;
  }
  pfft::Vector point() { return {real(), real(), real()}; }

  std::string_view word() {
    if (field_ >= words().size()) fail(where(), "has {} fields, and needs more", words().size());
    return words()[field_++];
  }

 private:
  [[nodiscard]] std::string_view line_at(std::size_t start) const {
    const std::string_view rest = bytes_.substr(start);
    const std::string_view line = rest.substr(0, rest.find('\n'));
    return line.ends_with('\r') ? line.substr(0, line.size() - 1) : line;
  }

  Index whole_word() {
    const std::string_view text = word();
    const std::optional<Index> value = parse_integer(text);
    if (!value)
      fail(where(), "field {} is \"{}\", which is not a whole number", field_, excerpt(text));
    return *value;
  }

  template <class T>
  T take() {
    std::array<char, sizeof(T)> raw{};
    if (bytes_.size() - position_ < raw.size()) fail(where(), "the file ends inside a section");
    std::memcpy(raw.data(), &bytes_[position_], raw.size());
    position_ += raw.size();
    if (is_swapped_) std::ranges::reverse(raw);
    return std::bit_cast<T>(raw);
  }

  std::string path_;
  std::optional<WordReader> text_;
  std::string_view bytes_;
  std::size_t position_ = 0;
  std::vector<std::string_view> words_;
  std::size_t field_ = 0;
  bool in_text_ = true;
  bool has_wide_sizes_ = true;
  bool is_swapped_ = false;
};

}  // namespace kernfold::io
