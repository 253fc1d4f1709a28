#include "io/lines.hpp"

#include <unicode/ucnv.h>
#include <unicode/unistr.h>

#include <algorithm>
#include <utility>

#include "io/text.hpp"

namespace kernfold::io {

struct LineReader::Decoder {
  explicit Decoder(std::string_view head) {
    UErrorCode status = U_ZERO_ERROR;
    const auto size = static_cast<int>(std::min<std::size_t>(head.size(), 4));
    const char* marked = ucnv_detectUnicodeSignature(head.data(), size, nullptr, &status);
    converter.adoptInstead(ucnv_open(marked != nullptr ? marked : "UTF-8", &status));
    ucnv_setToUCallBack(converter.getAlias(), UCNV_TO_U_CALLBACK_ESCAPE, UCNV_ESCAPE_C, nullptr,
                        nullptr, &status);
    if (U_FAILURE(status) != 0) throw Error(u_errorName(status));
  }

  icu::LocalUConverterPointer converter;
};

LineReader::LineReader(InputFile file, std::string head)
    : file_(std::move(file)), decoder_(std::make_shared<Decoder>(head)), raw_(std::move(head)) {}

bool LineReader::refill() {
  if (!decoder_) return false;
  const bool more = file_.read_more(raw_);
  text_.erase(0, std::exchange(position_, 0));
  const std::size_t old_size = text_.size();
  UErrorCode status = U_ZERO_ERROR;
  icu::UnicodeString wide;
  // An escape takes four characters for a byte, and a few bytes may be left from the last block.
  const auto room = static_cast<int>(4 * std::min<std::size_t>(raw_.size(), 1 << 17) + 64);
  UChar* const begin = wide.getBuffer(room);
  UChar* end = begin;
  const char* in = raw_.data();
  const char* const last = in + std::min<std::size_t>(raw_.size(), 1 << 17);
  const bool ends = !more && last == in + raw_.size();
  ucnv_toUnicode(decoder_->converter.getAlias(), &end, begin + room, &in, last, nullptr,
                 static_cast<UBool>(ends), &status);
  wide.releaseBuffer(static_cast<int>(end - begin));
  wide.toUTF8String(text_);
  raw_.erase(0, in - raw_.data());
  if (ends) decoder_.reset();
  if (U_FAILURE(status) != 0 || text_.find('\0', old_size) != std::string::npos)
    fail(path(), "is not a text file in UTF-8, or in UTF-16 or UTF-32 with a byte-order mark");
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
  if (!std::ranges::all_of(line, [](char c) { return c == '\t' || (c >= ' ' && c <= '~'); })) {
    // Joined files have byte-order marks in the middle, and those of DOS end in 1A.
    line = replaced(
        line, {{"\uFEFF", ""}, {"\x1A", ""}, {"\u200B", ""}, {"\u00A0", " "}, {"\u2212", "-"}});
  }
  ++number_;
  return true;
}

}  // namespace kernfold::io
