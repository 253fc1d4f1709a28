// The docs' snippets. Each function returns its error over what it should be.
#pragma once

#include <array>
#include <cmath>
#include <kernfold/kernfold.hpp>
#include <numbers>
#include <vector>

namespace kf = kernfold;

namespace tour {

using std::numbers::pi;

double implicit_step(const kf::Executor& executor);
double materials(const kf::Executor& executor);
double spectrum(const kf::Executor& executor);
double modal_kernel(const kf::Executor& executor);
double translation(const kf::Executor& executor);
double revolved(const kf::Executor& executor);
double disc(const kf::Executor& executor);
double integrals(const kf::Executor& executor);

}  // namespace tour
