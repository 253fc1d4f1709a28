// A fast multipole method whose expansions are panels. Seen from outside a sphere around a cluster,
// a few of its panels, with the right charges, have the field of them all. They are its skeleton,
// and are found by sampling the field on that sphere. A parent's skeleton is chosen from those of
// its children, and the rows have skeletons in the same way. Two clusters that are outside each
// other's spheres then interact through the matrix's own entries between their skeletons.
//
// Each cluster is its own scale, so grading costs nothing. A flat or thin cluster needs few panels,
// where a grid or an expansion would have as many terms as for a solid one.
#include "host/pfft/tree/matrix.hpp"

#include <numbers>

#include "host/core/capacity.hpp"
#include "host/pfft/clusters.hpp"

namespace kernfold::pfft::detail {
namespace {

/// The radius of the sphere that is sampled, over that of its cluster.
constexpr double sampled_radius = 1.7;

/// Points around a cluster of radius 1. Most are on the sphere. Those further out hold the lowest
/// multipoles to a tighter bound, since their errors add up over many clusters.
struct Samples {
  Samples(double tolerance, int components) {
    const double digits = -std::log10(tolerance);
    const Index near = kernels::round_up(
        static_cast<Index>(3.4 * digits * digits / (components == 1 ? 1 : 2)) + 8, 8);
    add(near, sampled_radius, 1, components);
    add(8, 3 * sampled_radius, 12 * std::sqrt(static_cast<double>(near) / 8), components);
  }

  void add(Index count, double radius, double weight, int components) {
    for (Index i = 0; i < count; ++i) directions.push_back(radius * on_sphere(i, count, radius));
    weights.insert(weights.end(), count * components * components, weight);
  }

  std::vector<Vector> directions;
  std::vector<double> weights;
};

template <class R>
class Compressor {
 public:
  Compressor(const Mesh& sites, const TreeOptions& options)
      : sites_(sites),
        options_(options),
        n_(static_cast<std::int32_t>(sites.patches.size())),
        rules_(rules_for(options.tolerance / 3)),
        samples_(options.tolerance, sites.components),
        tree_(sites.patches, static_cast<Index>(9 * -std::log10(options.tolerance))),
        states_(tree_.all.size()) {
    for (std::size_t c = 0; c < states_.size(); ++c) {
      const Clusters::Cluster& leaf = tree_.all[c];
      if (leaf.children != 0) continue;
      const auto own = std::span(tree_.order).subspan(leaf.begin, leaf.size());
      const auto others =
          std::ranges::stable_partition(own, [&](Index i) { return i < sites.sources; });
      states_[c].sources = std::max(1, leaf.size() - static_cast<std::int32_t>(others.size()));
    }
    map_ = std::make_unique<BlockMap<R>>(sites.memory.executor, tree_.order, sites.components);
    for (int copy = 0; copy < 2; ++copy)
      site_of_.insert(site_of_.end(), tree_.order.begin(), tree_.order.end());
  }

  std::unique_ptr<BlockMap<R>> run(Summary& summary) {
    pair_clusters();
    std::vector<typename BlockMap<R>::Step> downward;
    for (auto end = static_cast<std::int32_t>(tree_.all.size()); end > 0;) {
      std::vector<std::int32_t> level;
      for (const int depth = tree_.all[end - 1].depth; end > 0 && tree_.all[end - 1].depth == depth;
           --end) {
        if (states_[end - 1].needs_skeleton) level.push_back(end - 1);
      }
      if (level.empty()) continue;
      std::ranges::reverse(level);
      find_skeletons(level, columns, map_->steps, end);
      find_skeletons(level, rows, downward, end);
      ++summary.levels;
    }
    couple(summary);
    map_->steps.insert(map_->steps.end(), downward.rbegin(), downward.rend());
    map_->finish(std::ssize(site_of_), options_.vectors);
    return std::move(map_);
  }

 private:
  enum Side { columns, rows };

  struct State {
    bool needs_skeleton = false;
    std::int32_t sources =
        0;  ///< A leaf's first sites, which are its columns. It has at least one.
    std::array<Segment, 2> skeleton{};  ///< By Side.
  };

  /// A block of the matrix. A cluster's number stands for its skeleton, and the complement of a
  /// leaf's for all its sites.
  struct Pair {
    std::int32_t target;
    std::int32_t source;

    auto operator<=>(const Pair&) const = default;
  };

  /// Whether all of b is outside the sphere that is sampled around a.
  [[nodiscard]] static bool is_clear(const Clusters::Cluster& a, const Clusters::Cluster& b) {
    const double least = sampled_radius * a.radius;
    return b.box.squared_distance({a.centre, a.centre}) >= least * least ||
           dot(a.centre - b.centre, a.centre - b.centre) >= (least + b.radius) * (least + b.radius);
  }

