#include "host/pfft/solvers/contributions.hpp"

#include "host/pfft/clusters.hpp"
#include "host/pfft/tuning.hpp"

namespace kernfold::pfft::detail {
namespace {

/// Whether b lies exactly across a thin film from a.
bool are_twins(const Patch& a, const Patch& b) {
  const double height = dot(b.centroid - a.centroid, a.normal);
  const double margin = 0.02 * a.width();
  return tuning::film_ratio * std::abs(height) < 2 * a.radius &&
         std::abs(a.area - b.area) < 0.02 * a.area &&
         std::ranges::all_of(
             a.corners,
             [&](const Vector& corner) {
               return std::ranges::any_of(b.corners, [&](const Vector& other) {
                 return norm(other - height * a.normal - corner) < margin;
               });
             });
}

/// The two sides of a film make large contributions that cancel as long as they are cut alike. So
/// such patches form one group, and any other is alone in its own.
std::vector<std::vector<Index>> twin_groups(std::span<const Patch> patches) {
  const Clusters tree(patches, 8);
  DisjointSets groups(std::ssize(patches));
  for (Index i = 0; i < std::ssize(patches); ++i) {
    const Patch& patch = patches[i];
    const Vector reach = 2 * patch.radius / tuning::film_ratio * patch.normal;
    Box line;
    line.add(patch.centroid - reach);
    line.add(patch.centroid + reach);
    tree.search([&](std::int32_t c) { return tree.all[c].box.meets(line); },
                [&](std::int32_t j) {
                  if (j > i && are_twins(patch, patches[j])) groups.join(i, j);
                });
  }
  return groups.sets();
}

/// A quantity on four quarters, in three parts: what differs between the halves along u, and along
/// v, and what they have in common. The product of a charge and a potential is nearly the sum of
/// those of their parts.
using Parts = std::array<Scalar, 3>;
constexpr int common_part = 2;

class Quarters {
 public:
  explicit Quarters(const Patch& patch) {
    const std::vector<Patch> quarters = quartered({&patch, 1});
    for (int k = 0; k < 4; ++k) shares_[k] = quarters[k].area / patch.area;
  }

  [[nodiscard]] Parts of_charge(const Scalar* q, int stride) const {
    Parts parts{0, 0, q[0] + q[stride] + q[2 * stride] + q[3 * stride]};
    for (int d = 0; d < 2; ++d)
      parts[d] = q[0] + q[beside(d) * stride] - first_share(d) * parts[common_part];
    return parts;
  }

  [[nodiscard]] Parts of_potential(const Scalar* p, int stride) const {
    std::array<Scalar, 4> weighted{};
    for (int k = 0; k < 4; ++k) weighted[k] = shares_[k] * p[k * stride];
    Parts parts = of_charge(weighted.data(), 1);
    for (int d = 0; d < 2; ++d) parts[d] /= first_share(d) * (1 - first_share(d));
    return parts;
  }

 private:
  /// The quarter that is in the first half with quarter 0.
  static int beside(int direction) { return direction == 0 ? 2 : 1; }
  [[nodiscard]] double first_share(int direction) const {
    return shares_[0] + shares_[beside(direction)];
  }

  std::array<double, 4> shares_{};
};

/// Adds up the contributions of a group, in the directions of its first patch.
class GroupSum {
 public:
  GroupSum(const Model& model, const Patch& first) : model_(model), first_(first) {
    matrices.fill(Scalars(model.loads * model.loads));
  }

  /// Which of the first patch's directions is direction d of another, and 1 or -1 for its sense.
  [[nodiscard]] std::pair<int, double> direction_of(const Patch& patch, int d) const {
    const Vector own = axis_of(patch, d);
    const auto sine = [&](int e) {
      return norm(cross(own, axis_of(first_, e))) / norm(axis_of(first_, e));
    };
    const int e = sine(0) < sine(1) ? 0 : 1;
    return {e, dot(own, axis_of(first_, e)) > 0 ? 1 : -1};
  }

