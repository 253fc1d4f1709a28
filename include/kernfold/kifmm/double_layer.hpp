#pragma once

#include <complex>
#include <cstddef>
#include <memory>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/kifmm/single_layer.hpp"
#include "kernfold/linalg/krylov.hpp"
#include "kernfold/view.hpp"

namespace kernfold::kifmm {

/// What a DoubleLayer computes, and how well.
struct DoubleLayerOptions {
  /// The number of modes, which count from 0. It is at most 65536.
  Index modes = 1;
  /// That of the sum over the nodes, as for the gradients of a Sum. The curve's panels must resolve
  /// the density and the waves.
  double tolerance = 1e-6;
  /// The k of G = exp(i k R) / (4 pi R). A real T needs one with no real part.
  std::complex<double> wavenumber = 0;
  /// The weight c of a single layer that is added. A real T needs a real one.
  std::complex<double> single_layer = 0;
  /// Called during the set-up, and as SumOptions::progress.
  Progress progress{};
};

/// What a DoubleLayer chose.
struct DoubleLayerReport {
  Index nodes = 0;      ///< The number of the curve's nodes.
  bool stored = false;  ///< Whether it holds the whole matrix of each mode.
  SumReport sum{};      ///< If not, what its sum over the nodes chose.
};

/// The double-layer potential of a density sigma on a surface of revolution, mode by mode:
///
///     u(x) = integral over the surface of (dG(x, y) / dn(y) + c G(x, y)) sigma(y).
///
/// At the curve's own nodes this is the principal value. The limit from the side that the normals
/// point to is greater by sigma / 2.
///
/// T is float, double, or the std::complex of either. The arithmetic is always in double. Only the
/// constructors allocate or synchronise.
template <class T>
class KERNFOLD_API DoubleLayer {
 public:
  /// Makes a plan whose targets are the curve's nodes.
  DoubleLayer(const Executor& executor, const Curve& curve, const DoubleLayerOptions& options);
  /// Makes a plan for rings off the surface, as rows (r, z). They may be very near to it.
  DoubleLayer(const Executor& executor, const Curve& curve, const View<const double>& targets,
              const DoubleLayerOptions& options);
  DoubleLayer(DoubleLayer&&) noexcept;
  DoubleLayer& operator=(DoubleLayer&&) noexcept;
  ~DoubleLayer();

  /// The shape of `density` is (nodes, modes), and that of `potential` is (targets, modes).
  void apply(const View<const T>& density, const View<T>& potential);
  /// Lets linalg::gmres take the plan as its matrix. The map refers to the plan.
  operator linalg::LinearMap<T>() &;

  /// What the plan chose.
  [[nodiscard]] DoubleLayerReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::kifmm
