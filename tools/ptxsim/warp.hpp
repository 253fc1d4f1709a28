// The state that instructions work on.
#pragma once

#include <bit>
#include <cstdint>
#include <string_view>
#include <vector>

#include "tools/ptxsim/control.hpp"
#include "tools/ptxsim/program.hpp"
#include "tools/ptxsim/shared_memory.hpp"

namespace ptxsim {

using Triple = std::array<unsigned, 3>;

struct Launch {
  const Program* program;
  Triple grid;
  Triple block;
  std::uint64_t dynamic_shared;
  std::vector<std::uint8_t> parameters;
  int device;
  double spoil;  ///< The relative error to add to its floating-point stores to global memory.

  [[nodiscard]] std::uint64_t blocks() const { return std::uint64_t{grid[0]} * grid[1] * grid[2]; }
  [[nodiscard]] unsigned threads() const { return block[0] * block[1] * block[2]; }
};

class Timer;

struct Block {
  const Launch& launch;
  Timer* timer;  ///< Null unless the cost model is on.
  Order order{launch.threads()};
  SharedMemory shared{*launch.program, launch.dynamic_shared, order};
  Counters counters{};
  Triple index{};
  unsigned votes = 0;  ///< The threads whose predicate was true at the last reducing barrier.
};

struct Warp {
  /// Lanes that are at the same instruction.
  struct Path {
    std::uint32_t pc;
    Mask lanes;
    bool waiting = false;
  };

  /// A lane's asynchronous copy, which has read its source and is yet to reach shared memory.
  struct Copy {
    unsigned lane;
    unsigned size;
    std::uint64_t to;
    std::array<std::uint8_t, 16> bytes;
    unsigned age = 0;  ///< The groups that the lane has committed since.
  };

  Block& block;
  unsigned first_thread;
  Mask present;
  std::vector<Row> rows;
  std::vector<std::uint8_t> local;  ///< Lane by lane.
  std::vector<Path> paths{};        ///< Of the lanes that have not exited, by pc.
  std::vector<Copy> copies{};

  void write(Slot slot, const Row& values, Mask lanes);
  /// The lanes whose predicate is true.
  [[nodiscard]] Mask truth(Slot slot) const;

  /// Stops the process, naming the kernel, the thread and the instruction.
  [[noreturn]] void fault(const Instruction& instruction, unsigned lane,
                          std::string_view what) const;
};

template <class Visit>
void for_lanes(Mask lanes, const Visit& visit) {
  for (; lanes != 0; lanes &= lanes - 1) visit(static_cast<unsigned>(std::countr_zero(lanes)));
}

/// Runs the blocks one after another, in order, which is what CUB's scans rely on.
Counters run_grid(const Launch& launch, Timer* timer);

}  // namespace ptxsim