  void pair_clusters() {
    tree_.for_pairs([&](std::int32_t a, std::int32_t b) {
      const Clusters::Cluster& first = tree_.all[a];
      const Clusters::Cluster& second = tree_.all[b];
      const bool first_clear = is_clear(first, second);
      const bool second_clear = is_clear(second, first);
      if ((!first_clear && first.children != 0) || (!second_clear && second.children != 0))
        return false;
      states_[a].needs_skeleton |= first_clear;
      states_[b].needs_skeleton |= second_clear;
      pairs_.push_back({first_clear ? a : ~a, second_clear ? b : ~b});
      if (a != b) pairs_.push_back({pairs_.back().source, pairs_.back().target});
      return true;
    });
    for (std::size_t c = 0; c < states_.size(); ++c) {
      const std::int32_t children = tree_.all[c].children;
      if (children != 0 && states_[c].needs_skeleton)
        states_[children].needs_skeleton = states_[children + 1].needs_skeleton = true;
    }
  }

  [[nodiscard]] Segment slots_of(std::int32_t part, Side side) const {
    if (part >= 0) return states_[part].skeleton[side];
    const Clusters::Cluster& leaf = tree_.all[~part];
    return side == rows ? Segment{n_ + leaf.begin, leaf.size()}
                        : Segment{leaf.begin, states_[~part].sources};
  }

  /// Siblings' skeletons are neighbours.
  [[nodiscard]] Segment candidates(std::int32_t cluster, Side side) const {
    const std::int32_t children = tree_.all[cluster].children;
    if (children == 0) return slots_of(~cluster, side);
    const Segment first = slots_of(children, side);
    return {first.first, first.count + slots_of(children + 1, side).count};
  }

  /// Adds the steps between these clusters' skeletons and their candidates.
  void find_skeletons(const std::vector<std::int32_t>& level, Side side,
                      std::vector<typename BlockMap<R>::Step>& steps, Index left) {
    const Executor& executor = map_->executor;
    const auto& in_double = kernels::kernels_for<kernels::pfft::TreeKernels<double>>(map_->context);
    const int c = sites_.components;
    const auto points = static_cast<std::int32_t>(samples_.directions.size());
    const auto samples = static_cast<int>(samples_.weights.size());
    Index stride = 8;
    for (const std::int32_t cluster : level)
      stride = std::max(stride, kernels::round_up(candidates(cluster, side).count, 8));

    // The samples take most room, and are held for a part of the level at a time.
    const Index count = std::ssize(level);
    const Index part =
        std::min(count, items_at_a_time(map_->context, 8 * stride * (samples + stride)));
    PlanBase scratch(executor);
    kernels::pfft::Skeletons job{0,
                                 samples,
                                 static_cast<int>(stride),
                                 options_.tolerance,
                                 nullptr,
                                 scratch.upload(samples_.weights),
                                 scratch.allocate<double>(part * samples * stride),
                                 scratch.allocate<double>(part * stride * stride),
                                 scratch.allocate<double>(part * (samples + 3 * stride)),
                                 scratch.allocate<std::int32_t>(part * (1 + stride))};
    scratch.clear(job.values, part * samples * stride);
    scratch.clear(job.chosen, part * (1 + stride));
    const Vector* const directions = scratch.upload(samples_.directions);

    BlockList all(c);
    std::vector<std::pair<Index, Array<R>>> parts;
    for (Index first = 0; first < count; first += part) {
      kernfold::detail::report_progress(options_.progress,
                                        0.4 * (1 - static_cast<double>(left + count - first) /
                                                       static_cast<double>(states_.size())));
      const auto clusters = std::span(level).subspan(first, std::min(part, count - first));
      PlanBase memory(executor);
      BlockList sampled(c);
      std::vector<kernels::pfft::Sphere> spheres;
      std::vector<std::int32_t> sizes;
      std::vector<std::int32_t> site_of;
      for (const std::int32_t cluster : clusters) {
        const Segment given = candidates(cluster, side);
        const Segment own{static_cast<std::int32_t>(site_of.size()), given.count};
        site_of.insert(site_of.end(), &site_of_[given.first], &site_of_[given.first] + given.count);
        sampled.add_block(side == rows ? own : Segment{-points, points});
        sampled.add_columns(side == rows ? Segment{-points, points} : own);
        sampled.blocks.back().values = std::ssize(sizes) * samples * stride;
        spheres.push_back({tree_.all[cluster].centre, tree_.all[cluster].radius});
        sizes.push_back(given.count);
      }
      using kernels::pfft::Strides;
      const Strides by_sample = side == rows ? Strides{1, c * stride, c * c * stride, stride}
                                             : Strides{c * c * stride, c * stride, 1, stride};
      in_double.fill(map_->context, {sampled.upload(memory), sites_.on_executor, sites_.has_fluxes,
                                     memory.upload(site_of), job.values, rules_, by_sample,
                                     memory.upload(spheres), directions + points});
      job.count = std::ssize(clusters);
      job.columns = memory.upload(sizes);
      in_double.skeletonize(map_->context, job);

      const BlockList bases = adopt(clusters, side, job, all);
      parts.emplace_back(all.entries - bases.entries,
                         kernfold::detail::Scratch<R>(executor, {bases.entries}));
      for_each_entry(
          map_->context,
          kernels::pfft::KeepBases<R>{job.count, stride, memory.upload(bases.blocks), c,
                                      side == rows, job.coefficients, parts.back().second.data()});
    }
    require_room(0);
    steps.push_back(map_->make_step(all, side == rows));
    for (const auto& [offset, values] : parts)
      executor.state().copy(values.data(), steps.back().values + offset, values.size() * sizeof(R));
  }

