// Every method is an approximate inverse, which iterative refinement makes exact. A direct method
// supplies the inverse but for rounding, as two triangular products or a dense factorisation. The
// other supplies a circulant, and CG or GMRES does the rest.
//
// The plan tries a method before it trusts it, by a step of inverse iteration from a random vector.
// That finds the norm of the inverse, and so the error that a residual implies. It also turns the
// vector towards the null space if there is one, so a singular matrix cannot pass the second solve.
#include "kernfold/toeplitz/solver.hpp"

#include <optional>
#include <random>

#include "host/linalg/plan_map.hpp"
#include "host/toeplitz/dense.hpp"
#include "host/toeplitz/generators.hpp"
#include "host/toeplitz/refinement.hpp"
#include "host/toeplitz/symbol.hpp"

namespace kernfold::toeplitz {
namespace {

/// Levinson's recursion takes a fraction of a second up to the first, and minutes at the second.
constexpr Index largest_direct = 32'768;
constexpr Index largest_fallback = 1'000'000;
/// The most steps of GMRES before it starts again.
constexpr Index longest_cycle = 1000;

OperatorOptions matrix_options(const SolverOptions& options) {
  detail::require_range("block", options.block, 1, kernels::toeplitz::max_block);
  detail::require_range("max_iterations", options.max_iterations, 1, Shape::max_size);
  if (!(options.tolerance >= 0 && options.tolerance < 1))
    detail::reject("tolerance is {}; it must be at least 0, and under 1", options.tolerance);
  OperatorOptions result{options.levels, options.block, options.block, options.batch};
  require_square(result);
  return result;
}

}  // namespace

template <class T>
struct Solver<T>::Plan {
  using Wide = kernels::Wide<T>;
  static constexpr double epsilon = Refinement<T>::epsilon;

  /// The symbol is the caller's times `symbol_scale`.
  Plan(const Executor& owner, const SolverOptions& given, const View<const T>& symbol,
       double symbol_scale)
      : executor(owner),
        options(given),
        matrix(owner, matrix_options(given), symbol),
        scale(symbol_scale),
        symbol_shape(symbol.shape()) {
    for (const OperatorLevel& each : options.levels) {
      extents.push_back(each.rows);
      if (each.rows != 1) level = each;
    }
    extents.push_back(options.block);
    size = Shape(extents).size();
    if (options.method == SolveMethod::direct && !has_one_level() && size > DenseQr<T>::largest) {
      detail::reject(
          "the direct method needs one level without blocks, or at most {} unknowns, but the "
          "vectors have shape {}",
          DenseQr<T>::largest, to_string(Shape(extents)));
    }
    if (size == 0) return;
    if (has_one_level() || has_fallback()) {
      host_symbol.resize(symbol.size());
      executor.state().download(symbol.data(), host_symbol.data(), host_symbol.size() * sizeof(T));
    }

    const linalg::Vectors<T> probes(executor, 4, 1, size);
    measure_matrix(probes);
    const bool direct = options.method == SolveMethod::automatic
                            ? has_one_level() && size <= largest_direct
                            : options.method == SolveMethod::direct;
    if (!direct && try_iterations(symbol, probes)) return;
    const bool solves = has_one_level() ? try_direct(Algorithm::levinson, probes) ||
                                              try_direct(Algorithm::pivoted, probes)
                                        : try_dense(symbol, probes);
    if (!solves) refuse();
  }

  /// Works on a copy of the symbol whose norm is near 1, so that no square leaves the range.
  static std::unique_ptr<Plan> balanced(const Executor& executor, const SolverOptions& options,
                                        const View<const T>& symbol) {
    checked_symbol(executor, matrix_options(options), symbol);
    if (symbol.size() == 0) return detail::make_plan<Plan>(executor, options, symbol, 1.0);
    const linalg::Vectors<T> copy(executor, 1, 1, symbol.size());
    copy.assign(symbol, copy[0]);
    // This leaves room for the square of the inverse's norm, at a condition number of 1 / epsilon.
    const auto [factors, norms] = copy.balance(0, linalg::Vectors<T>::range / 8);
    if (!std::isfinite(norms[0])) detail::reject("symbol is not finite");
    const View<const T> scaled(copy[0].data(), symbol.shape(), symbol.space());
    return detail::make_plan<Plan>(executor, options, scaled, factors[0].real());
  }

