#pragma once

#include <complex>
#include <cstddef>
#include <memory>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

struct SumOptions {
  /// Modes 0 to modes - 1. At most 65536.
  Index modes = 1;
  /// From 1e-12 (1e-6 in float) to 0.1, of the sum over j of g_0 |q_jn| at each target.
  double tolerance = 1e-6;
  /// Whether `apply` may be asked for gradients.
  bool gradients = false;
  /// Sum every pair, to rounding. Small problems do so anyway.
  bool direct = false;
  /// The most rings in a leaf, which is at least the order. 0 takes the cheapest.
  Index leaf_size = 0;
  /// The plan keeps it, for applies that take long. On a device those then wait for their parts,
  /// unless they are being captured.
  Progress progress{};
};

/// What a plan chose. A direct sum has no order, levels or operators.
struct SumReport {
  Index modes = 0;
  /// The points on each surface.
  Index order = 0;
  Index leaf_size = 0;
  /// Those of the tree that have expansions.
  Index levels = 0;
  /// Factorisations and stored translations, each for all the modes.
  Index operators_built = 0;
  /// How many times one `apply` uses them.
  Index operators_used = 0;
  /// The translations that are too rare to store, and are evaluated as they are applied.
  Index translations_evaluated = 0;
};

/// u_in = sum over j of g_n(x_i, y_j) q_jn, by the modal kernel-independent FMM or a direct sum.
/// Rings that coincide add nothing to each other.
///
/// Rings are rows (r, z), on the host or in the executor's space, with r >= 0. T is float, double
/// or their std::complex; the arithmetic is in double. Only the constructors allocate or
/// synchronise.
template <class T>
class KERNFOLD_API Sum {
 public:
  Sum(const Executor& executor, const View<const double>& sources,
      const View<const double>& targets, const SumOptions& options);
  /// The targets are the sources.
  Sum(const Executor& executor, const View<const double>& rings, const SumOptions& options)
      : Sum(executor, rings, rings, options) {}
  Sum(Sum&&) noexcept;
  Sum& operator=(Sum&&) noexcept;
  ~Sum();

  /// strengths: (sources, modes). potentials: (targets, modes).
  void apply(const View<const T>& strengths, const View<T>& potentials);
  /// gradients: (targets, modes, 2), the derivatives in the target's r and z.
  void apply(const View<const T>& strengths, const View<T>& potentials, const View<T>& gradients);

  [[nodiscard]] const SumReport& report() const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

/// What the values at a ring's angles stand for.
enum class Charges {
  points,  ///< A point at each angle. Points that coincide add nothing to each other.
  rings,   ///< Their trigonometric interpolant, spread round the ring, which skips itself.
};

struct RevolvedOptions {
  /// Angle k is 2 pi k / angles. At most 65536.
  Index angles = 1;
  /// From 1e-12 (1e-6 in float) to 0.1, of the potential of |q| at each target.
  double tolerance = 1e-6;
  Charges charges = Charges::points;
  /// As in SumOptions.
  Index leaf_size = 0;
  Progress progress{};
};

/// u(x) = sum over y of q(y) / (4 pi |x - y|) in space, between equal angles of rings: an FFT round
/// each ring, a Sum over the modes that the tolerance needs, and the inverse FFT.
///
/// Rings and T are as for Sum. Only the constructors allocate or synchronise.
template <class T>
class KERNFOLD_API RevolvedSum {
 public:
  RevolvedSum(const Executor& executor, const View<const double>& sources,
              const View<const double>& targets, const RevolvedOptions& options);
  /// The targets are the sources.
  RevolvedSum(const Executor& executor, const View<const double>& rings,
              const RevolvedOptions& options)
      : RevolvedSum(executor, rings, rings, options) {}
  RevolvedSum(RevolvedSum&&) noexcept;
  RevolvedSum& operator=(RevolvedSum&&) noexcept;
  ~RevolvedSum();

  /// strengths: (sources, angles). potentials: (targets, angles).
  void apply(const View<const T>& strengths, const View<T>& potentials);

  [[nodiscard]] const SumReport& report() const;
  /// The memory held from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::kifmm
