#include "kernfold/executor.hpp"

#include <fmt/format.h>
#include <hwy/targets.h>
#include <omp.h>

#include <algorithm>
#include <utility>

#include "host/core/state.hpp"
#include "host/core/validate.hpp"

namespace kernfold {
namespace {

constexpr int max_threads = 1024;

std::int64_t simd_target_named(const std::string& name) {
  for (const std::int64_t target : kernels::usable_simd_targets()) {
    if (name.empty() || name == hwy::TargetName(target)) return target;
  }
  detail::reject("simd is \"{}\"; this build and machine have {}", name,
                 fmt::join(simd_targets(), ", "));
}

}  // namespace

Executor::Executor(std::shared_ptr<const detail::ExecutorState> state) : state_(std::move(state)) {}

Executor Executor::reference() {
  auto state = detail::host_state(nullptr);
  state->description = "reference";
  return Executor(std::move(state));
}

Executor Executor::cpu(const CpuOptions& options) {
  detail::require_range("threads", options.threads, 0, max_threads);
  const int threads =
      options.threads > 0 ? options.threads : std::min(omp_get_max_threads(), max_threads);
  const std::int64_t target = simd_target_named(options.simd);
  auto state = detail::host_state(options.allocator);
  state->context = {.backend = Backend::cpu, .threads = threads, .simd_target = target};
  state->description = fmt::format("cpu ({}, {} thread{})", hwy::TargetName(target), threads,
                                   threads > 1 ? "s" : "");
  return Executor(std::move(state));
}

Executor Executor::cuda(const CudaOptions& options) {
  return Executor(detail::cuda_state(options));
}

Executor Executor::best() {
  try {
    return cuda();
  } catch (const Error&) {
    return cpu();
  }
}

Backend Executor::backend() const { return state_->context.backend; }

Space Executor::space() const { return backend() == Backend::cuda ? Space::device : Space::host; }

std::string Executor::description() const { return state_->description; }

void Executor::synchronize() const {
  const detail::DeviceScope scope(*this);
  state_->wait_and_check();
}

kernels::Context detail::host_context(const Executor& executor) {
  return (executor.backend() == Backend::cpu ? executor : Executor::cpu()).state().context;
}

std::string version() { return KERNFOLD_VERSION; }

std::vector<std::string> simd_targets() {
  std::vector<std::string> names;
  for (const std::int64_t target : kernels::usable_simd_targets()) {
    names.emplace_back(hwy::TargetName(target));
  }
  return names;
}

bool built_with_cuda() { return kernels::with_cuda; }

CudaStatus cuda_status() {
  try {
    static_cast<void>(Executor::cuda());
    return {.usable = true, .has_driver = true};
  } catch (const Error& error) {
    return {.has_driver = detail::has_cuda_driver(), .reason = error.what()};
  }
}

}  // namespace kernfold
