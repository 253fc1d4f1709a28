// To average over a body's orientations, the body stays put and the wave turns, so that one set-up
// serves all. Two of Euler's angles are the wave's direction. The third turns the scattering plane
// about it, and needs no solve.
#include "host/vie/observer.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/core/validate.hpp"
#include "host/quadrature/legendre.hpp"
#include "host/vie/far_field.hpp"
#include "host/vie/mueller.hpp"

namespace kernfold::vie {
namespace {

Point cross_product(const Point& a, const Point& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

/// Across the wave, along its polarisation's real part, or the imaginary if that is all there is.
std::array<Point, 3> axes_of(const PlaneWave& wave) {
  const Point direction = swapped(unit_direction(wave.direction, "direction"));
  const auto [x, y, z] = wave.polarization;
  const Point real{x.real(), y.real(), z.real()};
  const Point imaginary{x.imag(), y.imag(), z.imag()};
  const bool is_real =
      kernels::vie::dot(real, real) > 1e-6 * kernels::vie::dot(imaginary, imaginary);
  const Point second = swapped(unit_direction(cross_product(direction, is_real ? real : imaginary),
                                              "the cross product of direction and polarization"));
  return {cross_product(second, direction), second, direction};
}

/// It is 1 for the polarisation first + i second, of right-handed axes, and -1 for the other hand.
double circular_degree(const PlaneWave& wave) {
  const auto [x, y, z] = wave.polarization;
  const Point spin = cross_product({x.real(), y.real(), z.real()}, {x.imag(), y.imag(), z.imag()});
  const double intensity = std::norm(x) + std::norm(y) + std::norm(z);
  if (kernels::vie::dot(spin, spin) <= 1e-24 * intensity * intensity) return 0;
  check_wave(wave, true, false);
  const double degree =
      2 * kernels::vie::dot(spin, swapped(unit_direction(wave.direction, "direction"))) / intensity;
  return std::abs(degree) > 1 - 1e-8 ? std::copysign(1, degree) : degree;
}

/// From the far fields of the two hands to those of the axes.
void to_linear(std::array<std::vector<Complex>, 2>& far) {
  for (std::size_t i = 0; i < far[0].size(); ++i) {
    const Complex sum = far[0][i] + far[1][i];
    far[1][i] = (far[0][i] - far[1][i]) / Complex(0, std::numbers::sqrt2);
    far[0][i] = sum / std::numbers::sqrt2;
  }
}

void put(std::span<const Complex> numbers, std::vector<double>& values, std::size_t first) {
  for (const Complex& number : numbers) {
    values[first++] = number.real();
    values[first++] = number.imag();
  }
}

}  // namespace

Observer::Observer(const Executor& executor, Team team, const Specimen& specimen,
                   const Symmetry& symmetry, double wavelength, const ScatterOptions& options,
                   const Layout& layout, std::function<void(Index, Index)> starts)
    : executor_(executor),
      team_(std::move(team)),
      symmetry_(symmetry),
      wavelength_(wavelength),
      options_(options),
      layout_(layout),
      voxels_(specimen.counts),
      hand_(options.average && !options.unpolarized && !symmetry.is_achiral()
                ? circular_degree(options.wave)
                : 0),
      starts_(std::move(starts)) {
  const auto* const emitter =
      options.source ? std::get_if<ElectricDipole>(&*options.source) : nullptr;
  if (options.points.empty() && emitter == nullptr) return;
  interfaces_.emplace(specimen, options.background);
  if (emitter != nullptr &&
      interfaces_
              ->around(executor, std::vector<Point>(1, swapped(emitter->position)),
                       specimen.bounds.longest())[0]
              .substance != 0)
    detail::reject(
        "the electric dipole is in the body or on its surface, where it has no finite decay rate");
}

/// Only the directions that the body's symmetry does not repeat are solved for.
std::vector<Observer::Frame> Observer::frames(int order) const {
  if (options_.source) return {{{}, 1}};
  if (!options_.average) return {{axes_of(options_.wave), 1}};
  const auto in_space = [&](const Point& x) {
    Point turned{};
    for (int e = 0; e < 9; ++e) turned[e % 3] += x[e / 3] * symmetry_.axes[e / 3][e % 3];
    return turned;
  };
  const quadrature::Rule polar = quadrature::gauss_legendre(symmetry_.spherical ? 1 : order);
  const int flips = symmetry_.flips && !symmetry_.spherical ? 2 : 1;
  const int wedges = std::max(symmetry_.folds, 1) * (symmetry_.mirror ? 2 : 1);
  const int azimuths = symmetry_.folds == 0 ? 1 : (2 * order + wedges - 1) / wedges;
  std::vector<Frame> all;
  for (int i = 0; i < std::ssize(polar.nodes) / flips; ++i) {
    const double cosine = 1 - 2 * polar.nodes[i];
    const double sine = std::sqrt(1 - cosine * cosine);
    for (int j = 0; j < azimuths; ++j) {
      const Complex turn = std::polar(1.0, (2 * j + 1) * std::numbers::pi / (azimuths * wedges));
      const Point direction = in_space({sine * turn.real(), sine * turn.imag(), cosine});
      const Point second = in_space({-turn.imag(), turn.real(), 0});
      all.push_back({{cross_product(second, direction), second, direction},
                     flips * polar.weights[i] / azimuths});
    }
  }
  return all;
}

std::vector<std::pair<Excitation, double>> Observer::excitations(const Frame& frame) const {
  if (options_.source) return {{*options_.source, 1}};
  const auto wave = [&](Complex first, Complex second) {
    PlaneWave made{frame.axes[2]};
    for (int a = 0; a < 3; ++a)
      made.polarization[a] = first * frame.axes[0][a] + second * frame.axes[1][a];
    return made;
  };
  if (hand_ != 0) {
    const double half = 1 / std::numbers::sqrt2;
    if (std::abs(hand_) == 1 && options_.angles.empty())
      return {{wave(half, {0, hand_ * half}), 1}};
    return {{wave(half, {0, half}), (1 + hand_) / 2}, {wave(half, {0, -half}), (1 - hand_) / 2}};
  }
  if (options_.average || options_.unpolarized) return {{wave(1, 0), 0.5}, {wave(0, 1), 0.5}};
  const PlaneWave& given = options_.wave;
  if (options_.angles.empty()) return {{given, 1}};
  if (given.polarization == wave(1, 0).polarization) return {{given, 1}, {wave(0, 1), 0}};
  return {{wave(1, 0), 0}, {wave(0, 1), 0}, {given, 1}};
}

void Observer::observe_fields(const Lit& lit, const Solutions& solutions, const Progress& progress,
                              Observation& seen) const {
  const Slab& slab = lit.system.slab;
  std::vector<double>& values = seen.values;
  const Vector moment = total_current(executor_, slab, solutions);
  put(moment, values, Layout::dipole);
  const double wavenumber = slab.whole.wavenumber.re;
  // A static field has no cross sections, so the moment's size shows how the grids converge.
  if (wavenumber == 0)
    values[Layout::extinction] =
        std::hypot(std::abs(moment[0]), std::abs(moment[1]), std::abs(moment[2]));
  // The field that returns to the dipole would also count the loss in a metal's ties.
  if (lit.incident.is_emitter()) {
    const auto& [x, y, z] = lit.incident.source.amplitude;
    const double alone = std::pow(wavenumber, 4) *
                         (kernels::vie::norm(x) + kernels::vie::norm(y) + kernels::vie::norm(z)) /
                         (6 * std::numbers::pi);
    values[Layout::radiative_rate] =
        emitted_power(executor_, slab, solutions, lit.incident.source) / alone;
    values[Layout::decay_rate] =
        values[Layout::radiative_rate] + values[Layout::absorption] / alone;
  }
  if (!options_.directions.empty()) {
    put(far_fields_on_host(executor_, slab, solutions,
                           unit_directions(slab.whole, options_.directions)),
        values, layout_.far);
  }
  if (options_.cell_fields) put(voxel_fields(executor_, lit, voxels_), values, layout_.cells);
  if (options_.points.empty()) return;

  detail::Scratch<Complex> fields(executor_, {std::ssize(options_.points), 3});
  seen.points.errors = near_fields(executor_, lit, interfaces_, options_.points, Part::scattered,
                                   progress, kernels::as_plain(fields.data()));
  put(fields.to_host(), values, layout_.near);
  for (const Point& x : options_.points) {
    const auto [e0, e2, e1] =
        slab.whole.plane && x[1] < 0 ? kernels::vie::Field{} : lit.incident.at(swapped(x));
    seen.points.incident.push_back(
        {Complex(e0.re, e0.im), Complex(e1.re, e1.im), Complex(e2.re, e2.im)});
  }
}

Observation Observer::operator()(const System& system, int order, const Progress& progress) {
  const std::vector<Frame> all = frames(order);
  // Ranks that each have the whole grid share out the directions.
  const Team team = system.slab.team.size() == 1 ? team_ : Team();
  const Range own = team.share(std::ssize(all));
  MuellerSum mueller(system.slab.whole, options_.angles, options_.average ? order + 6 : 1);
  Observation seen{.values = std::vector<double>(layout_.size), .directions = std::ssize(all)};
  const bool keeps_moments = options_.cell_fields || !options_.points.empty();
  detail::Scratch<kernels::vie::Scalar> moments(
      executor_, {keeps_moments ? system.grid.size() : 0, system.grid.width()});
  Index done = 0;
  for (const Frame& frame : std::span(all).subspan(own.begin, own.size())) {
    const auto lights = excitations(frame);
    const Directions directions = mueller.directions(frame.axes);
    std::array<std::vector<Complex>, 2> far;
    for (std::size_t i = 0; i < lights.size(); ++i) {
      starts_(done++, own.size() * std::ssize(lights));
      const Incident incident(system.grid, lights[i].first);
      Solved solved = system.solve(incident, std::exchange(previous_[i], {}),
                                   keeps_moments ? moments.data() : nullptr);
      seen.convergence = {std::max(seen.convergence.iterations, solved.convergence.iterations),
                          std::max(seen.convergence.residual, solved.convergence.residual)};
      const Solutions solutions = system.solutions(solved);
      if (const double weight = frame.weight * lights[i].second; weight > 0) {
        const auto [sections, forward] =
            powers_of(executor_, system.slab, solutions, solved.loss, incident, wavelength_);
        seen.values[Layout::extinction] += weight * sections.extinction;
        seen.values[Layout::absorption] += weight * sections.absorption;
        seen.values[Layout::scattering] += weight * sections.scattering;
        if (!options_.source) seen.values[Layout::asymmetry] += weight * forward;
      }
      if (lights[i].second == 1 && !options_.average)
        observe_fields({system, solutions[0], incident, moments.data()}, solutions, progress, seen);
      if (i < 2 && !options_.angles.empty())
        far[i] = far_fields_on_host(executor_, system.slab, solutions, directions);
      if (!options_.average) previous_[i] = std::move(solved);
    }
    if (hand_ != 0) to_linear(far);
    mueller.add(frame.axes, far, frame.weight);
  }

  for (std::size_t i = Layout::mueller; const Mueller& matrix : mueller.result()) {
    // Mirror images of the directions cancel the two blocks off the diagonal.
    for (int e = 0; e < 16; ++e)
      seen.values[i++] = symmetry_.is_achiral() && e / 8 != e % 4 / 2 ? 0 : matrix[e];
  }
  team.sum(seen.values);
  seen.convergence = {detail::most(team, seen.convergence.iterations),
                      detail::most(team, seen.convergence.residual)};
  if (seen.values[Layout::scattering] > 0)
    seen.values[Layout::asymmetry] /= seen.values[Layout::scattering];
  return seen;
}

}  // namespace kernfold::vie
