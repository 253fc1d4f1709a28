#include "python/src/function.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

using Ring = std::array<double, 2>;

std::vector<Ring> rings_of(const std::vector<kifmm::Point>& points) {
  std::vector<Ring> rings(points.size());
  std::ranges::transform(points, rings.begin(),
                         [](const kifmm::Point& point) { return Ring{point.r, point.z}; });
  return rings;
}

kifmm::SingleLayerOptions layer_options(const nb::kwargs& given) {
  kifmm::SingleLayerOptions options{.progress = Keywords(given).progress()};
  Keywords{given}("modes", options.modes)("tolerance", options.tolerance)("solver", options.solver);
  Keywords{given}("max_iterations", options.max_iterations);
  return options;
}

kifmm::Kernel kernel_of(const nb::kwargs& given) {
  kifmm::Kernel kernel;
  Keywords{given}("wavenumber", kernel.wavenumber)("function", kernel.function)("reach",
                                                                                kernel.reach);
  return kernel;
}

using Arcs = std::vector<std::function<Ring(double)>>;

std::vector<kifmm::Arc> arcs_of(const Arcs& given) {
  std::vector<kifmm::Arc> arcs(given.size());
  std::ranges::transform(given, arcs.begin(), [](const auto& arc) -> kifmm::Arc {
    return [arc](double t) { return std::bit_cast<kifmm::Point>(arc(t)); };
  });
  return arcs;
}

/// `function` takes rows (x, y, z) that it must not keep, and returns a contiguous complex array.
kifmm::Field field_of(nb::handle function) {
  return [function](std::span<const kifmm::Position> points) {
    const nb::gil_scoped_acquire gil;
    const nb::ndarray<nb::numpy, const double> rows(points.data(), {points.size(), 3});
    const auto values = nb::cast<nb::ndarray<const std::complex<double>, nb::c_contig>>(
        function(nb::cast(rows, nb::rv_policy::reference)));
    return std::vector(values.data(), values.data() + values.size());
  };
}

void bind_blocks(nb::module_& module) {
  using Green = ScalarPlan<kifmm::Green>;
  auto green = bind_plan<Green>(
      module, "Green", [](const Executor& executor, char code, const nb::kwargs& given) {
        kifmm::GreenOptions options{.kernel = kernel_of(given)};
        Keywords{given}("modes", options.modes)("gradients", options.gradients);
        return Green::make(code, executor, options);
      });
  KERNFOLD_BIND(green, evaluate, Buffer, Buffer);
  KERNFOLD_BIND(green, evaluate, Buffer, Buffer, Buffer);

  using Translations = ScalarPlan<kifmm::Translations>;
  auto translations = bind_plan<Translations>(
      module, "Translations",
      [](const Executor& executor, char code, const std::vector<std::array<Index, 4>>& rows,
         const nb::kwargs& given) {
        std::vector<kifmm::Translation> list(rows.size());
        std::ranges::transform(rows, list.begin(), [](const auto& row) {
          return kifmm::Translation{static_cast<kifmm::Kind>(row[0]), row[1], row[2], row[3]};
        });
        kifmm::TranslationOptions options{.kernel = kernel_of(given)};
        Keywords{given}("modes", options.modes)("points", options.points)("side", options.side);
        Keywords{given}("alpha", options.regularization.alpha)("relative",
                                                               options.regularization.relative);
        return Translations::make(code, executor, list, options);
      });
  KERNFOLD_BIND(translations, compute, Buffer);
  module.def("surface_points", [](int surface, Ring centre, double side, Index points,
                                  std::complex<double> wavenumber) {
    return rings_of(kifmm::surface_points(static_cast<kifmm::Surface>(surface),
                                          {centre[0], centre[1]}, side, points, wavenumber));
  });
}

/// Binds function(executor, coils, arguments.., options), where the coils are rows of six.
template <class... Arguments, class Function>
void bind_coil_function(nb::module_& module, const char* name, Function function) {
  module.def(name, [=](const Executor& executor, const Buffer& rows, const Arguments&... arguments,
                       const nb::kwargs& given) {
    kifmm::CoilOptions options{.progress = Keywords(given).progress()};
    Keywords{given}("tolerance", options.tolerance)("wire_radius", options.wire_radius);
    std::vector<kifmm::Coil> coils(rows_of<6>(rows).size());
    std::ranges::transform(rows_of<6>(rows), coils.begin(),
                           [](const auto& row) { return std::bit_cast<kifmm::Coil>(row); });
    const auto run = [&] {
      const LongWork work;
      return function(executor, coils, arguments..., options);
    };
    if constexpr (std::is_void_v<decltype(run())>) {
      run();
    } else {
      return to_numpy(run());
    }
  });
}

