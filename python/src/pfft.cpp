#include <cmath>

#include "python/src/function.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

/// nodes: (elements, 1 or as many as pfft::curved takes, 3). Among quadrilaterals, a fourth corner
/// of NaN makes a triangle, whose other nodes keep their places.
std::vector<pfft::Element> elements_of(const Buffer& nodes) {
  const auto count = static_cast<std::size_t>(nodes.shape[1]);
  std::vector<pfft::Element> elements(static_cast<std::size_t>(nodes.shape[0]));
  for (std::size_t i = 0; i < elements.size(); ++i) {
    const auto own = rows_of<3>(nodes).subspan(i * count, count);
    if (count == 1) {
      elements[i] = pfft::point(own[0]);
    } else if (count == 3 || count == 6 || !std::isnan(own[3][0])) {
      elements[i] = pfft::curved(own);
    } else if (count == 4) {
      elements[i] = pfft::curved(own.first(3));
    } else {
      elements[i] = pfft::curved(std::array{own[0], own[1], own[2], own[4], own[5], own[6]});
    }
  }
  return elements;
}

pfft::SolverOptions solver_options(const nb::kwargs& given) {
  pfft::SolverOptions options{.progress = Keywords(given).progress()};
  Keywords{given}("team", options.team);
  Keywords{given}("tolerance", options.tolerance)("residual", options.residual)("max_bytes",
                                                                                options.max_bytes);
  Keywords{given}("accuracy", options.accuracy)("keep_mesh", options.keep_mesh);
  Keywords{given}("as_given", options.as_given)("relative", options.relative);
  return options;
}

/// With four corners each, as elements_of takes them.
auto pieces_of(const pfft::SolvedMesh& mesh) {
  std::vector<std::array<pfft::Vector, 4>> corners;
  corners.reserve(mesh.elements.size());
  for (const pfft::Element& element : mesh.elements) {
    corners.push_back(element.corners);
    if (element.count == 3) corners.back()[3].fill(std::nan(""));
  }
  return std::tuple(corners, mesh.panels, mesh.coulombs);
}

/// What both solvers say of their error.
template <class Result>
auto verdict_of(const Result& result) {
  return std::tuple(result.error, result.solved_panels, result.warnings);
}

}  // namespace

void bind_pfft(nb::module_ module) {
  nb::class_<pfft::Kernel>(module,
                           "Kernel");  // NOLINT(bugprone-unused-raii): it registers the type
  module.def("laplace", pfft::laplace).def("helmholtz", pfft::helmholtz);
  module.def("stokeslet", pfft::stokeslet).def("from_function", pfft::from_function);

  using Operator = ScalarPlan<pfft::Operator>;
  auto type = bind_plan<Operator>(
      module, "Operator",
      [](const Executor& executor, char code, const pfft::Kernel& kernel, const Buffer& corners,
         const nb::kwargs& given) {
        pfft::Options options{.progress = Keywords(given).progress()};
        Keywords{given}("tolerance", options.tolerance)("testing", options.testing)("batch",
                                                                                    options.batch);
        Keywords{given}("normal_derivative", options.normal_derivative)("diagonal",
                                                                        options.diagonal);
        Keywords{given}("preconditioner", options.preconditioner)("max_bytes", options.max_bytes);
        Keywords{given}("method", options.method);
        return Operator::make(code, executor, kernel, elements_of(corners), options);
      });
  KERNFOLD_BIND(type, apply, Buffer, Buffer);
  KERNFOLD_BIND(type, precondition, Buffer, Buffer);
  bind_method(type, "size", [](auto& plan) { return plan.size(); });

  module.def("capacitance", [](const Executor& executor, const Buffer& corners, const Buffer& media,
                               const nb::kwargs& given) {
    const pfft::SolverOptions options = solver_options(given);
    const LongWork work;
    const std::vector<pfft::Element> elements = elements_of(corners);
    std::vector<pfft::Panel> panels(elements.size());
    std::ranges::transform(elements, rows_of<6>(media), panels.begin(),
                           [](const pfft::Element& element, const auto& medium) {
                             return pfft::Panel{element,       static_cast<Index>(medium[0]),
                                                medium[1],     medium[2],
                                                medium[3],     medium[4],
                                                medium[5] != 0};
                           });
    const pfft::Capacitance result = pfft::capacitance(executor, panels, options);
    return std::tuple(
        result.conductors, std::pair(result.farads, result.farads_imaginary),
        std::pair(result.coulombs, result.coulombs_imaginary), result.iterations,
        std::tuple(result.entry_errors, result.row_sum_errors, result.imaginary_errors),
        verdict_of(result), pieces_of(result.mesh));
  });
  module.def("drag", [](const Executor& executor, const Buffer& corners, double viscosity,
                        const nb::kwargs& given) {
    const pfft::SolverOptions options = solver_options(given);
    const LongWork work;
    const pfft::Drag result = pfft::drag(executor, elements_of(corners), viscosity, options);
    return std::tuple(result.resistance, result.centre, result.iterations, verdict_of(result));
  });
}

}  // namespace kernfold::python
