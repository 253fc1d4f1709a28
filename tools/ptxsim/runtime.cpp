#include "tools/ptxsim/runtime.hpp"

#include <cstdlib>
#include <fstream>

#include "tools/ptxsim/fault.hpp"

namespace ptxsim {
namespace {

template <class Value>
Value choose(const char* variable, const char* otherwise,
             const std::map<std::string, Value>& choices) {
  const char* const given = std::getenv(variable);
  const auto found = choices.find(given != nullptr ? given : otherwise);
  if (found != choices.end()) return found->second;
  std::string names;
  for (const auto& [name, value] : choices) names += " " + name;
  fail("{} is {}; it must be one of{}", variable, given, names);
}

Machine chosen_machine() {
  const std::map<std::string, Machine> machines{
      {"a100", {"simulated A100", 80, 108, 2048, 164 << 10, 163 << 10}},
      {"smallest", {"simulated sm_75", 75, 14, 1024, 64 << 10, 64 << 10}},
      {"unsupported", {"simulated sm_61", 61, 20, 2048, 96 << 10, 48 << 10}}};
  Machine machine = choose("PTXSIM_DEVICE", "a100", machines);
  machine.devices = choose<int>("PTXSIM_DEVICES", "1", {{"1", 1}, {"2", 2}});
  machine.driver =
      choose<Driver>("PTXSIM_DRIVER", "usual",
                     {{"usual", Driver::usual}, {"open", Driver::open}, {"old", Driver::old}});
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

void Runtime::skip_kernels(bool skip) {
  const Lock lock;
  skipping = skip;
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

int ptxsim_synchronisations() { return ptxsim::runtime().activity().synchronisations; }
