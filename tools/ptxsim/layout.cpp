#include "tools/ptxsim/layout.hpp"

#include <algorithm>
#include <functional>

namespace ptxsim {
namespace {

struct BasicBlock {
  std::size_t begin;
  std::size_t end = 0;
  std::vector<std::size_t> successors{};
  bool falls_through = false;
};

std::vector<BasicBlock> find_blocks(const std::vector<Instruction>& code,
                                    std::vector<std::size_t>& block_at) {
  std::vector<bool> starts(code.size() + 1);
  starts[0] = true;
  for (std::size_t pc = 0; pc < code.size(); ++pc) {
    if (code[pc].flow == Flow::branch) starts[code[pc].offset] = true;
    if (code[pc].flow == Flow::branch || code[pc].flow == Flow::exit) starts[pc + 1] = true;
  }
  std::vector<BasicBlock> blocks;
  for (std::size_t pc = 0; pc < code.size(); ++pc) {
    if (starts[pc]) blocks.push_back({pc});
    blocks.back().end = pc + 1;
    block_at.push_back(blocks.size() - 1);
  }
  for (BasicBlock& block : blocks) {
    const Instruction& last = code[block.end - 1];
    block.falls_through =
        last.guard != zero_slot || (last.flow != Flow::branch && last.flow != Flow::exit);
    if (last.flow == Flow::branch) block.successors.push_back(block_at[last.offset]);
    if (block.falls_through) block.successors.push_back(block_at[block.end]);
  }
  return blocks;
}

/// Appends the blocks that `head` reaches within `region`, in reverse order. Tarjan's algorithm
/// gives the loops in reverse topological order; each is then ordered alike, without the edges to
/// its head.
void order_reversed(const std::vector<BasicBlock>& blocks, std::size_t head,
                    const std::vector<std::size_t>& region, std::vector<std::size_t>& order) {
  constexpr std::size_t unseen = 0;
  constexpr std::size_t done = ~std::size_t{0};
  std::vector<std::size_t> number(blocks.size(), done);
  for (const std::size_t block : region) number[block] = unseen;
  number[head] = done;
  std::vector<std::size_t> stack;
  std::size_t count = 0;

  const std::function<std::size_t(std::size_t)> visit = [&](std::size_t block) {
    if (number[block] != unseen) return number[block];
    std::size_t lowest = number[block] = ++count;
    stack.push_back(block);
    for (const std::size_t next : blocks[block].successors) lowest = std::min(lowest, visit(next));
    if (lowest < number[block]) return lowest;
    const std::vector<std::size_t> loop(std::ranges::find(stack, block), stack.end());
    stack.resize(stack.size() - loop.size());
    for (const std::size_t member : loop) number[member] = done;
    if (loop.size() == 1) {
      order.push_back(block);
    } else {
      order_reversed(blocks, block, loop, order);
    }
    return done;
  };
  for (const std::size_t next : blocks[head].successors) visit(next);
  order.push_back(head);
}

}  // namespace

void lay_out(std::vector<Instruction>& code) {
  std::vector<std::size_t> block_at;
  const std::vector<BasicBlock> blocks = find_blocks(code, block_at);
  std::vector<std::size_t> order;
  order_reversed(blocks, 0, block_at, order);
  std::ranges::reverse(order);

  std::vector<Instruction> moved;
  std::vector<std::size_t> new_start(blocks.size());
  for (std::size_t i = 0; i < order.size(); ++i) {
    const BasicBlock& block = blocks[order[i]];
    new_start[order[i]] = moved.size();
    moved.insert(moved.end(), code.data() + block.begin, code.data() + block.end);
    if (block.falls_through && (i + 1 == order.size() || order[i + 1] != block_at[block.end])) {
      moved.push_back({.flow = Flow::branch, .offset = block.end});
    }
  }
  for (Instruction& instruction : moved) {
    if (instruction.flow == Flow::branch)
      instruction.offset = new_start[block_at[instruction.offset]];
  }
  code = std::move(moved);
}

}  // namespace ptxsim
