#include "cli/backend.hpp"

#include <array>

#include "cli/work.hpp"
#include "kernfold/detail/machine.hpp"

namespace kernfold::cli {

const Executor& BackendChoice::for_work(double seconds, const Team& team) {
  if (backend == "reference") return chosen.emplace(Executor::reference());
  if (backend == "cuda") return chosen.emplace(team.cuda());
  chosen = threads == 0 ? team.cpu() : Executor::cpu({.threads = threads});
  if (backend == "cpu") return *chosen;

  std::array cores{static_cast<double>(detail::threads_of(*chosen))};
  team.sum(cores);
  if (!work::repays_a_gpu(seconds, cores[0])) {
    why_not_cuda = "the work is too small to repay the start of a GPU";
    return *chosen;
  }
  try {
    chosen = team.cuda();
  } catch (const Error& error) {
    why_not_cuda = error.what();
    // Someone with no GPU, who has not asked, need not be told on every run.
    is_surprise = backend == "auto" || cuda_status().has_driver;
  }
  return *chosen;
}

}  // namespace kernfold::cli
