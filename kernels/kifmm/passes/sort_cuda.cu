#include <thrust/execution_policy.h>
#include <thrust/gather.h>
#include <thrust/sequence.h>
#include <thrust/sort.h>
#include <thrust/system_error.h>

#include <memory>
#include <vector>

#include "kernels/kifmm/passes/interface.hpp"
#include "kernfold/array.hpp"
#include "kernfold/error.hpp"

namespace kernfold::kernels::kifmm {
namespace {

/// Thrust's temporary storage, which is all released at the end.
struct Storage {
  using value_type = char;

  char* allocate(std::ptrdiff_t bytes) {
    return static_cast<char*>(blocks.emplace_back(detail::allocate(executor, bytes, 1)).get());
  }
  void deallocate(char* /*block*/, std::size_t /*bytes*/) {}

  const Executor& executor;
  std::vector<std::shared_ptr<void>> blocks{};
};

}  // namespace

void sort_on_device(const Executor& executor, const Context& context, const std::uint64_t* high,
                    std::uint64_t* low, Index* order, Index count) {
  Storage storage{executor};
  const auto policy = thrust::cuda::par(storage).on(context.stream);
  try {
    thrust::sequence(policy, order, order + count);
    thrust::stable_sort_by_key(policy, low, low + count, order);
    thrust::gather(policy, order, order + count, high, low);
    thrust::stable_sort_by_key(policy, low, low + count, order);
  } catch (const thrust::system_error& error) {
    throw DeviceError(error.what());
  }
}

}  // namespace kernfold::kernels::kifmm
