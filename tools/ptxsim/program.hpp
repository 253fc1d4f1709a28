// A decoded kernel. Every operand is a row of 32 lanes: registers, constants and special registers
// alike.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tools/ptxsim/model/price.hpp"
#include "tools/ptxsim/syntax.hpp"

namespace ptxsim {

inline constexpr unsigned warp_size = 32;

using Mask = std::uint32_t;
using Slot = std::uint32_t;

/// A value is in the low bits of its lane; a predicate is the lowest.
struct alignas(64) Row : std::array<std::uint64_t, warp_size> {};

/// The rows that every program has. Its own follow.
enum FixedSlot : Slot {
  zero_slot,
  sink_slot,
  carry_slot,
  thread_slots,  // x, y and z, here and below.
  block_slots = thread_slots + 3,
  block_size_slots = block_slots + 3,
  grid_size_slots = block_size_slots + 3,
  lane_slot = grid_size_slots + 3,
  lanes_below_slot,
  lanes_up_to_slot,
  lanes_above_slot,
  lanes_from_slot,
  fixed_slots,
};

/// A generic address outside global memory has its space in the top byte.
enum class Space : std::uint8_t { global, shared, local, param, generic };
inline constexpr int space_shift = 56;

enum class Flow : std::uint8_t {
  next,
  branch,
  exit,
  barrier,     ///< Of the block.
  collective,  ///< Of the lanes in the mask that is the last source.
};

struct Warp;
struct Instruction;
using Handler = void (*)(Warp& warp, const Instruction& instruction, Mask lanes);

struct Instruction {
  Handler run = nullptr;
  Flow flow = Flow::next;
  Space space = Space::generic;
  bool guard_negated = true;  ///< With zero_slot, always.
  std::uint8_t flops = 0;
  std::uint8_t access_size = 0;  ///< The bytes that a lane loads or stores.
  Price price{};
  Slot guard = zero_slot;
  std::array<Slot, 4> to{sink_slot, sink_slot, sink_slot, sink_slot};
  std::array<Slot, 10> from{};
  std::uint32_t mode = 0;    ///< The handler's own.
  std::uint64_t offset = 0;  ///< Of an address, or the index of a branch's target.
  std::string_view text{};
};

struct Extent {
  std::uint64_t offset;
  std::uint64_t size;
};

struct Program {
  std::string name;
  std::vector<Instruction> code;
  Slot slots = fixed_slots;
  std::vector<std::pair<Slot, std::uint64_t>> constants;
  std::uint64_t most_threads = 0;
  std::vector<Extent> parameters;
  std::uint64_t local_bytes = 0;  ///< A thread.
  /// Shared variables lie apart, so that overrunning one is seen. The dynamic part is first.
  std::vector<Extent> shared;
  std::uint64_t static_shared_bytes = 0;  ///< As a device would pack them.
  unsigned shared_granule = 8;            ///< The smallest access that may reach shared memory,
  unsigned global_granule = 8;            ///< and global memory.
};

/// Room for the dynamic part of shared memory, and the gap after each part.
inline constexpr std::uint64_t most_dynamic_shared = 256 << 10;
inline constexpr std::uint64_t shared_gap = 1024;

/// `place` gives the device address of a module's global or constant variable.
Program compile(const Module& module, const std::string& kernel,
                const std::function<std::uint64_t(const Variable&)>& place);

}  // namespace ptxsim
