#pragma once

#include <vector>

#include "host/soe/model.hpp"
#include "kernels/soe/recurrence/interface.hpp"

namespace kernfold::soe::detail {

/// A model's coefficients for the kernels, on the host.
class Scheme {
 public:
  /// Refuses coefficients above `largest`.
  Scheme(const Model& model, double dt, double largest);

  /// Prepares a step of `ratio` >= 1 times dt. Its table is valid until the next call.
  const kernels::soe::LongStep& long_step(double ratio);

  std::vector<kernels::soe::Term> term;
  Index plain_terms = 0;
  /// These two begin with the last sample, which is kept as a term that decays at once.
  std::vector<double> start{1};
  std::vector<double> chunk_decrement{-1};
  kernels::soe::Local local{};
  /// As in kernels::soe::Leaps.
  std::vector<double> leap_decrements;
  std::array<std::array<double, kernels::soe::leap_steps>, 2> leap_response{};

 private:
  /// A term in units of dt, with its moments over one step.
  struct Scaled {
    double rate;
    double weight;
    double decay;
    double older;
    double whole;  ///< For a term of a derivative, the mean of its decay over the step.
  };

  std::vector<Scaled> scaled_;
  double on_value_;
  double on_slope_;  ///< Over dt.
  std::vector<kernels::soe::LongTerm> table_;
  kernels::soe::LongStep long_step_{};
};

}  // namespace kernfold::soe::detail