void bind_sums(nb::module_& module) {
  using Sum = ScalarPlan<kifmm::Sum>;
  auto sum =
      bind_plan<Sum>(module, "Sum",
                     [](const Executor& executor, char code, const Buffer& sources,
                        const Buffer& targets, const nb::kwargs& given) {
                       kifmm::SumOptions options{.progress = Keywords(given).progress(),
                                                 .kernel = kernel_of(given)};
                       Keywords{given}("modes", options.modes)("tolerance", options.tolerance)(
                           "gradients", options.gradients);
                       Keywords{given}("direct", options.direct)("leaf_size", options.leaf_size);
                       return Sum::make(code, executor, sources, targets, options);
                     });
  KERNFOLD_BIND(sum, apply, Buffer, Buffer);
  KERNFOLD_BIND(sum, apply, Buffer, Buffer, Buffer);

  using Revolved = ScalarPlan<kifmm::RevolvedSum>;
  auto revolved = bind_plan<Revolved>(
      module, "RevolvedSum",
      [](const Executor& executor, char code, const Buffer& sources, const Buffer& targets,
         const nb::kwargs& given) {
        kifmm::RevolvedOptions options{.progress = Keywords(given).progress(),
                                       .kernel = kernel_of(given)};
        Keywords{given}("angles", options.angles)("tolerance", options.tolerance);
        Keywords{given}("charges", options.charges)("leaf_size", options.leaf_size);
        return Revolved::make(code, executor, sources, targets, options);
      });
  KERNFOLD_BIND(revolved, apply, Buffer, Buffer);
}

void bind_layer(nb::module_& module) {
  nb::class_<kifmm::Curve>(module, "Curve")
      .def_static("make",
                  [](const Arcs& arcs, double panel_length, double tolerance) {
                    return kifmm::Curve(arcs_of(arcs), {panel_length, tolerance});
                  })
      .def("normals", [](const kifmm::Curve& curve) { return rings_of(curve.normals()); })
      .def("nodes", [](const kifmm::Curve& curve) { return rings_of(curve.nodes()); })
      .def("areas", &kifmm::Curve::areas);

  using Layer = ScalarPlan<kifmm::SingleLayer>;
  auto layer = bind_plan<Layer>(
      module, "SingleLayer",
      [](const Executor& executor, char code, const kifmm::Curve& curve, const nb::kwargs& given) {
        return Layer::make(code, executor, curve, layer_options(given));
      });
  KERNFOLD_BIND(layer, apply, Buffer, Buffer);
  bind_method<Buffer, Buffer>(layer, "solve",
                              [](auto& plan, const Buffer& potential, const Buffer& density) {
                                return to_python(plan.solve(potential, density));
                              });
  module.def("solve_revolved",
             [](const Executor& executor, const kifmm::Curve& curve, const Buffer& potential,
                const Buffer& density, const nb::kwargs& given) {
               const kifmm::SingleLayerOptions options = layer_options(given);
               const LongWork work;
               kifmm::RevolvedSolution solution;
               with_scalar(potential.dtype, [&]<class T>() {
                 solution = kifmm::solve_revolved<T>(executor, curve, potential, density, options);
               });
               return std::pair(solution.modes, to_python(solution.convergence));
             });
}

void bind_double_layer(nb::module_& module) {
  using Layer = ScalarPlan<kifmm::DoubleLayer>;
  auto layer = bind_plan<Layer>(
      module, "DoubleLayer",
      [](const Executor& executor, char code, const kifmm::Curve& curve,
         const std::vector<Buffer>& targets, const nb::kwargs& given) {
        kifmm::DoubleLayerOptions options{.progress = Keywords(given).progress()};
        Keywords{given}("modes", options.modes)("tolerance", options.tolerance);
        Keywords{given}("wavenumber", options.wavenumber)("single_layer", options.single_layer);
        return targets.empty() ? Layer::make(code, executor, curve, options)
                               : Layer::make(code, executor, curve, targets[0], options);
      });
  KERNFOLD_BIND(layer, apply, Buffer, Buffer);
  module.def("refine", [](const Executor& executor, const Arcs& arcs, nb::handle potential,
                          const nb::kwargs& given) {
    const kifmm::SingleLayerOptions options = layer_options(given);
    const LongWork work;
    kifmm::RefinedCurve found =
        kifmm::refine(executor, arcs_of(arcs), field_of(potential), options);
    return std::tuple(std::move(found.curve), found.modes, found.error, found.warnings);
  });
}

void bind_sound_soft(nb::module_& module) {
  using Body = AnyPlan<kifmm::SoundSoft>;
  auto body = bind_plan<Body>(
      module, "SoundSoft", [](const Executor& executor, const Arcs& arcs, const nb::kwargs& given) {
        kifmm::SoundSoftOptions options{.progress = Keywords(given).progress()};
        Keywords{given}("wavenumber", options.wavenumber)("accuracy", options.accuracy);
        Keywords{given}("max_iterations", options.max_iterations)("max_bytes", options.max_bytes);
        auto plan = std::make_unique<Body>();
        plan->build<kifmm::SoundSoft>(executor, arcs_of(arcs), options);
        return plan.release();
      });
  bind_method<nb::handle>(body, "solve", [](auto& plan, nb::handle incident) {
    return fields_of(plan.solve(field_of(incident)));
  });
  body.def("scattered", [](Body& self, const Buffer& points) {
    return to_numpy(self.use([&](auto& plan) { return plan.scattered(rows_of<3>(points)); }));
  });
  body.def("far_field", [](Body& self, const Buffer& directions) {
    return to_numpy(self.use([&](auto& plan) { return plan.far_field(rows_of<3>(directions)); }));
  });
}

}  // namespace

void bind_kifmm(nb::module_ module) {
  bind_blocks(module);
  bind_sums(module);
  bind_coil_function<Buffer, Buffer>(module, "coil_field", kifmm::coil_field);
  bind_coil_function(module, "inductances", kifmm::inductances);
  bind_coil_function(module, "axial_forces", kifmm::axial_forces);
  bind_layer(module);
  bind_double_layer(module);
  bind_sound_soft(module);
}

}  // namespace kernfold::python
