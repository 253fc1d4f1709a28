// A band-limited field cannot jump, so within three cells of an interface it is not the true field.
// Further off it is, and the true field on each side is smooth up to the interface. So the field at
// a near point is extrapolated along the normal, by a cubic through values that are clear.
//
// Those outside the body are the better ones, since their errors fade with the distance. So a point
// just inside takes the field at its foot from the outside, with the tangential E and the normal D
// kept, and is interpolated between that and the values further in.
#include "host/vie/stencils.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/vie/integrals.hpp"
#include "host/vie/tuning.hpp"

namespace kernfold::vie {
namespace {

using kernels::vie::Surroundings;

/// The weights of the polynomial through the first `count` nodes.
std::vector<double> lagrange_weights(const std::vector<double>& nodes, std::size_t count,
                                     double at) {
  std::vector<double> weights(nodes.size());
  for (std::size_t i = 0; i < count; ++i) {
    weights[i] = 1;
    for (std::size_t j = 0; j < count; ++j)
      weights[i] *= i == j ? 1 : (at - nodes[j]) / (nodes[i] - nodes[j]);
  }
  return weights;
}

class StencilMaker {
 public:
  StencilMaker(const kernels::vie::Cells& grid, const Interfaces& interfaces,
               const Incident& incident, Part part)
      : grid_(grid),
        interfaces_(interfaces),
        incident_(incident),
        part_(part),
        wavenumber_(grid.wavenumber.re, grid.wavenumber.im),
        cell_(std::ranges::max(grid.sides)),
        reach_(tuning::clear_cells * cell_) {}

  Stencils make(const Executor& executor, std::span<const Point> points) && {
    const double radius = 1.5 * reach_;
    const std::vector<Surroundings> around = interfaces_.around(executor, points, radius, reach_);
    std::vector<Side> sides;
    std::vector<Point> nodes;
    for (std::size_t i = 0; i < points.size(); ++i) {
      if (!is_near(points[i], around[i])) continue;
      for (const bool own : {true, false}) {
        const Side& side = sides.emplace_back(side_of(points[i], around[i], own));
        for (const double height : side.heights) nodes.push_back(side.at(height));
      }
    }
    const std::vector<Surroundings> around_nodes = interfaces_.around(executor, nodes, radius);
    for (std::size_t s = 0; s < sides.size(); ++s)
      keep_clear(sides[s], &around_nodes[s * tuning::node_places.size()]);

    for (std::size_t i = 0, s = 0; i < points.size(); ++i) {
      kernels::vie::Stencil& row = made_.rows.emplace_back();
      row.begin = row.end = std::ssize(made_.terms);
      if (is_hidden(points[i])) continue;
      const Surroundings& own = around[i];
      if (is_near(points[i], own)) {
        add_near(points[i], own, sides[s], sides[s + 1], row);
        s += 2;
      } else {
        add_term(points[i], own.substance, own.distance, {1, 0}, false);
      }
      if ((own.substance == 0) == (part_ == Part::total))
        add_incident(incident_.at(points[i]), part_ == Part::total ? 1 : -1, row);
      row.end = std::ssize(made_.terms);
    }
    for (kernels::vie::StencilTerm& term : made_.terms)
      term.value = term.value < 0 ? std::ssize(made_.radiated) - 1 - term.value : term.value;
    return std::move(made_);
  }

 private:
  /// The nodes on one side of an interface.
  struct Side {
    int substance;
    Point foot;
    Point direction;
    double curvature;  ///< 0 if the interface is concave.
    std::vector<double> heights;
    std::vector<double> clearances;

    [[nodiscard]] Point at(double height) const {
      return {foot[0] + height * direction[0], foot[1] + height * direction[1],
              foot[2] + height * direction[2]};
    }
  };

  /// A node's share of the value, and of the first term that is left out.
  struct Weight {
    Complex value;
    Complex omitted;
  };

  [[nodiscard]] bool is_hidden(const Point& x) const { return grid_.plane && x[2] < 0; }
  [[nodiscard]] bool is_near(const Point& x, const Surroundings& own) const {
    return own.distance < reach_ && !is_hidden(x);
  }
  [[nodiscard]] Complex permittivity(int substance) const {
    const Interfaces::Tensor& eps = interfaces_.substances[substance];
    return (eps[0] + eps[4] + eps[8]) / 3.0;
  }
  [[nodiscard]] double wavenumber_in(int substance) const {
    return std::abs(wavenumber_) * std::sqrt(std::abs(permittivity(substance)));
  }

