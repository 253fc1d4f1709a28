// A thread takes a block at a time, and lanes hold its neighbouring columns. So a vector of panels
// is gathered once for all the block's rows, and a product is a tile of dot products.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/pfft/tree/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <utility>

#include "kernels/core/opaque-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/pfft/tree/flux.hpp"
#include "kernels/pfft/tree/skeleton.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {

/// AVX-512 has a 14-bit estimate. One cubic step takes it to 41 bits, in a quarter of the time of a
/// root and a division.
inline Pack<double> inverse_root(const Pack<double>& x) {
  using V = Pack<double>;
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
  V guess;
  guess.part[0].raw = _mm512_maskz_rsqrt14_pd(0xFF, x.part[0].raw);
  const V error = neg_mul_add(x * guess, guess, V(1));
  return mul_add(guess * error, mul_add(error, V(0.375), V(0.5)), guess);
#else
  return V(1) / sqrt(x);
#endif
}

}  // namespace kernfold::kernels::HWY_NAMESPACE

namespace kernfold::kernels::pfft::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;
using Vector = Pack<double>;

struct AllLanes {
  using V = Vector;
  static constexpr int width = lanes<double>;

  static V load(const double* from) { return kernels::HWY_NAMESPACE::load(from); }
  static void store(const V& value, double* to) { kernels::HWY_NAMESPACE::store(value, to); }
  static double sum(const V& value) { return sum_lanes(value); }
};

HWY_NOINLINE HWY_FLATTEN double near_flux(const Site& target, const Site& source,
                                          const Rules& rules) {
  return NearFlux<AllLanes>(target, source, rules).value();
}

/// A vector of a block's columns.
struct Columns {
  static constexpr int width = AllLanes::width;

  /// The last one is repeated if there are too few.
  template <class T>
  HWY_NOINLINE HWY_FLATTEN void gather(const Fill<T>& job, Index block) {
    for (int lane = 0; lane < width; ++lane) {
      const int slot = slots[std::min(lane, count - 1)];
      if (slot < 0) proxies[lane] = job.site(block, slot);
      const Site& site = *(sites[lane] = slot < 0 ? &proxies[lane] : job.sites + job.site_of[slot]);
      const auto put = [lane](Vector& to, double value) {
        reinterpret_cast<double*>(&to)[lane] = value;
      };
      for (int a = 0; a < 3; ++a) {
        for (int i = 0; i < 4; ++i) put(sources.corners[i][a], site.corners[i][a]);
        put(sources.normal[a], site.normal[a]);
        put(sources.centroid[a], site.centroid[a]);
      }
      put(sources.radius, site.radius);
      put(sources.area, site.area);
    }
    sources.finish();
    sources.place_nodes(job.rules);
  }

  [[nodiscard]] HWY_NOINLINE HWY_FLATTEN Vector derivatives(const Site& target,
                                                            const Rules& rules) const {
    Vector is_near(0);
    std::array<double, width> values;
    std::array<double, width> near;
    store(target.row == Row::slope ? sources.mean(Slope{target.normal}, target.centroid, rules)[0]
                                   : quick_flux(target, sources, rules, is_near),
          values.data());
    store(is_near, near.data());
    for (int lane = 0; lane < count; ++lane) {
      if (sites[lane] == &target) {
        values[lane] = 0;
      } else if (near[lane] != 0) {
        values[lane] = near_flux(target, *sites[lane], rules);
      }
    }
    return load(values.data());
  }

  Sources<Vector> sources;
  std::array<int, width> slots;
  std::array<int, width> places;  ///< Among the block's columns.
  std::array<const Site*, width> sites;
  std::array<Site, width> proxies;
  int count = 0;
};

