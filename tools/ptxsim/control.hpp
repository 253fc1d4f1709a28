// What a test can ask of the simulator. The symbol is weak, so the same binary runs without it.
#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

namespace ptxsim {

/// Memory counts are a request at a time, as if there were no cache.
struct Counters {
  std::uint64_t warp_instructions = 0;
  std::uint64_t thread_instructions = 0;
  std::uint64_t flops = 0;    ///< A multiply-add is two.
  std::uint64_t sectors = 0;  ///< Of 32 bytes of global memory, loaded or stored.
  std::uint64_t sector_bytes_used = 0;
  std::uint64_t shared_accesses = 0;  ///< Passes that conflict-free requests would take.
  std::uint64_t bank_conflicts = 0;   ///< Further passes.

  Counters& operator+=(const Counters& other) {
    warp_instructions += other.warp_instructions;
    thread_instructions += other.thread_instructions;
    flops += other.flops;
    sectors += other.sectors;
    sector_bytes_used += other.sector_bytes_used;
    shared_accesses += other.shared_accesses;
    bank_conflicts += other.bank_conflicts;
    return *this;
  }
};

struct LaunchRecord {
  std::string kernel;  ///< Mangled.
  std::string signature;
  std::uint64_t blocks = 0;
  std::uint64_t threads = 0;       ///< In a block.
  std::uint64_t shared_bytes = 0;  ///< Static and dynamic.
  Counters counters{};
};

/// What the program has asked of the runtime since Control::watch.
struct Activity {
  int allocations = 0;
  int synchronisations = 0;
  std::set<const void*> streams;       ///< That work was queued on.
  std::vector<LaunchRecord> launches;  ///< That have run.
};

class Control {
 public:
  /// Clears the activity and starts recording it. Memory counters slow the interpreter.
  virtual void watch(bool count_memory) = 0;
  [[nodiscard]] virtual Activity activity() const = 0;
  /// Allocations and cuFFT plans that are still held.
  [[nodiscard]] virtual int live_allocations() const = 0;
  /// Makes the allocation after `successes` more fail; a negative number makes none fail.
  virtual void fail_allocation(int successes) = 0;
  /// Records launches without running them, so that a test can follow work that is far too long.
  virtual void skip_kernels(bool skip) = 0;
  /// The PTX of the module that holds a kernel.
  [[nodiscard]] virtual std::string module_of(const std::string& kernel) const = 0;

 protected:
  ~Control() = default;
};

/// The exit status of a program that the simulator stops.
inline constexpr int fault_status = 70;

}  // namespace ptxsim

/// Null, as a function, unless the simulator is preloaded.
extern "C" [[gnu::weak]] ptxsim::Control* ptxsim_control();
/// Activity::synchronisations, for tests in Python.
extern "C" [[gnu::weak]] int ptxsim_synchronisations();
