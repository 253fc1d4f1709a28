// How many points each box's surfaces need, and how far the kernel reaches.
#pragma once

#include <algorithm>
#include <cmath>

#include "host/kifmm/fmm/tree.hpp"
#include "host/kifmm/pair_plan.hpp"
#include "host/kifmm/surface.hpp"

namespace kernfold::kifmm {

class Orders {
 public:
  /// Boxes that would need more than `most_points` have no expansions.
  Orders(const Request& request, const Frame& frame, Index most_points)
      : most(most_points),
        // Derivatives need two more digits, and gain nothing from g_0's logarithm.
        derivatives_(request.gradients || !request.normals.empty()),
        tolerance_(request.tolerance / (derivatives_ ? 100 : 1)),
        wavenumber_(request.kernel.wavenumber),
        frame_(frame) {}

  /// Between the worst two points of separated boxes, p points err by 10^-(0.222 p) of g_0, with a
  /// factor of 1.4 to spare. Far from the axis g_0 is larger by a logarithm, and the error is not.
  /// Waves add 1.8 points per radian along a side, which is 2.8 per wavelength round the square.
  [[nodiscard]] Order of(const Box& box) const {
    const double logarithm = std::log(8 * static_cast<double>(box.column) + 4);
    const double gain = derivatives_ ? 1 : std::max(logarithm / 3, 1.0);
    const double at_rest = std::max(-std::log10(tolerance_ * gain) / 0.222, 12.0);
    const double phase = std::min(std::abs(wavenumber_.real()) * frame_.side(box), 1e6);
    const Index interior = interior_points(phase);
    const auto fours = [](double points) { return 4 * static_cast<Index>(std::ceil(points / 4)); };
    const Index points = fours(at_rest + 1.8 * phase + static_cast<double>(interior));
    return {points, interior, std::min(fours(at_rest), points - interior), derivatives_ ? 0.04 : 0};
  }

  /// That of a tiny box on the axis.
  [[nodiscard]] Index least() const { return of({.level = finest_level}).points; }

  /// The root of the Tikhonov parameter, for matrices of g_n times the side. It is a small share of
  /// the error that is allowed, but above the rounding of g_0, which the higher modes of waves have
  /// too. It also bounds the loss where two of a surface's highest harmonics cannot be told apart.
  [[nodiscard]] double damping(const Box& box) const {
    return std::max(0.02 * tolerance_, 3e-15) * 0.1 / (static_cast<double>(box.column) + 0.5);
  }

  /// Whether damped waves have died out between two boxes.
  [[nodiscard]] bool is_out_of_reach(const Box& a, const Box& b) const {
    if (wavenumber_.imag() == 0) return false;
    const double sides = (frame_.side(a) + frame_.side(b)) / 2;
    const double gap = std::max(std::abs(frame_.centre(a).r - frame_.centre(b).r),
                                std::abs(frame_.centre(a).z - frame_.centre(b).z)) -
                       sides;
    return wavenumber_.imag() * gap > std::log(100 / tolerance_);
  }

  Index most;

 private:
  bool derivatives_;
  double tolerance_;
  std::complex<double> wavenumber_;
  Frame frame_;
};

}  // namespace kernfold::kifmm