  /// Gives slots to the chosen sites, and lists the blocks of their bases, there and in `all`.
  BlockList adopt(std::span<const std::int32_t> clusters, Side side,
                  const kernels::pfft::Skeletons& job, BlockList& all) {
    std::vector<std::int32_t> chosen(job.count * (1 + job.stride));
    map_->executor.state().download(job.chosen, chosen.data(),
                                    chosen.size() * sizeof(std::int32_t));
    BlockList own(sites_.components);
    for (Index i = 0; i < job.count; ++i) {
      const std::int32_t* const found = &chosen[i * (1 + job.stride)];
      const Segment given = candidates(clusters[i], side);
      if (std::ssize(site_of_) + found[0] > INT32_MAX)
        throw CannotRefine("the elements are too many for one matrix");
      const Segment skeleton{static_cast<std::int32_t>(site_of_.size()), found[0]};
      states_[clusters[i]].skeleton[side] = skeleton;
      for (int k = 1; k <= skeleton.count; ++k)
        site_of_.push_back(site_of_[given.first + found[k]]);
      for (BlockList* list : {&own, &all}) {
        list->add_block(side == rows ? given : skeleton);
        list->add_columns(side == rows ? skeleton : given);
      }
    }
    return own;
  }

  void require_room(Index entries) const {
    const double bytes =
        options_.reserved_bytes + static_cast<double>(map_->bytes() + sites_.patches.size_bytes()) +
        sizeof(R) *
            (static_cast<double>(entries) +
             static_cast<double>(std::ssize(site_of_) * sites_.components * options_.vectors));
    if (bytes <= options_.max_bytes) return;
    throw CannotRefine(fmt::format("elements need {} {} at this tolerance; max_bytes allows {}",
                                   entries > 0 ? "about" : "over",
                                   kernfold::detail::describe_bytes(bytes),
                                   kernfold::detail::describe_bytes(options_.max_bytes)));
  }

  /// One block for each skeleton and each leaf. Every row is set, if only to zero.
  void couple(Summary& summary) {
    std::ranges::sort(pairs_);
    BlockList list(sites_.components);
    auto pair = pairs_.begin();
    const auto count = static_cast<std::int32_t>(states_.size());
    for (std::int32_t target = -count; target < count; ++target) {
      if (target < 0 ? tree_.all[~target].children != 0 : !states_[target].needs_skeleton) continue;
      if (target == 0 || (target > 0 && summary.near_entries == 0))
        summary.near_entries = list.entries;
      list.add_block(slots_of(target, rows));
      for (; pair != pairs_.end() && pair->target == target; ++pair)
        list.add_columns(slots_of(pair->source, columns));
    }
    if (summary.near_entries == 0) summary.near_entries = list.entries;
    summary.far_entries = list.entries - summary.near_entries;
    require_room(list.entries);
    const auto& step = map_->steps.emplace_back(map_->make_step(list, false));

    PlanBase memory(map_->executor);
    kernels::pfft::Fill<R> job{step.blocks,       sites_.on_executor,
                               sites_.has_fluxes, memory.upload(site_of_),
                               step.values,       rules_};
    // In parts of a fraction of a second, between which it can be cancelled.
    const Index part = map_->context.backend == Backend::cuda ? Index{1} << 29 : Index{1} << 25;
    for (auto first = list.blocks.begin(); first != list.blocks.end();) {
      kernfold::detail::report_progress(
          options_.progress,
          0.4 + 0.6 * static_cast<double>(first->values) / static_cast<double>(list.entries));
      const auto end = std::ranges::upper_bound(first, list.blocks.end(), first->values + part, {},
                                                &Block::values);
      job.blocks.blocks = step.blocks.blocks + (first - list.blocks.begin());
      job.blocks.count = end - first;
      map_->kernels.fill(map_->context, job);
      first = end;
      if (first != list.blocks.end()) map_->executor.state().wait();
    }
  }

  const Mesh& sites_;
  const TreeOptions& options_;
  std::int32_t n_;
  kernels::pfft::Rules rules_;
  Samples samples_;
  Clusters tree_;
  std::vector<State> states_;
  std::vector<Pair> pairs_;
  std::vector<std::int32_t> site_of_;  ///< Each slot.
  std::unique_ptr<BlockMap<R>> map_;
};

}  // namespace

template <class R>
std::unique_ptr<BlockMap<R>> compress(const Mesh& sites, const TreeOptions& options,
                                      Summary& summary) {
  const kernfold::detail::DeviceScope scope(sites.memory.executor, "pfft: the matrix");
  summary = {};
  return Compressor<R>(sites, options).run(summary);
}

template std::unique_ptr<BlockMap<float>> compress(const Mesh&, const TreeOptions&, Summary&);
template std::unique_ptr<BlockMap<double>> compress(const Mesh&, const TreeOptions&, Summary&);

}  // namespace kernfold::pfft::detail
