#include "kernfold/kifmm.hpp"

#include "c/boundary.hpp"

using namespace kernfold;
using namespace kernfold::c;
using kifmm::Green;
using kifmm::RevolvedSum;
using kifmm::Sum;
using kifmm::Translations;

struct kernfold_kifmm_kernel {
  kifmm::Kernel kernel;
};
struct kernfold_kifmm_green : Handle<Green> {};
struct kernfold_kifmm_translations : Handle<Translations> {};
struct kernfold_kifmm_sum : Handle<Sum> {};
struct kernfold_kifmm_revolved_sum : Handle<RevolvedSum> {};

namespace {

kifmm::Kernel kernel_or_laplace(const kernfold_kifmm_kernel* handle) {
  return handle == nullptr ? kifmm::Kernel{} : handle->kernel;
}

/// Sum and RevolvedSum are made alike.
template <class Plan, class Given, class Options>
Plan sum_of(const Executor& executor, const kernfold_view* sources, const kernfold_view* targets,
            const Given& given, Options own) {
  set(own.tolerance, given.tolerance);
  own.leaf_size = given.leaf_size;
  own.progress = progress_of(given);
  own.kernel = kernel_or_laplace(given.kernel);
  const HostArray<double> from(sources, "sources");
  if (!is_given(targets)) return Plan(executor, from, own);
  return Plan(executor, from, HostArray<double>(targets, "targets"), own);
}

}  // namespace

int kernfold_kifmm_helmholtz(double real, double imaginary, kernfold_kifmm_kernel** kernel) {
  return create(kernel, [&] { return kifmm::Kernel{{real, imaginary}}; });
}

int kernfold_kifmm_from_function(kernfold_function values, void* context, double reach,
                                 kernfold_kifmm_kernel** kernel) {
  return create(kernel, [&] {
    return kifmm::Kernel{0, function_of<std::complex<double>, double>(values, context), reach};
  });
}

void kernfold_kifmm_kernel_destroy(kernfold_kifmm_kernel* kernel) { delete kernel; }

int kernfold_kifmm_green_create(const kernfold_executor* executor, int type,
                                const kernfold_kifmm_green_options* options,
                                kernfold_kifmm_green** plan) {
  return create_plan(executor, type, plan, [&]<class T>(const Executor& owner) {
    const auto given = options_of(options);
    return Green<T>(owner, {unless_zero(given.modes).value_or(1), kernel_or_laplace(given.kernel),
                            given.gradients != 0});
  });
}

int kernfold_kifmm_green_evaluate(kernfold_kifmm_green* plan, const kernfold_view* pairs,
                                  const kernfold_view* values, const kernfold_view* gradients) {
  return execute(plan, [&]<class T>(Green<T>& green, Views& views) {
    const auto rings = views.in<typename Green<T>::Real>(pairs, "pairs");
    if (!is_given(gradients)) return green.evaluate(rings, views.out<T>(values, "values"));
    green.evaluate(rings, views.out<T>(values, "values"), views.out<T>(gradients, "gradients"));
  });
}

int64_t kernfold_kifmm_green_bytes(const kernfold_kifmm_green* plan) { return bytes_of(plan); }
void kernfold_kifmm_green_destroy(kernfold_kifmm_green* plan) { delete plan; }

int kernfold_kifmm_surface_points(int surface, double r, double z, double side,
                                  const kernfold_kifmm_kernel* kernel, const kernfold_view* rings) {
  return guarded([&] {
    const Executor host = Executor::reference();
    Views views(host);
    const View<double> all = views.out<double>(rings, "rings");
    const std::vector<kifmm::Point> points =
        kifmm::surface_points(choice("surface", surface, kifmm::Surface::outer), {r, z}, side,
                              all.size() / 2, kernel_or_laplace(kernel).wavenumber);
    copy(host, host_view(reinterpret_cast<const double*>(points.data()), points.size(), 2), all);
    views.finish();
  });
}

