// The machine behind the reference and cpu executors.
#include <malloc.h>
#include <sys/mman.h>

#include <atomic>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "host/core/capacity.hpp"
#include "host/core/state.hpp"

namespace kernfold::detail {
namespace {

class HostAllocator final : public Allocator {
 public:
  void* allocate(std::size_t bytes) override {
    constexpr std::size_t huge_page = std::size_t{2} << 20;
    const bool large = bytes >= huge_page / 2;
    // Linux grants more than a cgroup allows, and kills the process when it is touched.
    if (bytes >= 16 * huge_page && held_ + bytes > host_capacity()) return nullptr;
    const std::size_t size = large ? (bytes + huge_page - 1) / huge_page * huge_page : bytes;
    void* block = nullptr;
    if (posix_memalign(&block, large ? huge_page : 64, size) != 0) return nullptr;
    held_ += bytes;
#ifdef MADV_HUGEPAGE
    // Streaming kernels miss the TLB on every one of their 4 KB pages.
    if (large) madvise(block, size, MADV_HUGEPAGE);
#endif
    return block;
  }

  void deallocate(void* block, std::size_t bytes) noexcept override {
    held_ -= bytes;
    std::free(block);
  }

 private:
  std::atomic<std::size_t> held_ = 0;
};

struct HostState final : ExecutorState {
  void copy(const void* from, void* to, std::size_t bytes) const override {
    if (bytes > 0) std::memcpy(to, from, bytes);
  }

  void zero(void* memory, std::size_t bytes) const override {
    if (bytes > 0) std::memset(memory, 0, bytes);
  }

  void trim() const override {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
  }

  [[nodiscard]] std::size_t capacity() const override { return host_capacity(); }
};

}  // namespace

std::shared_ptr<ExecutorState> host_state(std::shared_ptr<Allocator> allocator) {
  auto state = std::make_shared<HostState>();
  state->allocator = allocator ? std::move(allocator) : std::make_shared<HostAllocator>();
  state->ordered_allocator = state->allocator;
  return state;
}

}  // namespace kernfold::detail
