// A map is a symmetry if the body's moments along a direction are those along its image. The
// moments are the integrals of (u . x)^p over a mesh, or the powers of a quadric's support
// function, up to a high order. They do not depend on the triangulation. The main axis is sought
// among the principal axes, and those of the coordinates.
#include "host/vie/symmetry.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

namespace kernfold::vie {
namespace {

using Eigen::Matrix3d;
using Eigen::Vector3d;

class BodyMoments {
 public:
  explicit BodyMoments(const Solids& solids) : solids_(solids) {
    double total = 0;
    Vector3d sum = Vector3d::Zero();
    for_each_node([&](const Vector3d& x, double weight) { total += weight, sum += weight * x; });
    centre_ = sum / total;
    for_each_node([&](const Vector3d& x, double weight) {
      spread_ += weight / total * x * x.transpose();
      radius_ = std::max(radius_, 2 * x.norm());
    });
    for (std::size_t i = 0; i < probes_.size(); ++i) expected_[i] = along(probes_[i]);
  }

  /// As columns.
  [[nodiscard]] Matrix3d principal_axes() const {
    return Eigen::SelfAdjointEigenSolver<Matrix3d>().computeDirect(spread_).eigenvectors();
  }

  /// A mesh's file may have rounded its corners to six digits, which the power multiplies.
  [[nodiscard]] bool is_kept_by(const Matrix3d& map) const {
    for (std::size_t i = 0; i < probes_.size(); ++i) {
      const std::vector<double> found = along(map * probes_[i]);
      for (std::size_t m = 0; m < found.size(); ++m) {
        const double allowed = 1e-5 * static_cast<double>(m % orders + 1) * expected_[i][m - m % 2];
        if (!(std::abs(found[m] - expected_[i][m]) <= allowed)) return false;
      }
    }
    return true;
  }

  /// The azimuth that a mirror must have, which is the phase of the first harmonic round the axis.
  [[nodiscard]] double mirror_azimuth(const Matrix3d& axes, int folds) const {
    const int count = static_cast<int>(orders) / folds + 2;
    std::vector<Complex> harmonics(expected_[0].size());
    for (int j = 0; j < count; ++j) {
      const double phase = 2 * std::numbers::pi * j / count;
      const std::vector<double> found = along(
          axes * Vector3d(0.96 * std::cos(phase / folds), 0.96 * std::sin(phase / folds), 0.28));
      for (std::size_t m = 0; m < found.size(); ++m)
        harmonics[m] += found[m] / expected_[0][m - m % 2] * std::polar(1.0, phase);
    }
    return std::arg(std::ranges::max(harmonics, {}, [](Complex z) { return std::norm(z); })) /
           folds;
  }

 private:
  static constexpr std::size_t orders = 32;

  static double area_of(const Triangle& corners) {
    const auto [a, b, c] = corners;
    return (Vector3d(b.data()) - Vector3d(a.data()))
               .cross(Vector3d(c.data()) - Vector3d(a.data()))
               .norm() /
           2;
  }
  static double area_of(const Solid& quadric) {
    return std::pow(quadric.size[0] * quadric.size[1] * quadric.size[2], 2.0 / 3);
  }

  /// Those of a rule that is exact for the first and second moments.
  template <class Visit>
  void for_each_node(const Visit& visit) const {
    for (const Solid& solid : solids_) {
      const Vector3d offset = Vector3d(solid.centre.data()) - centre_;
      for (const Triangle& corners : solid.triangles) {
        for (int i = 0; i < 3; ++i)
          visit(offset + (Vector3d(corners[i].data()) + Vector3d(corners[(i + 1) % 3].data())) / 2,
                area_of(corners) / 3);
      }
      for (int end = 0; end < 6 && solid.form != Form::mesh; ++end)
        visit(offset + Vector3d::Unit(end / 2) * solid.size[end / 2] * (end % 2 - 0.5),
              area_of(solid) / 6);
    }
  }

  /// How far a quadric reaches from its centre along u.
  static double support(const Solid& quadric, const Vector3d& u) {
    const Vector3d reach = u.cwiseProduct(Vector3d(quadric.size.data())) / 2;
    return quadric.form == Form::ellipsoid  ? reach.norm()
           : quadric.form == Form::cylinder ? reach.head<2>().norm() + std::abs(reach[2])
                                            : reach.lpNorm<1>();
  }