  /// The plan that takes over if an iteration passes the trials, and then fails a solve.
  [[nodiscard]] std::unique_ptr<Plan> by_direct_method() const {
    SolverOptions direct = options;
    direct.method = SolveMethod::direct;
    const detail::Scratch<T> symbol(executor, {host_symbol.data(), symbol_shape, Space::host});
    return detail::make_plan<Plan>(executor, direct, symbol, scale);
  }

  [[nodiscard]] bool has_one_level() const { return size == level.rows; }
  [[nodiscard]] bool uses_circulant() const { return factors.size() == 1; }
  /// Whether a direct method may take over from an iteration.
  [[nodiscard]] bool has_fallback() const {
    return options.method == SolveMethod::automatic &&
           size <= (has_one_level() ? largest_fallback : DenseQr<T>::largest);
  }

  [[noreturn]] void refuse() const {
    const std::string cause =
        chosen.condition * epsilon > 1e-4 && std::isfinite(chosen.condition)
            ? fmt::format("its condition number is {:.0e} or more", chosen.condition)
            : "its columns are linearly dependent";
    detail::reject("the matrix is singular to working precision: {}", cause);
  }

  /// One level as a Toeplitz symbol. A Hankel level's has its columns reversed.
  [[nodiscard]] std::vector<Wide> line() const {
    std::vector<Wide> values;
    if (level.structure == Structure::circulant)
      values.assign(host_symbol.begin() + 1, host_symbol.end());
    values.insert(values.end(), host_symbol.begin(), host_symbol.end());
    return values;
  }

  /// Rows of flat vectors, through a plan whose vectors have the shapes `in` and `out`.
  static void multiply(Operator<T>& plan, const View<const T>& x, std::span<const Index> in,
                       const View<T>& y, std::span<const Index> out, Apply how) {
    const auto shape = [&](std::span<const Index> item) {
      return linalg::PlanMap<T>::batch_of(x.shape()[0], Shape(item));
    };
    plan.apply({x.data(), shape(in), x.space()}, {y.data(), shape(out), y.space()}, how);
  }

  linalg::LinearMap<T> product(Apply how) {
    return
        [=, this](const auto& x, const auto& y) { multiply(matrix, x, extents, y, extents, how); };
  }

  linalg::LinearMap<T> approximate_inverse(Apply how, Index count) {
    if (dense) {
      const DenseQr<T>* const qr =
          how == Apply::plain || hermitian ? dense.get() : dense_adjoint.get();
      return [=](const auto& x, const auto& y) { qr->solve(x, y); };
    }
    if (uses_circulant())
      return [=, this](const auto& x, const auto& y) {
        multiply(factors[0], x, extents, y, extents, how);
      };
    const auto between = std::make_shared<detail::Scratch<T>>(executor, Shape{count, size, 2});
    return [=, this](const View<const T>& x, const View<T>& y) {
      const bool plain = how == Apply::plain;
      factors[plain ? 0 : 1].apply(x, *between, how);
      factors[plain ? 1 : 0].apply(*between, y, how);
    };
  }

  /// Leaves a random unit vector in probe 0. Finds |A| by power iteration, and whether A is
  /// Hermitian.
  void measure_matrix(const linalg::Vectors<T>& probes) {
    std::minstd_rand engine(1947);
    std::vector<T> random(size);
    for (T& entry : random)
      entry = static_cast<kernels::Real<T>>(static_cast<double>(engine()) / 0x1p30 - 1);
    executor.state().upload(random.data(), probes[0].data(), random.size() * sizeof(T));
    normalize(probes, 0);
    product(Apply::plain)(probes[0], probes[1]);
    product(Apply::adjoint)(probes[0], probes[2]);
    probes.add(1, probes.all(1), probes.all(-1), probes[3]);
    const double typical = normalize(probes, 1);
    if (typical == 0) detail::reject("the matrix is singular: its symbol is zero");
    hermitian = probes.norms(3)[0] <= 64 * epsilon * typical;
    product(Apply::adjoint)(probes[1], probes[2]);
    norm = probes.norms(2)[0];
  }

  /// Returns the norm that the probe had.
  static double normalize(const linalg::Vectors<T>& probes, Index j) {
    const double length = probes.norms(j)[0];
    if (length > 0) probes.combine(j, probes.all(1 / length), probes[j]);
    return length;
  }

