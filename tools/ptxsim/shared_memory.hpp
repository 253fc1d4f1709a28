// A block's shared memory, which remembers who touched each part and when.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tools/ptxsim/program.hpp"
#include "tools/ptxsim/races.hpp"

namespace ptxsim {

class SharedMemory {
 public:
  SharedMemory(const Program& program, std::uint64_t dynamic_bytes, Order& order);

  /// These check an aligned access and return where its bytes are, or null with a reason in
  /// problem().
  std::uint8_t* read(std::uint64_t address, unsigned size, const Access& access) {
    if (!within(address, size)) return nullptr;
    for (History *cell = &cells_[address >> shift_], *end = cell + (size >> shift_); cell != end;
         ++cell) {
      if (!order_.in_this_block(cell->write)) return refuse("read of uninitialised shared memory");
      if (!order_.read(*cell, access)) return refuse("shared-memory " + order_.problem);
    }
    return &bytes_[address];
  }
  std::uint8_t* write(std::uint64_t address, unsigned size, const Access& access,
                      const void* value);

  [[nodiscard]] const std::string& problem() const { return problem_; }

 private:
  /// Rebases `address` from the program's sparse layout to bytes_.
  bool within(std::uint64_t& address, unsigned size) {
    for (const Part& part : parts_) {
      const std::uint64_t offset = address - part.extent.offset;
      if (offset >= part.extent.size || offset + size > part.extent.size) continue;
      address = part.base + offset;
      return true;
    }
    refuse("out-of-bounds access to shared memory");
    return false;
  }

  std::uint8_t* refuse(const std::string& problem);

  struct Part {
    Extent extent;
    std::uint64_t base;
  };
  Order& order_;
  std::vector<Part> parts_;
  std::vector<std::uint8_t> bytes_;
  std::vector<History> cells_;  ///< One per granule.
  int shift_;
  std::string problem_;
};

}  // namespace ptxsim
