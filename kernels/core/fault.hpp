// How a kernel on a device reports bad input. It cannot throw, and the host may not wait for it, so
// it lowers a word that Executor::synchronize reads later. The word's top byte names the kind of
// fault and the rest is an index, such as a row. Each family supplies the messages of its own
// kinds.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <string>

#include "kernels/core/math.hpp"

namespace kernfold::kernels {

/// A kind of fault is the function that makes its message.
using FaultKind = std::string (*)(Index index);

/// What a kernel holds in order to report one kind. It does nothing on the host, where every call
/// is checked as it is made.
struct Alarm {
  unsigned long long* word = nullptr;
  unsigned long long kind = 0;

  /// The least index wins, so the message does not depend on the order of the threads.
  KERNFOLD_SHARED void raise([[maybe_unused]] Index index = 0) const {
#ifdef __CUDA_ARCH__
    atomicMin(word, kind | static_cast<unsigned long long>(index));
#endif
  }
};

/// A device's word, and the kinds that have been given a number on it.
class Faults {
 public:
  static constexpr unsigned long long none = ~0ULL;

  /// Any thread may call this, and it does not allocate.
  Alarm alarm(FaultKind kind) {
    for (std::size_t number = 0;; ++number) {
      FaultKind known = nullptr;
      if (kinds_.at(number).compare_exchange_strong(known, kind) || known == kind)
        return {word, number << index_bits};
    }
  }

  [[nodiscard]] std::string message(unsigned long long fault) const {
    const FaultKind kind =
        fault >> index_bits < kinds_.size() ? kinds_[fault >> index_bits].load() : nullptr;
    if (kind == nullptr) return "something has overwritten the executor's memory on the device";
    return kind(static_cast<Index>(fault & ((1ULL << index_bits) - 1)));
  }

  unsigned long long* word = nullptr;

 private:
  static constexpr int index_bits = 56;
  std::array<std::atomic<FaultKind>, 32> kinds_{};
};

}  // namespace kernfold::kernels
