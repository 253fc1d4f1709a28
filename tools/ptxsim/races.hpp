// Finds pairs of accesses to the same memory that nothing puts in order.
//
// A clock ticks at each block, barrier and fence, and memory remembers who last wrote and read it,
// and when. Threads of a block are ordered by __syncthreads, and those of a warp by __syncwarp too.
// An access is ordered before a later block only by a hand-over: a fence and then an atomic write
// in its own block, and an atomic read and then a fence in the later one. Whether those two atomics
// are on the same address is not checked.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "tools/ptxsim/program.hpp"

namespace ptxsim {

struct Access {
  std::uint64_t time : 48 = 0;
  std::uint64_t thread : 15 = 0;
  bool ordered : 1 = false;  ///< Atomic or volatile. Such accesses do not race with each other.
};

/// What is remembered of a granule of memory.
struct History {
  Access write;
  Access read;
  Access other_read;
};

/// The synchronisation within one launch.
class Order {
 public:
  explicit Order(unsigned threads);

  void begin_block();
  void synchronize_block() { block_synchronized_ = ++clock_; }
  void synchronize_lanes(unsigned first_thread, Mask lanes);
  void fence();
  /// Notes an atomic or volatile access to global memory.
  void signal(bool writes);

  [[nodiscard]] Access now(unsigned thread, bool ordered) const {
    return {clock_, thread, ordered};
  }
  [[nodiscard]] bool in_this_block(const Access& access) const {
    return access.time >= block_began_;
  }

  /// These add an access to a history, and return false if it races. `problem` then says with what.
  bool read(History& history, const Access& access) {
    if (races(history.write, access)) return refuse("read", "written", history.write);
    if (worth_keeping(history, access)) history.other_read = history.read;
    history.read = access;
    return true;
  }
  /// Threads that write the same value do not race.
  bool write(History& history, const Access& access, bool changes) {
    if (changes && races(history.write, access)) return refuse("write", "written", history.write);
    for (const Access& earlier : {history.read, history.other_read}) {
      if (races(earlier, access)) return refuse("write", "read", earlier);
    }
    history.write = access;
    return true;
  }

  std::string problem;

 private:
  static bool same_warp(const Access& a, const Access& b) {
    return a.thread / warp_size == b.thread / warp_size;
  }

  [[nodiscard]] bool in_earlier_block(const Access& access) const {
    return access.time >= launch_began_ && access.time < block_began_;
  }

  /// Two readers are enough to find a race with any writer, if they are of different blocks, or
  /// else of different warps.
  [[nodiscard]] bool worth_keeping(const History& history, const Access& now) const {
    if (in_earlier_block(history.read)) return true;
    return !in_earlier_block(history.other_read) && history.read.thread != now.thread &&
           (history.other_read.time < block_synchronized_ || !same_warp(history.read, now) ||
            same_warp(history.other_read, now));
  }

  [[nodiscard]] bool races(const Access& earlier, const Access& now) const {
    if (earlier.time < launch_began_ || (earlier.ordered && now.ordered)) return false;
    if (earlier.time < block_began_) return !handed_over(earlier);
    return earlier.time >= block_synchronized_ && earlier.thread != now.thread &&
           !(same_warp(earlier, now) &&
             earlier.time < lanes_synchronized_[now.thread][earlier.thread % warp_size]);
  }

  [[nodiscard]] std::size_t block_of(const Access& access) const;
  [[nodiscard]] bool handed_over(const Access& earlier) const;
  bool refuse(const char* what, const char* before, const Access& earlier);

  struct Span {
    std::uint64_t began;
    std::uint64_t published;  ///< Its accesses before this time are handed over.
  };

  static inline std::uint64_t clock_ = 0;  ///< It runs on from one launch to the next.
  std::uint64_t launch_began_ = ++clock_;
  std::uint64_t block_began_ = 0;
  std::uint64_t block_synchronized_ = 0;
  std::uint64_t fenced_ = 0;
  bool signalled_ = false;
  bool acquired_ = false;
  std::vector<Span> blocks_;
  /// When each thread last met each lane of its warp.
  std::vector<std::array<std::uint64_t, warp_size>> lanes_synchronized_;
};

/// The history of a granule of global memory. The table has 4 million entries, and forgets a
/// granule when another takes its entry.
History& global_history(std::uint64_t granule);

}  // namespace ptxsim
