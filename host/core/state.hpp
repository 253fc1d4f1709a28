#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>

#include "kernels/core/context.hpp"
#include "kernfold/executor.hpp"

namespace kernfold::detail {

/// What host code needs of the machine behind an executor, beside its kernels.
struct ExecutorState {
  virtual ~ExecutorState() = default;

  /// Makes the executor's device current and returns the one that was, or -1 if nothing changed.
  [[nodiscard]] virtual int enter() const { return -1; }
  virtual void leave(int /*previous*/) const noexcept {}

  /// Whether kernels can address `pointer`, as far as the runtime can tell.
  [[nodiscard]] virtual bool reaches(const void* /*pointer*/) const { return true; }

  /// These two are queued like kernels.
  virtual void copy(const void* from, void* to, std::size_t bytes) const = 0;
  virtual void zero(void* memory, std::size_t bytes) const = 0;

  /// Waits for the queued work.
  virtual void wait() const {}
  /// Waits, and then throws the fault that a kernel has reported since the last call, if any has.
  virtual void wait_and_check() const {}
  /// Whether work is being recorded in a graph, so that nothing may wait for it.
  [[nodiscard]] virtual bool is_capturing() const { return false; }
  /// As the functions of kernfold/array.hpp.
  virtual void wait_for_device() const noexcept {}
  [[nodiscard]] virtual std::function<bool()> mark() const { return {}; }

  /// Host memory that a device copies to and from directly. Only a device has any.
  [[nodiscard]] virtual std::shared_ptr<void> allocate_pinned(std::size_t /*bytes*/) const {
    return {};
  }

  /// Gives freed memory back to the system. The heap keeps it otherwise, and a set-up's work areas
  /// would add to the peak of what follows.
  virtual void trim() const {}
  /// The bytes of memory that its space has in all.
  [[nodiscard]] virtual std::size_t capacity() const = 0;

  /// One of the allocators, called with the device current. Throws OutOfMemory.
  [[nodiscard]] void* acquire(Allocator& source, std::size_t bytes) const;
  void release(Allocator& source, void* block, std::size_t bytes) const noexcept;

  kernels::Context context;
  std::shared_ptr<Allocator> allocator;
  /// For memory that no other stream uses, which a device can then give and take back in order.
  std::shared_ptr<Allocator> ordered_allocator;
  std::string description;
};

/// The threads and the instruction set for a set-up that runs on the host, whatever the back end.
kernels::Context host_context(const Executor& executor);

std::shared_ptr<ExecutorState> host_state(std::shared_ptr<Allocator> allocator);
std::shared_ptr<ExecutorState> cuda_state(const CudaOptions& options);
bool has_cuda_driver();

/// Every public call that touches a device holds one: it sets the device and restores the caller's.
class DeviceScope {
 public:
  explicit DeviceScope(const ExecutorState& state) : state_(state), previous_(state.enter()) {}
  explicit DeviceScope(const Executor& executor) : DeviceScope(executor.state()) {}
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;
  ~DeviceScope() {
    if (previous_ >= 0) state_.leave(previous_);
  }

 private:
  const ExecutorState& state_;
  int previous_;
};

}  // namespace kernfold::detail
