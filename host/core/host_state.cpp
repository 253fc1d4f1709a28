// The machine behind the reference and cpu executors.
#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <utility>

#include "host/core/state.hpp"

namespace kernfold::detail {
namespace {

class HostAllocator final : public Allocator {
 public:
  void* allocate(std::size_t bytes) override {
    constexpr std::size_t huge_page = std::size_t{2} << 20;
    const bool large = bytes >= huge_page / 2;
    if (large) bytes = (bytes + huge_page - 1) / huge_page * huge_page;
    void* block = nullptr;
    if (posix_memalign(&block, large ? huge_page : 64, bytes) != 0) return nullptr;
#ifdef MADV_HUGEPAGE
    // Streaming kernels miss the TLB on every one of their 4 KB pages.
    if (large) madvise(block, bytes, MADV_HUGEPAGE);
#endif
    return block;
  }

  void deallocate(void* block, std::size_t /*bytes*/) noexcept override { std::free(block); }
};

struct HostState final : ExecutorState {
  void copy(const void* from, void* to, std::size_t bytes) const override {
    if (bytes > 0) std::memcpy(to, from, bytes);
  }

  void zero(void* memory, std::size_t bytes) const override {
    if (bytes > 0) std::memset(memory, 0, bytes);
  }
};

}  // namespace

std::size_t host_capacity() {
  return static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
}

std::shared_ptr<ExecutorState> host_state(std::shared_ptr<Allocator> allocator) {
  auto state = std::make_shared<HostState>();
  state->allocator = allocator ? std::move(allocator) : std::make_shared<HostAllocator>();
  state->capacity = host_capacity();
  return state;
}

}  // namespace kernfold::detail
