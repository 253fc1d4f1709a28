// The cpu back end. Lanes hold pairs of rings.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/kifmm/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <limits>

#include "kernels/core/dispatch.hpp"
#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/kifmm/kernels.hpp"
#include "kernels/kifmm/modal.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::kifmm::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr int vectors = 4;  // Independent chains, to cover the latency of the recurrences.
template <class T>
using Lanes = Pack<T, vectors>;
template <class T>
constexpr Index width = vectors * lanes<T>;

/// Reads `width` rows (r, z, r', z'). Returns false if some are bad.
template <class T>
bool load_pairs(const T* pairs, Separation<Lanes<T>>& separation) {
  using V = Lanes<T>;
  V r;
  V z;
  V rp;
  V zp;
  for (int i = 0; i < vectors; ++i) {
    hn::LoadInterleaved4(hn::ScalableTag<T>(), pairs + 4 * i * lanes<T>, r.part[i], z.part[i],
                         rp.part[i], zp.part[i]);
  }
  separation = separation_of(r, z, rp, zp);
  return all(separation.distance2 + separation.radii4 < V(std::numeric_limits<T>::infinity())) &&
         !any(min(r, rp) < V(0));
}

/// Writes the first `count` lanes of g[0 .. modes) as rows of `values`.
template <class T>
void store_transposed(const Lanes<T>* g, Index modes, Index count, T* values) {
  Index n = 0;
  for (; count == width<T> && n + 4 <= modes; n += 4) {
    for (int i = 0; i < vectors; ++i) {
      alignas(64) std::array<T, 4 * lanes<T>> fours;
      hn::StoreInterleaved4(g[n].part[i], g[n + 1].part[i], g[n + 2].part[i], g[n + 3].part[i],
                            hn::ScalableTag<T>(), fours.data());
      for (Index lane = 0; lane < lanes<T>; ++lane) {
        const hn::CappedTag<T, 4> tag;
        T* const to = values + (i * lanes<T> + lane) * modes + n;
        for (Index k = 0; k < 4; k += hn::MaxLanes(tag)) {
          hn::StoreU(hn::Load(tag, &fours[4 * lane + k]), tag, to + k);
        }
      }
    }
  }
  for (; n < modes; ++n) {
    const T* const mode = reinterpret_cast<const T*>(g + n);
    for (Index lane = 0; lane < count; ++lane) values[lane * modes + n] = mode[lane];
  }
}

/// Sets the bad rows among `count` to NaN, and returns the first.
template <class T>
HWY_NOINLINE Index mark_bad_rows(const T* pairs, Index count, Index modes, T* values) {
  Index first = count;
  for (Index row = count - 1; row >= 0; --row) {
    if (is_valid_pair(pairs + 4 * row)) continue;
    std::fill_n(values + row * modes, modes, std::numeric_limits<T>::quiet_NaN());
    first = row;
  }
  return first;
}

/// Returns the first bad row, or `count`.
template <bool one_mode, class T>
HWY_FLATTEN Index green_packs(const ModeTable<T>& table, const T* pairs, Index count, T* values,
                              Lanes<T>* g, Share packs) {
  const FlushSubnormals flush;
  Index bad_row = count;
  for (Index row = packs.begin * width<T>; row < packs.end * width<T>; row += width<T>) {
    const Index rows = std::min(width<T>, count - row);
    const T* from = pairs + 4 * row;
    std::array<T, 4 * width<T>> padded;
    if (rows < width<T>) {
      for (Index i = 0; i < 4 * width<T>; ++i) padded[i] = from[i % (4 * rows)];
      from = padded.data();
    }
    Separation<Lanes<T>> separation;
    const bool valid = load_pairs(from, separation);
    const Rings<T, Lanes<T>> rings(separation);
    T* const to = values + row * table.modes;
    if constexpr (one_mode) {
      store_first(rings.mode_zero(), to, rows);
    } else {
      rings.all_modes(table, g, 1);
      store_transposed(g, table.modes, rows, to);
    }
    if (!valid) {
      const Index first = mark_bad_rows(from, rows, table.modes, to);
      if (first < rows) bad_row = std::min(bad_row, row + first);
    }
  }
  return bad_row;
}

template <class T>
HWY_FLATTEN void assemble_packs(const ModeTable<T>& table, const Assembly<T>& assembly, Lanes<T>* g,
                                Share packs) {
  const FlushSubnormals flush;
  const Index p = assembly.points;
  const Index packs_a_matrix = ceil_div(p * p, width<T>);
  for (Index pack = packs.begin; pack < packs.end; ++pack) {
    const Index matrix = pack / packs_a_matrix;
    const Index entry = pack % packs_a_matrix * width<T>;
    std::array<T, width<T>> distance2;
    std::array<T, width<T>> radii4;
    for (Index lane = 0, i = entry / p, j = entry % p; lane < width<T>; ++lane) {
      const Separation<T> separation = assembly.separation(matrix, i, j);
      distance2[lane] = separation.distance2;
      radii4[lane] = separation.radii4;
      if (++j == p) j = 0, i = std::min(i + 1, p - 1);
    }
    const Rings<T, Lanes<T>> rings({load<vectors>(distance2.data()), load<vectors>(radii4.data())});
    rings.all_modes(table, g, 1);
    T* const to = assembly.output(matrix, table.modes) + entry;
    for (Index n = 0; n < table.modes; ++n) store_first(g[n], to + n * p * p, p * p - entry);
  }
}

template <class T>
class Cpu final : public Kernels<T> {
 public:
  [[nodiscard]] Index scratch_bytes(const Context& context, Index modes) const override {
    return context.threads * stride(modes) * Index{sizeof(Lanes<T>)};
  }

  Index green(const Context& context, const ModeTable<T>& table, const T* pairs, Index count,
              T* values, void* scratch) const override {
    const auto kernel = table.modes == 1 ? green_packs<true, T> : green_packs<false, T>;
    std::atomic<Index> bad_row = count;
    parallel_for(context, ceil_div(count, width<T>), cycles(table), [&](Share packs) {
      const Index own = kernel(table, pairs, count, values, modes_of(packs, table, scratch), packs);
      for (Index seen = bad_row; own < seen && !bad_row.compare_exchange_weak(seen, own);) {
      }
    });
    return bad_row;
  }

  void assemble(const Context& context, const ModeTable<T>& table, const Assembly<T>& assembly,
                void* scratch) const override {
    const Index packs = assembly.count * ceil_div(assembly.points * assembly.points, width<T>);
    parallel_for(context, packs, cycles(table), [&](Share share) {
      assemble_packs(table, assembly, modes_of(share, table, scratch), share);
    });
  }

 private:
  static Index cycles(const ModeTable<T>& table) { return 100 + 20 * table.modes; }
  static Index stride(Index modes) { return round_up(modes, 16); }
  static Lanes<T>* modes_of(Share share, const ModeTable<T>& table, void* scratch) {
    return static_cast<Lanes<T>*>(scratch) + share.worker * stride(table.modes);
  }
};

using Set = KernelSet<Kernels, float, double>;
Set kernel_set() { return Set::of<Cpu>(); }

}  // namespace
}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace kernfold::kernels::kifmm {

HWY_EXPORT(kernel_set);

template <class T>
const Kernels<T>& Kernels<T>::cpu(std::int64_t simd_target) {
  return choose_target<Kernels>(HWY_DISPATCH_TABLE(kernel_set), simd_target);
}

template auto Kernels<float>::cpu(std::int64_t) -> const Kernels&;
template auto Kernels<double>::cpu(std::int64_t) -> const Kernels&;

}  // namespace kernfold::kernels::kifmm
#endif
