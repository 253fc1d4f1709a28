#include "tools/ptxsim/global_memory.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <csignal>

#include "tools/ptxsim/fault.hpp"
#include "tools/ptxsim/runtime.hpp"

namespace ptxsim {
namespace {

/// Between allocations, so that an overrun lands in none of them.
constexpr std::uint64_t gap = 64 << 10;

std::uint64_t whole_pages(std::uint64_t size) { return (size + 4095) / 4096 * 4096; }

void* reserve(std::uint64_t size, int protection) {
  void* const memory =
      mmap(nullptr, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) fail("cannot reserve {} bytes of address space", size);
  return memory;
}

void on_segmentation_fault(int number, siginfo_t* info, void* /*context*/) {
  if (global_memory().device_of(reinterpret_cast<std::uint64_t>(info->si_addr)) >= 0) {
    fail("the host dereferenced the device pointer {}", info->si_addr);
  }
  static_cast<void>(
      std::signal(number, SIG_DFL));  // The access repeats, and ends the process as usual.
}

}  // namespace

GlobalMemory& global_memory() {
  static auto* const memory = new GlobalMemory;  // It must outlive the program's own statics.
  return *memory;
}

GlobalMemory::GlobalMemory()
    : base_(reinterpret_cast<std::uint64_t>(reserve(most_devices * range, PROT_NONE))),
      mirrors_(static_cast<std::uint8_t*>(
          reserve(2 * most_devices * range + capacity, PROT_READ | PROT_WRITE))) {
  struct sigaction action{};
  action.sa_sigaction = on_segmentation_fault;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGSEGV, &action, nullptr);
}

std::uint64_t GlobalMemory::allocate(int device, std::uint64_t size, bool permanent) {
  if (size > capacity - live_bytes_) return 0;
  const std::uint64_t address = base_ + device * range + used_[device] + gap;
  used_[device] += gap + whole_pages(size);
  if (used_[device] > range) fail("the simulated device has used up its addresses");
  allocations_[address] = {size, true, permanent};
  if (!permanent) live_bytes_ += size;
  std::memset(states(address), allocated, size);
  return address;
}

void GlobalMemory::free(std::uint64_t address) {
  const auto found = allocations_.find(address);
  if (found == allocations_.end())
    fail("cudaFree of {:#x}, which cudaMalloc did not give", address);
  Allocation& allocation = found->second;
  if (!allocation.live) fail("cudaFree of {:#x}, which is already free", address);
  allocation.live = false;
  live_bytes_ -= allocation.size;
  for (std::uint8_t* mirror : {bytes(address), states(address)})
    madvise(mirror, whole_pages(allocation.size), MADV_DONTNEED);
}

const HostBlock* GlobalMemory::host_block(std::uint64_t address, std::uint64_t size) const {
  auto block = host_blocks.upper_bound(address);
  if (block == host_blocks.begin()) return nullptr;
  --block;
  return address + size <= block->first + block->second.size ? &block->second : nullptr;
}

std::uint8_t* GlobalMemory::on_host(std::uint64_t address, std::uint64_t size) const {
  const bool reached = device_of(address) < 0 && (runtime().machine.driver == Driver::open ||
                                                  host_block(address, size) != nullptr);
  return reached ? std::bit_cast<std::uint8_t*>(address) : nullptr;
}

std::string GlobalMemory::explain(int device, std::uint64_t address, std::uint64_t size) const {
  if (device_of(address) < 0)
    return fmt::format("the host pointer {:#x} is used as a device pointer", address);
  if (device_of(address) != device)
    return fmt::format("device {} uses memory of device {}", device, device_of(address));
  auto nearest = allocations_.upper_bound(address + gap / 2);
  if (nearest != allocations_.begin()) --nearest;
  if (nearest == allocations_.end()) return "out-of-bounds access, with nothing allocated";
  const auto& [start, allocation] = *nearest;
  const bool inside =
      address >= start && size <= allocation.size && address - start <= allocation.size - size;
  return fmt::format("{}: {} bytes at offset {} of an allocation of {}",
                     !inside           ? "out-of-bounds access"
                     : allocation.live ? "read of uninitialised global memory"
                                       : "use after free",
                     size, static_cast<std::int64_t>(address - start), allocation.size);
}

const std::uint8_t* GlobalMemory::must_read(const char* action, std::uint64_t address,
                                            std::uint64_t size) const {
  const int device = std::max(0, device_of(address));
  const std::uint8_t* const found = read(device, address, size);
  if (found == nullptr) fail("{}\n  in {}", explain(device, address, size), action);
  return found;
}

std::uint8_t* GlobalMemory::must_write(const char* action, std::uint64_t address,
                                       std::uint64_t size) {
  const int device = std::max(0, device_of(address));
  std::uint8_t* const found = write(device, address, size);
  if (found == nullptr) fail("{}\n  in {}", explain(device, address, size), action);
  return found;
}

void GlobalMemory::poison(const char* action, std::uint64_t address, std::uint64_t size) {
  std::memset(must_write(action, address, size), 0xff, size);
  if (device_of(address) >= 0) std::memset(states(address), allocated, size);
}

int GlobalMemory::live_allocations() const {
  return static_cast<int>(std::ssize(host_blocks) +
                          std::ranges::count_if(allocations_, [](const auto& entry) {
                            return entry.second.live && !entry.second.permanent;
                          }));
}

}  // namespace ptxsim