  /// Wide steps amplify the grid's errors less, so on a fine grid the nodes span more cells.
  [[nodiscard]] Side side_of(const Point& x, const Surroundings& near, bool own) const {
    Side side{own ? near.substance : near.beyond, near.foot, near.normal, 0, {}, {}};
    for (int a = 0; a < 3; ++a) {
      if (near.distance > 1e-3 * cell_) side.direction[a] = (x[a] - near.foot[a]) / near.distance;
      side.direction[a] *= own ? 1 : -1;
    }
    const double widest = 2 / interfaces_.bounds.longest();
    side.curvature = std::max(near.curvature * (own ? 1 : -1), side.substance == 0 ? widest : 0);
    const double scale =
        1 / std::max({std::abs(near.curvature), widest, wavenumber_in(side.substance) / 2});
    const double least = tuning::least_span * cell_;
    const double span = std::max(least, std::sqrt(least * scale));
    for (const double place : tuning::node_places)
      side.heights.push_back(std::lerp(reach_, span, place));
    return side;
  }

  /// Drops the nodes from the first that is near an interface.
  void keep_clear(Side& side, const Surroundings* around) const {
    for (const double height : side.heights) {
      if (around->substance != side.substance || around->distance < 0.9 * reach_ ||
          is_hidden(side.at(height)))
        break;
      side.clearances.push_back(around++->distance);
    }
    side.heights.resize(side.clearances.size());
  }

  /// A convex body's multipoles are polynomials in 1 / r, and in the background they go outwards.
  [[nodiscard]] std::vector<Weight> weights(const Side& side, const std::vector<double>& heights,
                                            double at) const {
    const auto mapped = [&](double height) { return height / (1 + side.curvature * height); };
    const auto envelope = [&](double height) {
      return side.substance != 0 ? Complex(1)
                                 : std::exp(Complex(0, height - at) * -wavenumber_) *
                                       (1 + side.curvature * height) / (1 + side.curvature * at);
    };
    std::vector<double> nodes(heights.size());
    std::ranges::transform(heights, nodes.begin(), mapped);
    const std::vector<double> all = lagrange_weights(nodes, nodes.size(), mapped(at));
    const std::vector<double> fewer = lagrange_weights(nodes, nodes.size() - 1, mapped(at));
    std::vector<Weight> found;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      const Complex factor = envelope(heights[i]);
      found.push_back({factor * (nodes.size() > 4 ? fewer : all)[i], factor * (all[i] - fewer[i])});
    }
    return found;
  }

  void add_near(const Point& x, const Surroundings& near, Side own, const Side& other,
                kernels::vie::Stencil& row) {
    const Complex here = permittivity(own.substance);
    const Complex there = permittivity(other.substance);
    const double step = contrast(own.substance, other.substance);
    // At an edge that turns by an angle t, the field goes as the power step t / pi of the distance.
    row.doubt = step * near.crease / std::numbers::pi *
                std::max(0.0, std::log(reach_ / (near.distance + 0.02 * reach_)));
    // What is thinner than the blur on both sides has only the grid's own field.
    if (own.heights.empty() && other.heights.empty()) {
      row.doubt += step;
      if (own.substance == 0 && interfaces_.distance(x) > 1.5 * cell_)
        return add_term(x, 0, 0, {1, 0}, false);
      add_ball(x, own.substance, 0, {1, 0}, false);
      if (own.substance == 0) add_incident(incident_.at(x), -1, row);
      return;
    }
    const auto merit = [](const Side& side, Complex eps) {
      return std::tuple(side.heights.size(), side.substance == 0, -std::abs(eps));
    };
    if (merit(own, here) >= merit(other, there))
      return add_terms(own, weights(own, own.heights, near.distance), false);

    own.heights.resize(std::min<std::size_t>(own.heights.size(), 4));
    std::vector<double> heights{0};
    heights.insert(heights.end(), own.heights.begin(), own.heights.end());
    const std::vector<Weight> onwards = weights(own, heights, near.distance);
    // With no node of its own, the point is given the field at its foot.
    Weight foot = onwards[0];
    if (own.heights.empty()) {
      foot = {1, 0};
      row.doubt += near.distance *
                   (3 * std::max(std::abs(near.curvature), 2 / interfaces_.bounds.longest()) +
                    wavenumber_in(own.substance));
    }
    add_terms(own, std::span(onwards).subspan(1), false);
    std::vector<Weight> across = weights(other, other.heights, 0);
    for (Weight& weight : across)
      weight = {foot.value * weight.value,
                foot.value * weight.omitted + foot.omitted * weight.value};
    add_terms(other, across, true);
    set_jump(near, row);
    if (own.substance != 0 && other.substance != 0) return;

    // The background's values are those of the scattered field, and the body's of the total one.
    kernels::vie::Field lit = incident_.at(near.foot);
    kernels::vie::Scalar gain{};
    for (int a = 0; a < 3 && other.substance == 0; ++a) gain = mul_add(row.jump[a], lit[a], gain);
    const double sign = other.substance == 0 ? 1 : -1;
    for (int a = 0; a < 3; ++a) {
      lit[a] = mul_add(gain, row.normal[a], lit[a]);
      row.incident[a] = lit[a] * scalar_of(sign * foot.value);
      row.omitted[a] = lit[a] * scalar_of(sign * foot.omitted);
    }
  }

