#include "io/signal.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <limits>
#include <utility>

namespace kernfold::io {
namespace {

NumberArray read_part(ArrayReader& reader) {
  constexpr Index part_size = 1 << 17;
  NumberArray part = reader.read(part_size);
  if (part.shape.rank() < 1 || part.shape.rank() > 2) {
    fail(part.path, "has shape {}; expected (steps) or (steps, channels)", to_string(part.shape));
  }
  return part;
}

/// Sums up the rows, a part at a time.
class Surveyor {
 public:
  explicit Surveyor(std::optional<Index> time_column) : column_(time_column) {}

  /// Returns false at the end.
  bool add(const NumberArray& part) {
    if (part.real.empty()) return false;
    for (Index row = 0; column_ && row < part.shape[0]; ++row) {
      const Index element = row * part.shape[1] + *column_;
      const double time = part.real[element];
      if (rows_ + row == 0) {
        first_ = last_ = time;
        continue;
      }
      if (time <= last_)
        fail(part.locate(element), "the time {} is not later than the one before, {}", time, last_);
      shortest_ = std::min(shortest_, time - last_);
      longest_ = std::max(longest_, time - last_);
      last_ = time;
    }
    rows_ += part.shape[0];
    return true;
  }

  [[nodiscard]] Survey result() const {
    if (rows_ < 2) return {1, 1, 1};  // Any step serves a signal that takes none.
    const double rounding =
        4 * std::numeric_limits<double>::epsilon() * std::max(std::abs(first_), std::abs(last_));
    const bool even = longest_ - shortest_ <= rounding;
    const double duration = last_ - first_;
    return {rows_ - 1, duration, even ? duration / static_cast<double>(rows_ - 1) : shortest_,
            even};
  }

 private:
  std::optional<Index> column_;
  Index rows_ = 0;
  double first_ = 0;
  double last_ = 0;
  double shortest_ = HUGE_VAL;
  double longest_ = 0;
};

}  // namespace

Signal::Signal(Source source, std::optional<Index> column, const std::string& unit)
    : source_(std::move(source)),
      // Beside a "time", a "T" is a temperature.
      declaration_{
          .roles = {{{.name = "time",
                      .pattern = "time",
                      .quantity = Quantity::time,
                      .otherwise = 0,
                      .by_unit = true,
                      .assumed = unit},
                     {.name = "t", .pattern = "t", .quantity = Quantity::time, .assumed = unit}}},
          .complex = false,
          .first_at = column},
      reader_(source_, declaration_) {
  const NumberArray& first = ahead_.emplace_back(read_part(reader_));
  if (first.shape.rank() == 2) columns = first.shape[1];
  if (first.columns.empty() || first.columns[0].place < 0 || (columns == 1 && !column)) return;
  if (columns == 1) fail(source_.path, "has times but no signal");
  time_column = first.columns[0].place;
  time_unit = first.columns[0].unit;
}

Survey Signal::survey() {
  if (const auto rows = reader_.rows(); rows && !time_column)
    return {std::max<Index>(*rows - 1, 1)};
  // A long file is read again, in constant memory. A pipe cannot be, so its rows are kept.
  const bool can_repeat = std::filesystem::is_regular_file(source_.path);
  do {
    ahead_.push_back(read_part(reader_));
  } while (!can_repeat && !ahead_.back().real.empty());
  Surveyor surveyor(time_column);
  if (ahead_.back().real.empty()) {
    for (const NumberArray& part : ahead_) surveyor.add(part);
  } else {
    for (ArrayReader again(source_, declaration_); surveyor.add(read_part(again));) {
    }
  }
  return surveyor.result();
}

NumberArray Signal::next() {
  if (ahead_.empty()) ahead_.push_back(read_part(reader_));
  NumberArray part = std::move(ahead_.front());
  ahead_.pop_front();
  if (time_column) return part;
  part.require_no_empty_row();
  if (columns == 1 && part.blank_line > 0 && warning.empty()) {
    if (source_.unclear != Source::Unclear::skipped)
      fail(fmt::format("{}:{}", source_.path, part.blank_line),
           "a blank line could be a missing value, which would shift the later times; fill it in, "
           "or give --unclear-lines skip");
    warning = fmt::format(
        "{}:{}: a blank line was skipped; if it is a missing value, all later times are wrong",
        source_.path, part.blank_line);
  }
  return part;
}

}  // namespace kernfold::io
