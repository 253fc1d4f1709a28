#include "host/pfft/solvers/system.hpp"

#include <utility>

#include "host/core/pacer.hpp"
#include "kernfold/linalg/krylov.hpp"

namespace kernfold::pfft::detail {
namespace {

constexpr Index most_neighbours = 432;
constexpr Index most_iterations = 1000;
constexpr double finest_tolerance = 1e-9;

}  // namespace

/// The matrix and its preconditioner, in one precision.
class System::Maps {
 public:
  struct Reached {
    linalg::Convergence convergence;
    bool converged;
  };

  virtual ~Maps() = default;

  virtual void precondition_anew() = 0;
  /// x is the first guess, or is empty for none.
  virtual Reached iterate(const Scalars& rhs, Scalars& x, linalg::KrylovOptions options) const = 0;
  [[nodiscard]] virtual Scalars apply(const Scalars& x, Index columns) const = 0;
  [[nodiscard]] virtual double bytes() const = 0;
};

template <class T>
class System::MapsOf final : public Maps {
  using R = kernels::Real<T>;

 public:
  /// A result sums many entries, whose errors partly cancel. So each may err by a little more.
  MapsOf(System& system, const Progress& progress)
      : system_(system),
        options_{1.5 * system.effort_.tolerance, system.batch_ * (kernels::is_complex<T> ? 2 : 1),
                 0, kernfold::detail::part_of(progress, 0, 0.75)} {
    // GMRES typically fills 40 vectors, and the host's copies are as large as 10 more.
    const double reserved =
        50 * sizeof(T) *
        static_cast<double>(system.batch_ * system.unknowns_ * system.sites_.components);
    const double c = system.sites_.components;
    const double inverse =
        sizeof(R) * c * c *
        static_cast<double>(system.unknowns_ * std::min(system.unknowns_, neighbours()));
    options_.max_bytes = system.effort_.max_bytes;
    options_.reserved_bytes = reserved + inverse;
    matrix_ = compress<R>(system.sites_, options_, system.summary);
    options_.reserved_bytes = reserved + static_cast<double>(matrix_->bytes());
    if (!system.sites_.enclosures.empty()) {
      projection_ = without_net_flows<R>(system.sites_, system.unknowns_, options_.vectors);
      options_.reserved_bytes += static_cast<double>(projection_->bytes());
    }
    options_.progress = kernfold::detail::part_of(progress, 0.75, 1);
    precondition_anew();
    options_.progress = {};
    if (!system.losses_.empty())
      losses_ = matrix_->upload(std::vector<R>(system.losses_.begin(), system.losses_.end()));
  }

  void precondition_anew() override {
    inverse_.reset();
    inverse_ = invert_locally<R>(system_.sites_, system_.unknowns_, neighbours(), options_);
  }

  Reached iterate(const Scalars& rhs, Scalars& x, linalg::KrylovOptions options) const override {
    const Index n = system_.unknowns_;
    options.size = n * system_.sites_.components;
    const Index count = std::ssize(rhs) / options.size;
    options.restart = std::clamp<Index>((Index{1} << 27) / std::ssize(rhs), 40, 200);
    x.resize(rhs.size());
    Array<T> solution = upload(x, count);
    Array<T> given = upload(rhs, count);
    if (projection_) projection_->apply(given.data(), n, given.data(), n, count);
    const auto matrix = [&](const View<const T>& in, const View<T>& out) {
      matrix_->apply(in.data(), n, out.data(), n, count);
      if (projection_) projection_->apply(out.data(), n, out.data(), n, count);
      if constexpr (kernels::is_complex<T>) {
        for_each_entry(matrix_->context,
                       kernels::pfft::AddLosses<R>{count, n, losses_, kernels::as_plain(in.data()),
                                                   kernels::as_plain(out.data())});
      }
    };
    const auto inverse = [&](const View<const T>& in, const View<T>& out) {
      inverse_->apply(in.data(), n, out.data(), n, count);
    };
    Reached reached{};
    try {
      reached = {linalg::gmres<T>(system_.executor_, matrix, given, solution, options, inverse),
                 true};
    } catch (const linalg::NotConverged& stopped) {
      reached = {stopped.reached, false};
    }
    x = download(solution);
    return reached;
  }

  [[nodiscard]] Scalars apply(const Scalars& x, Index columns) const override {
    const Index rows = std::ssize(system_.sites_.patches);
    const Index count = std::ssize(x) / (columns * system_.sites_.components);
    const Array<T> in = upload(x, count);
    kernfold::detail::Scratch<T> y(system_.executor_, {count, rows * system_.sites_.components});
    matrix_->apply(in.data(), columns, y.data(), rows, count);
    return download(y);
  }

  [[nodiscard]] double bytes() const override {
    return options_.reserved_bytes +
           static_cast<double>(inverse_->bytes() + system_.sites_.patches.size_bytes());
  }

 private:
  [[nodiscard]] Index neighbours() const {
    return system_.effort_.neighbours * 2 / (system_.sites_.components == 1 ? 2 : 3);
  }

  [[nodiscard]] Array<T> upload(const Scalars& values, Index count) const {
    std::vector<T> narrowed(values.size());
    std::ranges::transform(values, narrowed.begin(),
                           [](const Scalar& value) { return kernels::narrow<T>(value); });
    return kernfold::detail::Scratch<T>(
        system_.executor_, {narrowed.data(), {count, std::ssize(values) / count}, Space::host});
  }
  static Scalars download(const Array<T>& array) {
    const std::vector<T> values = array.to_host();
    return {values.begin(), values.end()};
  }

