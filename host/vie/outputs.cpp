// An angle or a point can converge quite differently from the cross sections, which sum over them.
// So the Mueller matrices are extrapolated with the order that they show themselves, and a field's
// error counts its own changes. Where a field is faint, the errors of all the currents weigh more.
#include "host/vie/outputs.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/vie/tuning.hpp"

namespace kernfold::vie {
namespace {

/// How much an error of the order p falls from one grid to the next, over what it is on the finer.
double drop(const Rung& coarse, const Rung& fine, double p) {
  return std::pow(static_cast<double>(fine.cuts) / static_cast<double>(coarse.cuts), p) - 1;
}

/// Some numbers of the list that make one output.
struct Group {
  std::size_t begin;
  std::size_t size;

  [[nodiscard]] double largest(const std::vector<double>& all) const {
    double most = 0;
    for (const double x : std::span(all).subspan(begin, size)) most = std::max(most, std::abs(x));
    return most;
  }

  [[nodiscard]] double length(const std::vector<double>& all) const {
    double sum = 0;
    for (const double x : std::span(all).subspan(begin, size)) sum += x * x;
    return std::sqrt(sum);
  }

  /// The error of the finest grid, if the changes from each of the two before it had this order.
  [[nodiscard]] double change(std::span<const Rung> rungs, double order) const {
    const Rung& fine = rungs.back();
    double most = 0;
    for (const Rung& coarse : rungs.last(std::min<std::size_t>(rungs.size(), 3))) {
      if (coarse.cuts == fine.cuts) break;
      double sum = 0;
      for (std::size_t i = begin; i < begin + size; ++i)
        sum += std::pow(fine.values[i] - coarse.values[i], 2);
      most = std::max(most, std::sqrt(sum) / drop(coarse, fine, order));
    }
    return most;
  }
};

/// Richardson's extrapolation of the matrices among the values [begin, end), from the last three
/// grids. Each angle's changes count over its own S11. Its error has the size of its correction,
/// and of how far that has moved. It is put in the place of S11.
void extrapolate_matrices(std::span<const Rung> rungs, std::size_t begin, std::size_t end,
                          Limit& limit) {
  const Rung& a = rungs.end()[-3];
  const Rung& b = rungs.end()[-2];
  const Rung& c = rungs.back();
  double earlier = 0;
  double later = 0;
  double both = 0;
  for (std::size_t i = begin; i < end; ++i) {
    const double s11 = c.values[i - (i - begin) % 16];
    if (!(s11 > 0)) continue;
    const double first = (b.values[i] - a.values[i]) / s11;
    const double second = (c.values[i] - b.values[i]) / s11;
    earlier += first * first;
    later += second * second;
    both += first * second;
  }
  double p = tuning::angular_orders[0];
  while (p < tuning::angular_orders[1] &&
         std::sqrt(earlier) * drop(b, c, p) > std::sqrt(later) * (drop(a, c, p) - drop(b, c, p)))
    p += 1.0 / 32;
  const double alignment = both > 0 ? both / std::sqrt(earlier * later) : 0;
  for (std::size_t first = begin; first < end; first += 16) {
    double squares = 0;
    for (std::size_t i = first; i < first + 16; ++i) {
      const double correction = (c.values[i] - b.values[i]) / drop(b, c, p);
      const double before = b.values[i] + (b.values[i] - a.values[i]) / drop(a, b, p) - c.values[i];
      limit.values[i] = c.values[i] + alignment * correction;
      limit.errors[i] = 0;
      squares += correction * correction + (correction - before) * (correction - before);
    }
    // The squares of the entries of one scatterer's matrix add up to that of 2 S11.
    limit.errors[first] = std::sqrt(squares) / 2;
  }
}

double over(double error, double size) { return error > 0 ? error / std::abs(size) : 0; }

Vector vector_at(const std::vector<double>& values, std::size_t first) {
  const double* const x = &values[first];
  return {Complex(x[0], x[1]), Complex(x[2], x[3]), Complex(x[4], x[5])};
}

double length_of(const Vector& v) {
  return std::sqrt(std::norm(v[0]) + std::norm(v[1]) + std::norm(v[2]));
}

}  // namespace

Outputs::Outputs(const ScatterOptions& options, const Specimen& specimen, double wavenumber)
    : layout(options, static_cast<std::size_t>(specimen.counts[0] * specimen.counts[1] *
                                               specimen.counts[2])),
      options_(options),
      wavenumber_(wavenumber),
      bounds_(specimen.bounds) {}

double Outputs::typical_far_field(const std::vector<double>& values) const {
  const double amplitude = options_.source ? 1 : length_of(options_.wave.polarization);
  return amplitude * std::sqrt(std::abs(values[Layout::scattering]) / (4 * std::numbers::pi));
}

double Outputs::faintness(const std::vector<double>& values) const {
  const double mean =
      wavenumber_ * wavenumber_ * values[Layout::scattering] / (4 * std::numbers::pi);
  double most = 1;
  for (std::size_t i = Layout::mueller; i < layout.far; i += 16)
    most = std::max(most, std::sqrt(over(mean, std::abs(values[i]))));
  for (std::size_t i = layout.far; i < layout.near; i += 6) {
    most = std::max(most, std::min(over(typical_far_field(values), Group{i, 6}.length(values)),
                                   1 / tuning::faintest_field));
  }
  return most;
}

double Outputs::difference(const std::vector<double>& values,
                           const std::vector<double>& errors) const {
  const Group sections{0, Layout::asymmetry};
  double most = over(sections.largest(errors), sections.largest(values));
  for (std::size_t i = Layout::mueller; i < layout.far; i += 16) {
    most = std::max({most, over(Group{i, 16}.largest(errors), std::abs(values[i])),
                     std::abs(errors[Layout::asymmetry])});
  }
  return most;
}

void Outputs::assess(std::span<const Rung> rungs, const Limit& limit, double hidden,
                     const std::vector<double>& averaging, const AtPoints& points,
                     Scattering& result) const {
  const auto& [values, errors] = limit;
  const Group sections{0, Layout::asymmetry};
  if (wavenumber_ > 0) {
    result.sections = {values[0], values[1], values[2]};
    result.errors = {errors[0], errors[1], errors[2]};
  }
  result.asymmetry = values[Layout::asymmetry];
  result.dipole_moment = vector_at(values, Layout::dipole);
  result.decay_rate = values[Layout::decay_rate];
  result.radiative_rate = values[Layout::radiative_rate];
  assess_angles(rungs, limit, hidden, averaging, result);
  assess_fields(rungs, limit, hidden, points, result);
  result.error = std::max({over(sections.largest(errors), sections.largest(values)),
                           options_.angles.empty() ? 0 : result.angular_error, result.field_error});
}

void Outputs::assess_angles(std::span<const Rung> rungs, Limit limit, double hidden,
                            const std::vector<double>& averaging, Scattering& result) const {
  if (rungs.size() >= 3) extrapolate_matrices(rungs, Layout::mueller, layout.far, limit);
  const auto& [values, errors] = limit;
  const double mean =
      wavenumber_ * wavenumber_ * values[Layout::scattering] / (4 * std::numbers::pi);
  result.angular_error = errors[Layout::asymmetry];
  result.mueller.clear();
  result.mueller_errors.clear();
  for (std::size_t i = Layout::mueller; i < layout.far; i += 16) {
    const Group matrix{i, 16};
    const double unseen =
        hidden * std::hypot(values[i], tuning::faint_share * std::sqrt(std::abs(mean * values[i])));
    const double error = std::hypot(matrix.largest(errors), unseen, 2 * matrix.largest(averaging));
    std::copy_n(&values[i], 16, result.mueller.emplace_back().begin());
    result.mueller_errors.push_back(error);
    result.angular_error = std::max(result.angular_error, over(error, std::abs(values[i])));
  }
}

/// An intensity has twice the relative error of its field.
void Outputs::assess_fields(std::span<const Rung> rungs, const Limit& limit, double hidden,
                            const AtPoints& points, Scattering& result) const {
  const auto& [values, errors] = limit;
  const double typical = typical_far_field(values);
  double worst = 0;
  result.far_fields.clear();
  result.far_field_errors.clear();
  for (std::size_t i = layout.far; i < layout.near; i += 6) {
    const Group field{i, 6};
    const double error =
        std::hypot(field.length(errors), tuning::far_share * field.change(rungs, tuning::far_order),
                   tuning::faint_share * hidden * typical / 2);
    result.far_fields.push_back(vector_at(values, i));
    result.far_field_errors.push_back(error);
    worst = std::max(
        worst, 2 * over(error, std::max(field.length(values), tuning::faintest_field * typical)));
  }

  // The stencils differ from grid to grid, so a point's field is that of the finest. Only the
  // last change counts, since a point may have had no clear nodes on a coarser grid.
  result.fields.clear();
  result.scattered_fields.clear();
  result.field_errors.clear();
  const std::vector<double>& finest = rungs.back().values;
  for (std::size_t p = 0; p < points.incident.size(); ++p) {
    const Group field{layout.near + 6 * p, 6};
    const Vector& scattered = result.scattered_fields.emplace_back(vector_at(finest, field.begin));
    Vector& total = result.fields.emplace_back();
    for (int a = 0; a < 3; ++a) total[a] = scattered[a] + points.incident[p][a];
    const double error = std::hypot(
        tuning::near_share *
            field.change(rungs.last(std::min<std::size_t>(rungs.size(), 2)), tuning::near_order),
        points.errors[p], hidden * length_of(scattered));
    result.field_errors.push_back(error);
    // Beyond the body's bounds, the scattered field can be far the smaller, and is wanted for
    // itself.
    double size = std::max(length_of(total), length_of(points.incident[p]));
    double gap = 0;
    for (int a = 0; a < 3; ++a)
      gap = std::hypot(gap, std::max({0.0, bounds_.low[a] - options_.points[p][a],
                                      options_.points[p][a] - bounds_.high[a]}));
    if (gap > 0) {
      const double faintest = tuning::faintest_field * typical / (gap + bounds_.longest() / 2);
      size = std::min(size, std::max(length_of(scattered), faintest));
    }
    worst = std::max(worst, 2 * over(error, size));
  }

  result.cell_fields.clear();
  for (std::size_t i = layout.cells; i < layout.size; i += 6)
    result.cell_fields.push_back(vector_at(values, i));
  const Group cells{layout.cells, layout.size - layout.cells};
  worst = std::max(worst, over(cells.length(errors), cells.length(values)));
  for (const std::size_t rate : {Layout::decay_rate, Layout::radiative_rate}) {
    const double own = tuning::far_share * Group{rate, 1}.change(rungs, tuning::far_order);
    worst = std::max(worst, over(std::hypot(errors[rate], own), values[rate]));
  }
  result.field_error = worst;
}

}  // namespace kernfold::vie
