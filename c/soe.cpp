#include "kernfold/soe.hpp"

#include "c/boundary.hpp"

using namespace kernfold;
using namespace kernfold::c;
using soe::Convolution;

struct kernfold_soe_kernel {
  soe::Kernel kernel;
};
struct kernfold_soe_convolution : HandleOf<Convolution, float, double> {};

namespace {

using Complex = std::complex<double>;

const soe::Kernel& kernel_of(const kernfold_soe_kernel* handle) {
  return required(handle, "kernel").kernel;
}

soe::ConvolutionOptions convolution_options(const kernfold_soe_convolution_options* options) {
  const auto given = options_of(options);
  return {.dt = given.dt,
          .t_max = given.t_max,
          .channels = unless_zero(given.channels).value_or(1),
          .tolerance = unless_zero(given.tolerance),
          .absolute = given.absolute != 0,
          .scan = given.no_scan == 0,
          .progress = progress_of(given),
          .signal = choice("signal", given.signal, soe::Signal::noise)};
}

/// The arguments are those of a Convolution, after its executor.
template <class... Arguments>
kernfold_soe_convolution convolution_of(const kernfold_executor* executor, int type,
                                        const Arguments&... arguments) {
  const Executor& owner = required(executor, "executor").executor;
  if (type == KERNFOLD_FLOAT) return {{owner, Convolution<float>(owner, arguments...)}};
  if (type != KERNFOLD_DOUBLE) refuse("type", "must be KERNFOLD_FLOAT or KERNFOLD_DOUBLE");
  return {{owner, Convolution<double>(owner, arguments...)}};
}

}  // namespace

int kernfold_soe_terms(const kernfold_view* rates, const kernfold_view* weights,
                       kernfold_soe_kernel** kernel) {
  return create(kernel, [&] {
    if (required(rates, "rates").type == KERNFOLD_COMPLEX_DOUBLE)
      return soe::complex_terms(HostArray<Complex>(rates, "rates").values,
                                HostArray<Complex>(weights, "weights").values);
    return soe::terms(HostArray<double>(rates, "rates").values,
                      HostArray<double>(weights, "weights").values);
  });
}

int kernfold_soe_lorentz(double frequency, double damping, kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return soe::lorentz({frequency, damping}); });
}

int kernfold_soe_drude(double frequency, double damping, kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return soe::drude({frequency, damping}); });
}

int kernfold_soe_havriliak_negami(double alpha, double beta, double tau,
                                  kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return soe::havriliak_negami({alpha, beta, tau}); });
}

int kernfold_soe_power(double alpha, kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return soe::power(alpha); });
}

int kernfold_soe_caputo(double alpha, kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return soe::caputo(alpha); });
}

int kernfold_soe_from_function(kernfold_function values, void* context,
                               kernfold_soe_kernel** kernel) {
  return create(kernel,
                [&] { return soe::from_function(function_of<double, double>(values, context)); });
}

int kernfold_soe_from_smooth_function(kernfold_function values, void* context,
                                      kernfold_soe_kernel** kernel) {
  return create(kernel, [&] {
    return soe::from_function(function_of<double, double>(values, context), {.smooth = true});
  });
}

int kernfold_soe_from_density(kernfold_function density, void* context, double lowest,
                              double highest, kernfold_soe_kernel** kernel) {
  return create(kernel, [&] {
    return soe::from_density(function_of<double, double>(density, context), {lowest, highest});
  });
}

int kernfold_soe_from_laplace(kernfold_function transform, void* context,
                              kernfold_soe_kernel** kernel) {
  return create(
      kernel, [&] { return soe::from_laplace(function_of<Complex, Complex>(transform, context)); });
}

int kernfold_soe_scale(double factor, const kernfold_soe_kernel* given,
                       kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return factor * kernel_of(given); });
}

int kernfold_soe_add(const kernfold_soe_kernel* a, const kernfold_soe_kernel* b,
                     kernfold_soe_kernel** kernel) {
  return create(kernel, [&] { return kernel_of(a) + kernel_of(b); });
}