  static bool is_same(const Material& a, const Material& b) {
    return a.permittivity == b.permittivity &&
           std::ranges::equal(a.table, b.table, [](const IndexSample& x, const IndexSample& y) {
             return x.wavelength == y.wavelength && x.index == y.index;
           });
  }

  /// Solids can change places only within a run of one material, so each run has its own moments.
  [[nodiscard]] std::vector<double> along(const Vector3d& direction) const {
    const Vector3d u = direction / radius_;
    std::vector<double> all;
    for (std::size_t s = 0; s < solids_.size(); ++s) {
      const Solid& solid = solids_[s];
      if (s == 0 || !is_same(solid.material, solids_[s - 1].material))
        all.resize(all.size() + orders);
      double* const sums = &all[all.size() - orders];
      const double offset = u.dot(Vector3d(solid.centre.data()) - centre_);
      // Over a triangle, the mean of a power goes as the sum of all products of the corners'
      // values.
      const auto add = [&](double weight, const Point& values) {
        Point products{1, 1, 1};
        for (std::size_t p = 0; p < orders; ++p) {
          sums[p] += weight * products[2];
          for (int i = 0; i < 3; ++i)
            products[i] = products[i] * values[i] + (i > 0 ? products[i - 1] : 0);
        }
      };
      if (solid.form != Form::mesh) add(area_of(solid), {offset + support(solid, u), 0, 0});
      for (const Triangle& corners : solid.triangles) {
        Point values;
        for (int i = 0; i < 3; ++i) values[i] = offset + u.dot(Vector3d(corners[i].data()));
        add(area_of(corners), values);
      }
    }
    return all;
  }

  const Solids& solids_;
  Vector3d centre_ = Vector3d::Zero();
  Matrix3d spread_ = Matrix3d::Zero();
  double radius_ = 0;  ///< Only a scale, which keeps the powers in range.
  /// Unit vectors that are in no special position.
  std::array<Vector3d, 3> probes_{Vector3d(4, 13, 16) / 21, Vector3d(-19, 8, 4) / 21,
                                  Vector3d(11, -16, -8) / 21};
  std::array<std::vector<double>, 3> expected_;
};

Symmetry symmetry_about(const BodyMoments& moments, const Vector3d& axis) {
  const auto turn = [&](double angle) { return Eigen::AngleAxisd(angle, axis).toRotationMatrix(); };
  const auto reflection = [](const Vector3d& normal) {
    return Matrix3d(Matrix3d::Identity() - 2 * normal * normal.transpose());
  };
  Matrix3d axes;
  axes << axis.unitOrthogonal(), axis.cross(axis.unitOrthogonal()), axis;
  Symmetry found{.folds = moments.is_kept_by(turn(1)) ? 0 : 16};
  while (found.folds > 1 && !moments.is_kept_by(turn(2 * std::numbers::pi / found.folds)))
    --found.folds;
  if (found.folds > 0) axes = turn(moments.mirror_azimuth(axes, found.folds)) * axes;
  found.mirror = moments.is_kept_by(reflection(axes.col(1)));
  found.flips = moments.is_kept_by(reflection(axis)) || moments.is_kept_by(-Matrix3d::Identity());
  found.spherical =
      found.folds == 0 &&
      moments.is_kept_by(Eigen::AngleAxisd(1, Vector3d(axes.col(0))).toRotationMatrix());
  for (int e = 0; e < 9; ++e) found.axes[e / 3][e % 3] = axes(e % 3, e / 3);
  return found;
}

}  // namespace

Symmetry symmetry_of(const Body& body) {
  const auto* const solids = std::get_if<Solids>(&body);
  if (solids == nullptr) return {};
  const BodyMoments moments(*solids);
  const auto saving = [](const Symmetry& of) {
    return (of.folds == 0 ? 100 : of.folds) * (of.mirror ? 2 : 1) * (of.flips ? 2 : 1);
  };
  Symmetry best;
  for (const Matrix3d& frame : {Matrix3d(Matrix3d::Identity()), moments.principal_axes()}) {
    for (int a = 2; a >= 0; --a) {
      const Symmetry found = symmetry_about(moments, frame.col(a).normalized());
      if (saving(found) > saving(best)) best = found;
    }
  }
  return best;
}

}  // namespace kernfold::vie
