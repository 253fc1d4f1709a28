#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "io/terms_table.hpp"
#include "kernfold/soe/fit.hpp"

namespace kernfold::cli {

/// The options that `fit` and `convolve` share: a kernel, and how to fit it.
class KernelOptions {
 public:
  /// These options, and then a command's `own`. The kernel is required unless it is `optional`.
  std::vector<Option> with(const std::vector<Option>& own, bool optional = false);

  /// The kernel, with what its table says of it if it has one.
  [[nodiscard]] io::TermsTable load(const TableOptions& tables) const;
  [[nodiscard]] const std::string& terms_path() const { return terms_; }
  [[nodiscard]] bool is_given() const { return !name_.empty(); }
  [[nodiscard]] bool needs_fit() const { return name_ != "terms" && !is_oscillator(); }
  /// Refuses an option of another kind of kernel, and the lack of one of this kind.
  void check() const;

  std::optional<double> tolerance;
  bool absolute = false;

 private:
  [[nodiscard]] bool is_oscillator() const { return name_ == "lorentz" || name_ == "drude"; }

  std::string name_;
  std::optional<double> frequency_;
  std::optional<double> damping_;
  std::optional<double> alpha_;
  std::optional<double> beta_;
  std::optional<double> tau_;
  std::string terms_;
  bool relaxation_times_ = false;
};

}  // namespace kernfold::cli
