// CUDA's libraries are opened when they are first called, so that kernfold runs without them.
#pragma once

namespace kernfold::detail {

enum class CudaLibrary { runtime, fft };

/// Throws a DeviceError that says how to get the library, unless it can be opened.
void require_library(CudaLibrary library);
/// Whether the driver's own library is there. That can be told without the runtime.
bool has_driver_library();

}  // namespace kernfold::detail
