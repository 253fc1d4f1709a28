#include "tools/ptxsim/shared_memory.hpp"

#include <bit>
#include <cstring>

namespace ptxsim {

SharedMemory::SharedMemory(const Program& program, std::uint64_t dynamic_bytes, Order& order)
    : order_(order), shift_(std::countr_zero(program.shared_granule)) {
  std::uint64_t size = 0;
  const auto add = [&](const Extent& extent) {
    if (extent.size > 0) parts_.push_back({extent, size});
    size += (extent.size + 15) / 16 * 16;
  };
  add({shared_gap, dynamic_bytes});
  for (const Extent& extent : program.shared) add(extent);
  bytes_.resize(size);
  cells_.resize(size >> shift_);
}

std::uint8_t* SharedMemory::write(std::uint64_t address, unsigned size, const Access& access,
                                  const void* value) {
  if (!within(address, size)) return nullptr;
  const bool changes = std::memcmp(&bytes_[address], value, size) != 0;
  for (History *cell = &cells_[address >> shift_], *end = cell + (size >> shift_); cell != end;
       ++cell) {
    if (!order_.in_this_block(cell->write)) *cell = {};  // It was another block's memory.
    if (!order_.write(*cell, access, changes)) return refuse("shared-memory " + order_.problem);
  }
  return &bytes_[address];
}

std::uint8_t* SharedMemory::refuse(const std::string& problem) {
  problem_ = problem;
  return nullptr;
}

}  // namespace ptxsim
