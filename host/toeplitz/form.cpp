#include <algorithm>
#include <array>
#include <bitset>
#include <map>
#include <optional>

#include "host/core/plan.hpp"
#include "host/core/validate.hpp"
#include "host/toeplitz/fft_beta.hpp"
#include "kernels/toeplitz/form/interface.hpp"
#include "kernfold/toeplitz/form.hpp"

namespace kernfold::toeplitz {

using detail::Argument;
using kernels::toeplitz::Levels;
using kernels::toeplitz::max_levels;

namespace {

constexpr Index max_n = Index{1} << 31;
constexpr Index max_pairs = Index{1} << 31;

Index extent_of(const Level& level) { return level.n == 0 ? 0 : 2 * level.n - 1; }

void validate(const FormOptions& options) {
  detail::require_range("the number of levels", std::ssize(options.levels), 1, max_levels);
  detail::require_range("pairs", options.pairs, 0, max_pairs);
  for (const Level& level : options.levels) {
    if (level.structure == Structure::circulant)
      detail::reject("a level is circulant; a form's are Toeplitz or Hankel");
    detail::require_range("a level's n", level.n, 0, max_n);
    detail::checked_size("pairs x n", {options.pairs, level.n, 32});
  }
}

/// A symbol that is never stored, being separable, may have any size: this saturates.
Index symbol_size_of(const std::vector<Level>& levels) {
  double size = 1;
  Index exact = 1;
  for (const Level& level : levels) {
    size *= static_cast<double>(extent_of(level));
    exact = size > static_cast<double>(Shape::max_size) ? Shape::max_size + 1
                                                        : exact * extent_of(level);
  }
  return exact;
}

}  // namespace

template <class T>
struct Form<T>::Plan : detail::PlanBase {
  Plan(const Executor& owner, const FormOptions& options)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::toeplitz::Kernels<T>>(context)),
        levels(options.levels) {
    betas.levels = static_cast<int>(levels.size());
    betas.pairs = options.pairs;
    betas.symbol_size = symbol_size_of(levels);
    for (int l = 0; l < betas.levels; ++l) {
      const Index n = levels[l].n;
      betas.extent[l] = extent_of(levels[l]);
      const Shape shape{betas.pairs, betas.extent[l]};
      beta[l] = {allocate<T>(shape.size()), shape, executor.space()};
      betas.values[l] = beta[l].data();
      const bool by_fft = options.method == BetaMethod::automatic
                              ? n >= kernels.fft_threshold()
                              : options.method == BetaMethod::fft;
      if (by_fft && n > 0 && betas.pairs > 0) {
        fft[l] = &transforms.try_emplace(n, *this, n, betas.pairs).first->second;
        if (options.method == BetaMethod::automatic)
          guards[l].emplace(*this, n, betas.pairs, levels[l].structure == Structure::hankel,
                            beta[l].data());
      }
    }
    const Index scratch_bytes = kernels.scratch_bytes(context, betas);
    scratch = allocate<std::byte>(scratch_bytes);
    clear(scratch, scratch_bytes);
  }

  void require_level(int l) const { detail::require_range("level", l, 0, betas.levels - 1); }

  void require_set(int l) const {
    if (!is_set[l]) detail::reject("level {} is not set; call set_vectors or set_polynomials", l);
  }

  void require_all_set() const {
    for (int l = 0; l < betas.levels; ++l) require_set(l);
  }

  /// Checks what all the ways of setting a level share, and describes it to the kernels.
  [[nodiscard]] kernels::toeplitz::Level<T> job(int l, const View<const T>& u,
                                                const View<const T>& v, Index u_size,
                                                Index v_size) const {
    detail::require_operands(executor, {{"u", u}, {"v", v}}, {"the plan's beta", beta[l]});
    return {betas.pairs, levels[l].n,   levels[l].structure == Structure::hankel,
            u.data(),    v.data(),      u_size,
            v_size,      beta[l].data()};
  }

  [[nodiscard]] kernels::toeplitz::Level<T> vectors_job(int l, const View<const T>& u,
                                                        const View<const T>& v) const {
    const Index n = levels[l].n;
    detail::require_shape({"u", u}, {betas.pairs, n});
    detail::require_shape({"v", v}, {betas.pairs, n});
    return job(l, u, v, n, n);
  }

  /// Sets a level by FFT now, or else adds it to those whose direct sums are `pending`.
  void set(int l, const kernels::toeplitz::Level<T>& level, Levels<T>& pending) {
    if (fft[l] != nullptr) {
      fft[l]->compute(level);
      if (guards[l]) guards[l]->keep(level);
    } else if (beta[l].size() > 0) {
      pending.level[pending.count++] = level;
    }
    is_set[l] = true;
  }

  /// Checks the operands of a contraction, and returns the number of symbols.
  [[nodiscard]] Index count_of(const View<const T>& symbols, const View<T>& values) const {
    const Index count =
        detail::require_batch({"symbols", symbols}, std::span(betas.extent.data(), levels.size()));
    detail::require_operands(executor, {{"symbols", symbols}}, {"values", values});
    detail::require_shape({"values", values}, {count, betas.pairs});
    return count;
  }

  void contract(const Levels<T>& pending, const T* symbols, Index count,
                const View<T>& values) const {
    if (!has_terms(values)) {
      kernels.direct_beta(context, pending, scratch);
      return clear(values.data(), values.size());
    }
    Index stride = betas.symbol_size;
    for (int l = 0; l < betas.levels; ++l) {
      stride /= betas.extent[l];
      const Index lines = count * (betas.symbol_size / betas.extent[l]);
      if (guards[l]) guards[l]->prepare(kernels, symbols, lines, stride, scratch);
    }
    kernels.contract(context, pending, betas, symbols, count, values.data(), scratch);
  }

