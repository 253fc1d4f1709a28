// The state behind the runtime's entry points, which are in api_*.cpp.
#pragma once

#include <cuda_runtime_api.h>

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "tools/ptxsim/control.hpp"
#include "tools/ptxsim/global_memory.hpp"
#include "tools/ptxsim/program.hpp"
#include "tools/ptxsim/queue.hpp"

namespace ptxsim {

enum class Driver {
  usual,
  open,  ///< As NVIDIA's open kernel modules, with which a device reaches all host memory.
  old,   ///< Older than the runtime.
};

/// Chosen by PTXSIM_DEVICE, PTXSIM_DEVICES and PTXSIM_DRIVER.
struct Machine {
  const char* name;
  int capability;  ///< Such as 80.
  int multiprocessors;
  int threads_a_multiprocessor;
  int shared_a_multiprocessor;
  int shared_opt_in;
  int devices = 1;
  Driver driver = Driver::usual;
};
inline constexpr int shared_without_opt_in = 48 << 10;

struct Binary {
  const void* wrapper;
  std::optional<Module> module{};
  int architecture = 0;
  std::map<std::string_view, std::uint64_t> variables[most_devices]{};
};

struct Kernel {
  Binary* binary;
  std::string name;
  std::optional<Program> program[most_devices]{};
  std::optional<int> dynamic_shared_limit[most_devices]{};
  bool launched = false;
};

class Runtime final : public Control {
 public:
  Runtime();

  void watch(bool count) override;
  [[nodiscard]] Activity activity() const override;
  [[nodiscard]] int live_allocations() const override;
  void fail_allocation(int successes) override;
  void skip_kernels(bool skip) override;
  [[nodiscard]] std::string module_of(const std::string& kernel) const override;

  /// Counts an allocation, and says whether it may succeed.
  bool may_allocate(const char* call);

  Machine machine;
  std::map<const void*, Kernel> kernels;         ///< By host function.
  std::vector<std::shared_ptr<Stream>> streams;  ///< The devices' default streams first.
  std::map<std::string, int> handles;            ///< How many of each kind are held.
  bool watching = false;
  bool count_memory = false;
  bool skipping = false;
  Activity seen;

 private:
  int allocations_until_failure_ = -1;
};

Runtime& runtime();

/// Every entry point holds one.
struct Lock : std::lock_guard<std::recursive_mutex> {
  Lock();
};

/// The calling thread's.
int& current_device();
cudaError_t& last_error();

inline cudaError_t refuse(cudaError_t error) { return last_error() = error; }

/// Compiles the kernel for the current device, if that is not yet done.
const Program& program_of(Kernel& kernel);

/// Appends a line to the file that PTXSIM_LOG names, if any.
void log_line(const std::string& line);

}  // namespace ptxsim
