#include "python/src/function.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

using Numbers = std::vector<double>;

using Complexes = std::vector<std::complex<double>>;

std::tuple<Complexes, Complexes, double, double> fit_to_python(const soe::ComplexFit& fit) {
  return {fit.rates, fit.weights, fit.error, fit.instantaneous};
}

/// Binds `fit(data..., options)`.
template <class... Data, class Fit>
void bind_data_fit(nb::module_& module, const char* name, Fit fit) {
  module.def(name, [=](const Data&... data, const nb::kwargs& given) {
    soe::SampleFitOptions options{.progress = Keywords(given).progress()};
    Keywords{given}("tolerance", options.tolerance)("absolute", options.absolute)(
        "terms", options.terms)("instantaneous", options.instantaneous);
    const nb::gil_scoped_release released;
    return fit_to_python(fit(data..., options));
  });
}

/// Binds `values(kernel, places)`.
template <class Values>
void bind_values(nb::module_& module, const char* name, Values values) {
  using Places = nb::ndarray<const double, nb::c_contig, nb::device::cpu>;
  module.def(name, [=](const soe::Kernel& kernel, const Places& places) {
    auto found = [&] {
      const LongWork work;
      return values(kernel, {places.data(), places.size()});
    }();
    return to_numpy(std::move(found));
  });
}

void bind_kernels(nb::module_& module) {
  nb::class_<soe::Kernel>(module, "Kernel")
      .def("plus", [](const soe::Kernel& a, const soe::Kernel& b) { return a + b; })
      .def("times", [](const soe::Kernel& kernel, double scale) { return scale * kernel; });
  module.def("terms", [](const Complexes& rates, const Complexes& weights) {
    return soe::complex_terms(rates, weights);
  });
  module.def("lorentz",
             [](double frequency, double damping) { return soe::lorentz({frequency, damping}); });
  module.def("drude",
             [](double frequency, double damping) { return soe::drude({frequency, damping}); });
  module.def("havriliak_negami", [](double alpha, double beta, double tau) {
    return soe::havriliak_negami({alpha, beta, tau});
  });
  module.def("power", soe::power).def("caputo", soe::caputo);
  module.def("from_function", [](const Function<double(double)>& kernel, bool smooth) {
    return soe::from_function(kernel, {smooth});
  });
  module.def("from_laplace", soe::from_laplace);
  module.def("from_density",
             [](const Function<double(double)>& density, double lowest, double highest) {
               return soe::from_density(density, {lowest, highest});
             });

  module.def("fit", [](const soe::Kernel& kernel, const nb::kwargs& given) {
    soe::FitOptions options{.progress = Keywords(given).progress()};
    Keywords{given}("dt", options.dt)("t_max", options.t_max)("tolerance", options.tolerance)(
        "absolute", options.absolute)("first_step", options.first_step);
    const nb::gil_scoped_release released;
    return fit_to_python(soe::fit_complex(kernel, options));
  });
  bind_data_fit<Numbers, Numbers>(module, "fit_samples", soe::fit_complex_samples);
  bind_data_fit<Numbers, Complexes>(module, "fit_permittivity", soe::fit_permittivity);
  bind_data_fit<Numbers, Numbers, Numbers>(module, "fit_moduli", soe::fit_moduli);
  bind_values(module, "evaluate", soe::evaluate);
  bind_values(module, "frequency_response", soe::frequency_response);
  module.def("graded_steps", [](double alpha, double t_max, Index steps) {
    const soe::Grading grading{alpha, t_max, steps};
    return std::pair(soe::graded_steps(grading), soe::grading_floor(grading));
  });
}

void bind_rules(nb::module_& module) {
  const auto pair = [](const quadrature::Rule& rule) {
    return std::pair(rule.nodes, rule.weights);
  };
  module.def(
      "power_rule",
      [=](int points, double exponent) { return pair(quadrature::power_rule(points, exponent)); },
      Released());
  module.def(
      "log_rule", [=](int points) { return pair(quadrature::log_rule(points)); }, Released());
  module.def(
      "generalized_gaussian",
      [=](const std::vector<std::function<double(double)>>& functions, const Numbers& integrals) {
        return pair(quadrature::generalized_gaussian(functions, integrals));
      });
}

}  // namespace

void bind_soe(nb::module_ module) {
  bind_kernels(module);
  bind_rules(module);

  using Convolution = RealPlan<soe::Convolution>;
  using Indices = nb::ndarray<const Index, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
  using Length = std::optional<double>;
  auto type = bind_plan<Convolution>(
      module, "Convolution",
      [](const Executor& executor, char code, const std::vector<soe::Kernel>& kernels,
         const nb::kwargs& given) {
        std::optional<Indices> materials;
        Keywords{given}("materials", materials);
        soe::ConvolutionOptions options{.progress = Keywords(given).progress()};
        Keywords{given}("dt", options.dt)("t_max", options.t_max)("channels", options.channels);
        Keywords{given}("tolerance", options.tolerance)("absolute", options.absolute);
        Keywords{given}("scan", options.scan)("signal", options.signal);
        if (!materials) return Convolution::make(code, executor, kernels.at(0), options);
        return Convolution::make(code, executor, kernels,
                                 std::span(materials->data(), materials->size()), options);
      });
  KERNFOLD_BIND(type, start, Buffer);
  KERNFOLD_BIND(type, start, Buffer, Buffer);
  KERNFOLD_BIND(type, coefficients, Buffer, Length);
  KERNFOLD_BIND(type, step, Buffer, Buffer, Length);
  type.def("advance",
           [](Convolution& self, const Buffer& sigma, const Buffer& out, const nb::kwargs& given) {
             const Progress progress = Keywords(given).progress();
             self.use([&](auto& plan) { plan.advance(sigma, out, progress); });
           });
  type.def("snapshot", [](Convolution& self) {
    const std::string bytes = self.use([](auto& plan) { return plan.snapshot().bytes; });
    return nb::bytes(bytes.data(), bytes.size());
  });
  type.def_static("resume",
                  [](const Executor& executor, char code, const nb::bytes& bytes, bool scan) {
                    return Convolution::make(
                        code, executor, soe::detail::Snapshot{{bytes.c_str(), bytes.size()}}, scan);
                  });
  KERNFOLD_BIND(type, history, Buffer, Length);
  KERNFOLD_BIND(type, commit, Buffer, Length);
  bind_direct<nb::handle, nb::handle, Length>(
      type, "step", [](auto& call, nb::handle sigma, nb::handle out, const Length& length) {
        const auto given = call.samples(sigma);
        return [&length, given, result = call.output(given.shape(), out)](auto& plan) {
          plan.step(given, result, length);
        };
      });
  bind_direct<Index, nb::handle, Length>(
      type, "history", [](auto& call, Index channels, nb::handle out, const Length& length) {
        return [&length, result = call.output({channels}, out)](auto& plan) {
          return plan.history(result, length);
        };
      });
  bind_direct<nb::handle, Length>(
      type, "commit", [](auto& call, nb::handle sigma, const Length& length) {
        return [&length, given = call.samples(sigma)](auto& plan) { plan.commit(given, length); };
      });
  KERNFOLD_BIND(type, save, std::string, Team);
  KERNFOLD_BIND(type, restore, std::string, Team);
  bind_method(type, "state",
              [](auto& plan) { return std::tuple(plan.time(), plan.terms(), plan.error()); });
}

}  // namespace kernfold::python