  Refined refine(const View<const T>& b, const View<T>& x, double tolerance, Index iterations,
                 Apply how = Apply::plain) {
    const linalg::LinearMap<T> map = product(how);
    const linalg::LinearMap<T> inverse = approximate_inverse(how, b.shape()[0]);
    const auto correct = [&](const View<const T>& r, const View<T>& d, double reduction,
                             Index most) -> Index {
      if (!iterates) return inverse(r, d), 1;
      // A direct inverse has few directions to correct, and a circulant may have many.
      const Index room =
          uses_circulant() ? std::clamp<Index>((1 << 24) / r.size(), 30, longest_cycle) : 30;
      const linalg::KrylovOptions krylov{size, reduction, most, std::min(room, size + 1),
                                         options.progress};
      executor.state().zero(d.data(), detail::Bytes(d).size());
      try {
        return (chosen.algorithm == Algorithm::cg ? linalg::cg<T> : linalg::gmres<T>)(executor, map,
                                                                                      r, d, krylov,
                                                                                      inverse)
            .iterations;
      } catch (const linalg::NotConverged& stopped) {
        return stopped.reached.iterations;  // The refinement judges d by its residual.
      }
    };
    return Refinement<T>{executor, map, correct, norm, deepest, iterations}.run(b, x, tolerance);
  }

  /// Whether the present method solves both of the plan's own systems.
  bool passes(const linalg::Vectors<T>& probes, Index iterations) {
    deepest = 4 * epsilon;
    // Any one direction holds about 1 / sqrt(size) of a random vector, and under a share s of that
    // with the chance s. A direct inverse magnifies a null vector however faint, but an iteration
    // finds only what is above its residual.
    const double share = uses_circulant() ? 1e-6 : 0.1;
    trial = refine(probes[0], probes[1], share / std::sqrt(size), iterations);
    const double typical = norm * normalize(probes, 1);
    chosen.condition = std::max(typical, 1.0);
    if (!trial.settled) return false;
    deepest = std::min(4 * epsilon * typical, 0.1);
    const Refined second = refine(probes[1], probes[2], 0.1, iterations, Apply::adjoint);
    chosen.condition = std::max(chosen.condition, norm * probes.norms(2)[0]);
    if (!second.settled) trial = second;
    return second.settled && chosen.condition * epsilon < 1;
  }

  /// Returns false if a direct method should take over.
  bool try_iterations(const View<const T>& symbol, const linalg::Vectors<T>& probes) {
    factors.push_back(circulant_preconditioner(executor, matrix_options(options), symbol));
    iterates = true;
    // Levinson's recursion takes about as long as size / 64 iterations. A solve takes about as many
    // as a trial, and past `size` in all, only rounding keeps an iteration going.
    // The first 200 take milliseconds.
    const Index worthwhile = has_one_level() ? size / 64 : std::max<Index>(size / 2, 200);
    const Index most =
        has_fallback() ? std::min(options.max_iterations, worthwhile) : options.max_iterations;
    const auto is_hankel = [](const OperatorLevel& each) {
      return each.structure == Structure::hankel && each.rows > 1;
    };
    chosen.algorithm = Algorithm::cg;
    const bool may_be_definite = hermitian && std::ranges::none_of(options.levels, is_hankel);
    if (may_be_definite && passes(probes, most)) return true;
    // GMRES that never has to start again solves any system that has a solution. So it has the last
    // word on a small one, on which rounding can keep CG going without end.
    const bool is_small = size <= longest_cycle;
    const bool decides = is_small && size < most && !has_fallback();
    if (trial.iterations < most || decides) {
      chosen.algorithm = Algorithm::gmres;
      if (passes(probes, most)) return true;
    }
    if (has_fallback()) return false;
    if (trial.settled || decides || (is_small && trial.iterations < most)) refuse();
    throw linalg::NotConverged(fmt::format("{} did not converge: the residual is {:.2e} after {} "
                                           "iterations. The matrix is singular, or too "
                                           "ill-conditioned for a circulant preconditioner",
                                           chosen.algorithm == Algorithm::cg ? "CG" : "GMRES",
                                           trial.residual, trial.iterations),
                               {trial.iterations, trial.residual});
  }

  std::optional<Generators<Wide>> generators(Algorithm algorithm) {
    auto found =
        (algorithm == Algorithm::levinson ? by_levinson<Wide>
                                          : by_pivoting<Wide>)(executor, line(), options.progress);
    if (found && found->stable) determinant = found->determinant;
    return found;
  }

