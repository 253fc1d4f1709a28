// What the methods share: the product, and the solve by COCG, in the precision R.
#pragma once

#include <optional>

#include "host/linalg/cocg.hpp"
#include "host/vie/product.hpp"
#include "host/vie/system.hpp"
#include "kernels/core/each.hpp"
#include "kernels/linalg/vectors/interface.hpp"
#include "kernels/vie/fields/system.hpp"

namespace kernfold::vie {

namespace steps = kernels::vie;
using steps::Scalar;

template <class R>
class SystemIn : public System {
  using T = std::complex<R>;
  using Value = kernels::Complex<R>;

 public:
  Solved solve(const Incident& incident, std::optional<Solved> coarse, Scalar* tested) const final {
    Array<T> b(executor, {unknowns()});
    Array<T> x(executor, {unknowns()});
    {
      Array<Scalar> own(executor, {tested == nullptr ? grid.size() * grid.width() : 0});
      if (tested == nullptr) tested = own.data();
      incident.test(executor, tested);
      test(tested, kernels::as_plain(b.data()));
      if (coarse) {
        refine(*coarse, kernels::as_plain(x.data()));
      } else {
        for_each_entry(context, steps::Guess<R>{unknowns() / 3, 3, kernels::as_plain(b.data()),
                                                kernels::as_plain(x.data())});
      }
      executor.state().wait();
      coarse.reset();
    }
    trim();
    const linalg::Convergence convergence = linalg::cocg<T>(
        executor,
        [&](const View<const T>& in, const View<T>& out) {
          multiply(kernels::as_plain(in.data()), kernels::as_plain(out.data()));
        },
        b, x, options_, preconditioner);
    trim();
    Solved solved{grid, Array<Scalar>(executor, {grid.size(), grid.width()}), convergence};
    finish(kernels::as_plain(x.data()), solved);
    return solved;
  }

  void cell_fields(const steps::Solution& solution, const Scalar* incident,
                   Scalar* fields) const final {
    const auto [n0, n1, n2] = grid.counts;
    for_each_entry(context, steps::Narrow<R>{grid.size(), grid.width(), solution.currents,
                                             product->currents()});
    product->multiply();
    for_each_entry(
        context, steps::CellField<R>{n0 * n2, n1, solution, incident, product->moments(), fields});
  }

  void radiate(const Scalar* currents, Scalar* moments) const final {
    const auto [n0, n1, n2] = grid.counts;
    for_each_entry(context, steps::SwapAxes<double, R>{n0 * n1, n2, n1, 1, currents, 2,
                                                       product->currents(), grid.parts});
    product->multiply();
    for_each_entry(context, steps::SwapAxes<R, double>{n0 * n2, n1, n2, -1, product->moments(),
                                                       grid.parts, moments, 2});
  }

 protected:
  SystemIn(const detail::PlanBase& plan, const steps::Cells& cells, const Options& options,
           Index size)
      : System(cells),
        executor(plan.executor),
        context(plan.context),
        options_{.size = size,
                 .tolerance = options.tolerance,
                 .max_iterations = options.max_iterations,
                 .progress = options.progress} {}

  /// Makes the right-hand side from the incident field's coefficients.
  virtual void test(const Scalar* incident, Value* b) const = 0;
  virtual void refine(const Solved& coarse, Value* x) const = 0;
  virtual void multiply(const Value* x, Value* y) const = 0;
  /// Fills in the currents and all that follows them.
  virtual void finish(const Value* x, Solved& solved) const = 0;

  [[nodiscard]] Index unknowns() const { return options_.size; }

  /// On a small grid, touching the pages again would cost more than the memory is worth.
  void trim() const {
    if (grid.size() > 100'000) executor.state().trim();
  }

  /// The real part of conj(a) . b
  [[nodiscard]] double real_dot(const Array<Scalar>& a, const Array<Scalar>& b) const {
    const auto& vectors = kernels::kernels_for<kernels::linalg::VectorKernels<Complex>>(context);
    Array<std::byte> scratch(executor, {vectors.scratch_bytes(context, 1)});
    Array<Complex> result(executor, {1});
    executor.state().zero(scratch.data(), static_cast<std::size_t>(scratch.size()));
    vectors.dots(context, {1, 1, a.size(), reinterpret_cast<const Complex*>(a.data()), 0},
                 reinterpret_cast<const Complex*>(b.data()), result.data(), {}, scratch.data());
    return result.to_host()[0].real();
  }

  const Executor& executor;
  const kernels::Context& context;
  /// It is made last, so that the other set-up's work areas do not add to its memory.
  std::optional<Product<R>> product;
  linalg::LinearMap<T> preconditioner;

 private:
  linalg::KrylovOptions options_;
};

}  // namespace kernfold::vie
