// A block's shared memory, which remembers who touched each part and when.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tools/ptxsim/program.hpp"

namespace ptxsim {

class SharedMemory {
 public:
  SharedMemory(const Program& program, std::uint64_t dynamic_bytes, unsigned threads);

  void begin_block();
  void synchronize_block() { block_synchronized_ = ++clock_; }
  void synchronize_lanes(unsigned first_thread, Mask lanes);

  /// These check an aligned access and return where its bytes are, or null with a reason in
  /// problem(). Atomic and volatile accesses are `ordered`: they do not race with each other.
  std::uint8_t* read(std::uint64_t address, unsigned size, unsigned thread, bool ordered) {
    if (!within(address, size)) return nullptr;
    for (Cell *cell = &cells_[address >> shift_], *end = cell + granules(size); cell != end;
         ++cell) {
      const Access access{clock_, static_cast<std::uint16_t>(thread), ordered};
      if (cell->write.time < block_began_) return refuse("read of uninitialised");
      if (races(cell->write, access)) return refuse_race("read", "written", cell->write);
      // Two readers are enough to find a race with any writer, if they are of different warps.
      if (cell->read.thread != thread &&
          (cell->other_read.time < block_synchronized_ || !same_warp(cell->read, access) ||
           same_warp(cell->other_read, access))) {
        cell->other_read = cell->read;
      }
      cell->read = access;
    }
    return &bytes_[address];
  }

  /// Threads that write the same `value` do not race.
  std::uint8_t* write(std::uint64_t address, unsigned size, unsigned thread, bool ordered,
                      const void* value);

  [[nodiscard]] const std::string& problem() const { return problem_; }

 private:
  struct Access {
    std::uint32_t time = 0;
    std::uint16_t thread = 0;
    bool ordered = false;
  };
  struct Cell {
    Access write;
    Access read;
    Access other_read;
  };

  static bool same_warp(const Access& a, const Access& b) {
    return a.thread / warp_size == b.thread / warp_size;
  }
  [[nodiscard]] unsigned granules(unsigned size) const { return size >> shift_; }

  [[nodiscard]] bool races(const Access& earlier, const Access& now) const {
    return earlier.time >= block_synchronized_ && earlier.thread != now.thread &&
           !(earlier.ordered && now.ordered) &&
           !(same_warp(earlier, now) &&
             earlier.time < lanes_synchronized_[now.thread][earlier.thread % warp_size]);
  }

  /// Rebases `address` from the program's sparse layout to bytes_.
  bool within(std::uint64_t& address, unsigned size) {
    for (const Part& part : parts_) {
      const std::uint64_t offset = address - part.extent.offset;
      if (offset >= part.extent.size || offset + size > part.extent.size) continue;
      address = part.base + offset;
      return true;
    }
    refuse("out-of-bounds access to");
    return false;
  }

  std::uint8_t* refuse(const char* what);
  std::uint8_t* refuse_race(const char* what, const char* before, const Access& earlier);

  struct Part {
    Extent extent;
    std::uint64_t base;
  };
  std::vector<Part> parts_;
  std::vector<std::uint8_t> bytes_;
  std::vector<Cell> cells_;  ///< One a granule.
  int shift_;
  std::uint32_t clock_ = 0;
  std::uint32_t block_began_ = 0;
  std::uint32_t block_synchronized_ = 0;
  /// When each thread last met each lane of its warp.
  std::vector<std::array<std::uint32_t, warp_size>> lanes_synchronized_;
  std::string problem_;
};

}  // namespace ptxsim
