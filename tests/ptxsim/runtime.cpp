#include "tests/ptxsim/runtime.hpp"

#include <cstdlib>
#include <fstream>

#include "tests/ptxsim/fault.hpp"

namespace ptxsim {
namespace {

std::string setting(const char* name, const char* otherwise) {
  const char* const value = std::getenv(name);
  return value != nullptr ? value : otherwise;
}

Machine chosen_machine() {
  const std::string kind = setting("PTXSIM_DEVICE", "a100");
  const std::string count = setting("PTXSIM_DEVICES", "1");
  if (kind != "a100" && kind != "smallest")
    fail("PTXSIM_DEVICE is {}; it must be a100 or smallest", kind);
  if (count != "1" && count != "2") fail("PTXSIM_DEVICES is {}; it must be 1 or 2", count);
  Machine machine = kind == "a100" ? Machine{"simulated A100", 80, 108, 2048, 164 << 10, 163 << 10}
                                   : Machine{"simulated sm_75", 75, 14, 1024, 64 << 10, 64 << 10};
  machine.devices = std::stoi(count);
  return machine;
}

bool started = false;

/// Runs after the program's own destructors: finishes the queued work, and looks for leaks.
[[gnu::destructor]] void finish() {
  if (!started) return;
  const Lock lock;
  for (const auto& stream : runtime().streams) stream->mark()();
  if (const int count = global_memory().live_allocations(); count > 0) {
    fail("leak: {} bytes of device memory in {} allocations", global_memory().live_bytes(), count);
  }
  for (const auto& [kind, count] : runtime().handles) {
    if (count > 0) fail("leak: {} {} not destroyed", count, kind);
  }
}

}  // namespace

Runtime::Runtime() : machine(chosen_machine()) {
  for (int device = 0; device < machine.devices; ++device)
    streams.emplace_back(std::make_shared<Stream>())->device = device;
  started = true;
}

void Runtime::watch(bool count) {
  const Lock lock;
  watching = true;
  count_memory = count;
  seen = {};
}

Activity Runtime::activity() const {
  const Lock lock;
  return seen;
}

int Runtime::live_allocations() const {
  const Lock lock;
  const auto plans = handles.find("cuFFT plans");
  return global_memory().live_allocations() + (plans == handles.end() ? 0 : plans->second);
}

void Runtime::fail_allocation(int successes) {
  const Lock lock;
  allocations_until_failure_ = successes;
}

std::string Runtime::module_of(const std::string& kernel) const {
  const Lock lock;
  for (const auto& [function, entry] : kernels) {
    if (entry.name == kernel && entry.binary->module)
      return std::string(entry.binary->module->text);
  }
  fail("no kernel {} has run", kernel);
}

bool Runtime::may_allocate(const char* call) {
  require_no_capture(call);
  ++seen.allocations;
  if (allocations_until_failure_ < 0) return true;
  return allocations_until_failure_-- != 0;
}

Runtime& runtime() {
  static auto* const state = new Runtime;  // It must outlive the program's own statics.
  return *state;
}

namespace {

std::recursive_mutex& the_mutex() {
  static auto* const mutex = new std::recursive_mutex;
  return *mutex;
}

}  // namespace

Lock::Lock() : lock_guard(the_mutex()) {}

int& current_device() {
  thread_local int device = 0;
  return device;
}

cudaError_t& last_error() {
  thread_local cudaError_t error = cudaSuccess;
  return error;
}

void log_line(const std::string& line) {
  if (const char* const path = std::getenv("PTXSIM_LOG"))
    std::ofstream(path, std::ios::app) << line + '\n';
}

}  // namespace ptxsim

ptxsim::Control* ptxsim_control() { return &ptxsim::runtime(); }
