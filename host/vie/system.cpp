#include "host/vie/system.hpp"

#include <algorithm>

#include "host/linalg/cocg.hpp"
#include "host/vie/product.hpp"
#include "kernels/core/each.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {
namespace {

namespace steps = kernels::vie;

template <class R>
class SystemIn final : public System {
  using T = std::complex<R>;
  using Value = kernels::Complex<R>;

 public:
  SystemIn(detail::PlanBase& plan, const steps::Cells& grid, const Medium& medium,
           const Options& options)
      : executor_(plan.executor),
        context_(plan.context),
        counts_(grid.counts),
        options_{.size = std::ssize(medium.scales),
                 .tolerance = options.tolerance,
                 .max_iterations = options.max_iterations,
                 .progress = options.progress},
        product_(plan, grid, options),
        basis_{counts_,
               kernels::as_plain(
                   plan.upload(std::vector<T>(medium.shares.begin(), medium.shares.end()))),
               kernels::as_plain(plan.upload(
                   std::vector<T>(medium.resistances.begin(), medium.resistances.end()))),
               plan.upload(std::vector<R>(medium.scales.begin(), medium.scales.end()))} {}

  linalg::Convergence solve(const Scalar* moments, Scalar* currents) const override {
    Array<T> b(executor_, {options_.size});
    Array<T> x(executor_, {options_.size});
    collect(moments, nullptr, kernels::as_plain(b.data()));
    for_each_entry(context_, steps::Guess<R>{options_.size / 3, 3, kernels::as_plain(b.data()),
                                             kernels::as_plain(x.data())});
    const linalg::Convergence convergence = linalg::cocg<T>(
        executor_,
        [&](const View<const T>& in, const View<T>& out) {
          expand(kernels::as_plain(in.data()), product_.currents());
          product_.multiply();
          collect(product_.moments(), kernels::as_plain(in.data()), kernels::as_plain(out.data()));
        },
        b, x, options_);
    expand(kernels::as_plain(x.data()), currents);
    return convergence;
  }

  void cell_fields(const steps::Solution& solution, const Scalar* incident,
                   Scalar* fields) const override {
    for_each_entry(context_, steps::Narrow<R>{solution.grid.size(), steps::cell_unknowns,
                                              solution.currents, product_.currents()});
    product_.multiply();
    for_each_entry(context_, steps::CellField<R>{counts_[0] * counts_[2], counts_[1], solution,
                                                 incident, product_.moments(), fields});
  }

  void radiate(const Scalar* currents, Scalar* moments) const override {
    const auto [n0, n1, n2] = counts_;
    for_each_entry(context_,
                   steps::SwapAxes<double, R>{n0 * n1, n2, n1, 1, currents, product_.currents()});
    product_.multiply();
    for_each_entry(context_,
                   steps::SwapAxes<R, double>{n0 * n2, n1, n2, -1, product_.moments(), moments});
  }

 private:
  template <class To>
  void expand(const Value* x, kernels::Complex<To>* currents) const {
    for_each_entry(context_,
                   steps::Expand<R, To>{counts_[0] * counts_[1], counts_[2], basis_, x, currents});
  }

  template <class From>
  void collect(const kernels::Complex<From>* moments, const Value* x, Value* y) const {
    for_each_entry(context_, steps::Collect<R, From>{(counts_[0] + 1) * (counts_[1] + 1),
                                                     counts_[2] + 1, basis_, moments, x, y});
  }

  const Executor& executor_;
  const kernels::Context& context_;
  std::array<Index, 3> counts_;
  linalg::KrylovOptions options_;
  Product<R> product_;
  steps::Rooftops<R> basis_;
};

}  // namespace

std::unique_ptr<System> System::make(detail::PlanBase& plan, const kernels::vie::Cells& grid,
                                     const Medium& medium, const Options& options) {
  if (options.single_precision)
    return std::make_unique<SystemIn<float>>(plan, grid, medium, options);
  return std::make_unique<SystemIn<double>>(plan, grid, medium, options);
}

}  // namespace kernfold::vie
