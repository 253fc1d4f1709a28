// What the library itself does with a Team, beyond the public calls.
#pragma once

#include <bit>
#include <complex>
#include <memory>
#include <optional>
#include <vector>

#include "host/core/plan.hpp"
#include "kernfold/detail/transport.hpp"
#include "kernfold/team.hpp"

namespace kernfold::detail {

/// Team::together, for work that may have a result.
template <class Work>
auto together(const Team& team, const Work& work) {
  if (team.size() == 1) return work();
  if constexpr (std::is_void_v<decltype(work())>) {
    team.together(work);
  } else {
    std::optional<decltype(work())> result;
    team.together([&] { result.emplace(work()); });
    return std::move(*result);  // NOLINT(bugprone-unchecked-optional-access): or it has thrown.
  }
}

/// Over the ranks.
Index least(const Team& team, Index value);
inline Index most(const Team& team, Index value) { return -least(team, -value); }

/// For values that are not negative, and so are in the order of their bits.
inline double least(const Team& team, double value) {
  return std::bit_cast<double>(least(team, std::bit_cast<Index>(value)));
}
inline double most(const Team& team, double value) {
  return std::bit_cast<double>(most(team, std::bit_cast<Index>(value)));
}

inline void sum(const Team& team, std::span<std::complex<double>> values) {
  team.sum({reinterpret_cast<double*>(values.data()), 2 * values.size()});
}

/// Refuses values that differ between the ranks.
void require_same(const Team& team, std::string_view what, std::span<const Index> values);

/// The count of a batch, on which the ranks must agree. One that has no entries cannot tell it.
Index agreed_count(const Team& team, std::optional<Index> own);

/// What each rank may take, as detail::allowed_bytes. By default a machine's ranks share its half.
double allowed_bytes(const Team& team, const Executor& executor, std::size_t max_bytes);

/// A fixed set of messages between two arrays in an executor's space, which can go either way. If
/// the transport takes no device pointers, they pass through pinned memory.
class Exchange {
 public:
  /// Empty messages are left out.
  Exchange(Executor executor, Team team, const std::vector<Message>& near,
           const std::vector<Message>& far);

  /// From every rank's near pieces to the far ones, or back. It waits for the executor.
  void run(bool outward) const;

 private:
  struct End {
    End(const Executor& executor, bool staged, const std::vector<Message>& pieces);

    /// Pieces that touch are copied as one.
    struct Run {
      std::byte* device;
      Index offset;
      Index bytes;
    };
    std::vector<Message> messages;
    std::vector<Run> runs;
    std::shared_ptr<void> pinned;
  };

  Executor executor_;
  Team team_;
  End near_;
  End far_;
};

}  // namespace kernfold::detail