  bool try_direct(Algorithm algorithm, const linalg::Vectors<T>& probes) {
    const auto found = generators(algorithm);
    if (!found) return false;
    make_factors(*found);
    chosen.algorithm = algorithm;
    // If a step of plain refinement gains too little, GMRES can still make it converge.
    iterates = false;
    if (passes(probes, 1)) return true;
    iterates = true;
    return passes(probes,
                  std::min<Index>(options.max_iterations,
                                  algorithm == Algorithm::levinson && !found->stable ? 8 : 100));
  }

  bool try_dense(const View<const T>& symbol, const linalg::Vectors<T>& probes) {
    const auto factored = [&](bool adjoint) {
      detail::report_progress(options.progress, adjoint ? 0.5 : 0);
      return std::make_unique<DenseQr<T>>(executor, matrix_options(options), symbol, size, adjoint);
    };
    factors.clear();
    dense = factored(false);
    if (!hermitian) dense_adjoint = factored(true);
    chosen.algorithm = Algorithm::dense;
    iterates = false;
    const bool passed = passes(probes, 1);
    dense_adjoint.reset();
    return passed;
  }

  /// Refuses solutions that T cannot hold once they are multiplied by `scale`.
  void require_in_range(const View<T>& x, Index count) const {
    using Limits = std::numeric_limits<decltype(std::abs(T{}))>;
    const linalg::Vectors<T> rows(executor, 1, count, size);
    rows.assign(x, rows[0]);
    const auto [powers, norms] = rows.balance(0, linalg::Vectors<T>::range / 8);
    for (Index c = 0; c < count; ++c) {
      const double exponent = std::log2(norms[c]) - std::log2(powers[c].real()) + std::log2(scale);
      if (norms[c] > 0 && (exponent >= Limits::max_exponent || exponent < Limits::min_exponent))
        detail::reject("the solution is about 2^{:.0f}, which its type cannot hold; scale b",
                       exponent);
    }
  }

  /// Solves for `count` vectors, and returns whether every one has settled.
  bool solve(const View<const T>& b, const View<T>& x, Index count, Accuracy& result) {
    const Index together = std::max(options.batch, (1 << 14) / size);
    result = {};
    bool settled = true;
    for (Index first = 0; first < count; first += together) {
      const Shape rows{std::min(together, count - first), size};
      const Refined part = refine({b.data() + first * size, rows, b.space()},
                                  {x.data() + first * size, rows, x.space()}, options.tolerance,
                                  options.max_iterations);
      result = {std::max(result.iterations, part.iterations),
                std::max(result.residual, part.residual),
                std::max(result.error, chosen.condition * part.backward)};
      settled = settled && part.settled;
    }
    if (scale != 1 && count > 0) {
      require_in_range(x, count);
      const linalg::Vectors<T> whole(executor, 0, 1, x.size());
      whole.scale(x, whole.all(scale));
      executor.state().wait();
    }
    return settled;
  }

  /// The formula of Generators, as a product of 1 x 2 blocks and 2 x 1 blocks. Reversing the rows
  /// of the lower factor, for a Hankel matrix, makes it Hankel with its symbol reversed.
  void make_factors(const Generators<Wide>& found) {
    const bool hankel = level.structure == Structure::hankel;
    const auto& [x, y, unused, stable] = found;
    std::vector<T> upper(2 * (2 * size - 1));
    std::vector<T> lower(upper.size());
    // The two terms' factors are brought to like sizes, since they share the rounding of an FFT.
    const auto largest = [](const std::vector<Wide>& values) {
      return std::abs(*std::ranges::max_element(values, {}, [](Wide v) { return std::norm(v); }));
    };
    const double balance = std::max(largest(y), 1.0) / largest(x);
    for (Index k = 0; k < size; ++k) {
      const Index above = 2 * (size - 1 - k);
      upper[above] = static_cast<T>(k == 0 ? Wide(1) : -y[size - k]);
      upper[above + 1] = static_cast<T>(k == 0 ? Wide(0) : x[size - k] * balance);
      const Index below = hankel ? above : 2 * (size - 1 + k);
      lower[below] = static_cast<T>(x[k]);
      lower[below + 1] = static_cast<T>(y[k] / balance);
    }
    const auto factor = [&](const std::vector<T>& symbol, Structure structure, Index rows) {
      const Shape shape{2 * size - 1, rows, 3 - rows};
      factors.emplace_back(
          executor, OperatorOptions{{{size, size, structure}}, rows, 3 - rows, options.batch},
          detail::Scratch<T>(executor, {symbol.data(), shape, Space::host}));
    };
    factors.clear();
    factor(upper, Structure::toeplitz, 2);
    factor(lower, hankel ? Structure::hankel : Structure::toeplitz, 1);
  }

