// A uniform pressure on a closed surface moves no fluid, so the Stokeslet's matrix is singular. In
// turn, no force makes a net flow through such a surface. Velocities that are sampled at centroids
// have a small one all the same, most of all beside sharp edges, and an iteration that tries to
// remove it diverges. So each surface's mean normal velocity is left out of the equations.
#include <map>

#include "host/pfft/tree/matrix.hpp"

namespace kernfold::pfft::detail {

template <class R>
std::unique_ptr<BlockMap<R>> without_net_flows(const Mesh& sites, Index count, Index vectors) {
  constexpr std::int32_t run = 16;  // Sites to a block.
  const auto enclosure = [&](std::int32_t site) -> const Enclosure& {
    return sites.enclosures[sites.patches[site].origin];
  };
  const auto outward = [&](std::int32_t site) {
    const Vector& normal = sites.patches[site].normal;
    const double cosine = dot(normal, enclosure(site).outward);
    return (cosine > 0 ? 1 : cosine < 0 ? -1 : 0) * normal;
  };
  const auto n = static_cast<std::int32_t>(count);
  std::map<Index, std::vector<std::int32_t>> surfaces;
  for (std::int32_t site = 0; site < n; ++site) surfaces[enclosure(site).surface].push_back(site);

  // Three steps: the flow through each run of sites, the mean over each surface, and the velocities
  // less that. A flow is the first component of a slot of its own.
  std::array lists{BlockList(3), BlockList(3), BlockList(3)};
  std::array<std::vector<R>, 3> values;
  const auto add_block = [&](int step, Segment rows, std::initializer_list<Segment> columns) {
    lists[step].add_block(rows);
    for (const Segment& segment : columns) lists[step].add_columns(segment);
    values[step].resize(lists[step].entries);
    return &values[step][lists[step].blocks.back().values];
  };
  std::vector<std::int32_t> order;
  std::int32_t slots = 2 * n;
  for (const auto& [surface, members] : surfaces) {
    const auto size = static_cast<std::int32_t>(members.size());
    const Segment mean{slots, 1};
    const Segment flows{slots + 1, (size + run - 1) / run};
    slots += 1 + flows.count;
    double area = 0;
    for (std::int32_t k = 0; k < flows.count; ++k) {
      const Segment own{static_cast<std::int32_t>(order.size()), std::min(run, size - k * run)};
      R* const flow = add_block(0, {flows.first + k, 1}, {own});
      R* row = add_block(2, {n + own.first, own.count}, {own, mean});
      const Index width = 3 * Index{own.count + 1};
      for (Index i = 0; i < own.count; ++i) {
        const std::int32_t site = order.emplace_back(members[Index{k} * run + i]);
        const Patch& patch = sites.patches[site];
        area += patch.area;
        for (int a = 0; a < 3; ++a, row += width) {
          flow[3 * i + a] = static_cast<R>(outward(site)[a] * patch.area / patch.weight);
          row[3 * i + a] = 1;
          row[width - 3] = static_cast<R>(-outward(site)[a] * patch.weight);
        }
      }
    }
    R* const total = add_block(1, mean, {flows});
    for (Index k = 0; k < flows.count; ++k) total[3 * k] = static_cast<R>(1 / area);
  }

  const Executor& executor = sites.memory.executor;
  auto map = std::make_unique<BlockMap<R>>(executor, order, 3);
  for (int step = 0; step < 3; ++step) {
    executor.state().upload(values[step].data(),
                            map->steps.emplace_back(map->make_step(lists[step], false)).values,
                            values[step].size() * sizeof(R));
  }
  map->finish(slots, vectors);
  return map;
}

template std::unique_ptr<BlockMap<float>> without_net_flows(const Mesh&, Index, Index);
template std::unique_ptr<BlockMap<double>> without_net_flows(const Mesh&, Index, Index);

}  // namespace kernfold::pfft::detail