  /// The largest difference of two permittivities' entries, over their sum, but at most 1.
  [[nodiscard]] double contrast(int one, int other) const {
    double most = 0;
    for (int e = 0; e < 9; ++e)
      most = std::max(most,
                      std::abs(interfaces_.substances[one][e] - interfaces_.substances[other][e]));
    return most / std::max(most, std::abs(permittivity(one) + permittivity(other)));
  }

  /// From n . eps E being the same on both sides.
  void set_jump(const Surroundings& near, kernels::vie::Stencil& row) const {
    const Interfaces::Tensor& here = interfaces_.substances[near.substance];
    const Interfaces::Tensor& there = interfaces_.substances[near.beyond];
    Complex across = 0;
    Vector jump{};
    for (int e = 0; e < 9; ++e) {
      across += near.normal[e / 3] * here[e] * near.normal[e % 3];
      jump[e % 3] += near.normal[e / 3] * (there[e] - here[e]);
    }
    row.normal = near.normal;
    for (int a = 0; a < 3; ++a)
      row.jump[a] = scalar_of(jump[a]) * kernels::vie::reciprocal(scalar_of(across));
  }

  static void add_incident(const kernels::vie::Field& lit, double sign,
                           kernels::vie::Stencil& row) {
    for (int a = 0; a < 3; ++a) row.incident[a] = mul_add(lit[a], sign, row.incident[a]);
  }

  void add_terms(const Side& side, std::span<const Weight> weights, bool crosses) {
    for (std::size_t i = 0; i < weights.size(); ++i)
      add_term(side.at(side.heights[i]), side.substance, side.clearances[i], weights[i], crosses);
  }

  void add_term(const Point& x, int substance, double clearance, const Weight& weight,
                bool crosses) {
    if (substance != 0) return add_ball(x, substance, clearance, weight, crosses);
    made_.terms.push_back(
        {std::ssize(made_.radiated), scalar_of(weight.value), scalar_of(weight.omitted), crosses});
    made_.radiated.push_back(x);
  }

  /// A mean over more than four radians would cancel. Until all are known, balls count down from
  /// -1.
  void add_ball(const Point& x, int substance, double clearance, const Weight& weight,
                bool crosses) {
    const double widest = 4 / std::max(wavenumber_in(substance), 1 / reach_);
    const double radius = std::max(2 * cell_, std::min(clearance - cell_ / 2, widest));
    const Complex phase = wavenumber_ * std::min(radius, widest);
    made_.balls.push_back({x, radius, scalar_of(phase * phase * permittivity(substance))});
    made_.terms.push_back(
        {-std::ssize(made_.balls), scalar_of(weight.value), scalar_of(weight.omitted), crosses});
  }

  const kernels::vie::Cells& grid_;
  const Interfaces& interfaces_;
  const Incident& incident_;
  Part part_;
  Complex wavenumber_;
  double cell_;
  double reach_;  ///< Of an interface's blur.
  Stencils made_;
};

}  // namespace

Stencils make_stencils(const Executor& executor, const kernels::vie::Cells& grid,
                       const Interfaces& interfaces, const Incident& incident,
                       std::span<const Point> points, Part part) {
  return StencilMaker(grid, interfaces, incident, part).make(executor, points);
}

}  // namespace kernfold::vie
