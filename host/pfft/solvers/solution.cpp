#include "host/pfft/solvers/solution.hpp"

#include <optional>

#include "host/core/pacer.hpp"
#include "host/core/refinement.hpp"
#include "host/core/team.hpp"
#include "host/pfft/solvers/trials.hpp"

namespace kernfold::pfft::detail {
namespace {

using kernels::pfft::Row;
using kernfold::detail::part_of;

/// If a rank has no room for its work, they all throw CannotRefine, and so take the same next step.
void refuse_together(const Team& team, const std::function<void()>& work) {
  std::string refusal;
  try {
    work();
  } catch (const CannotRefine& error) {
    refusal = error.what();
  }
  if (team.size() > 1) refusal = std::ranges::max(team.gather(refusal, team.size()));
  if (!refusal.empty()) throw CannotRefine(refusal);
}

class MeshSolver {
 public:
  MeshSolver(const Model& model, std::vector<Patch> patches, const Wanted& wanted)
      : model_(model),
        wanted_(wanted),
        c_(model.components),
        n_(std::ssize(patches)),
        sites_(std::move(patches)) {
    for (Patch& site : sites_) site = model.fitted(site);
    weigh_rows();
    for (Index i = 0; i < n_; ++i) {
      if (model.material(sites_[i]).outer == 0.0) continue;
      fluxes_of_.push_back(i);
      Patch& flux = sites_.emplace_back(Patch(sites_[i]));
      flux.row = Row::flux;
      flux.weight = 1;
    }
    if (wanted.change) trials_.emplace(model, sites_, n_);
    const Index m = model.loads;
    result_.patches = n_;
    result_.matrix.resize(m * m);
    result_.change.resize(wanted.change ? m * m : 0);
    result_.readings.resize(wanted.readings ? m * c_ * n_ : 0);
    result_.imaginary_readings.resize(model.is_lossy ? result_.readings.size() : 0);
    result_.charges.resize(wanted.charges ? m * n_ * c_ : 0);
    result_.adjoints.resize(wanted.coarser != nullptr ? m * n_ * c_ : 0);
    result_.residuals.resize(result_.adjoints.size());
  }

  Solution run(const Executor& executor, const Team& team, Effort& effort,
               const Progress& progress) {
    const Range own = team.share(model_.loads);
    refuse_together(team, [&] {
      if (own.size() == 0) return;
      solve(executor, own, effort, progress);
      if (wanted_.coarser != nullptr)
        keep_interface_adjoints(executor, own, effort, part_of(progress, 1, 1));
    });
    add_up(team, effort);
    if (trials_ && trials_->is_reciprocal) result_.change = trials_->reciprocal_change(team);
    return std::move(result_);
  }

 private:
  void solve(const Executor& executor, Range own, Effort& effort, const Progress& progress) {
    const Index m = own.size();
    // GMRES holds its basis for each load of a batch.
    const Index batch =
        kernels::ceil_div(m, kernels::ceil_div(m, std::clamp<Index>(2'000'000 / (n_ * c_), 1, 8)));
    const double set_up = 10 / (10 + static_cast<double>(m));
    Mesh sites(executor, sites_, c_, model_.enclosures);
    if (!trials_ || trials_->is_reciprocal) sites.sources = n_;
    System system(executor, sites, n_, losses_, batch, effort, part_of(progress, 0, set_up));
    for (Index first = own.begin; first < own.end; first += batch) {
      const Index count = std::min(batch, own.end - first);
      const auto done = [&](Index loads) {
        return std::lerp(set_up, 1,
                         static_cast<double>(loads - own.begin) / static_cast<double>(m));
      };
      const Scalars charges =
          system.solve(loads(first, count), part_of(progress, done(first), done(first + count)));
      const Scalars fields = std::ssize(sites_) > n_ ? system.apply(charges, n_) : Scalars{};
      read(first, count, charges, fields, result_.matrix, !result_.readings.empty());
      if (wanted_.charges) std::ranges::copy(charges, &result_.charges[first * n_ * c_]);
      if (wanted_.coarser != nullptr) {
        keep_body_adjoints(first, count, charges, fields);
        keep_residuals(system, first, count);
      }
      if (!trials_) continue;
      if (const Scalars change = trials_->respond(system, first, charges, fields);
          !change.empty()) {
        read(first, count, change,
             fluxes_of_.empty() ? Scalars{} : system.apply(change, std::ssize(sites_)),
             result_.change, false);
      }
    }
    result_.iterations = system.iterations;
    result_.residual_left = system.residual_left;
    result_.bytes =
        system.bytes() + static_cast<double>(3 * sizeof(Scalar) * result_.adjoints.size());
    result_.summary = system.summary;
  }

