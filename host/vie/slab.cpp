#include "host/vie/slab.hpp"

#include <algorithm>

namespace kernfold::vie {

Slab::Slab(const kernels::vie::Cells& all, Team ranks)
    : team(std::move(ranks)), whole(all), cells(all) {
  cells.counts[0] = kept().size();
  cells.corner[0] = whole.at(0, static_cast<double>(kept().begin));
}

Range Slab::kept(int rank) const {
  const Range own = owned(rank);
  return {std::max<Index>(own.begin - halo, 0), std::min(own.end + halo, whole.counts[0])};
}

Range Slab::owned(int rank, Index extra) const {
  const Range own = team.share(whole.counts[0], rank);
  return {own.begin, own.end + (own.size() > 0 && own.end == whole.counts[0] ? extra : 0)};
}

void Slab::clear_halo(const Executor& executor, void* array, Index bytes, Index extra) const {
  const Index plane = bytes / (cells.counts[0] + extra);
  const Range own = owned(team.rank(), extra);
  const Index after = (own.end - kept().begin) * plane;
  executor.state().zero(array, static_cast<std::size_t>((own.begin - kept().begin) * plane));
  executor.state().zero(static_cast<std::byte*>(array) + after,
                        static_cast<std::size_t>(bytes - after));
}

detail::Exchange Slab::halo_exchange(const Executor& executor, void* array, Index bytes,
                                     Index extra) const {
  const Index plane = bytes / (cells.counts[0] + extra);
  // What `giver` owns of the planes that `taker` keeps, as a message with `other`.
  const auto overlap = [&](int giver, int taker, int other) {
    const Index begin = std::max(owned(giver, extra).begin, kept(taker).begin);
    const Index end = std::min(owned(giver, extra).end, kept(taker).end + extra);
    return end <= begin
               ? detail::Message{}
               : detail::Message{other,
                                 static_cast<std::byte*>(array) + (begin - kept().begin) * plane,
                                 (end - begin) * plane};
  };
  std::vector<detail::Message> sends;
  std::vector<detail::Message> receives;
  for (int r = 0; r < team.size(); ++r) {
    if (r == team.rank()) continue;
    sends.push_back(overlap(team.rank(), r, r));
    receives.push_back(overlap(r, team.rank(), r));
  }
  return {executor, team, sends, receives};
}

}  // namespace kernfold::vie
