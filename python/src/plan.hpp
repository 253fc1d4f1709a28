// What the bindings of every family share. The typed API and its docs are in python/kernfold.
#pragma once

#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <optional>
#include <string>
#include <variant>

#include "kernfold/detail/machine.hpp"
#include "python/src/direct.hpp"
#include "python/src/turns.hpp"

namespace kernfold::python {

using Released = nb::call_guard<nb::gil_scoped_release>;

/// While it lives, this thread is without the GIL, and the CPU's kernels stop at Ctrl-C.
struct LongWork {
  nb::gil_scoped_release released;
  detail::Interruptible interruptible{check_signals};
};

/// An array of NumPy that takes over the values. A list would take a Python object for each.
template <class T>
nb::ndarray<nb::numpy, T> to_numpy(std::vector<T> values) {
  auto* const kept = new std::vector<T>(std::move(values));
  const nb::capsule owner(kept,
                          [](void* old) noexcept { delete static_cast<std::vector<T>*>(old); });
  return {kept->data(), {kept->size()}, owner};
}

/// Fills in the library's option structs from keywords. None leaves a default.
class Keywords {
 public:
  explicit Keywords(const nb::dict& values) : values_(values) {}

  template <class T>
  const Keywords& operator()(const char* name, T& field) const {
    if (!values_.contains(name) || values_[name].is_none()) return *this;
    std::conditional_t<std::is_enum_v<T>, int, T> value{};
    if (!nb::try_cast(values_[name], value))
      throw nb::type_error((std::string(name) + " has the wrong type or size").c_str());
    field = static_cast<T>(std::move(value));
    return *this;
  }

  /// Passes progress to the keyword's callback, and lets Python see Ctrl-C. The work goes on if the
  /// callback returns None, or anything true.
  [[nodiscard]] Progress progress() const {
    std::function<nb::object(double)> callback;
    (*this)("progress", callback);
    return [callback](double fraction) {
      check_signals();
      if (!callback) return true;
      const nb::gil_scoped_acquire gil;
      const nb::object verdict = callback(fraction);
      const int truth = verdict.is_none() ? 1 : PyObject_IsTrue(verdict.ptr());
      if (truth < 0) throw nb::python_error();
      return truth == 1;
    };
  }

 private:
  const nb::dict& values_;
};

/// What the calls of a plan do to it.
enum class State {
  none,      ///< They write only to its scratch.
  replaced,  ///< They may change what it holds, but leave it whole if a kernel is interrupted.
  in_place,  ///< Its kernels change what it holds, and so may not be interrupted.
};

template <class Plan>
constexpr State state_of = State::none;
template <class T>
constexpr State state_of<soe::Convolution<T>> = State::in_place;
template <class T>
constexpr State state_of<toeplitz::Form<T>> = State::in_place;
template <class T>
constexpr State state_of<toeplitz::Solver<T>> = State::replaced;
template <class T>
constexpr State state_of<linalg::Tikhonov<T>> = State::replaced;
template <>
inline constexpr State state_of<kifmm::SoundSoft> = State::replaced;
template <>
inline constexpr State state_of<vie::Scatterer> = State::replaced;

/// One of several plan types. It is built and used without the GIL, by one thread at a time.
template <class... Plans>
class AnyPlan {
 public:
  template <class Plan, class... Arguments>
  void build(const Executor& executor, const Arguments&... arguments) {
    build_by(executor, [&] { return Plan(executor, arguments...); });
  }

  /// The same for a plan that a function returns.
  template <class Make>
  void build_by(const Executor& executor, const Make& make) {
    const LongWork work;
    plan_.emplace(make());
    on_host_ = executor.space() == Space::host;
  }

  template <class Use>
  auto use(const Use& function) {
    return turns_.take([&] {
      const detail::Interruptible interruptible(state == State::in_place ? nullptr : check_signals);
      return std::visit(function, *plan_);
    });
  }

  /// `prepare(call)` takes the operands from a Direct, and returns the work to do on the plan.
  template <class Prepare>
  nb::object use_directly(const Prepare& prepare) {
    return std::visit(
        [&]<template <class> class Plan, class T>(Plan<T>& plan) {
          Direct<T> call(on_host_);
          const auto work = prepare(call);
          return call.run([&] {
            return turns_.take([&] {
              if constexpr (state != State::in_place) return work(plan);
              const detail::Interruptible never(nullptr);  // A callback would inherit its caller's.
              return work(plan);
            });
          });
        },
        *plan_);
  }

 private:
  static constexpr State state = std::max({state_of<Plans>...});