  [[nodiscard]] bool has_terms(const View<T>& values) const {
    return betas.symbol_size > 0 && values.size() > 0;
  }

  const kernels::toeplitz::Kernels<T>& kernels;
  std::vector<Level> levels;
  kernels::toeplitz::Betas<T> betas{};
  std::array<View<T>, max_levels> beta;
  std::bitset<max_levels> is_set;
  std::map<Index, FftBeta<T>> transforms;  ///< By n.
  std::array<const FftBeta<T>*, max_levels> fft{};
  std::array<std::optional<BetaGuard<T>>, max_levels> guards;
  std::byte* scratch = nullptr;
};

template <class T>
Form<T>::Form(const Executor& executor, const FormOptions& options) {
  validate(options);
  const detail::DeviceScope scope(executor, "toeplitz::Form");
  plan_ = detail::make_plan<Plan>(executor, options);
}

template <class T>
Form<T>::Form(Form&&) noexcept = default;
template <class T>
Form<T>& Form<T>::operator=(Form&&) noexcept = default;
template <class T>
Form<T>::~Form() = default;

template <class T>
void Form<T>::set_vectors(int level, const View<const T>& u, const View<const T>& v) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "toeplitz::Form::set_vectors");
  plan.require_level(level);
  Levels<T> pending;
  plan.set(level, plan.vectors_job(level, u, v), pending);
  plan.kernels.direct_beta(plan.context, pending, plan.scratch);
}

template <class T>
void Form<T>::set_polynomials(int level, const View<const T>& u, const View<const T>& v) {
  Plan& plan = *plan_;
  plan.require_level(level);
  const auto coefficients = [&](const Argument& argument) {
    const Index size = detail::require_middle(argument, {plan.betas.pairs}, {});
    if (size == 0) detail::reject("{} has no coefficients; it needs at least 1", argument.name);
    return size;
  };
  const detail::DeviceScope scope(plan.executor, "toeplitz::Form::set_polynomials");
  const auto job = plan.job(level, u, v, coefficients({"u", u}), coefficients({"v", v}));
  if (plan.beta[level].size() > 0) plan.kernels.polynomial_beta(plan.context, job);
  if (plan.guards[level]) plan.guards[level]->trust();
  plan.is_set[level] = true;
}

template <class T>
void Form<T>::evaluate(const View<const T>& symbols, const View<T>& values) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "toeplitz::Form::evaluate");
  const Index count = plan.count_of(symbols, values);
  plan.require_all_set();
  const Levels<T> none{};
  plan.contract(none, symbols.data(), count, values);
}

template <class T>
void Form<T>::evaluate_with(std::span<const View<const T>> us, std::span<const View<const T>> vs,
                            const View<const T>& symbols, const View<T>& values) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "toeplitz::Form::evaluate_with");
  const int levels = plan.betas.levels;
  if (std::ssize(us) != levels || std::ssize(vs) != levels)
    detail::reject("us has {} vectors and vs has {}; each needs {}, one per level", us.size(),
                   vs.size(), levels);
  const Index count = plan.count_of(symbols, values);
  Levels<T> given;
  for (int l = 0; l < levels; ++l) {
    given.level[l] = plan.vectors_job(l, us[l], vs[l]);
    // Blocks that finish early write their values while others still read their vectors.
    for (const auto& vectors : {us, vs})
      detail::require_distinct({"values", values}, {"a vector", vectors[l]});
  }
  Levels<T> pending;
  for (int l = 0; l < levels; ++l) plan.set(l, given.level[l], pending);
  plan.contract(pending, symbols.data(), count, values);
}

template <class T>
void Form<T>::evaluate_separable(std::span<const View<const T>> factors, const View<T>& values) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "toeplitz::Form::evaluate_separable");
  const auto& betas = plan.betas;
  if (std::ssize(factors) != betas.levels) {
    detail::reject("factors has {} views; expected {}, one a level", factors.size(), betas.levels);
  }
  kernels::toeplitz::Factors<T> job{};
  job.count = detail::require_batch({"values", values}, {betas.pairs});
  job.terms = detail::require_middle({"factors", factors[0]}, {job.count}, {betas.extent[0]});
  for (int l = 0; l < betas.levels; ++l) {
    detail::require_shape({"factors", factors[l]}, {job.count, job.terms, betas.extent[l]});
    detail::require_operands(plan.executor, {{"factors", factors[l]}}, {"values", values});
    job.values[l] = factors[l].data();
  }
  plan.require_all_set();
  if (job.terms == 0 || !plan.has_terms(values)) return plan.clear(values.data(), values.size());
  for (int l = 0; l < betas.levels; ++l) {
    if (const auto& guard = plan.guards[l])
      guard->prepare(plan.kernels, job.values[l], job.count * job.terms, 1, plan.scratch);
  }
  plan.kernels.contract_separable(plan.context, betas, job, values.data());
}

template <class T>
View<const T> Form<T>::beta(int level) const {
  plan_->require_level(level);
  plan_->require_set(level);
  return plan_->beta[level];
}

template <class T>
FormReport Form<T>::report() const {
  FormReport chosen;
  for (std::size_t l = 0; l < plan_->levels.size(); ++l)
    chosen.methods.push_back(plan_->fft[l] ? BetaMethod::fft : BetaMethod::direct);
  return chosen;
}

template <class T>
std::size_t Form<T>::bytes() const {
  return plan_->bytes();
}

template class Form<float>;
template class Form<double>;
template class Form<std::complex<float>>;
template class Form<std::complex<double>>;

}  // namespace kernfold::toeplitz