template <int components, class T>
HWY_NOINLINE HWY_FLATTEN void fill_columns(const Fill<T>& job, Index number,
                                           const Columns& columns) {
  const Block block = job.blocks.blocks[number];
  const Strides strides = job.strides_of(block);
  const int count = columns.count;
  const auto [lowest, highest] =
      std::minmax_element(columns.sites.begin(), columns.sites.end(), std::less());
  const auto& places = columns.places;
  const bool is_run = strides.column == 1 && count == Columns::width &&
                      std::ranges::is_sorted(places) && places.back() - places[0] == count - 1;
  Site proxy;
  for (int row = 0; row < block.rows.count; ++row) {
    const int slot = block.rows.first + row;
    if (slot < 0) proxy.centroid = job.site(number, slot).centroid;
    const Site& target = slot < 0 ? proxy : job.sites[job.site_of[slot]];
    std::array<Vector, components * components> entries;
    if constexpr (components == 3) {
      entries = columns.sources.mean(Flow{}, target.centroid, job.rules);
    } else {
      entries[0] = target.row == Row::value
                       ? columns.sources.mean(Potential{}, target.centroid, job.rules)[0]
                       : columns.derivatives(target, job.rules);
    }
    T* const to = job.values + block.values + row * strides.row;
    for (int k = 0; k < components * components; ++k) {
      std::array<double, Columns::width> values;
      store(entries[k] * Vector(over_four_pi * target.weight), values.data());
      T* const own =
          to + k / components * strides.row_component + k % components * strides.column_component;
      if (is_run) {
        T* const first = own + places[0];
        for (int lane = 0; lane < Columns::width; ++lane)
          first[lane] = static_cast<T>(values[lane]);
      } else {
        for (int lane = 0; lane < count; ++lane)
          own[places[lane] * strides.column] = static_cast<T>(values[lane]);
      }
    }
    if (target.diagonal == 0 || std::less()(&target, *lowest) || std::less()(*highest, &target))
      continue;
    for (int lane = 0; lane < count; ++lane) {
      for (int i = 0; i < components && columns.sites[lane] == &target; ++i) {
        to[places[lane] * strides.column +
           i * (strides.row_component + strides.column_component)] +=
            static_cast<T>(target.weight * target.diagonal);
      }
    }
  }
}

/// Panels of one kind face the same way and are long in the same direction, so that their fluxes
/// mostly take the same formula.
inline int kind_of(const Site& site) {
  const auto axis_of = [](const Triple<double>& v) {
    return std::ranges::max({0, 1, 2}, {}, [&](int a) { return std::abs(v[a]); });
  };
  return 3 * axis_of(site.normal) + axis_of(site.corners[2] - site.centroid);
}

struct Column {
  int kind;
  int place;
  int slot;

  auto operator<=>(const Column&) const = default;
};

template <class T>
void fill_batch(const Fill<T>& job, Index number, std::span<Column> batch) {
  if (job.has_fluxes) std::ranges::sort(batch);
  Columns columns;
  for (; !batch.empty(); batch = batch.subspan(columns.count)) {
    columns.count = std::min(Columns::width, static_cast<int>(batch.size()));
    for (int lane = 0; lane < columns.count; ++lane)
      columns.places[lane] = batch[lane].place, columns.slots[lane] = batch[lane].slot;
    columns.gather(job, number);
    (job.blocks.components == 1 ? fill_columns<1, T> : fill_columns<3, T>)(job, number, columns);
  }
}

template <class T>
void fill_block(const Fill<T>& job, Index number) {
  const Block& block = job.blocks.blocks[number];
  std::array<Column, 1024> batch;
  std::size_t count = 0;
  int place = 0;
  for (const Segment& segment :
       std::span(job.blocks.segments + block.first_segment, block.segments)) {
    for (int slot = segment.first; slot < segment.first + segment.count; ++slot) {
      const int kind = job.has_fluxes && slot >= 0 ? kind_of(job.sites[job.site_of[slot]]) : 0;
      batch[count++] = {kind, place++, slot};
      if (count == batch.size() || place == block.columns)
        fill_batch(job, number, std::span(batch).first(std::exchange(count, 0)));
    }
  }
}

HWY_NOINLINE HWY_FLATTEN void skeleton_of(const Skeletons job, Index item) {
  find_skeleton(job, item, Alone<AllLanes>{}, in_place(job, item));
}

/// Sets totals[k] to the sum of the lanes of sums[k], by adding neighbouring lanes of two at a
/// time.
template <int count, int spread, class T>
void add_lanes(Pack<T>* sums, T* totals) {
  if constexpr (spread == 1) {
    for (int k = 0; k < count; ++k) store(sums[k], totals + k * lanes<T>);
  } else {
    const hn::ScalableTag<T> tag;
#pragma GCC unroll 8
    for (int k = 0; 2 * k < count; ++k) {
      const auto low = sums[2 * k].part[0];
      const auto high = sums[std::min(2 * k + 1, count - 1)].part[0];
      // Not qualified, since the scalar target has no such names.
      sums[k].part[0] = Add(ConcatEven(tag, high, low), ConcatOdd(tag, high, low));
    }
    add_lanes<(count + 1) / 2, spread / 2>(sums, totals);
  }
}

