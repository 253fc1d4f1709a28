// Barriers, and the instructions that a warp's lanes do together.
#include <fmt/core.h>

#include <cmath>

#include "tools/ptxsim/decoder.hpp"

namespace ptxsim {
namespace {

void nothing(Warp& /*warp*/, const Instruction& /*instruction*/, Mask /*lanes*/) {}

void fence(Warp& warp, const Instruction& /*instruction*/, Mask /*lanes*/) {
  warp.block.order.fence();
}

void trap(Warp& warp, const Instruction& instruction, Mask lanes) {
  warp.fault(instruction, std::countr_zero(lanes), "trap");
}

/// The lanes that take part with `lane`. The scheduler has waited for all that have not exited.
Mask members(const Warp& warp, const Instruction& instruction, Mask lanes, unsigned lane) {
  const auto named = static_cast<Mask>(warp.rows[instruction.from.back()][lane]);
  if ((named >> lane & 1) == 0)
    warp.fault(instruction, lane, "divergent shuffle or vote: the lane is not in its own mask");
  return named & lanes;
}

/// Writes result(lane, members) to each lane.
template <class Result>
void gather(Warp& warp, const Instruction& instruction, Mask lanes, const Result& result) {
  Row row;
  for_lanes(lanes, [&](unsigned lane) {
    row[lane] = result(lane, members(warp, instruction, lanes, lane));
  });
  warp.write(instruction.to[0], row, lanes);
}

enum Shuffle : std::uint32_t { up, down, butterfly, indexed };

void shuffle(Warp& warp, const Instruction& instruction, Mask lanes) {
  Row in_range;
  gather(warp, instruction, lanes, [&](unsigned lane, Mask group) {
    const auto self = static_cast<int>(lane);
    const auto b = static_cast<int>(warp.rows[instruction.from[1]][lane] & 31);
    const auto c = static_cast<int>(warp.rows[instruction.from[2]][lane] & 0xffff);
    const int segment = c >> 8 & 31;
    const int limit = (self & segment) | (c & 31 & ~segment);
    const int wanted[] = {self - b, self + b, self ^ b, (self & segment) | (b & ~segment)};
    int source = wanted[instruction.mode];
    in_range[lane] = (instruction.mode == up ? source >= limit : source <= limit) ? 1 : 0;
    if (in_range[lane] == 0) source = self;
    if ((group >> source & 1) == 0) {
      warp.fault(instruction, lane,
                 fmt::format("divergent shuffle: lane {}, which it reads, takes no part", source));
    }
    return warp.rows[instruction.from[0]][source];
  });
  warp.write(instruction.to[1], in_range, lanes);
}

enum Vote : std::uint32_t { all, any, count, ballot, negate = 4 };

std::uint64_t tally(std::uint32_t mode, Mask bits, unsigned yes, unsigned voters) {
  const std::uint64_t results[] = {yes == voters ? 1U : 0U, yes > 0 ? 1U : 0U, yes, bits};
  return results[mode % negate];
}

void vote(Warp& warp, const Instruction& instruction, Mask lanes) {
  const Mask yes = warp.truth(instruction.from[0]) ^ ((instruction.mode & negate) != 0 ? ~0U : 0);
  gather(warp, instruction, lanes, [&](unsigned /*lane*/, Mask group) {
    return tally(instruction.mode, yes & group, std::popcount(yes & group), std::popcount(group));
  });
}

void block_vote(Warp& warp, const Instruction& instruction, Mask /*lanes*/) {
  warp.rows[instruction.to[0]].fill(
      tally(instruction.mode, 0, warp.block.votes, warp.block.launch.threads()));
}

template <class T>
void reduce(Warp& warp, const Instruction& instruction, Mask lanes) {
  const Row& values = warp.rows[instruction.from[0]];
  gather(warp, instruction, lanes, [&](unsigned lane, Mask group) {
    auto total = static_cast<T>(values[lane]);
    for_lanes(group & ~(1U << lane), [&](unsigned other) {
      const auto value = static_cast<T>(values[other]);
      const T results[] = {static_cast<T>(to_bits(total) + to_bits(value)), std::min(total, value),
                           std::max(total, value)};
      total = results[instruction.mode];
    });
    return to_bits(total);
  });
}

void synchronize_lanes(Warp& warp, const Instruction& instruction, Mask lanes) {
  for (Mask left = lanes; left != 0;) {
    const Mask group = members(warp, instruction, lanes, std::countr_zero(left));
    warp.block.order.synchronize_lanes(warp.first_thread, group);
    left &= ~group;
  }
}

/// mma on doubles: d = a b + c, where b has 8 columns. a is `high` by `deep` tiles of 8 x 4, by
/// columns. Of each tile, lane 4 g + q holds a[g][q], b[q][g], and entries 2 q and 2 q + 1 of row g
/// of c and d.
template <int high, int deep>
void multiply_tiles(Warp& warp, const Instruction& instruction, Mask lanes) {
  if (lanes != ~0U)
    warp.fault(instruction, std::countr_zero(lanes), "divergent mma: it needs the whole warp");
  const auto source = [&](int i, unsigned lane) {
    return from_bits<double>(warp.rows[instruction.from[i]][lane]);
  };
  constexpr int b = high * deep;
  constexpr int c = b + deep;
  std::array<Row, std::size_t{2} * high> d;
  for (int e = 0; e < 2 * high; ++e) {
    for (unsigned lane = 0; lane < warp_size; ++lane) {
      double sum = source(c + e, lane);
      for (int k = 0; k < 4 * deep; ++k) {
        sum = std::fma(source(k / 4 * high + e / 2, lane / 4 * 4 + k % 4),
                       source(b + k / 4, (lane % 4 * 2 + e % 2) * 4 + k % 4), sum);
      }
      d[e][lane] = to_bits(sum);
    }
  }
  for (int e = 0; e < 2 * high; ++e) warp.write(instruction.to[e], d[e], lanes);
}

Handler matrix_product(Opcode& opcode, Instruction& instruction) {
  const int shape = opcode.take_one_of({"m8n8k4", "m16n8k8"});
  const bool known = shape >= 0 && opcode.take("sync") && opcode.take("aligned") &&
                     opcode.take("row") && opcode.take("col") && opcode.take("f64");
  instruction.flops = shape == 0 ? 16 : 64;
  return !known ? nullptr : shape == 0 ? multiply_tiles<1, 1> : multiply_tiles<2, 2>;
}

Handler collective(Instruction& instruction, int mask_source, Handler handler) {
  instruction.flow = Flow::collective;
  instruction.from.back() = instruction.from[mask_source];
  return instruction.mode == ~0U ? nullptr : handler;
}

/// Only barriers of the whole block are known, so none has a thread count.
Handler barrier(Opcode& opcode, Instruction& instruction) {
  opcode.take("cta");
  opcode.take("aligned");
  if (opcode.take("warp"))
    return opcode.take("sync") ? collective(instruction, 0, synchronize_lanes) : nullptr;
  instruction.flow = Flow::barrier;
  if (opcode.take("sync")) return instruction.from[1] == zero_slot ? nothing : nullptr;
  opcode.take_type();
  instruction.mode = opcode.take_one_of({"and", "or", "popc"});
  return opcode.take("red") && instruction.from[2] == zero_slot ? block_vote : nullptr;
}

}  // namespace

Handler decode_control(Opcode& opcode, Instruction& instruction) {
  const std::string_view name = opcode.name;
  if (name == "bar" || name == "barrier") return barrier(opcode, instruction);
  if (name == "trap") return trap;
  if (name == "membar" || name == "fence" || name == "nanosleep") {
    opcode.modifiers.clear();
    return name == "nanosleep" ? nothing : fence;
  }
  if (name == "mma") return matrix_product(opcode, instruction);
  if (name == "griddepcontrol")  // Launches never overlap here.
    return opcode.take_one_of({"wait", "launch_dependents"}) >= 0 ? nothing : nullptr;
  const std::string_view type = opcode.take_type();
  if (!opcode.take("sync")) return nullptr;
  if (name == "shfl") {
    instruction.mode = opcode.take_one_of({"up", "down", "bfly", "idx"});
    return collective(instruction, 3, shuffle);
  }
  if (name == "vote") {
    instruction.mode = opcode.take_one_of({"all", "any", "", "ballot"}) |
                       (std::exchange(opcode.negated_source, false) ? negate : 0U);
    return collective(instruction, 1, vote);
  }
  if (name != "redux") return nullptr;
  instruction.mode = opcode.take_one_of({"add", "min", "max"});
  return collective(instruction, 1, type == "s32" ? reduce<std::int32_t> : reduce<std::uint32_t>);
}

}  // namespace ptxsim
