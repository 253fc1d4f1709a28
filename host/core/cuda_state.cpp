// The machine behind a cuda executor.
#include <cuda_runtime_api.h>
#include <fmt/core.h>

#include "host/core/state.hpp"
#include "host/core/validate.hpp"
#include "kernels/core/cuda_status.hpp"

namespace kernfold {
namespace {

using kernels::check;

int current_device() {
  int device = 0;
  check(cudaGetDevice(&device), "cudaGetDevice");
  return device;
}

cudaDeviceProp properties_of(int device) {
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, device), "cudaGetDeviceProperties");
  return properties;
}

class DeviceAllocator final : public Allocator {
 public:
  void* allocate(std::size_t bytes) override {
    void* block = nullptr;
    const cudaError_t status = cudaMalloc(&block, bytes);
    if (status == cudaErrorMemoryAllocation) {
      cudaGetLastError();
      return nullptr;
    }
    check(status, "cudaMalloc");
    return block;
  }

  // A failure here is a fault of earlier work, which the next checked call reports too.
  void deallocate(void* block, std::size_t /*bytes*/) noexcept override { cudaFree(block); }
};

struct CudaState final : detail::ExecutorState {
  [[nodiscard]] int enter() const override {
    const int previous = current_device();
    if (previous == context.device) return -1;
    check(cudaSetDevice(context.device), "cudaSetDevice");
    return previous;
  }

  void leave(int previous) const noexcept override { cudaSetDevice(previous); }

  [[nodiscard]] bool reaches(const void* pointer) const override {
    cudaPointerAttributes attributes{};
    check(cudaPointerGetAttributes(&attributes, pointer), "cudaPointerGetAttributes");
    if (attributes.type == cudaMemoryTypeUnregistered) return reaches_pageable_memory;
    return attributes.devicePointer != nullptr;
  }

  void copy(const void* from, void* to, std::size_t bytes) const override {
    if (bytes == 0) return;
    check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, context.stream), "cudaMemcpyAsync");
  }

  void zero(void* memory, std::size_t bytes) const override {
    if (bytes > 0) check(cudaMemsetAsync(memory, 0, bytes, context.stream), "cudaMemsetAsync");
  }

  void wait() const override {
    check(cudaStreamSynchronize(context.stream), "cudaStreamSynchronize");
  }

  [[nodiscard]] unsigned long long take_fault() const override {
    unsigned long long fault = kernels::no_fault;
    copy(context.fault, &fault, sizeof fault);
    wait();
    if (fault != kernels::no_fault) clear_fault();
    return fault;
  }

  void clear_fault() const {
    check(cudaMemsetAsync(context.fault, 0xff, sizeof *context.fault, context.stream),
          "cudaMemsetAsync");
  }

  ~CudaState() override {
    if (context.fault != nullptr) release(context.fault, sizeof *context.fault);
  }

  bool reaches_pageable_memory = false;
};

}  // namespace

std::vector<std::string> cuda_devices() {
  int count = 0;
  if (cudaGetDeviceCount(&count) != cudaSuccess) {
    cudaGetLastError();
    return {};
  }
  std::vector<std::string> names;
  names.reserve(static_cast<std::size_t>(count));
  for (int device = 0; device < count; ++device) names.emplace_back(properties_of(device).name);
  return names;
}

std::shared_ptr<detail::ExecutorState> detail::cuda_state(const CudaOptions& options) {
  int count = 0;
  check(cudaGetDeviceCount(&count), "looking for a CUDA device");
  require_range("device", options.device, -1, count - 1);

  const int device = options.device < 0 ? current_device() : options.device;
  const cudaDeviceProp properties = properties_of(device);
  auto state = std::make_shared<CudaState>();
  state->context = {.backend = Backend::cuda,
                    .device = device,
                    .stream = options.stream,
                    .multiprocessors = properties.multiProcessorCount,
                    .shared_bytes = static_cast<Index>(properties.sharedMemPerBlockOptin)};
  state->allocator = options.allocator ? options.allocator : std::make_shared<DeviceAllocator>();
  state->description = fmt::format("cuda (device {}: {})", device, properties.name);
  state->capacity = properties.totalGlobalMem;
  state->reaches_pageable_memory = properties.pageableMemoryAccess != 0;

  const DeviceScope scope(*state);
  state->context.fault = static_cast<unsigned long long*>(state->acquire(sizeof(long long)));
  state->clear_fault();
  state->wait();
  return state;
}

}  // namespace kernfold
