#include "tools/ptxsim/shared_memory.hpp"

#include <fmt/core.h>

#include <bit>
#include <cstring>

#include "tools/ptxsim/warp.hpp"

namespace ptxsim {

SharedMemory::SharedMemory(const Program& program, std::uint64_t dynamic_bytes, unsigned threads)
    : shift_(std::countr_zero(program.shared_granule)), lanes_synchronized_(threads) {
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

void SharedMemory::begin_block() {
  synchronize_block();
  block_began_ = clock_;
}

void SharedMemory::synchronize_lanes(unsigned first_thread, Mask lanes) {
  ++clock_;
  for_lanes(lanes, [&](unsigned lane) {
    auto& met = lanes_synchronized_[first_thread + lane];
    for (unsigned other = 0; other < warp_size; ++other)
      met[other] = (lanes >> other & 1) != 0 ? clock_ : met[other];
  });
}

std::uint8_t* SharedMemory::write(std::uint64_t address, unsigned size, unsigned thread,
                                  bool ordered, const void* value) {
  if (!within(address, size)) return nullptr;
  const Access access{clock_, static_cast<std::uint16_t>(thread), ordered};
  for (Cell *cell = &cells_[address >> shift_], *end = cell + granules(size); cell != end; ++cell) {
    if (races(cell->write, access) && std::memcmp(&bytes_[address], value, size) != 0) {
      return refuse_race("write", "written", cell->write);
    }
    for (const Access& read : {cell->read, cell->other_read}) {
      if (races(read, access)) return refuse_race("write", "read", read);
    }
    cell->write = access;
  }
  return &bytes_[address];
}

std::uint8_t* SharedMemory::refuse(const char* what) {
  problem_ = fmt::format("{} shared memory", what);
  return nullptr;
}

std::uint8_t* SharedMemory::refuse_race(const char* what, const char* before,
                                        const Access& earlier) {
  problem_ = fmt::format("shared-memory race: {} of what thread {} has {}, with no barrier between",
                         what, earlier.thread, before);
  return nullptr;
}

}  // namespace ptxsim
