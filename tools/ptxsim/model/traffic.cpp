#include "tools/ptxsim/model/traffic.hpp"

#include <algorithm>

#include "tools/ptxsim/warp.hpp"

namespace ptxsim {
namespace {

constexpr unsigned banks = 32;
constexpr unsigned bank_bytes = 4;

/// Whether each lane has the address of the lane `distance` away, where both take part.
bool in_pairs(const Row& addresses, Mask lanes, unsigned distance) {
  bool same = true;
  for_lanes(lanes, [&](unsigned lane) {
    same &= (lanes >> (lane ^ distance) & 1) == 0 || addresses[lane] == addresses[lane ^ distance];
  });
  return same;
}

}  // namespace

std::span<std::uint64_t> distinct(const Row& addresses, Mask lanes, unsigned unit, Row& buffer) {
  auto* end = buffer.begin();
  for_lanes(lanes, [&](unsigned lane) { *end++ = addresses[lane] >> std::countr_zero(unit); });
  if (!std::is_sorted(buffer.begin(), end)) std::sort(buffer.begin(), end);
  return {buffer.begin(), std::unique(buffer.begin(), end)};
}

// A pass serves one word from each bank, to any number of lanes. Requests of 8 and 16 bytes a lane
// are served a half and a quarter of the warp at a time, or twice that if neighbours share
// addresses.
Passes bank_passes(const Row& addresses, Mask lanes, unsigned size) {
  const unsigned unit = std::max(size, bank_bytes);
  const unsigned units = banks * bank_bytes / unit;
  const bool paired =
      unit > bank_bytes && (in_pairs(addresses, lanes, 1) || in_pairs(addresses, lanes, 2));
  const unsigned group = paired ? 2 * units : units;
  Passes passes;
  for (unsigned first = 0; first < warp_size; first += group) {
    const Mask served = lanes & ~0U >> (warp_size - group) << first;
    if (served == 0) continue;
    Row buffer;
    std::array<int, banks> load{};
    int most = 0;
    for (const std::uint64_t index : distinct(addresses, served, unit, buffer))
      most = std::max(most, ++load[index & (units - 1)]);
    ++passes.least;
    passes.taken += most;
  }
  return passes;
}

}  // namespace ptxsim
