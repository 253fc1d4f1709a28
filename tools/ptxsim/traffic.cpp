#include "tools/ptxsim/traffic.hpp"

#include <algorithm>
#include <span>

#include "tools/ptxsim/warp.hpp"

namespace ptxsim {
namespace {

constexpr unsigned sector_bytes = 32;
constexpr unsigned banks = 32;
constexpr unsigned bank_bytes = 4;

/// The distinct addresses of `lanes`, in units of 2^unit_bits bytes and in order.
std::span<std::uint64_t> distinct(const Row& addresses, Mask lanes, int unit_bits, Row& buffer) {
  auto* end = buffer.begin();
  for_lanes(lanes, [&](unsigned lane) { *end++ = addresses[lane] >> unit_bits; });
  if (!std::is_sorted(buffer.begin(), end)) std::sort(buffer.begin(), end);
  return {buffer.begin(), std::unique(buffer.begin(), end)};
}

}  // namespace

void count_global(const Row& addresses, Mask lanes, unsigned size, Counters& counters) {
  Row buffer;
  std::uint64_t previous = 0;
  for (const std::uint64_t address : distinct(addresses, lanes, 0, buffer)) {
    counters.sectors += address / sector_bytes != previous ? 1 : 0;
    counters.sector_bytes_used += size;
    previous = address / sector_bytes;
  }
}

// A pass serves one word from each bank, to any number of lanes. Requests of 8 and 16 bytes a lane
// are served a half and a quarter of the warp at a time.
void count_shared(const Row& addresses, Mask lanes, unsigned size, Counters& counters) {
  const unsigned unit = std::max(size, bank_bytes);
  const unsigned group = banks * bank_bytes / unit;
  for (unsigned first = 0; first < warp_size; first += group) {
    const Mask served = lanes & ~0U >> (warp_size - group) << first;
    if (served == 0) continue;
    Row buffer;
    std::array<std::uint8_t, banks> load{};
    std::uint8_t passes = 0;
    for (const std::uint64_t index : distinct(addresses, served, std::countr_zero(unit), buffer)) {
      passes = std::max(passes, ++load[index & (group - 1)]);
    }
    ++counters.shared_accesses;
    counters.bank_conflicts += passes - 1;
  }
}

}  // namespace ptxsim
