#include "python/src/plan.hpp"

namespace kernfold::python {

void bind_toeplitz(nb::module_ module) {
  using Levels = std::vector<std::tuple<Index, Index, int>>;  // Rows, columns and structure.

  using Form = ScalarPlan<toeplitz::Form>;
  auto form = bind_plan<Form>(
      module, "Form",
      [](const Executor& executor, char code, const Levels& levels, const nb::kwargs& given) {
        toeplitz::FormOptions options;
        for (const auto& [rows, columns, structure] : levels)
          options.levels.push_back({rows, static_cast<toeplitz::Structure>(structure)});
        Keywords{given}("pairs", options.pairs)("method", options.method);
        return Form::make(code, executor, options);
      });
  KERNFOLD_BIND(form, set_vectors, int, Buffer, Buffer);
  KERNFOLD_BIND(form, set_polynomials, int, Buffer, Buffer);
  KERNFOLD_BIND(form, evaluate, Buffer, Buffer);
  bind_method<std::vector<Buffer>, Buffer>(
      form, "evaluate_separable",
      []<class T>(toeplitz::Form<T>& plan, const std::vector<Buffer>& factors,
                  const Buffer& values) {
        std::vector<View<const T>> views(factors.size());
        std::ranges::transform(factors, views.begin(), &Buffer::view<const T>);
        plan.evaluate_separable(views, values);
      });
  bind_method<int>(form, "beta",
                   [](auto& plan, int level) { return Buffer::over(plan.beta(level)); });

  using Operator = ScalarPlan<toeplitz::Operator>;
  auto product = bind_plan<Operator>(
      module, "Operator",
      [](const Executor& executor, char code, const Levels& levels, const Buffer& symbol,
         const nb::kwargs& given) {
        toeplitz::OperatorOptions options;
        for (const auto& [rows, columns, structure] : levels)
          options.levels.push_back({rows, columns, static_cast<toeplitz::Structure>(structure)});
        Keywords{given}("block_rows", options.block_rows)("block_columns", options.block_columns)(
            "batch", options.batch);
        return Operator::make(code, executor, options, symbol);
      });
  bind_method<Buffer, Buffer, int>(product, "apply",
                                   [](auto& plan, const Buffer& x, const Buffer& y, int how) {
                                     plan.apply(x, y, static_cast<toeplitz::Apply>(how));
                                   });
}

}  // namespace kernfold::python
