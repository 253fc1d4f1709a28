#pragma once

#include <complex>
#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "kernfold/error.hpp"
#include "kernfold/executor.hpp"
#include "kernfold/export.hpp"
#include "kernfold/kifmm/single_layer.hpp"

namespace kernfold::kifmm {

/// The wave exp(i k d . x), where d is the unit vector along `direction`.
KERNFOLD_API Field plane_wave(std::complex<double> wavenumber, const Position& direction);
/// The wave exp(i k R) / (4 pi R), where R is the distance from `position`.
KERNFOLD_API Field point_source(std::complex<double> wavenumber, const Position& position);

/// The medium of a SoundSoft body, and how well to solve.
struct SoundSoftOptions {
  /// The wavenumber k outside the body, for the time factor exp(-i omega t). It may be 0.
  std::complex<double> wavenumber = 0;
  /// The error allowed in the scattered field, relative to the largest incident value on the body.
  /// It is from 1e-12 to 0.1.
  double accuracy = 1e-6;
  /// The most iterations on one set of panels.
  Index max_iterations = 1000;
  /// The most memory for stored matrices, past which the fast multipole method is used. With 0 it
  /// is half of the machine's.
  std::size_t max_bytes = 0;
  /// Called during solves. It starts again from 0 for each set of panels.
  Progress progress{};
};

/// What a SoundSoft's last solve chose, and how well it did.
struct SoundSoftReport {
  Index nodes = 0;       ///< The number of nodes on the curve.
  Index modes = 0;       ///< The number of modes, which count from 0.
  Index iterations = 0;  ///< Of GMRES, on the last panels.
  double error = 0;      ///< An upper estimate, in the terms of SoundSoftOptions::accuracy.
  bool stored = false;   ///< Whether it holds the whole matrix of each mode.
  std::vector<std::string> warnings{};  ///< One if the accuracy was not reached.
};

/// Scattering by bodies of revolution on whose surface the total field is 0. It solves the
/// combined-field equation, which has one solution at every wavenumber. The panels and the modes
/// are refined until the accuracy is met.
///
/// All its arrays are on the host, and every call allocates and synchronises.
class KERNFOLD_API SoundSoft {
 public:
  /// Each arc begins where the last one ended, until they close or come back to the axis. The next
  /// begins another body. Either direction serves. The plan keeps copies of the arcs.
  SoundSoft(const Executor& executor, std::span<const Arc> arcs, const SoundSoftOptions& options);
  SoundSoft(SoundSoft&&) noexcept;
  SoundSoft& operator=(SoundSoft&&) noexcept;
  ~SoundSoft();

  /// Solves for an incident field. The matrices of the last solve serve again if they are fine
  /// enough. If the accuracy cannot be reached, the best solution stands, with its error and a
  /// warning. If there is none at all, this throws and the last one stands.
  SoundSoftReport solve(const Field& incident);

  /// The scattered field at points outside the bodies. They may be very near to them.
  [[nodiscard]] std::vector<std::complex<double>> scattered(std::span<const Position> points) const;
  /// The F of each direction, where the scattered field tends to F exp(i k R) / R at the distance R
  /// from the origin. The wavenumber must be real.
  [[nodiscard]] std::vector<std::complex<double>> far_field(
      std::span<const Position> directions) const;

  /// What the last solve returned.
  [[nodiscard]] SoundSoftReport report() const;
  /// The bytes that the plan holds from the executor's allocator.
  [[nodiscard]] std::size_t bytes() const;

 private:
  struct KERNFOLD_LOCAL Plan;
  std::unique_ptr<Plan> plan_;
};

}  // namespace kernfold::kifmm
