#include "io/lines.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <utility>

namespace kernfold::io {
namespace {

using namespace std::string_view_literals;

/// The iconv name of a wide encoding, from its mark or from the zeros in its first character.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (bytes.size() < 2) return nullptr;
  if (bytes.starts_with("\xFF\xFE") || (bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || (bytes[0] == 0 && bytes[1] != 0)) return "UTF-16BE";
  return nullptr;
}

void make_plain(std::string& line) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 5> replacements{{
      {"\xEF\xBB\xBF", ""},   // A byte-order mark, which joined files have in the middle too.
      {"\x1A", ""},           // DOS's end of file.
      {"\xC2\xA0", " "},      // No-break space.
      {"\xE2\x80\x8B", ""},   // Zero-width space.
      {"\xE2\x88\x92", "-"},  // Minus sign.
  }};
  if (std::ranges::all_of(line, [](char c) { return c >= ' ' && c <= '~'; })) return;
  std::size_t length = 0;
  for (std::string_view rest = line; !rest.empty();) {
    const auto* match = replacements.end();
    if (rest[0] < ' ' || rest[0] > '~') {
      match = std::ranges::find_if(replacements,
                                   [&](const auto& r) { return rest.starts_with(r.first); });
    }
    const bool plain = match == replacements.end();
    for (const char c : plain ? rest.substr(0, 1) : match->second) line[length++] = c;
    rest.remove_prefix(plain ? 1 : match->first.size());
  }
  line.resize(length);
}

}  // namespace

LineReader::LineReader(InputFile file, std::string head)
    : file_(std::move(file)), raw_(std::move(head)) {
  if (const char* encoding = wide_encoding(raw_)) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) == -1)
      fail(path(), "cannot decode {}", encoding);
    converter_.reset(converter);
  }
}

bool LineReader::refill() {
  const bool more = file_.read_more(raw_);
  if (raw_.empty()) return false;
  text_.erase(0, std::exchange(position_, 0));
  const std::size_t old_size = text_.size();
  if (converter_) {
    text_.resize(old_size + 2 * raw_.size());
    char* in = raw_.data();
    char* out = &text_[old_size];
    std::size_t in_left = raw_.size();
    std::size_t out_left = 2 * raw_.size();
    iconv(converter_.get(), &in, &in_left, &out, &out_left);
    if (in_left > 0 && (errno != EINVAL || !more))
      fail(path(), "is not valid UTF-16 or UTF-32 after line {}", number_);
    text_.resize(text_.size() - out_left);
    raw_.erase(0, raw_.size() - in_left);
  } else {
    text_ += std::exchange(raw_, {});
  }
  if (text_.find('\0', old_size) != std::string::npos) fail(path(), "is not a text file");
  return true;
}

bool LineReader::next(std::string& line) {
  // A line end is up to three characters, all of which must be at hand.
  std::size_t length = 0;
  do {
    const auto rest = std::string_view(text_).substr(position_ + length);
    length +=
        std::ranges::find_if(rest, [](char c) { return c == '\n' || c == '\r'; }) - rest.begin();
  } while (position_ + length + 3 > text_.size() && refill());
  if (position_ == text_.size()) return false;

  line.assign(text_, position_, length);
  const std::string_view end = std::string_view(text_).substr(position_ + length, 3);
  position_ += length + (end == "\r\r\n" ? 3 : end.starts_with("\r\n") ? 2 : end.empty() ? 0 : 1);
  make_plain(line);
  ++number_;
  return true;
}

}  // namespace kernfold::io