int kernfold_kifmm_translations_create(const kernfold_executor* executor, int type, int count,
                                       const kernfold_kifmm_translation* list,
                                       const kernfold_kifmm_translations_options* options,
                                       kernfold_kifmm_translations** plan) {
  return create_plan(executor, type, plan, [&]<class T>(const Executor& owner) {
    std::vector<kifmm::Translation> all;
    for (const auto& [kind, column, dr, dz] : list_of(list, count, "list"))
      all.push_back({choice("kind", kind, kifmm::Kind::l2l), column, dr, dz});
    const auto given = options_of(options);
    kifmm::TranslationOptions own{.regularization = regularization_of(given),
                                  .kernel = kernel_or_laplace(given.kernel)};
    set(own.modes, given.modes);
    set(own.points, given.points);
    set(own.side, given.side);
    return Translations<T>(owner, all, own);
  });
}

int kernfold_kifmm_translations_compute(kernfold_kifmm_translations* plan,
                                        const kernfold_view* matrices) {
  return execute(plan, [&]<class T>(Translations<T>& translations, Views& views) {
    translations.compute(views.out<T>(matrices, "matrices"));
  });
}

int64_t kernfold_kifmm_translations_bytes(const kernfold_kifmm_translations* plan) {
  return bytes_of(plan);
}
void kernfold_kifmm_translations_destroy(kernfold_kifmm_translations* plan) { delete plan; }

int kernfold_kifmm_sum_create(const kernfold_executor* executor, int type,
                              const kernfold_view* sources, const kernfold_view* targets,
                              const kernfold_kifmm_sum_options* options,
                              kernfold_kifmm_sum** plan) {
  return create_plan(executor, type, plan, [&]<class T>(const Executor& owner) {
    const auto given = options_of(options);
    return sum_of<Sum<T>>(owner, sources, targets, given,
                          kifmm::SumOptions{.modes = unless_zero(given.modes).value_or(1),
                                            .gradients = given.gradients != 0,
                                            .direct = given.direct != 0});
  });
}

int kernfold_kifmm_sum_apply(kernfold_kifmm_sum* plan, const kernfold_view* strengths,
                             const kernfold_view* potentials, const kernfold_view* gradients) {
  return execute(plan, [&]<class T>(Sum<T>& sum, Views& views) {
    const View<const T> from = views.in<T>(strengths, "strengths");
    const View<T> to = views.out<T>(potentials, "potentials");
    is_given(gradients) ? sum.apply(from, to, views.out<T>(gradients, "gradients"))
                        : sum.apply(from, to);
  });
}

int64_t kernfold_kifmm_sum_bytes(const kernfold_kifmm_sum* plan) { return bytes_of(plan); }
void kernfold_kifmm_sum_destroy(kernfold_kifmm_sum* plan) { delete plan; }

int kernfold_kifmm_revolved_sum_create(const kernfold_executor* executor, int type,
                                       const kernfold_view* sources, const kernfold_view* targets,
                                       const kernfold_kifmm_revolved_sum_options* options,
                                       kernfold_kifmm_revolved_sum** plan) {
  return create_plan(executor, type, plan, [&]<class T>(const Executor& owner) {
    const auto given = options_of(options);
    return sum_of<RevolvedSum<T>>(
        owner, sources, targets, given,
        kifmm::RevolvedOptions{
            .angles = unless_zero(given.angles).value_or(1),
            .charges = given.spread != 0 ? kifmm::Charges::rings : kifmm::Charges::points});
  });
}

int kernfold_kifmm_revolved_sum_apply(kernfold_kifmm_revolved_sum* plan,
                                      const kernfold_view* strengths,
                                      const kernfold_view* potentials) {
  return execute(plan, [&]<class T>(RevolvedSum<T>& sum, Views& views) {
    sum.apply(views.in<T>(strengths, "strengths"), views.out<T>(potentials, "potentials"));
  });
}

int64_t kernfold_kifmm_revolved_sum_bytes(const kernfold_kifmm_revolved_sum* plan) {
  return bytes_of(plan);
}
void kernfold_kifmm_revolved_sum_destroy(kernfold_kifmm_revolved_sum* plan) { delete plan; }