  std::optional<std::variant<Plans...>> plan_;
  bool on_host_ = false;
  Turns turns_{state != State::none};
};

/// Plan<T> for each of Types, chosen by a dtype's code.
template <template <class> class Plan, class... Types>
struct TypedPlan : AnyPlan<Plan<Types>...> {
  template <class... Arguments>
  static TypedPlan* make(char code, const Arguments&... arguments) {
    auto plan = std::make_unique<TypedPlan>();
    with_type<Types...>(dtype_of(code),
                        [&]<class T>() { plan->template build<Plan<T>>(arguments...); });
    return plan.release();
  }
};

template <template <class> class Plan>
using RealPlan = TypedPlan<Plan, float, double>;
template <template <class> class Plan>
using ScalarPlan = TypedPlan<Plan, float, double, std::complex<float>, std::complex<double>>;

// Each report, as the fields of its named tuple.
inline auto fields_of(const toeplitz::FormReport& r) {
  std::vector<int> methods(r.methods.size());
  std::ranges::transform(r.methods, methods.begin(), [](auto m) { return static_cast<int>(m); });
  return methods;
}
inline auto fields_of(const toeplitz::OperatorReport& r) {
  return std::tuple(r.lengths, r.batch, static_cast<int>(r.method));
}
inline auto fields_of(const toeplitz::DistributedReport& r) {
  return std::tuple(r.rows.begin, r.rows.end, r.columns.begin, r.columns.end);
}
inline auto fields_of(const toeplitz::SolverReport& r) {
  return std::tuple(static_cast<int>(r.algorithm), r.condition);
}
inline auto fields_of(const soe::ConvolutionReport& r) {
  return std::tuple(r.terms, r.error, r.t_max, r.scans);
}
inline auto fields_of(const linalg::TikhonovReport& r) {
  return std::tuple(r.capacity, r.factored);
}
inline auto fields_of(const kifmm::GreenReport& r) { return std::tuple(r.modes); }
inline auto fields_of(const kifmm::TranslationReport& r) {
  return std::tuple(r.translations, r.factorizations);
}
inline auto fields_of(const kifmm::SumReport& r) {
  return std::tuple(r.modes, r.order, r.leaf_size, r.levels, r.operators_built, r.operators_used,
                    r.translations_evaluated);
}
inline auto fields_of(const kifmm::SingleLayerReport& r) {
  return std::tuple(r.nodes, static_cast<int>(r.solver), fields_of(r.sum));
}
inline auto fields_of(const kifmm::DoubleLayerReport& r) {
  return std::tuple(r.nodes, r.stored, fields_of(r.sum));
}
inline auto fields_of(const kifmm::SoundSoftReport& r) {
  return std::tuple(r.nodes, r.modes, r.iterations, r.error, r.stored, r.warnings);
}
inline auto fields_of(const pfft::Summary& r) {
  return std::tuple(r.grids, r.grid_points, r.spacing, r.stencil, r.near_radius, r.near_entries,
                    r.levels, r.far_entries);
}
inline auto fields_of(const vie::ScattererReport& r) {
  return std::tuple(r.unknowns, r.warning, static_cast<int>(r.method), r.error);
}

/// A class with `make`, `bytes` and `report`.
template <class Self, class Make>
nb::class_<Self> bind_plan(nb::module_& module, const char* name, const Make& make) {
  return nb::class_<Self>(module, name)
      .def_static("make", make)
      .def("bytes", [](Self& self) { return self.use([](auto& plan) { return plan.bytes(); }); })
      .def("report", [](Self& self) {
        return self.use([](auto& plan) { return fields_of(plan.report()); });
      });
}

/// A method that takes `Arguments`, as `function(plan, arguments...)`.
template <class... Arguments, class Self, class Function>
void bind_method(nb::class_<Self>& type, const char* name, Function function) {
  type.def(name, [=](Self& self, const Arguments&... arguments) {
    return self.use([&](auto& plan) { return function(plan, arguments...); });
  });
}

/// A method NAME_directly, as `prepare(call, arguments...)` of AnyPlan::use_directly.
template <class... Arguments, class Self, class Prepare>
void bind_direct(nb::class_<Self>& type, const std::string& name, Prepare prepare) {
  type.def((name + "_directly").c_str(),
           [=](Self& self, const Arguments&... arguments) {
             return self.use_directly([&](auto& call) { return prepare(call, arguments...); });
           },
           (static_cast<void>(sizeof(Arguments)), nb::arg().none())...);
}

/// Passes the arguments straight to the plan's method of the same name.
#define KERNFOLD_BIND(type, name, ...) \
  bind_method<__VA_ARGS__>(            \
      type, #name, [](auto& plan, const auto&... arguments) { return plan.name(arguments...); })

inline std::pair<Index, double> to_python(const linalg::Convergence& convergence) {
  return {convergence.iterations, convergence.residual};
}

using Levels = std::vector<std::tuple<Index, Index, int>>;  // Rows, columns and structure.

inline std::vector<toeplitz::OperatorLevel> levels_of(const Levels& levels) {
  std::vector<toeplitz::OperatorLevel> all;
  for (const auto& [rows, columns, structure] : levels)
    all.push_back({rows, columns, static_cast<toeplitz::Structure>(structure)});
  return all;
}

inline linalg::KrylovOptions krylov_options(const nb::kwargs& given) {
  linalg::KrylovOptions options{.progress = Keywords(given).progress()};
  Keywords{given}("size", options.size)("tolerance", options.tolerance)("restart", options.restart);
  Keywords{given}("max_iterations", options.max_iterations);
  return options;
}

/// Rows of `width` doubles on the host.
template <std::size_t width>
std::span<const std::array<double, width>> rows_of(const Buffer& rows) {
  return {reinterpret_cast<const std::array<double, width>*>(rows.view<const double>().data()),
          static_cast<std::size_t>(rows.shape.size()) / width};
}

void bind_toeplitz(nb::module_ module);
void bind_soe(nb::module_ module);
void bind_linalg(nb::module_ module);
void bind_kifmm(nb::module_ module);
void bind_materials(nb::module_ module);
void bind_meshes(nb::module_ module);
void bind_pfft(nb::module_ module);
void bind_team(nb::module_ module);
void bind_vie(nb::module_ module);

}  // namespace kernfold::python
