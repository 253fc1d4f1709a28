// Allocations and copies.
#include <bit>
#include <cstring>

#include "tests/ptxsim/fault.hpp"
#include "tests/ptxsim/runtime.hpp"

using namespace ptxsim;

namespace {

std::uint64_t address_of(const void* pointer) { return reinterpret_cast<std::uint64_t>(pointer); }

bool on_device(const void* pointer) { return global_memory().device_of(address_of(pointer)) >= 0; }

void queue_copy(const char* call, void* to, const void* from, std::size_t size, cudaMemcpyKind kind,
                cudaStream_t stream) {
  if (size == 0) return;
  // The kinds count from host-to-host, with a bit for each side that is on a device.
  const int found = (on_device(to) ? 1 : 0) + (on_device(from) ? 2 : 0);
  if (kind != cudaMemcpyDefault && kind != found) {
    fail("{} is told the wrong kind: it copies from a {} pointer to a {} pointer", call,
         on_device(from) ? "device" : "host", on_device(to) ? "device" : "host");
  }
  // CUDA may take host memory at the call or when the copy runs. This does the latter.
  enqueue(call, stream, [=] {
    const void* const source =
        on_device(from) ? global_memory().must_read(call, address_of(from), size) : from;
    std::memcpy(on_device(to) ? global_memory().must_write(call, address_of(to), size) : to, source,
                size);
  });
}

}  // namespace

cudaError_t cudaMalloc(void** devPtr, std::size_t size) {
  const Lock lock;
  *devPtr = nullptr;
  if (size == 0) return cudaSuccess;
  if (runtime().may_allocate(__func__))
    *devPtr = std::bit_cast<void*>(global_memory().allocate(current_device(), size));
  return *devPtr != nullptr ? cudaSuccess : refuse(cudaErrorMemoryAllocation);
}

cudaError_t cudaFree(void* devPtr) {
  const Lock lock;
  if (devPtr == nullptr) return cudaSuccess;
  synchronize_device(__func__, global_memory().device_of(address_of(devPtr)));
  global_memory().free(address_of(devPtr));
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void* dst, const void* src, std::size_t count, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const Lock lock;
  queue_copy(__func__, dst, src, count, kind, stream);
  return cudaSuccess;
}

cudaError_t cudaMemcpy(void* dst, const void* src, std::size_t count, cudaMemcpyKind kind) {
  const Lock lock;
  queue_copy(__func__, dst, src, count, kind, nullptr);
  synchronize_stream(__func__, nullptr);
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* devPtr, int value, std::size_t count, cudaStream_t stream) {
  const Lock lock;
  if (count == 0) return cudaSuccess;
  enqueue(__func__, stream, [=] {
    std::memset(global_memory().must_write("cudaMemset", address_of(devPtr), count), value, count);
  });
  return cudaSuccess;
}

cudaError_t cudaMemset(void* devPtr, int value, std::size_t count) {
  return cudaMemsetAsync(devPtr, value, count, nullptr);
}

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* ptr) {
  *attributes = {};
  attributes->device = global_memory().device_of(address_of(ptr));
  attributes->type = on_device(ptr) ? cudaMemoryTypeDevice : cudaMemoryTypeUnregistered;
  if (attributes->device == current_device()) attributes->devicePointer = const_cast<void*>(ptr);
  return cudaSuccess;
}
