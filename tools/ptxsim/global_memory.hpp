// Device memory. Its addresses are in a range that the host cannot touch, and are never reused; the
// bytes and their states are in two mirrors of that range.
#pragma once

#include <cstdint>
#include <cstring>
#include <map>
#include <string>

namespace ptxsim {

inline constexpr int most_devices = 2;

/// Memory at a host address that a device reaches too. It has no states.
struct HostBlock {
  std::uint64_t size;
  bool managed;  ///< Or else pinned.
};

class GlobalMemory {
 public:
  GlobalMemory();

  /// Returns 0 if the device is full. A module's own variables are `permanent`.
  std::uint64_t allocate(int device, std::uint64_t size, bool permanent = false);
  void free(std::uint64_t address);

  /// The device whose range holds the address, or -1.
  [[nodiscard]] int device_of(std::uint64_t address) const {
    return address - base_ < most_devices * range ? static_cast<int>((address - base_) / range)
                                                  : -1;
  }

  /// The bytes at `address`, or null if `device` may not read them or may not write them.
  [[nodiscard]] const std::uint8_t* read(int device, std::uint64_t address,
                                         std::uint64_t size) const {
    if (device_of(address) != device) return on_host(address, size);
    return all_have(address, size, written) ? bytes(address) : nullptr;
  }
  std::uint8_t* write(int device, std::uint64_t address, std::uint64_t size) {
    if (device_of(address) != device) return on_host(address, size);
    if (!all_have(address, size, allocated)) return nullptr;
    std::memset(states(address), allocated | written, size);
    return bytes(address);
  }
  /// Why one of those returned null.
  [[nodiscard]] std::string explain(int device, std::uint64_t address, std::uint64_t size) const;

  /// For the runtime's own accesses. These stop the process, naming `action`, where those return
  /// null.
  const std::uint8_t* must_read(const char* action, std::uint64_t address,
                                std::uint64_t size) const;
  std::uint8_t* must_write(const char* action, std::uint64_t address, std::uint64_t size);
  /// Leaves the bytes uninitialised.
  void poison(const char* action, std::uint64_t address, std::uint64_t size);

  /// The one that holds these bytes, or null.
  [[nodiscard]] const HostBlock* host_block(std::uint64_t address, std::uint64_t size) const;
  std::map<std::uint64_t, HostBlock> host_blocks;

  [[nodiscard]] int live_allocations() const;
  [[nodiscard]] std::uint64_t live_bytes() const { return live_bytes_; }

  static constexpr std::uint64_t capacity = std::uint64_t{8} << 30;

 private:
  static constexpr std::uint64_t range = std::uint64_t{1} << 38;
  static constexpr std::uint8_t allocated = 1;
  static constexpr std::uint8_t written = 2;

  struct Allocation {
    std::uint64_t size;
    bool live;
    bool permanent;
  };

  /// The host's bytes, if a device may use them.
  [[nodiscard]] std::uint8_t* on_host(std::uint64_t address, std::uint64_t size) const;

  [[nodiscard]] std::uint8_t* bytes(std::uint64_t address) const {
    return mirrors_ + (address - base_);
  }
  [[nodiscard]] std::uint8_t* states(std::uint64_t address) const {
    return bytes(address) + most_devices * range;
  }

  [[nodiscard]] bool all_have(std::uint64_t address, std::uint64_t size, std::uint8_t state) const {
    if (size > capacity) return false;
    const std::uint8_t* const first = states(address);
    for (std::uint64_t i = 0; i < size; ++i) state &= first[i];
    return state != 0;
  }

  std::uint64_t base_;
  std::uint8_t* mirrors_;
  std::uint64_t used_[most_devices] = {};
  std::uint64_t live_bytes_ = 0;
  std::map<std::uint64_t, Allocation> allocations_;
};

GlobalMemory& global_memory();

}  // namespace ptxsim
