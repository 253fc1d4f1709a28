#include "kernfold/toeplitz.hpp"

#include "c/boundary.hpp"

using namespace kernfold;
using namespace kernfold::c;
using toeplitz::Form;
using toeplitz::Operator;
using toeplitz::Solver;

struct kernfold_toeplitz_form : Handle<Form> {
  int levels = 0;
};
struct kernfold_toeplitz_operator : Handle<Operator> {};
struct kernfold_toeplitz_solver : Handle<Solver> {};

namespace {

std::vector<toeplitz::OperatorLevel> levels_of(const kernfold_toeplitz_level* levels, int count) {
  std::vector<toeplitz::OperatorLevel> all;
  for (const auto& [rows, columns, structure] : list_of(levels, count, "levels"))
    all.push_back({rows, columns == 0 ? rows : columns,
                   choice("structure", structure, toeplitz::Structure::circulant)});
  return all;
}

int level_of(const kernfold_toeplitz_form& form, int level) {
  if (level < -form.levels || level >= form.levels)
    refuse("level", "is out of range; the form has " + std::to_string(form.levels));
  return level < 0 ? level + form.levels : level;
}

/// A symbol that is missing is refused later, by its name.
Index type_given_by(const kernfold_view* symbol) {
  return symbol == nullptr ? Index{KERNFOLD_DOUBLE} : symbol->type;
}

}  // namespace

int kernfold_toeplitz_form_create(const kernfold_executor* executor, int type, int count,
                                  const kernfold_toeplitz_level* levels,
                                  const kernfold_toeplitz_form_options* options,
                                  kernfold_toeplitz_form** plan) {
  const int status = create_plan(executor, type, plan, [&]<class T>(const Executor& owner) {
    toeplitz::FormOptions own;
    for (const auto& [rows, columns, structure] : levels_of(levels, count)) {
      if (rows != columns) refuse("levels", "has one that is not square, which a form needs");
      own.levels.push_back({rows, structure});
    }
    set(own.pairs, options_of(options).pairs);
    return Form<T>(owner, own);
  });
  if (status == KERNFOLD_SUCCESS) (*plan)->levels = count;
  return status;
}

int kernfold_toeplitz_form_set_vectors(kernfold_toeplitz_form* plan, int level,
                                       const kernfold_view* u, const kernfold_view* v) {
  return execute(plan, [&]<class T>(Form<T>& form, Views& views) {
    form.set_vectors(level_of(*plan, level), views.in<T>(u, "u"), views.in<T>(v, "v"));
  });
}

int kernfold_toeplitz_form_set_polynomials(kernfold_toeplitz_form* plan, int level,
                                           const kernfold_view* u, const kernfold_view* v) {
  return execute(plan, [&]<class T>(Form<T>& form, Views& views) {
    form.set_polynomials(level_of(*plan, level), views.in<T>(u, "u"), views.in<T>(v, "v"));
  });
}

int kernfold_toeplitz_form_evaluate(kernfold_toeplitz_form* plan, const kernfold_view* symbols,
                                    const kernfold_view* values) {
  return execute(plan, [&]<class T>(Form<T>& form, Views& views) {
    form.evaluate(views.in<T>(symbols, "symbols"), views.out<T>(values, "values"));
  });
}

int64_t kernfold_toeplitz_form_bytes(const kernfold_toeplitz_form* plan) { return bytes_of(plan); }
void kernfold_toeplitz_form_destroy(kernfold_toeplitz_form* plan) { delete plan; }

int kernfold_toeplitz_operator_create(const kernfold_executor* executor, int count,
                                      const kernfold_toeplitz_level* levels,
                                      const kernfold_view* symbol,
                                      const kernfold_toeplitz_operator_options* options,
                                      kernfold_toeplitz_operator** plan) {
  return create_plan(executor, type_given_by(symbol), plan, [&]<class T>(const Executor& owner) {
    const auto given = options_of(options);
    toeplitz::OperatorOptions own{levels_of(levels, count),
                                  unless_zero(given.block_rows).value_or(1)};
    set(own.block_columns, given.block_columns);
    set(own.batch, given.batch);
    return Operator<T>(owner, own, Views(owner).in<T>(symbol, "symbol"));
  });
}

int kernfold_toeplitz_operator_apply(kernfold_toeplitz_operator* plan, const kernfold_view* x,
                                     const kernfold_view* y, int how) {
  return execute(plan, [&]<class T>(Operator<T>& matrix, Views& views) {
    matrix.apply(views.in<T>(x, "x"), views.out<T>(y, "y"),
                 choice("how", how, toeplitz::Apply::adjoint));
  });
}

int64_t kernfold_toeplitz_operator_bytes(const kernfold_toeplitz_operator* plan) {
  return bytes_of(plan);
}
void kernfold_toeplitz_operator_destroy(kernfold_toeplitz_operator* plan) { delete plan; }

int kernfold_toeplitz_solver_create(const kernfold_executor* executor, int count,
                                    const kernfold_toeplitz_level* levels,
                                    const kernfold_view* symbol,
                                    const kernfold_toeplitz_solver_options* options,
                                    kernfold_toeplitz_solver** plan) {
  return create_plan(executor, type_given_by(symbol), plan, [&]<class T>(const Executor& owner) {
    const auto given = options_of(options);
    toeplitz::SolverOptions own{.levels = levels_of(levels, count),
                                .tolerance = given.tolerance,
                                .progress = progress_of(given)};
    set(own.block, given.block);
    set(own.max_iterations, given.max_iterations);
    set(own.batch, given.batch);
    return Solver<T>(owner, own, Views(owner).in<T>(symbol, "symbol"));
  });
}

int kernfold_toeplitz_solver_solve(kernfold_toeplitz_solver* plan, const kernfold_view* b,
                                   const kernfold_view* x, kernfold_toeplitz_accuracy* accuracy) {
  return execute(plan, [&]<class T>(Solver<T>& solver, Views& views) {
    const auto [iterations, residual, error] =
        solver.solve(views.in<T>(b, "b"), views.out<T>(x, "x"));
    if (accuracy != nullptr)
      give_report({0, iterations, residual, error, solver.report().condition}, accuracy);
  });
}

int kernfold_toeplitz_solver_log_determinant(kernfold_toeplitz_solver* plan, double* log,
                                             double* angle) {
  return execute(plan, [&]<class T>(Solver<T>& solver, Views&) {
    const toeplitz::LogDeterminant<T> determinant = solver.log_determinant();
    required(log, "log") = determinant.log;
    required(angle, "angle") = std::arg(std::complex<double>(determinant.sign));
  });
}

int64_t kernfold_toeplitz_solver_bytes(const kernfold_toeplitz_solver* plan) {
  return bytes_of(plan);
}
void kernfold_toeplitz_solver_destroy(kernfold_toeplitz_solver* plan) { delete plan; }
