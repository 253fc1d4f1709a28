// The signal that `convolve` streams: a row for each time, and perhaps a column that gives it.
#pragma once

#include <deque>
#include <optional>
#include <string>

#include "io/arrays.hpp"

namespace kernfold::io {

/// What a reading of the whole signal shows.
struct Survey {
  Index steps = 0;
  /// These are of its times, if it has any. Steps that are even but for rounding have their mean.
  double duration = 0;
  double shortest_step = 0;
  bool even = true;
};

class Signal {
 public:
  /// `column` is that of the times, from 1, or 0 for none. By default the header tells.
  /// Times with no unit are taken to be in `unit`, if that is given.
  Signal(Source source, std::optional<Index> column, const std::string& unit = "");

  /// Reads to the end, and refuses times that do not increase. It comes before any `next`.
  Survey survey();
  /// The next rows. There are none at the end.
  NumberArray next();

  Index columns = 1;
  std::optional<Index> time_column;  ///< From 0.
  std::string time_unit;
  /// Of the rows that `next` has given.
  std::string warning;

 private:
  Source source_;
  Declaration declaration_;
  ArrayReader reader_;
  std::deque<NumberArray> ahead_;
};

}  // namespace kernfold::io
