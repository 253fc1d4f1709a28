#include "host/pfft/solvers/trials.hpp"

#include <Eigen/LU>
#include <numbers>

#include "host/pfft/solvers/refine.hpp"
#include "host/pfft/solvers/shadows.hpp"
#include "host/pfft/tuning.hpp"
#include "kernels/pfft/tree/one_entry.hpp"

#include "host/core/team.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernels::pfft::Row;

/// The entries between a patch's pieces. The last rows keep its charge as it was, and the last
/// columns take up the residuals' mean, which is left to the whole mesh.
Eigen::MatrixXd bordered_matrix(std::span<const Patch> pieces, int c) {
  static const kernels::pfft::Rules rules = rules_for(1e-4);
  const Index n = std::ssize(pieces) * c;
  Eigen::MatrixXd matrix = Eigen::MatrixXd::Zero(n + c, n + c);
  for (Index i = 0; i < std::ssize(pieces); ++i) {
    for (Index j = 0; j < std::ssize(pieces); ++j) {
      if (c == 1) {
        matrix(i, j) =
            over_four_pi * kernels::pfft::one_entry<1>(pieces[i], pieces[j], i == j, rules)[0];
      } else {
        const auto block = kernels::pfft::one_entry<3>(pieces[i], pieces[j], i == j, rules);
        matrix.block<3, 3>(3 * i, 3 * j) =
            over_four_pi * Eigen::Map<const Eigen::Matrix3d>(block.data());
      }
    }
    for (int k = 0; k < c; ++k) matrix(i * c + k, n + k) = matrix(n + k, i * c + k) = 1;
  }
  return matrix;
}

/// How much each patch is likely to add to the change: its size, or more if it is on a sharp edge.
std::vector<double> importances_of(std::span<const Patch> patches) {
  std::vector<int> smooth_sides(patches.size());
  for (const auto [one, other] : shared_sides(vertices_of(patches))) {
    if (std::abs(dot(patches[one / 4].normal, patches[other / 4].normal)) > tuning::sharp_cosine)
      ++smooth_sides[one / 4], ++smooth_sides[other / 4];
  }
  std::vector<double> importances(patches.size());
  for (std::size_t i = 0; i < patches.size(); ++i) {
    const bool is_on_edge =
        smooth_sides[i] < (patches[i].corners[0] == patches[i].corners[1] ? 3 : 4);
    importances[i] = patches[i].radius * (is_on_edge ? tuning::edge_importance : 1);
  }
  return importances;
}

}  // namespace

Trials::Trials(const Model& model, std::vector<Patch>& sites, Index unknowns)
    : is_reciprocal(std::ranges::all_of(
          model.materials,
          [](const Material& each) { return each.body >= 0 && each.outer == 0.0; })),
      model_(model),
      sites_(sites),
      unknowns_(unknowns),
      start_(std::ssize(sites)) {
  choose(unknowns, sites);
  if (!is_reciprocal) return;
  readings_.resize(model.loads * (std::ssize(sites) - start_) * model.components);
  residuals_.resize(readings_.size());
}

// A twenty-fourth of the patches make a sixth more sites. Each body has its share, within which a
// more important patch is likelier. Multiples of the golden ratio sample evenly whatever the period
// of the mesh's numbering.
void Trials::choose(Index unknowns, std::vector<Patch>& sites) {
  struct Group {
    double count = 0;
    double size = 0;
  };
  const std::vector<double> importances = importances_of(std::span(sites).first(unknowns));
  std::map<Index, Group> groups;
  for (Index i = 0; i < unknowns; ++i) {
    Group& group = groups[model_.material(sites[i]).body];
    group = {group.count + 1, group.size + importances[i]};
  }
  const auto n = static_cast<double>(unknowns);
  const double wanted = std::max(n / 24, 128.0);
  const auto unseen = pieces_near_features(model_, std::span(sites).first(unknowns),
                                           tuning::sampled_feature_ratio, 96);
  double unseen_pieces = 0;
  for (const auto& [patch, pieces] : unseen) unseen_pieces += static_cast<double>(pieces.size());

  for (Index i = 0; i < unknowns; ++i) {
    const Group& group = groups[model_.material(sites[i]).body];
    const auto found = unseen.find(i);
    const double share = std::max(wanted * group.count / n, 16.0) * importances[i] / group.size;
    const double chance =
        std::min(1.0, found == unseen.end() ? share : std::max(share, wanted / unseen_pieces));
    if (std::fmod(static_cast<double>(i + 1) * std::numbers::phi, 1) >= chance) continue;
    const std::vector<Patch> pieces =
        found == unseen.end() ? quartered({&sites[i], 1}) : found->second;
    const double weight = found == unseen.end() ? 1 : tuning::per_screened_change;
    trials_.push_back({i, std::ssize(sites), std::ssize(pieces), weight / chance});
    for (Patch piece : pieces) {
      piece.row = sites[i].row;
      sites.push_back(piece);
    }
  }
}

