// The table of exponentials that `fit` writes and `--kernel terms` reads.
#pragma once

#include <optional>
#include <string>

#include "io/columns.hpp"
#include "kernfold/soe/kernel.hpp"

namespace kernfold::io {

/// The steps and the times for which a fit stands for its kernel.
struct FittedRange {
  double dt;
  double t_max;
};

struct TermsTable {
  soe::Kernel kernel;
  std::optional<FittedRange> range{};  ///< If `fit` wrote it.
  std::string time_unit{};             ///< If the table gives one.
  std::string path{};

  /// Refuses a use with these steps and times, if it leaves the range.
  void require_within(const FittedRange& use) const;
};

/// Rows are (rate, weight), or (relaxation time, weight) if `times`. A header may say otherwise.
/// Rates and weights may be complex.
TermsTable read_terms(const Source& source, bool times);

/// The comments from which `read_terms` takes the unit of time and the range.
std::string describe_unit(const std::string& unit);
std::string describe(const FittedRange& range);

}  // namespace kernfold::io
