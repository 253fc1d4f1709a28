// Not part of the API. It is all that a Team needs of a message-passing library, and lets the base
// library do without one.
#pragma once

#include <cstddef>
#include <span>

#include "kernfold/export.hpp"
#include "kernfold/view.hpp"

namespace kernfold::detail {

struct Message {
  int rank;
  std::byte* data;
  Index bytes;  ///< Never 0.
};

/// Where a rank is among all, and among those of its machine.
struct Place {
  int rank = 0;
  int size = 1;
  int local_rank = 0;
  int local_size = 1;
};

class KERNFOLD_API Transport {
 public:
  /// No message is longer, so that its count fits an int.
  static constexpr Index most_bytes = Index{1} << 30;

  virtual ~Transport() = default;

  /// Replaces each value by its least over the ranks.
  virtual void least(std::span<Index> values) = 0;
  /// Puts every rank's bytes, which are equally many, one after another in `all`.
  virtual void gather(std::span<const std::byte> own, std::span<std::byte> all) = 0;
  /// Messages between two ranks pair off in order. A rank may send to itself.
  virtual void exchange(std::span<const Message> sends, std::span<const Message> receives) = 0;

  Place place;
  bool takes_device_memory = false;  ///< Whether `exchange` does.
};

}  // namespace kernfold::detail
