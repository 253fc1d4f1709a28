// The contract of every solver that refines.
//
// - The estimate is an upper one: the surveys find each result's true error under it. So refinement
//   stops as soon as the estimate is within the accuracy, with no further margin.
// - The memory is that of allowed_bytes, and each step checks it before it allocates.
// - A miss gives the best result, its estimate and one warning. Only a first step that fails
// throws.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "kernfold/error.hpp"

namespace kernfold::detail {

/// A step of refinement cannot be taken. Its message follows "since" in the warning. If there is no
/// result yet, the caller gets it as a refusal.
class CannotRefine : public InvalidArgument {
 public:
  using InvalidArgument::InvalidArgument;
};

/// Throws CannotRefine if `what` needs more bytes than are allowed.
void require_room(std::string_view what, double bytes, double allowed);

/// That of the best result so far.
struct Estimate {
  double error;              ///< The largest of those that the accuracy bounds.
  bool is_confirmed = true;  ///< False while there are too few steps to rely on it.
};

/// Calls `step`, which solves once more and keeps the best result, until the accuracy is met.
/// Returns no warning, or that of a miss: a step was refused, ran out of memory or did not
/// converge.
std::vector<std::string> refine_to(double accuracy, const std::function<Estimate()>& step);

}  // namespace kernfold::detail
