#pragma once

#include <functional>
#include <stdexcept>

#include "kernfold/export.hpp"

namespace kernfold {

/// The base of kernfold's exceptions. A call that throws leaves its plan usable.
class KERNFOLD_API Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The message names the argument, its value and what is allowed.
class KERNFOLD_API InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// The executor's allocator failed. The message gives the bytes asked for.
class KERNFOLD_API OutOfMemory : public Error {
 public:
  using Error::Error;
};

/// There is no usable device, or a CUDA or cuFFT call failed.
class KERNFOLD_API DeviceError : public Error {
 public:
  using Error::Error;
};

/// Long work calls this now and then, with the fraction done. It returns false to cancel.
using Progress = std::function<bool(double fraction)>;

/// A Progress callback returned false.
class KERNFOLD_API Cancelled : public Error {
 public:
  using Error::Error;
};

}  // namespace kernfold
