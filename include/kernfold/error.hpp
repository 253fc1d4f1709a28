#pragma once

#include <functional>
#include <stdexcept>

#include "kernfold/export.hpp"

namespace kernfold {

/// The base of all kernfold's exceptions. A call that throws leaves its plan usable.
class KERNFOLD_API Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// An argument is wrong. The message names the argument, its value and what is allowed.
class KERNFOLD_API InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// The executor's allocator failed. The message gives the size that was asked for.
class KERNFOLD_API OutOfMemory : public Error {
 public:
  using Error::Error;
};

/// There is no usable device, or a CUDA or cuFFT call failed.
class KERNFOLD_API DeviceError : public Error {
 public:
  using Error::Error;
};

/// A callback that long work calls now and then, with the fraction done. Return false to cancel.
using Progress = std::function<bool(double fraction)>;

/// The work stopped because a Progress callback returned false.
class KERNFOLD_API Cancelled : public Error {
 public:
  using Error::Error;
};

}  // namespace kernfold