  /// Leaves every rank with the same result, and with the greatest effort that any needed. So they
  /// all refine the mesh alike.
  void add_up(const Team& team, Effort& effort) {
    using kernfold::detail::most;
    if (team.size() == 1) return;
    for (Scalars* const all : {&result_.matrix, &result_.change, &result_.charges,
                               &result_.adjoints, &result_.residuals})
      kernfold::detail::sum(team, *all);
    for (std::vector<double>* const all : {&result_.readings, &result_.imaginary_readings})
      team.sum(*all);
    result_.iterations = most(team, result_.iterations);
    result_.residual_left = most(team, result_.residual_left);
    result_.bytes = most(team, result_.bytes);
    team.gather({reinterpret_cast<const char*>(&result_.summary), sizeof(Summary)}, team.size())[0]
        .copy(reinterpret_cast<char*>(&result_.summary), sizeof(Summary));
    effort.tolerance = kernfold::detail::least(team, effort.tolerance);
    effort.neighbours = most(team, effort.neighbours);
    effort.needs_double = most(team, Index{effort.needs_double}) == 1;
  }

  /// So that the residual's norm is like that of an energy: the sum of size times potential
  /// squared, and of free charge squared over size. An interface's residuals add up with their
  /// signs, so they count for more as they are many.
  void weigh_rows() {
    const double many = std::pow(n_, 0.25) / 2;
    for (Patch& patch : sites_) {
      const Material& material = model_.material(patch);
      patch.row = material.body >= 0 ? Row::value : Row::flux;
      patch.weight = material.body >= 0 ? std::sqrt(patch.radius)
                                        : many * material.contrast / std::sqrt(patch.radius);
      patch.diagonal = material.diagonal.real();
      if (model_.is_lossy) losses_.push_back(patch.weight * material.diagonal.imag());
    }
  }

  [[nodiscard]] Scalars loads(Index first, Index count) const {
    Scalars rhs(count * n_ * c_);
    for (Index i = 0; i < n_; ++i) {
      model_.for_loads(sites_[i], [&](Index load, int component, double value) {
        if (load >= first && load < first + count)
          rhs[((load - first) * n_ + i) * c_ + component] = sites_[i].weight * value;
      });
    }
    return rhs;
  }

  /// Adds to these loads' columns of a matrix. The charges may be of more sites than the unknowns.
  void read(Index first, Index count, const Scalars& charges, const Scalars& fields,
            Scalars& matrix, bool keep) {
    const Index m = model_.loads;
    for (Index v = 0; v < count; ++v) {
      const Scalar* const own = &charges[v * std::ssize(charges) / count];
      const auto add = [&](Index i, const auto& reading) {
        model_.for_loads(sites_[i], [&](Index load, int component, double value) {
          matrix[load * m + first + v] += value * reading(component);
        });
        if (!keep) return;
        for (int k = 0; k < c_; ++k)
          result_.readings[((first + v) * c_ + k) * n_ + i] += reading(k).real();
        if (model_.is_lossy) result_.imaginary_readings[(first + v) * n_ + i] += reading(0).imag();
      };
      for (Index i = 0; i < n_; ++i)
        add(i, [&](int component) {
          return model_.material(sites_[i]).inner * own[i * c_ + component];
        });
      for (Index k = 0; k < std::ssize(fluxes_of_); ++k) {
        add(fluxes_of_[k], [&](int) {
          return model_.material(sites_[n_ + k]).outer * fields[v * std::ssize(sites_) + n_ + k];
        });
      }
    }
  }