  const System& system_;
  TreeOptions options_;
  std::unique_ptr<BlockMap<R>> matrix_;
  std::unique_ptr<BlockMap<R>> inverse_;
  std::unique_ptr<BlockMap<R>> projection_;
  const R* losses_ = nullptr;
};

System::System(const Executor& executor, const Mesh& sites, Index unknowns,
               std::vector<double> losses, Index batch, Effort& effort, const Progress& progress)
    : executor_(executor),
      sites_(sites),
      unknowns_(unknowns),
      losses_(std::move(losses)),
      batch_(batch),
      effort_(effort) {
  build(progress);
}

System::~System() = default;

void System::build(const Progress& progress) {
  effort_.tolerance = std::max(effort_.tolerance, finest_tolerance);
  effort_.needs_double =
      effort_.needs_double || effort_.tolerance < 2e-5 || effort_.residual < 5e-6;
  maps_.reset();
  const auto make = [&]<class R>(R) -> std::unique_ptr<Maps> {
    if (losses_.empty()) return std::make_unique<MapsOf<R>>(*this, progress);
    return std::make_unique<MapsOf<std::complex<R>>>(*this, progress);
  };
  maps_ = effort_.needs_double ? make(0.0) : make(0.0F);
}

/// The fields that the charges would have if all were of one sign, over those that they do have.
/// The two sides of a thin gap make this large, and the matrix's errors grow by as much.
double System::cancellation(const Scalars& rhs, const Scalars& x) const {
  Scalars sizes(x.size());
  std::ranges::transform(x, sizes.begin(),
                         [](const Scalar& q) { return std::abs(q.real()) + std::abs(q.imag()); });
  const Scalars fields = maps_->apply(sizes, unknowns_);
  const Index c = sites_.components;
  const Index count = std::ssize(rhs) / (unknowns_ * c);
  double most = 1;
  for (Index v = 0; v < count; ++v) {
    double found = 0;
    double given = 0;
    for (Index i = 0; i < unknowns_ * c; ++i) {
      if (rhs[v * unknowns_ * c + i] == 0.0) continue;
      found += std::norm(fields[v * std::ssize(fields) / count + i]);
      given += std::norm(rhs[v * unknowns_ * c + i]);
    }
    most = std::max(most, std::sqrt(found / given));
  }
  return most;
}

// A solve begins with the cheapest matrix and preconditioner that usually serve, and strengthens
// whichever does not. In a flow, forces that press on both sides of a thin body move almost
// nothing. The last of the residual could be removed only by huge ones, which would spoil the drag.
// So there a small residual that stops falling is kept, and counts towards the error.
Scalars System::solve(const Scalars& rhs, const Progress& progress) {
  Scalars x;
  Index taken = 0;
  double residual = HUGE_VAL;
  const bool is_flow = sites_.components == 3;
  for (Index patience = 40;; patience *= 2) {
    const bool can_widen = effort_.neighbours < std::min(most_neighbours, 2 * unknowns_);
    const auto [reached, converged] =
        maps_->iterate(rhs, x,
                       {.tolerance = effort_.residual,
                        .max_iterations = can_widen || taken == 0 ? patience : most_iterations,
                        .progress = progress});
    const bool is_first = taken == 0;
    taken += reached.iterations;
    const double before = std::exchange(residual, reached.residual);
    const Progress waiting = kernfold::detail::part_of(progress, 0, 0);
    if (!(reached.residual < 1)) x.clear();
    const double needed =
        x.empty() ? effort_.tolerance / 100 : effort_.wanted * 8 / cancellation(rhs, x);
    const bool stalled = !converged && reached.iterations < patience;
    if ((needed < effort_.tolerance / 2 && effort_.tolerance > finest_tolerance) ||
        (stalled && !effort_.needs_double)) {
      effort_.tolerance = std::min(effort_.tolerance, needed / 1.5);
      effort_.needs_double = effort_.needs_double || stalled;
      build(waiting);
    } else if (converged || (is_flow && residual < 0.01 && 3 * residual > before)) {
      if (!converged) residual_left = std::max(residual_left, residual);
      iterations = std::max(iterations, taken);
      return x;
    } else if (can_widen &&
               !(is_first && (is_flow || residual < std::pow(effort_.residual, 0.75)))) {
      effort_.neighbours *= 3;
      maps_->precondition_anew();
    } else if (!can_widen && !is_first) {
      throw linalg::NotConverged(fmt::format("GMRES did not converge: the residual is {:.2e} after "
                                             "{} iterations, and the tolerance {}",
                                             reached.residual, taken, effort_.residual),
                                 {taken, reached.residual});
    }
  }
}

Scalars System::solve_roughly(const Scalars& rhs, double residual) const {
  Scalars x;
  maps_->iterate(rhs, x, {.tolerance = residual, .max_iterations = std::max<Index>(iterations, 4)});
  return x;
}

Scalars System::apply(const Scalars& x, Index columns) const { return maps_->apply(x, columns); }

double System::bytes() const { return maps_->bytes(); }

}  // namespace kernfold::pfft::detail
