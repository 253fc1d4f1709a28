// Which level of memory serves a sector, by its reuse distance: the sectors that a cache has taken
// in since this one was last used.
//
// The simulator runs one block at a time and a device runs many. So what a block uses again has had
// to outlast the traffic of all the blocks beside it, and a block gains nothing from their L1.
#pragma once

#include <cstdint>
#include <vector>

#include "tools/ptxsim/machine.hpp"

namespace ptxsim {

inline constexpr unsigned sector_bytes = 32;

enum class Level : std::uint8_t { l1, l2, dram };

class Caches {
 public:
  explicit Caches(const Speeds& speeds) : l2_sectors_(speeds.l2_bytes / sector_bytes) {}

  void begin_block(double l1_bytes, double blocks_at_once) {
    ++block_;
    l1_sectors_ = l1_bytes / sector_bytes;
    blocks_at_once_ = blocks_at_once;
  }

  /// A store always goes to L2. It is charged to DRAM when it first makes the sector dirty.
  Level touch(std::uint64_t sector, bool store) {
    Use& last = uses_[sector % uses_.size()];
    const bool known = last.sector == sector;
    const bool own = known && last.block == block_;
    const bool in_l1 = own && l1_taken_ - last.l1_taken < l1_sectors_;
    const bool in_l2 =
        known && (l2_taken_ - last.l2_taken) * (own ? blocks_at_once_ : 1) < l2_sectors_;
    const bool dirty = in_l2 && last.dirty;
    l1_taken_ += in_l1 ? 0 : 1;
    l2_taken_ += in_l2 ? 0 : 1;
    last = {sector, l1_taken_, l2_taken_, block_, dirty || store};
    if (store) return dirty ? Level::l2 : Level::dram;
    return in_l1 ? Level::l1 : in_l2 ? Level::l2 : Level::dram;
  }

 private:
  struct Use {
    std::uint64_t sector;
    std::uint32_t l1_taken;
    std::uint32_t l2_taken;
    std::uint32_t block;
    bool dirty;
  };

  std::vector<Use> uses_{std::size_t{1} << 22};  ///< More than any L2 holds.
  double l2_sectors_;
  double l1_sectors_ = 0;
  double blocks_at_once_ = 1;
  std::uint32_t l1_taken_ = 0;
  std::uint32_t l2_taken_ = 0;
  std::uint32_t block_ = 0;
};

}  // namespace ptxsim
