#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "cli/formats/terms_table.hpp"
#include "kernfold/soe/kernel.hpp"

namespace kernfold::cli {

/// The options that `fit` and `convolve` share: a kernel, and how to fit it.
class KernelOptions {
 public:
  /// These options, and then a command's `own`.
  std::vector<Option> with(const std::vector<Option>& own);

  /// The kernel, with what its table says of it if it has one.
  [[nodiscard]] TermsTable load() const;
  [[nodiscard]] bool needs_fit() const { return name_ != "terms"; }

  soe::FitOptions fit{.progress = show_progress};

 private:
  std::string name_;
  std::optional<double> alpha_;
  std::optional<double> beta_;
  std::optional<double> tau_;
  std::string terms_;
  bool relaxation_times_ = false;
};

}  // namespace kernfold::cli