  void keep_body_adjoints(Index first, Index count, const Scalars& charges, const Scalars& fields) {
    for (Index v = 0; v < count; ++v) {
      Scalar* const adjoints = &result_.adjoints[(first + v) * n_ * c_];
      for (Index k = 0; k < n_ * c_; ++k)
        adjoints[k] = model_.material(sites_[k / c_]).inner * charges[v * n_ * c_ + k];
      for (Index k = 0; k < std::ssize(fluxes_of_); ++k)
        adjoints[fluxes_of_[k]] +=
            model_.material(sites_[n_ + k]).outer * fields[v * std::ssize(sites_) + n_ + k];
    }
  }

  /// The potentials come from a matrix of their own, which is far cheaper than one with fluxes.
  void keep_interface_adjoints(const Executor& executor, Range own, Effort effort,
                               const Progress& progress) {
    std::vector<Patch> points(sites_.begin(), sites_.begin() + n_);
    if (std::ranges::none_of(points, [](const Patch& patch) { return patch.row == Row::flux; }))
      return;
    for (Patch& point : points) point.row = Row::value, point.weight = 1, point.diagonal = 0;
    effort.tolerance = effort.wanted;
    effort.neighbours = Effort{}.neighbours;
    const Mesh mesh(executor, points, 1);
    const System system(executor, mesh, n_, losses_, 1, effort, progress);
    for (Index load = own.begin; load < own.end; ++load) {
      const auto charges = result_.charges.begin() + load * n_;
      const Scalars potentials = system.apply({charges, charges + n_}, n_);
      for (Index i = 0; i < n_; ++i) {
        const Material& material = model_.material(sites_[i]);
        if (material.body < 0) result_.adjoints[load * n_ + i] = material.jump * potentials[i];
      }
    }
  }

  void keep_residuals(const System& system, Index first, Index count) {
    Scalars spread(count * n_ * c_);
    for (Index k = 0; k < std::ssize(spread); ++k) {
      const Index i = k / c_ % n_;
      const Patch* const four = &sites_[i / 4 * 4];
      spread[k] = (*wanted_.coarser)[(first * n_ + k / c_) / 4 * c_ + k % c_] * sites_[i].area /
                  (four[0].area + four[1].area + four[2].area + four[3].area);
    }
    const Scalars fields = system.apply(spread, n_);
    const Scalars given = loads(first, count);
    for (Index k = 0; k < std::ssize(spread); ++k) {
      const Patch& patch = sites_[k / c_ % n_];
      const Scalar field = fields[k / (n_ * c_) * std::ssize(sites_) * c_ + k % (n_ * c_)];
      const Scalar loss(0, model_.material(patch).diagonal.imag());
      result_.residuals[first * n_ * c_ + k] = (given[k] - field) / patch.weight - loss * spread[k];
    }
  }

  const Model& model_;
  Wanted wanted_;
  int c_;
  Index n_;
  /// The unknowns, then copies of those that read a flux, and then the trials' pieces.
  std::vector<Patch> sites_;
  std::vector<Index> fluxes_of_;
  std::vector<double> losses_;
  std::optional<Trials> trials_;
  Solution result_;
};

}  // namespace

Solution solve_mesh(const Executor& executor, const Team& team, const Model& model,
                    std::vector<Patch> patches, const Wanted& wanted, Effort& effort,
                    const Progress& progress) {
  return MeshSolver(model, std::move(patches), wanted).run(executor, team, effort, progress);
}

}  // namespace kernfold::pfft::detail
