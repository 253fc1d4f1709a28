#include "tools/ptxsim/races.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>

#include "tools/ptxsim/warp.hpp"

namespace ptxsim {

Order::Order(unsigned threads) : lanes_synchronized_(threads) {}

void Order::begin_block() {
  synchronize_block();
  block_began_ = clock_;
  blocks_.push_back({clock_, 0});
  signalled_ = acquired_ = false;
}

void Order::synchronize_lanes(unsigned first_thread, Mask lanes) {
  ++clock_;
  for_lanes(lanes, [&](unsigned lane) {
    auto& met = lanes_synchronized_[first_thread + lane];
    for (unsigned other = 0; other < warp_size; ++other)
      met[other] = (lanes >> other & 1) != 0 ? clock_ : met[other];
  });
}

void Order::fence() {
  fenced_ = ++clock_;
  acquired_ = signalled_;
}

void Order::signal(bool writes) {
  if (writes) {
    blocks_.back().published = fenced_;
  } else {
    signalled_ = true;
  }
}

std::size_t Order::block_of(const Access& access) const {
  return std::ranges::upper_bound(blocks_, std::uint64_t{access.time}, {}, &Span::began) -
         blocks_.begin() - 1;
}

bool Order::handed_over(const Access& earlier) const {
  return acquired_ && earlier.time < blocks_[block_of(earlier)].published;
}

bool Order::refuse(const char* what, const char* before, const Access& earlier) {
  const unsigned thread = earlier.thread;
  problem = in_this_block(earlier)
                ? fmt::format("race: {} of what thread {} has {}, with no barrier between", what,
                              thread, before)
                : fmt::format("race: {} of what thread {} of block {} has {}", what, thread,
                              block_of(earlier), before);
  return false;
}

History& global_history(std::uint64_t granule) {
  struct Entry {
    std::uint64_t granule;
    History history;
  };
  constexpr std::size_t entries = std::size_t{1} << 22;
  // From calloc, so that its pages are mapped only as they are used.
  static auto* const table = static_cast<Entry*>(std::calloc(entries, sizeof(Entry)));
  Entry& entry = table[granule % entries];
  if (entry.granule != granule) entry = {granule, {}};
  return entry.history;
}

}  // namespace ptxsim
