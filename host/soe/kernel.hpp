#pragma once

#include <vector>

#include "kernfold/soe.hpp"

namespace kernfold::soe::detail {

struct KernelState {
  std::vector<double> rates;
  std::vector<double> weights;
};

}  // namespace kernfold::soe::detail
