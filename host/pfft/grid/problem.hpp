#pragma once

#include <cstdint>
#include <exception>
#include <vector>

#include "host/pfft/green.hpp"
#include "kernels/core/parallel.hpp"

namespace kernfold::pfft::detail {

/// What the parts of the set-up share. It all runs on the host.
struct Problem {
  const Green& green;
  const Options& options;
  /// Moved so that their bounding box begins at the origin.
  const std::vector<Patch>& elements;
  Integrator integrator;
  /// Of an entry of a sparse matrix, and of one of a vector.
  Index entry_bytes;
  Index scalar_bytes;
  int threads;

  [[nodiscard]] Index count() const { return std::ssize(elements); }
  [[nodiscard]] bool is_slope(Index element) const {
    return !options.normal_derivative.empty() && options.normal_derivative[element];
  }
  [[nodiscard]] bool galerkin() const { return options.testing == Testing::galerkin; }

  /// The entry between parts of two elements, without the caller's diagonal.
  [[nodiscard]] Value exact(Index row, const Patch& target, Index column,
                            const Patch& source) const {
    if (!is_slope(row)) return integrator.mean(green, source, target);
    // A flat panel's own normal derivative is all in the jump.
    return row == column ? Value{}
                         : integrator.mean(LaplaceSlope(elements[row].normal), source, target);
  }

  /// The same for many at a collocation point. own(i) says that means[i] is over the row's element.
  template <class Own>
  void exact(Index row, std::span<Mean> means, const Own& own) const {
    if (!is_slope(row)) return integrator.evaluate(green, means);
    integrator.evaluate(LaplaceSlope(elements[row].normal), means);
    for (std::size_t i = 0; i < means.size(); ++i) {
      if (own(i)) means[i].value = {};
    }
  }

  [[nodiscard]] Value diagonal(Index element) const {
    Value value{};
    for (int c = 0; c < green.components && !options.diagonal.empty(); ++c)
      value[4 * c] = options.diagonal[element];
    return value;
  }

  /// Calls body(Share) on parts of [0, count), and passes on what it throws. Between rounds of
  /// `round` items a worker, it reports progress from `from` to `to`.
  template <class Body>
  void in_parallel(Index count, Index round, double from, double to, const Body& body) const {
    for (Index first = 0; first < count; first += round * threads) {
      const double done =
          std::lerp(from, to, static_cast<double>(first) / static_cast<double>(count));
      if (options.progress && !options.progress(done)) throw Cancelled("the set-up was cancelled");
      std::vector<std::exception_ptr> errors(static_cast<std::size_t>(threads));
      kernels::share_out(
          threads, std::min(round * threads, count - first), [&](kernels::Share share) {
            try {
              if (share.end > share.begin)
                body(kernels::Share{share.worker, first + share.begin, first + share.end});
            } catch (...) {
              errors[share.worker] = std::current_exception();
            }
          });
      for (const std::exception_ptr& error : errors) {
        if (error) std::rethrow_exception(error);
      }
    }
  }
};

/// Rows of a sparse matrix of Values, as one worker made them.
struct SparseRows {
  Index first_row = 0;
  std::vector<std::int32_t> lengths{};
  std::vector<std::int32_t> columns{};
  std::vector<double> values{};  ///< The same number for each entry.
};

}  // namespace kernfold::pfft::detail