/// A block's product with `wide` vectors, whose columns are first copied side by side.
template <int wide, class T>
HWY_NOINLINE HWY_FLATTEN void multiply_block(const Multiply<T>& job, const Block block,
                                             Index vector, T* gathered) {
  constexpr int tall = registers >= 32 || wide <= 2 ? 4 : 2;
  constexpr Index width = lanes<T>;
  const Index c = job.blocks.components;
  const Index columns = block.columns * c;
  const Index pitch = round_up(columns, width) + width;
  const Index stride = job.stride;
  T* const slots = job.slots + vector * stride;
  Index done = 0;
  for (const Segment& segment :
       std::span(job.blocks.segments + block.first_segment, block.segments)) {
    // Each copy runs over into the next one's place.
    for (Index i = 0; i < segment.count * c; i += width) {
      for (int v = 0; v < wide; ++v)
        store(load(slots + v * stride + segment.first * c + i), gathered + v * pitch + done + i);
    }
    done += segment.count * c;
  }
  for (int v = 0; v < wide; ++v) store(Pack<T>(0), gathered + v * pitch + columns);

  const Index rows = block.rows.count * c;
  for (Index first = 0; first < rows; first += tall) {
    const T* row[tall];
    for (int i = 0; i < tall; ++i)
      row[i] = job.values + block.values + std::min(first + i, rows - 1) * columns;
    Pack<T> sums[wide * tall];
    for (Pack<T>& sum : sums) sum = Pack<T>(0);
    for (Index k = 0; k < columns; k += width) {
      Pack<T> x[wide];
#pragma GCC unroll 4
      for (int v = 0; v < wide; ++v) x[v] = opaque(load(gathered + v * pitch + k));
#pragma GCC unroll 4
      for (int i = 0; i < tall; ++i) {
        const Pack<T> entries = opaque(load(row[i] + k));
        prefetch(row[i] + k, tall * columns * Index{sizeof(T)});
#pragma GCC unroll 4
        for (int v = 0; v < wide; ++v)
          sums[v * tall + i] = mul_add(entries, x[v], sums[v * tall + i]);
      }
    }
    std::array<T, wide * tall + width> totals{};
    add_lanes<wide * tall, width>(sums, totals.data());
    for (int v = 0; v < wide; ++v) {
      T* const to = slots + v * stride + block.rows.first * c + first;
      if (first + tall <= rows) {
        for (int i = 0; i < tall; ++i) to[i] = totals[v * tall + i] + (job.add ? to[i] : 0);
      } else {
        for (Index i = 0; i < rows - first; ++i)
          to[i] = totals[v * tall + i] + (job.add ? to[i] : 0);
      }
    }
  }
}

template <class T>
class TreeCpu final : public TreeKernels<T> {
 public:
  void fill(const Context& context, const Fill<T>& job) const override {
    take_turns(context, job.blocks.count, [&](int, Index number) { fill_block(job, number); });
  }

  void skeletonize(const Context& context, const Skeletons& job) const override {
    take_turns(context, job.count, [&](int, Index item) { skeleton_of(job, item); });
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Blocks& blocks) const override {
    return context.threads * room(blocks);
  }

  void multiply(const Context& context, const Multiply<T>& job) const override {
    const Index count = job.blocks.count;
    if (count == 0) return;
    // The values lie in the order of the blocks, so equal shares of them are equal work.
    const Block* const blocks = job.blocks.blocks;
    const Index entries = job.blocks.entries;
    const auto first_after = [&](Index value) {
      return std::ranges::lower_bound(blocks, blocks + count, blocks->values + value, {},
                                      &Block::values);
    };
    share_out(worker_count(context, entries * job.vectors / 4, 1), entries + 1, [&](Share share) {
      const FlushSubnormals flush;
      T* const gathered = job.scratch + share.worker * room(job.blocks);
      for (const Block *block = first_after(share.begin), *end = first_after(share.end);
           block < end; ++block) {
        Index v = 0;
        for (; v + 4 <= job.vectors; v += 4) multiply_block<4>(job, *block, v, gathered);
        for (; v + 2 <= job.vectors; v += 2) multiply_block<2>(job, *block, v, gathered);
        if (v < job.vectors) multiply_block<1>(job, *block, v, gathered);
      }
    });
  }

 private:
  static Index room(const Blocks& blocks) {
    return 4 * (round_up(blocks.most_columns * blocks.components, 16) + 16);
  }
};

}  // namespace
}  // namespace kernfold::kernels::pfft::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(pfft, TreeCpu)
