// The cpu back end. Lanes hold pairs of rings.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/kifmm/green/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <limits>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/kifmm/green/interface.hpp"
#include "kernfold/detail/modal.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::kifmm::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr int vectors = 4;  // Independent chains, to cover the latency of the recurrences.
template <class T>
using Lanes = Pack<T, vectors>;
template <class T>
constexpr Index width = vectors * lanes<T>;

/// What the modes of `width` pairs begin from.
template <class T>
struct Pairs {
  Separation<Lanes<T>> separation;
  Lanes<T> inverse;  ///< 1 / D^2

  /// Reads up to `width` rows (r, z, r', z'). Returns false if some are bad.
  bool read(const T* rows, Index count) {
    std::array<T, 4 * width<T>> padded;
    if (count < width<T>) {
      for (Index i = 0; i < 4 * width<T>; ++i) padded[i] = rows[i % (4 * count)];
      rows = padded.data();
    }
    using V = Lanes<T>;
    V r;
    V z;
    V rp;
    V zp;
    for (int i = 0; i < vectors; ++i) {
      hn::LoadInterleaved4(hn::ScalableTag<T>(), rows + 4 * i * lanes<T>, r.part[i], z.part[i],
                           rp.part[i], zp.part[i]);
    }
    separation = separation_of(r, z, rp, zp);
    const V farthest2 = separation.distance2 + separation.radii4;
    inverse = V(1) / farthest2;
    return all(farthest2 < V(std::numeric_limits<T>::infinity())) && !any(min(r, rp) < V(0));
  }
};

/// Writes the first `count` lanes of g[0 .. modes) as rows of `values`.
template <class T>
void store_transposed(const Lanes<T>* g, Index modes, Index count, T* values) {
  const Index whole = count == width<T> ? modes / 4 * 4 : 0;
  for (int i = 0; i < vectors; ++i) {
    for (Index n = 0; n < whole; n += 4) {
      store_columns<T>([&](int k) HWY_ATTR { return g[n + k].part[i]; },
                       values + i * lanes<T> * modes + n, modes);
    }
  }
  for (Index n = whole; n < modes; ++n) {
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

/// Returns the first bad row, or `count`. From coordinates to g_0 is a longer chain than a core
/// looks ahead, so a strip of packs is read before any is finished.
template <bool one_mode, class T>
HWY_FLATTEN Index green_packs(const ModeTable<T>& table, const T* pairs, Index count, T* values,
                              Lanes<T>* g, Share packs) {
  constexpr Index strip = 16;
  const FlushSubnormals flush;
  const Index modes = one_mode ? 1 : table.modes;
  const Index end = std::min(count, packs.end * width<T>);
  Index bad_row = count;
  for (Index first = packs.begin * width<T>; first < end; first += strip * width<T>) {
    const Index stop = std::min(end, first + strip * width<T>);
    std::array<Pairs<T>, strip> loaded;
    bool valid = true;
    for (Index row = first, i = 0; row < stop; row += width<T>, ++i)
      valid &= loaded[i].read(pairs + 4 * row, stop - row);
    for (Index row = first, i = 0; row < stop; row += width<T>, ++i) {
      const Rings<T, Lanes<T>> rings(loaded[i].separation, Lanes<T>(1), loaded[i].inverse,
                                     sqrt(loaded[i].inverse));
      T* const to = values + row * modes;
      if constexpr (one_mode) {
        store_first(rings.mode_zero(), to, stop - row);
      } else {
        rings.all_modes(table, g, 1);
        store_transposed(g, modes, std::min(width<T>, stop - row), to);
      }
    }
    if (valid) continue;
    const Index bad =
        first + mark_bad_rows(pairs + 4 * first, stop - first, modes, values + first * modes);
    if (bad < stop) bad_row = std::min(bad_row, bad);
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
      lower_to(bad_row,
               kernel(table, pairs, count, values, modes_of(packs, table, scratch), packs));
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

}  // namespace
}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(kifmm, Cpu)