void kernfold_soe_kernel_destroy(kernfold_soe_kernel* kernel) { delete kernel; }

int kernfold_soe_convolution_create(const kernfold_executor* executor, int type,
                                    const kernfold_soe_kernel* kernel,
                                    const kernfold_soe_convolution_options* options,
                                    kernfold_soe_convolution** plan) {
  return create(plan, [&] {
    return convolution_of(executor, type, kernel_of(kernel), convolution_options(options));
  });
}

int kernfold_soe_convolution_create_materials(const kernfold_executor* executor, int type,
                                              int count, kernfold_soe_kernel* const* kernels,
                                              int64_t channels, const int64_t* materials,
                                              const kernfold_soe_convolution_options* options,
                                              kernfold_soe_convolution** plan) {
  return create(plan, [&] {
    std::vector<soe::Kernel> all;
    std::ranges::transform(list_of(kernels, count, "kernels"), std::back_inserter(all), kernel_of);
    return convolution_of(executor, type, all, list_of(materials, channels, "materials"),
                          convolution_options(options));
  });
}

int kernfold_soe_convolution_start(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                   const kernfold_view* slopes) {
  return execute(plan, [&]<class T>(Convolution<T>& memory, Views& views) {
    if (!is_given(slopes)) return memory.start(views.in<T>(sigma, "sigma"));
    memory.start(views.in<T>(sigma, "sigma"), views.in<T>(slopes, "slopes"));
  });
}

int kernfold_soe_convolution_step(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                  const kernfold_view* out, double length) {
  return execute(plan, [&]<class T>(Convolution<T>& memory, Views& views) {
    memory.step(views.in<T>(sigma, "sigma"), views.out<T>(out, "out"), unless_zero(length));
  });
}

int kernfold_soe_convolution_advance(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                     const kernfold_view* out) {
  return execute(plan, [&]<class T>(Convolution<T>& memory, Views& views) {
    memory.advance(views.in<T>(sigma, "sigma"), views.out<T>(out, "out"));
  });
}

int kernfold_soe_convolution_history(kernfold_soe_convolution* plan, const kernfold_view* out,
                                     double* coefficient, double length) {
  return execute(plan, [&]<class T>(Convolution<T>& memory, Views& views) {
    required(coefficient, "coefficient") =
        memory.history(views.out<T>(out, "out"), unless_zero(length));
  });
}

int kernfold_soe_convolution_coefficients(kernfold_soe_convolution* plan,
                                          const kernfold_view* values, double length) {
  return execute(plan, [&]<class T>(Convolution<T>& memory, Views& views) {
    memory.coefficients(views.out<T>(values, "values"), unless_zero(length));
  });
}

int kernfold_soe_convolution_commit(kernfold_soe_convolution* plan, const kernfold_view* sigma,
                                    double length) {
  return execute(plan, [&]<class T>(Convolution<T>& memory, Views& views) {
    memory.commit(views.in<T>(sigma, "sigma"), unless_zero(length));
  });
}

int kernfold_soe_convolution_save(const kernfold_soe_convolution* plan, const char* path) {
  return execute(plan, [&](const auto& memory, Views&) { memory.save(&required(path, "path")); });
}

int kernfold_soe_convolution_restore(kernfold_soe_convolution* plan, const char* path) {
  return execute(plan, [&](auto& memory, Views&) { memory.restore(&required(path, "path")); });
}

int kernfold_soe_convolution_report(const kernfold_soe_convolution* plan,
                                    kernfold_soe_report* report) {
  return execute(plan, [&](const auto& memory, Views&) {
    const soe::ConvolutionReport chosen = memory.report();
    give_report({0, chosen.terms, chosen.error, chosen.t_max, memory.time()}, report);
  });
}

int64_t kernfold_soe_convolution_bytes(const kernfold_soe_convolution* plan) {
  return bytes_of(plan);
}
void kernfold_soe_convolution_destroy(kernfold_soe_convolution* plan) { delete plan; }
