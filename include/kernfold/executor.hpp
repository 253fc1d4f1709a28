#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

/// cudaStream_t is a pointer to this type, so this header needs no CUDA.
struct CUstream_st;

namespace kernfold {

enum class Backend {
  reference,  ///< Plain loops: the oracle.
  cpu,        ///< SIMD and OpenMP.
  cuda,
};

/// The source of all the memory that plans and arrays hold, in the executor's space.
class KERNFOLD_API Allocator {
 public:
  virtual ~Allocator() = default;

  /// Returns `bytes` > 0 bytes aligned to 64, or null if it has none to give.
  virtual void* allocate(std::size_t bytes) = 0;
  /// On a device, work queued on the executor's stream may still use the block: release it in
  /// stream order, as cudaFreeAsync does, or wait, as cudaFree does.
  virtual void deallocate(void* block, std::size_t bytes) noexcept = 0;
};

struct CpuOptions {
  /// 0 is OpenMP's default. At most 1024.
  int threads = 0;
  /// One of simd_targets(); empty is the best.
  std::string simd{};
  std::shared_ptr<Allocator> allocator{};
};

struct CudaOptions {
  /// -1 is the calling thread's current device.
  int device = -1;
  /// A stream of that device, which outlives the executor and its plans. Null is the default one.
  CUstream_st* stream = nullptr;
  std::shared_ptr<Allocator> allocator{};
};

namespace detail {
struct ExecutorState;
}

/// Where plans run: a back end with its threads or stream, and an allocator. Copies are cheap and
/// share these, and a plan keeps its executor alive.
class KERNFOLD_API Executor {
 public:
  static Executor reference();
  static Executor cpu(const CpuOptions& options = {});
  /// Throws DeviceError, which says why, if the device cannot run kernfold's kernels.
  static Executor cuda(const CudaOptions& options = {});
  /// cuda() if that works, and otherwise cpu(). cuda_status() says why.
  static Executor best();

  [[nodiscard]] Backend backend() const;
  /// The space that views passed to its plans must be in.
  [[nodiscard]] Space space() const;
  /// For people, such as "cpu (AVX2, 4 threads)".
  [[nodiscard]] std::string description() const;

  /// Waits for the queued work. Throws InvalidArgument if a kernel has since found what the
  /// call that queued it could not see: bad values in device memory, or a replay past its limit.
  void synchronize() const;

  /// Not part of the API.
  [[nodiscard]] const detail::ExecutorState& state() const { return *state_; }

 private:
  explicit Executor(std::shared_ptr<const detail::ExecutorState> state);

  std::shared_ptr<const detail::ExecutorState> state_;
};

/// Such as "0.1.0".
KERNFOLD_API std::string version();
/// The instruction sets that this machine and this build both have, best first.
KERNFOLD_API std::vector<std::string> simd_targets();
/// Whether this build has the cuda back end.
KERNFOLD_API bool built_with_cuda();
/// The names of the CUDA devices, by ordinal. Empty if there is no driver, or it is too old.
KERNFOLD_API std::vector<std::string> cuda_devices();

struct CudaStatus {
  /// Whether Executor::cuda() works on the calling thread's current device.
  bool usable = false;
  /// Whether this build has found an NVIDIA driver, however old.
  bool has_driver = false;
  /// Why it is not usable, and what to do about that. Empty if it is.
  std::string reason{};
};

/// Tries the current device, as Executor::best() does.
KERNFOLD_API CudaStatus cuda_status();

}  // namespace kernfold