  void add(const Patch& patch, Index number, const Solution& fine) {
    const Index m = model_.loads;
    const int c = model_.components;
    const Quarters quarters(patch);
    const bool is_body = model_.material(patch).body >= 0;
    const std::array directions{direction_of(patch, 0), direction_of(patch, 1)};
    // A flat interface's equation is the sum of its quarters', so their common part is only noise.
    const int counted = is_body || model_.is_curved(patch) ? 3 : 2;
    std::vector<Parts> residuals(m);
    for (int k = 0; k < c; ++k) {
      const auto parts = [&](const Scalars& all, Index load, bool is_charge) {
        const Scalar* const first = &all[(load * fine.patches + 4 * number) * c + k];
        return is_charge ? quarters.of_charge(first, c) : quarters.of_potential(first, c);
      };
      for (Index b = 0; b < m; ++b) residuals[b] = parts(fine.residuals, b, !is_body);
      for (Index a = 0; a < m; ++a) {
        const Parts adjoint = parts(fine.adjoints, a, is_body);
        for (int p = 0; p < counted; ++p) {
          Scalar* const row = &matrices[p == common_part ? p : directions[p].first][a * m];
          for (Index b = 0; b < m; ++b) row[b] += adjoint[p] * residuals[b][p];
        }
        const Parts charge = parts(fine.charges, a, true);
        for (int d = 0; d < 2; ++d)
          add_lean(directions[d], charge[d], charge[common_part],
                   std::abs(fine.matrix[a * (m + 1)]));
      }
    }
  }

  [[nodiscard]] double lean(int d) const { return weights_[d] > 0 ? leans_[d] / weights_[d] : 0; }

  std::array<Scalars, 3> matrices;  ///< By part.

 private:
  /// Each load counts by the energy of the charge that it moves between the halves.
  void add_lean(std::pair<int, double> direction, Scalar moved, Scalar charge, double energy) {
    const double weight = std::norm(moved) / energy;
    if (!(weight > 0)) return;
    const double before = std::abs(charge / 2.0 + moved);
    const double after = std::abs(charge / 2.0 - moved);
    leans_[direction.first] += direction.second * weight * (after - before) / (after + before);
    weights_[direction.first] += weight;
  }

  const Model& model_;
  const Patch& first_;
  std::array<double, 2> leans_{};
  std::array<double, 2> weights_{};
};

}  // namespace

Contributions contributions_of(const Model& model, std::span<const Patch> patches,
                               const Solution& fine, const Outputs& outputs,
                               const Scalars& scales) {
  Contributions result{Scalars(scales.size()), std::vector<Gains>(patches.size())};
  for (const std::vector<Index>& group : twin_groups(patches)) {
    GroupSum sum(model, patches[group[0]]);
    for (const Index i : group) sum.add(patches[i], i, fine);
    const std::array parts{outputs.of(sum.matrices[0]), outputs.of(sum.matrices[1]),
                           outputs.of(sum.matrices[common_part])};
    const auto is_interface = [&](Index i) { return model.material(patches[i]).body < 0; };
    const double weight = std::ranges::all_of(group, is_interface) ? tuning::interface_weight : 1;
    for (std::size_t k = 0; k < scales.size(); ++k)
      result.sizes[k] += weight * sizes_of(parts[0][k] + parts[1][k] + parts[common_part][k]);

    // The common part has no direction, so it goes by the others. Where those vanish, as on a strip
    // with an edge on both sides, it calls for both cuts.
    const std::array shares{worst_share(parts[0], scales), worst_share(parts[1], scales)};
    const double common = worst_share(parts[common_part], scales);
    const double doubt = tuning::doubt * common + 1e-300;
    for (const Index i : group) {
      for (int d = 0; d < 2; ++d) {
        const auto [e, sense] = sum.direction_of(patches[i], d);
        const double error =
            shares[e] + common * (shares[e] + doubt) / (shares[0] + shares[1] + 2 * doubt);
        result.gains[i][d] = {weight * error / static_cast<double>(group.size()),
                              sense * sum.lean(e)};
      }
    }
  }
  return result;
}

}  // namespace kernfold::pfft::detail
