// Schedules a grid's warps, and the diverged paths within each.
#include <fmt/format.h>

#include <algorithm>

#include "tools/ptxsim/fault.hpp"
#include "tools/ptxsim/model/timer.hpp"
#include "tools/ptxsim/warp.hpp"

namespace ptxsim {
namespace {

using Path = Warp::Path;

/// Backward branches in one turn. A warp that spins on another then lets it run.
constexpr int turn_length = 4096;

unsigned first_lane(Mask lanes) { return static_cast<unsigned>(std::countr_zero(lanes)); }

Triple coordinates(std::uint64_t index, const Triple& size) {
  return {static_cast<unsigned>(index % size[0]), static_cast<unsigned>(index / size[0] % size[1]),
          static_cast<unsigned>(index / size[0] / size[1])};
}

/// Adds lanes at `pc`, where they join and wake any that are there.
void join(Warp& warp, std::uint32_t pc, Mask lanes) {
  const auto at = std::ranges::lower_bound(warp.paths, pc, {}, &Path::pc);
  if (at != warp.paths.end() && at->pc == pc) {
    *at = {pc, at->lanes | lanes};
  } else {
    warp.paths.insert(at, {pc, lanes});
  }
}

/// The lanes that a collective names and that are still on their way to it.
Mask missing_lanes(const Warp& warp, const Instruction& instruction, Mask lanes) {
  if (warp.paths.empty()) return 0;
  Mask named = 0;
  for_lanes(lanes, [&](unsigned lane) {
    named |= static_cast<Mask>(warp.rows[instruction.from.back()][lane]);
  });
  Mask elsewhere = 0;
  for (const Path& path : warp.paths) elsewhere |= path.lanes;
  return named & elsewhere;
}

/// Runs a path, which is not in warp.paths, until it waits, exits, splits or meets another.
void run_path(Warp& warp, Path path, int& turn) {
  const std::vector<Instruction>& code = warp.block.launch.program->code;
  Counters& counters = warp.block.counters;
  const auto ahead = std::ranges::upper_bound(warp.paths, path.pc, {}, &Path::pc);
  const std::uint32_t meeting = ahead == warp.paths.end() ? ~0U : ahead->pc;
  for (std::uint32_t pc = path.pc; pc != meeting; ++pc) {
    const Instruction& instruction = code[pc];
    Mask lanes = path.lanes;
    if (instruction.guard != zero_slot)
      lanes &= warp.truth(instruction.guard) ^ (instruction.guard_negated ? ~0U : 0);
    if (lanes != 0 &&
        (instruction.flow == Flow::barrier ||
         (instruction.flow == Flow::collective && missing_lanes(warp, instruction, lanes) != 0))) {
      join(warp, pc, lanes);
      std::ranges::find(warp.paths, pc, &Path::pc)->waiting = true;
      if (lanes != path.lanes) join(warp, pc + 1, path.lanes & ~lanes);
      return;
    }

    const auto active = static_cast<unsigned>(std::popcount(lanes));
    ++counters.warp_instructions;
    counters.thread_instructions += active;
    counters.flops += active * instruction.flops;
    const bool computes = instruction.flow == Flow::next || instruction.flow == Flow::collective;
    if (lanes != 0 && computes) instruction.run(warp, instruction, lanes);
    if (warp.block.timer != nullptr) warp.block.timer->issue(warp, instruction);
    if (lanes == 0 || computes) continue;

    if (instruction.flow == Flow::branch) {
      const auto target = static_cast<std::uint32_t>(instruction.offset);
      if (target <= pc) --turn;
      join(warp, target, lanes);
    } else {  // A collective need no longer wait for lanes that exit.
      for (Path& other : warp.paths) other.waiting = false;
    }
    if (lanes != path.lanes) join(warp, pc + 1, path.lanes & ~lanes);
    return;
  }
  join(warp, meeting, path.lanes);
}

/// Always takes the path that is furthest behind, so that diverged lanes come together again.
/// Returns whether the warp could go on.
bool take_turn(Warp& warp) {
  for (int turn = turn_length; turn > 0;) {
    const auto next = std::ranges::find(warp.paths, false, &Path::waiting);
    if (next == warp.paths.end()) return false;
    const Path path = *next;
    warp.paths.erase(next);
    run_path(warp, path, turn);
  }
  return true;
}

/// With every warp stuck, either all threads are at one barrier or the kernel is at fault.
void pass_barrier(Block& block, std::vector<Warp>& warps, const Warp& first) {
  const std::vector<Instruction>& code = block.launch.program->code;
  for (const Warp& warp : warps) {
    for (const Path& path : warp.paths) {
      if (code[path.pc].flow != Flow::collective) continue;
      const Mask absent = missing_lanes(warp, code[path.pc], path.lanes) & ~path.lanes;
      warp.fault(code[path.pc], first_lane(path.lanes),
                 fmt::format("divergent shuffle or vote: lane {} of its mask never arrives",
                             first_lane(absent)));
    }
  }

  const std::uint32_t pc = first.paths[0].pc;
  const Instruction& barrier = code[pc];
  unsigned votes = 0;
  for (const Warp& warp : warps) {
    const auto here = std::ranges::find(warp.paths, pc, &Path::pc);
    const Mask absent = warp.present & ~(here == warp.paths.end() ? 0 : here->lanes);
    if (absent != 0)
      warp.fault(barrier, first_lane(absent), "divergent barrier: this thread never reaches it");
    votes += std::popcount(warp.truth(barrier.from[1]) & warp.present);
  }
  block.order.synchronize_block();
  ++block.counters.barriers;
  if (block.timer != nullptr) block.timer->barrier();
  block.votes = votes;
  for (Warp& warp : warps) {
    barrier.run(warp, barrier, warp.present);
    warp.paths = {{pc + 1, warp.present}};
  }
}

void run_block(Block& block, std::vector<Warp>& warps) {
  block.order.begin_block();
  for (Warp& warp : warps) {
    for (Slot axis = 0; axis < 3; ++axis) warp.rows[block_slots + axis].fill(block.index[axis]);
    warp.paths = {{0, warp.present}};
    warp.copies.clear();
  }
  for (;;) {
    bool moving = false;
    for (Warp& warp : warps) moving |= take_turn(warp);
    if (moving) continue;
    const auto stuck =
        std::ranges::find_if(warps, [](const Warp& warp) { return !warp.paths.empty(); });
    if (stuck == warps.end()) return;
    pass_barrier(block, warps, *stuck);
  }
}

Warp make_warp(Block& block, unsigned first_thread) {
  const Launch& launch = block.launch;
  const Program& program = *launch.program;
  const unsigned count = std::min(warp_size, launch.threads() - first_thread);
  // Local memory starts as NaN.
  Warp warp{block, first_thread, ~0U >> (warp_size - count), std::vector<Row>(program.slots),
            std::vector<std::uint8_t>(warp_size * program.local_bytes, 0xff)};
  for (const auto& [slot, value] : program.constants) warp.rows[slot].fill(value);
  for (unsigned lane = 0; lane < warp_size; ++lane) {
    for (Slot axis = 0; axis < 3; ++axis) {
      warp.rows[thread_slots + axis][lane] = coordinates(first_thread + lane, launch.block)[axis];
      warp.rows[block_size_slots + axis][lane] = launch.block[axis];
      warp.rows[grid_size_slots + axis][lane] = launch.grid[axis];
    }
    const Mask own = 1U << lane;
    warp.rows[lane_slot][lane] = lane;
    warp.rows[lanes_below_slot][lane] = own - 1;
    warp.rows[lanes_up_to_slot][lane] = own | (own - 1);
    warp.rows[lanes_above_slot][lane] = ~(own | (own - 1));
    warp.rows[lanes_from_slot][lane] = ~(own - 1);
  }
  return warp;
}

}  // namespace

void Warp::write(Slot slot, const Row& values, Mask lanes) {
  Row& row = rows[slot];
  if (lanes == ~0U) {
    for (unsigned lane = 0; lane < warp_size; ++lane) row[lane] = values[lane];
  } else {
    for_lanes(lanes, [&](unsigned lane) { row[lane] = values[lane]; });
  }
}

Mask Warp::truth(Slot slot) const {
  std::uint64_t lanes = 0;
  for (std::uint64_t lane = 0; lane < warp_size; ++lane) lanes |= (rows[slot][lane] & 1) << lane;
  return static_cast<Mask>(lanes);
}

void Warp::fault(const Instruction& instruction, unsigned lane, std::string_view what) const {
  fail("{}\n  in kernel {}\n  block ({}), thread ({})\n  at {}", what,
       demangle(block.launch.program->name), fmt::join(block.index, ", "),
       fmt::join(coordinates(first_thread + lane, block.launch.block), ", "), instruction.text);
}

Counters run_grid(const Launch& launch, Timer* timer) {
  Block block{launch, timer};
  std::vector<Warp> warps;
  for (unsigned thread = 0; thread < launch.threads(); thread += warp_size)
    warps.push_back(make_warp(block, thread));
  for (std::uint64_t index = 0; index < launch.blocks(); ++index) {
    block.index = coordinates(index, launch.grid);
    if (timer != nullptr) timer->begin_block();
    run_block(block, warps);
    if (timer != nullptr) timer->end_block();
  }
  return block.counters;
}

}  // namespace ptxsim
