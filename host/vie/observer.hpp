// What is measured on one grid: the solves for each direction and polarisation, and their results.
#pragma once

#include <optional>
#include <vector>

#include "host/vie/far_field.hpp"
#include "host/vie/near_field.hpp"
#include "host/vie/outputs.hpp"
#include "host/vie/symmetry.hpp"

namespace kernfold::vie {

struct Observation {
  std::vector<double> values;  ///< As Layout says.
  AtPoints points{};
  linalg::Convergence convergence{};
  Index directions = 0;
};

class Observer {
 public:
  /// `starts(i, count)` is called before each of the solves.
  Observer(const Executor& executor, Team team, const Specimen& specimen, const Symmetry& symmetry,
           double wavelength, const ScatterOptions& options, const Layout& layout,
           std::function<void(Index, Index)> starts);

  /// An average is that over `order` polar angles and twice as many azimuths. The order is even.
  Observation operator()(const System& system, int order, const Progress& progress);

 private:
  /// A direction of incidence, two unit vectors across it, and its share of the average.
  struct Frame {
    std::array<Point, 3> axes;
    double weight;
  };

  [[nodiscard]] std::vector<Frame> frames(int order) const;
  /// Those to solve for, each with its share of the cross sections. With a Mueller matrix, the
  /// first two are along the frame's axes, or are the two hands if that matters.
  [[nodiscard]] std::vector<std::pair<Excitation, double>> excitations(const Frame& frame) const;
  /// What only a single excitation has.
  void observe_fields(const Lit& lit, const Solutions& solutions, const Progress& progress,
                      Observation& seen) const;

  const Executor& executor_;
  Team team_;
  Symmetry symmetry_;
  double wavelength_;
  const ScatterOptions& options_;
  Layout layout_;
  std::array<Index, 3> voxels_;
  std::optional<Interfaces> interfaces_;
  double hand_;  ///< In an average, the degree of circular polarisation that the body can tell.
  std::function<void(Index, Index)> starts_;
  /// The last grid's solutions. An average has too many to keep.
  std::array<std::optional<Solved>, 3> previous_;
};

}  // namespace kernfold::vie
