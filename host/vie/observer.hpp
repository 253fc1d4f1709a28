// What is measured on one grid: the solves for each direction and polarisation, and their results.
#pragma once

#include <optional>
#include <vector>

#include "host/vie/system.hpp"
#include "kernfold/vie/scatter.hpp"

namespace kernfold::vie {

struct Observation {
  /// Where the results are among the values. The dipole moment has six real parts.
  enum : std::size_t {
    extinction,
    absorption,
    scattering,
    asymmetry,
    dipole,
    mueller = dipole + 6
  };

  std::vector<double> values;
  linalg::Convergence convergence{};
  Index directions = 0;
};

class Observer {
 public:
  /// `symmetric` is as in Geometry. `starts(i, count)` is called before each of the solves.
  Observer(const Executor& executor, Team team, double wavelength, const ScatterOptions& options,
           bool symmetric, std::function<void(Index, Index)> starts);

  /// An average takes `order` polar angles and twice as many azimuths. The order is even.
  Observation operator()(const System& system, int order);

 private:
  /// A direction of incidence, two unit vectors across it, and its share of the average.
  struct Frame {
    std::array<Point, 3> axes;
    double weight;
  };

  [[nodiscard]] std::vector<Frame> frames(int order) const;
  /// Those to solve for, each with its share of the cross sections. With a Mueller matrix, the
  /// first two are along the frame's axes.
  [[nodiscard]] std::vector<std::pair<Vector, double>> polarizations(const Frame& frame) const;

  const Executor& executor_;
  Team team_;
  double wavelength_;
  const ScatterOptions& options_;
  bool symmetric_;
  std::function<void(Index, Index)> starts_;
  /// The last grid's solutions. An average has too many to keep.
  std::array<std::optional<Solved>, 3> previous_;
};

}  // namespace kernfold::vie
