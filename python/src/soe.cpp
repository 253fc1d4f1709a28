#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

using Numbers = std::vector<double>;

std::tuple<Numbers, Numbers, double> fit_to_python(const soe::Fit& fit) {
  return {fit.rates, fit.weights, fit.error};
}

void bind_kernels(nb::module_& module) {
  nb::class_<soe::Kernel>(module, "Kernel")
      .def("plus", [](const soe::Kernel& a, const soe::Kernel& b) { return a + b; })
      .def("times", [](const soe::Kernel& kernel, double scale) { return scale * kernel; });
  module.def("terms", [](const Numbers& rates, const Numbers& weights) {
    return soe::terms(rates, weights);
  });
  module.def("havriliak_negami", [](double alpha, double beta, double tau) {
    return soe::havriliak_negami({alpha, beta, tau});
  });
  module.def("power", soe::power).def("caputo", soe::caputo);
  module.def("from_function", soe::from_function).def("from_laplace", soe::from_laplace);
  module.def("from_density",
             [](const std::function<double(double)>& density, double lowest, double highest) {
               return soe::from_density(density, {lowest, highest});
             });

  module.def("fit", [](const soe::Kernel& kernel, const nb::kwargs& given) {
    soe::FitOptions options{.progress = Keywords(given).progress()};
    Keywords{given}("dt", options.dt)("t_max", options.t_max)("tolerance", options.tolerance)(
        "absolute", options.absolute)("first_step", options.first_step);
    const nb::gil_scoped_release released;
    return fit_to_python(soe::fit(kernel, options));
  });
  module.def("fit_samples",
             [](const Numbers& times, const Numbers& values, const nb::kwargs& given) {
               soe::SampleFitOptions options{.progress = Keywords(given).progress()};
               Keywords{given}("tolerance", options.tolerance)("absolute", options.absolute);
               const nb::gil_scoped_release released;
               return fit_to_python(soe::fit_samples(times, values, options));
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
  using Length = std::optional<double>;
  auto type = bind_plan<Convolution>(
      module, "Convolution",
      [](const Executor& executor, char code, const soe::Kernel& kernel, const nb::kwargs& given) {
        soe::ConvolutionOptions options{.progress = Keywords(given).progress()};
        Keywords{given}("dt", options.dt)("t_max", options.t_max)("channels", options.channels);
        Keywords{given}("tolerance", options.tolerance)("absolute", options.absolute)("scan",
                                                                                      options.scan);
        return Convolution::make(code, executor, kernel, options);
      });
  KERNFOLD_BIND(type, start, Buffer);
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
  KERNFOLD_BIND(type, save, std::string);
  KERNFOLD_BIND(type, restore, std::string);
  bind_method(type, "state",
              [](auto& plan) { return std::tuple(plan.time(), plan.terms(), plan.error()); });
}

}  // namespace kernfold::python