  Executor executor;
  SolverOptions options;
  Operator<T> matrix;
  double scale;
  Shape symbol_shape;
  std::vector<Index> extents;  ///< Of a vector.
  Index size = 0;
  OperatorLevel level{1};      ///< The last that has more than one entry.
  std::vector<T> host_symbol;  ///< If a direct method may need it later.
  double norm = 0;
  bool hermitian = false;

  SolverReport chosen;
  std::vector<Operator<T>> factors;  ///< The circulant's inverse, or the two of make_factors.
  std::unique_ptr<DenseQr<T>> dense;
  std::unique_ptr<DenseQr<T>> dense_adjoint;  ///< Only for the trial.
  bool iterates = false;                      ///< Whether a correction is by CG or GMRES.
  double deepest = 0;                         ///< The most by which one can reduce a residual.
  Refined trial;
  std::optional<LogDeterminant<Wide>> determinant;
};

template <class T>
Solver<T>::Solver(const Executor& executor, const SolverOptions& options,
                  const View<const T>& symbol) {
  const detail::DeviceScope scope(executor, "toeplitz::Solver");
  plan_ = Plan::balanced(executor, options, symbol);
}

template <class T>
Solver<T>::Solver(Solver&&) noexcept = default;
template <class T>
Solver<T>& Solver<T>::operator=(Solver&&) noexcept = default;
template <class T>
Solver<T>::~Solver() = default;

template <class T>
Accuracy Solver<T>::solve(const View<const T>& b, const View<T>& x) {
  const Executor executor = plan_->executor;
  const detail::DeviceScope scope(executor, "toeplitz::Solver::solve");
  const std::span<const Index> extents = plan_->extents;
  const Index count = detail::require_batch({"b", b}, extents);
  if (detail::require_batch({"x", x}, extents) != count)
    detail::reject("x has shape {}; b holds {} vectors", to_string(x.shape()), count);
  detail::require_operands(executor, {{"b", b}}, {"x", x});
  if (plan_->size == 0) return {};

  Accuracy result;
  bool settled = plan_->solve(b, x, count, result);
  if (!settled && plan_->uses_circulant() && plan_->has_fallback()) {
    plan_ = plan_->by_direct_method();
    settled = plan_->solve(b, x, count, result);
  }
  const Plan& plan = *plan_;
  const double tolerance = plan.options.tolerance;
  if (settled && (tolerance == 0 || result.residual <= tolerance)) return result;
  throw linalg::NotConverged(
      settled ? fmt::format("the tolerance is {}, but rounding leaves a residual of {:.2e}, since "
                            "the matrix's condition number is about {:.0e}",
                            tolerance, result.residual, plan.chosen.condition)
              : fmt::format("the solve did not converge: the residual is {:.2e} after {} "
                            "iterations, and the matrix's condition number is about {:.0e}",
                            result.residual, result.iterations, plan.chosen.condition),
      {result.iterations, result.residual});
}

template <class T>
LogDeterminant<T> Solver<T>::log_determinant() {
  Plan& plan = *plan_;
  if (plan.size == 0) return {};
  const detail::DeviceScope scope(plan.executor, "toeplitz::Solver::log_determinant");
  if (!plan.has_one_level()) {
    detail::reject("a determinant needs one level without blocks, but the vectors have shape {}",
                   to_string(Shape(plan.extents)));
  }
  if (!plan.determinant && plan.uses_circulant()) plan.generators(Algorithm::levinson);
  if (!plan.determinant && !plan.generators(Algorithm::pivoted)) plan.refuse();
  // Reversing n columns takes n / 2 exchanges.
  const bool negated = plan.level.structure == Structure::hankel && plan.size / 2 % 2 == 1;
  return {static_cast<T>(negated ? -plan.determinant->sign : plan.determinant->sign),
          plan.determinant->log - static_cast<double>(plan.size) * std::log(plan.scale)};
}

template <class T>
SolverReport Solver<T>::report() const {
  return plan_->chosen;
}

template <class T>
std::size_t Solver<T>::bytes() const {
  std::size_t total = plan_->matrix.bytes() + (plan_->dense ? plan_->dense->bytes() : 0);
  for (const Operator<T>& factor : plan_->factors) total += factor.bytes();
  return total;
}

template class Solver<float>;
template class Solver<double>;
template class Solver<std::complex<float>>;
template class Solver<std::complex<double>>;

}  // namespace kernfold::toeplitz
