#pragma once

#include <array>
#include <vector>

#include "host/soe/checkpoint.hpp"
#include "kernels/soe/recurrence/entries.hpp"
#include "kernfold/soe/convolution.hpp"

namespace kernfold::soe::detail {

kernels::soe::Kinds kinds_of(const Model& model);

/// The formulas for a step of `ratio` times dt, which read Scheme::scaled or a copy of it.
inline kernels::soe::LongStep long_step(const Run& run, const kernels::soe::Kinds& kinds,
                                        const kernels::soe::Table& scaled, double ratio) {
  return {kinds, scaled, ratio, run.signal != Signal::linear, run.signal == Signal::noise};
}

/// A model's coefficients for the kernels, on the host. entries.hpp derives them.
class Scheme {
 public:
  /// Refuses coefficients above `largest`.
  Scheme(const Model& model, const Run& run, double largest);

  /// The head of the table for a step of `ratio` times dt.
  std::array<double, 3> head(double ratio);

  /// As in kernels::soe::Recurrence and Leaps. The first begins with the last sample.
  [[nodiscard]] std::vector<double> chunk_decrements() const;
  [[nodiscard]] std::vector<double> leap_rows() const;
  [[nodiscard]] decltype(kernels::soe::Leaps::response) leap_response() const;

  /// As in kernels::soe::Recurrence.
  [[nodiscard]] bool cancels() const;

  kernels::soe::Kinds kinds;
  /// One material's tables.
  std::vector<double> usual;
  std::vector<double> scaled;

 private:
  using Wide = kernels::soe::Planar<long double>;

  template <class Number>
  void add(Number rate, Number weight, int order, std::array<long double, 3>& sums,
           Number boost = 1);
  [[nodiscard]] double weight_of(int row) const;

  const Run* run_;
  std::vector<Wide> rates_;  ///< Of each term, in units of dt.
  double ratio_ = 1;         ///< That of `head_`.
  std::array<double, 3> head_{};
};

}  // namespace kernfold::soe::detail
