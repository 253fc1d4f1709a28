#include "c/boundary.hpp"

using namespace kernfold;
using namespace kernfold::c;
using linalg::Tikhonov;

struct kernfold_linalg_tikhonov : Handle<Tikhonov> {};

int kernfold_linalg_tikhonov_create(const kernfold_executor* executor, int type,
                                    const kernfold_linalg_tikhonov_options* options,
                                    kernfold_linalg_tikhonov** plan) {
  return create_plan(executor, type, plan, [&]<class T>(const Executor& owner) {
    const auto given = options_of(options);
    return Tikhonov<T>(owner,
                       {given.rows, given.columns, given.capacity, regularization_of(given)});
  });
}

int kernfold_linalg_tikhonov_solve(kernfold_linalg_tikhonov* plan, const kernfold_view* matrices,
                                   const kernfold_view* rhs, const kernfold_view* solutions) {
  return execute(plan, [&]<class T>(Tikhonov<T>& solver, Views& views) {
    solver.solve(views.in<T>(matrices, "matrices"), views.in<T>(rhs, "rhs"),
                 views.out<T>(solutions, "solutions"));
  });
}

int kernfold_linalg_tikhonov_factor(kernfold_linalg_tikhonov* plan, const kernfold_view* matrices) {
  return execute(plan, [&]<class T>(Tikhonov<T>& solver, Views& views) {
    solver.factor(views.in<T>(matrices, "matrices"));
  });
}

int kernfold_linalg_tikhonov_apply(kernfold_linalg_tikhonov* plan, const kernfold_view* rhs,
                                   const kernfold_view* solutions) {
  return execute(plan, [&]<class T>(Tikhonov<T>& solver, Views& views) {
    solver.apply(views.in<T>(rhs, "rhs"), views.out<T>(solutions, "solutions"));
  });
}

int64_t kernfold_linalg_tikhonov_bytes(const kernfold_linalg_tikhonov* plan) {
  return bytes_of(plan);
}
void kernfold_linalg_tikhonov_destroy(kernfold_linalg_tikhonov* plan) { delete plan; }
