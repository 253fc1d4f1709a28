// A restricted additive Schwarz preconditioner. Each leaf's rows come from inverting the matrix of
// that leaf and enough sites around it to shield it from the others. A closed surface makes the
// Stokeslet's matrix singular, so the solves are regularised.
#include "host/pfft/clusters.hpp"
#include "host/pfft/tree/matrix.hpp"
#include "kernfold/linalg/tikhonov.hpp"

namespace kernfold::pfft::detail {

template <class R>
std::unique_ptr<BlockMap<R>> invert_locally(const Mesh& sites, Index count, Index neighbours,
                                            const TreeOptions& options) {
  const Executor& executor = sites.memory.executor;
  const kernfold::detail::DeviceScope scope(executor, "pfft: the preconditioner");
  const int c = sites.components;
  const Index members = std::min(count, neighbours);
  const Index own = members == count ? count : members / 2;
  const Clusters tree(sites.patches.first(count), own);
  auto map = std::make_unique<BlockMap<R>>(executor, tree.order, c);

  BlockList list(c);
  std::vector<std::int32_t> site_of;  // (blocks, members)
  for (const Clusters::Cluster& leaf : tree.all) {
    if (leaf.children != 0) continue;
    list.add_block({static_cast<std::int32_t>(count) + leaf.begin, leaf.size()});
    for (const std::int32_t place : tree.around(leaf, members)) {
      list.add_columns({place, 1});
      site_of.push_back(tree.order[place]);
    }
  }
  if (static_cast<double>(list.entries) * sizeof(R) + options.reserved_bytes > options.max_bytes)
    throw CannotRefine("the preconditioner needs more than max_bytes allows");
  const auto& step = map->steps.emplace_back(map->make_step(list, false));

  const Index n = members * c;
  const Index width = own * c;
  const Index part =
      std::min(step.blocks.count, items_at_a_time(map->context, 8 * n * (n + 2 * width)));
  PlanBase scratch(executor);
  BlockList squares(c);
  std::vector<double> identities(part * n * width);
  for (Index i = 0; i < part; ++i) {
    const Segment all{static_cast<std::int32_t>(i * members), static_cast<std::int32_t>(members)};
    squares.add_block(all);
    squares.add_columns(all);
    for (Index k = 0; k < width; ++k) identities[(i * n + k) * width + k] = 1;
  }
  const double* const rhs = scratch.upload(identities);
  auto* const solutions = scratch.allocate<double>(part * n * width);
  auto* const scales = scratch.allocate<double>(part * n);
  const std::int32_t* const all_sites = scratch.upload(site_of);
  // The matrices are written transposed. Thin gaps need their entries to many digits.
  kernels::pfft::Fill<double> job{squares.upload(scratch),
                                  sites.on_executor,
                                  sites.has_fluxes,
                                  nullptr,
                                  scratch.allocate<double>(part * n * n),
                                  rules_for(options.tolerance / 3),
                                  {c, 1, c * n, n}};
  linalg::Tikhonov<double> solver(executor, {n, n, 0, {.relative = c == 1 ? 1e-10 : 0.03}});
  const auto& in_double = kernels::kernels_for<kernels::pfft::TreeKernels<double>>(map->context);
  for (Index first = 0; first < step.blocks.count; first += part) {
    kernfold::detail::report_progress(
        options.progress, static_cast<double>(first) / static_cast<double>(step.blocks.count));
    const Index now = job.blocks.count = std::min(part, step.blocks.count - first);
    job.site_of = all_sites + first * members;
    in_double.fill(map->context, job);
    for_each_entry(map->context, kernels::pfft::Equilibrate{now, n, job.values, scales});
    solver.solve({job.values, {now, n, n}, executor.space()},
                 {rhs, {now, n, width}, executor.space()},
                 {solutions, {now, n, width}, executor.space()});
    for_each_entry(map->context,
                   kernels::pfft::KeepInverses<R>{now, n, width, step.blocks.blocks + first, c,
                                                  solutions, scales, step.values});
  }
  map->finish(2 * count, options.vectors);
  return map;
}

template std::unique_ptr<BlockMap<float>> invert_locally(const Mesh&, Index, Index,
                                                         const TreeOptions&);
template std::unique_ptr<BlockMap<double>> invert_locally(const Mesh&, Index, Index,
                                                          const TreeOptions&);

}  // namespace kernfold::pfft::detail