void Trials::solve_locally(const Trial& trial, Index first, const Scalars& charges,
                           const Scalars& fields, Scalars& residuals, Scalars& moved) const {
  const int c = model_.components;
  const Index count = std::ssize(charges) / (unknowns_ * c);
  const Index n = trial.count * c;
  const Patch& patch = sites_[trial.patch];
  const Material& material = model_.material(patch);
  const auto pieces = std::span(sites_).subspan(trial.first, trial.count);
  Eigen::MatrixXcd rhs = Eigen::MatrixXcd::Zero(n + c, count);
  for (Index k = 0; k < trial.count; ++k) {
    for (Index v = 0; v < count; ++v) {
      const Scalar own =
          charges[v * unknowns_ * c + trial.patch * c] * (pieces[k].area / patch.area);
      for (int i = 0; i < c; ++i)
        rhs(k * c + i, v) =
            -fields[(v * std::ssize(sites_) + trial.first + k) * c + i] - material.diagonal * own;
    }
    model_.for_loads(pieces[k], [&](Index load, int i, double value) {
      if (load >= first && load < first + count) rhs(k * c + i, load - first) += value;
    });
  }

  // An interface's pieces are in one plane, and so send no flux through each other.
  Eigen::MatrixXcd solution(n + c, count);
  if (material.body >= 0) {
    const Eigen::MatrixXd inverse = bordered_matrix(pieces, c).inverse();
    solution.real() = inverse * rhs.real();
    solution.imag() = inverse * rhs.imag();
  } else {
    for (Index k = 0; k < n; ++k)
      solution.row(k) =
          (rhs.row(k) - pieces[k].area / patch.area * rhs.colwise().sum()) / material.diagonal;
  }
  const Index width = (std::ssize(sites_) - start_) * c;
  for (Index v = 0; v < count; ++v) {
    std::copy_n(&rhs(0, v), n, &residuals[v * width + (trial.first - start_) * c]);
    std::copy_n(&solution(0, v), n, &moved[v * width + (trial.first - start_) * c]);
  }
}

Scalars Trials::respond(const System& system, Index first, const Scalars& charges,
                        const Scalars& fields) {
  const int c = model_.components;
  const Index count = std::ssize(charges) / (unknowns_ * c);
  const Index all = std::ssize(sites_);
  const Index width = (all - start_) * c;
  Scalars residuals(count * width);
  Scalars moved(residuals.size());
  for (const Trial& trial : trials_) solve_locally(trial, first, charges, fields, residuals, moved);
  // Calls visit(trial, vector, a piece, its place in `moved`, the trial's own among the charges).
  const auto for_pieces = [&](const auto& visit) {
    for (Index v = 0; v < count; ++v) {
      for (const Trial& trial : trials_) {
        for (Index k = trial.first * c; k < (trial.first + trial.count) * c; ++k)
          visit(trial, v, k, v * width + k - start_ * c, (v * unknowns_ + trial.patch) * c + k % c);
      }
    }
  };
  const auto share_of = [&](const Trial& trial, Index k) {
    return sites_[k / c].area / sites_[trial.patch].area;
  };

  if (is_reciprocal) {
    std::ranges::copy(residuals, residuals_.begin() + first * width);
    for_pieces([&](const Trial& trial, Index, Index k, Index place, Index own) {
      readings_[first * width + place] = trial.weight * model_.material(sites_[trial.patch]).inner *
                                         (charges[own] * share_of(trial, k) + moved[place]);
    });
    return {};
  }

  // Only scalars come here. A sampled patch's equation becomes the mean, or the sum, of its
  // pieces'.
  Scalars change(count * all);
  for_pieces([&](const Trial& trial, Index v, Index k, Index place, Index) {
    change[v * all + k] = trial.weight * moved[place];
  });
  const Scalars disturbed = system.apply(change, all);
  Scalars rhs(count * unknowns_);
  for (Index v = 0; v < count; ++v) {
    for (Index i = 0; i < unknowns_; ++i) rhs[v * unknowns_ + i] = -disturbed[v * all + i];
    for (const Trial& trial : trials_) rhs[v * unknowns_ + trial.patch] = 0;
  }
  for_pieces([&](const Trial& trial, Index v, Index k, Index place, Index own) {
    const Patch& patch = sites_[trial.patch];
    rhs[own] += patch.weight * (patch.row == Row::flux ? 1 : share_of(trial, k)) *
                (trial.weight * residuals[place] - disturbed[v * all + k]);
  });
  const Scalars response = system.solve_roughly(rhs, 0.02);
  for (Index v = 0; v < count; ++v)
    std::copy_n(&response[v * unknowns_], unknowns_, &change[v * all]);
  return change;
}

Scalars Trials::reciprocal_change(const Team& team) {
  kernfold::detail::sum(team, readings_);
  using Rows = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  const Index m = model_.loads;
  const Index width = std::ssize(readings_) / m;
  Scalars change(m * m);
  Eigen::Map<Rows>(change.data(), m, m).noalias() =
      Eigen::Map<const Rows>(readings_.data(), m, width) *
      Eigen::Map<const Rows>(residuals_.data(), m, width).transpose();
  kernfold::detail::sum(team, change);
  return change;
}

}  // namespace kernfold::pfft::detail
