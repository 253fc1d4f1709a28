// The cpu back end of the method in reflector.hpp: a thread a problem.
//
// Columns, of B or of the right-hand sides, are taken a tile at a time. A tile stays in the L1
// cache with its lanes across the columns, while the earlier reflectors pass over it four at a
// time. Its width is a number of strips that follows from the number of registers.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/linalg/tikhonov/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/linalg/tikhonov/interface.hpp"
#include "kernels/linalg/tikhonov/reflector.hpp"
#include "kernels/linalg/tikhonov/scaling-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::linalg::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr int panel = 4;  // Reflectors applied together.

/// Asks for the next problem's arrays a few lines at a time, while this one computes. A small
/// problem would otherwise wait for memory about as long as it works.
class Ahead {
 public:
  struct Array {
    const void* start;
    Index bytes;
  };

  Ahead() = default;
  Ahead(const std::array<Array, 3>& arrays, Index calls) : arrays_(arrays) {
    for (const Array& array : arrays) end_ = std::max(end_, array.bytes);
    if (end_ > most_bytes) end_ = 0;
    burst_ = round_up(ceil_div(end_, calls), line);
  }

  void some() {
    for (const Index stop = std::min(done_ + burst_, end_); done_ < stop; done_ += line) {
      for (const Array& array : arrays_) {
        if (done_ < array.bytes) prefetch(array.start, done_);
      }
    }
  }

 private:
  static constexpr Index line = 64;
  static constexpr Index most_bytes = 64 << 10;  // More would push this problem out of L2.

  std::array<Array, 3> arrays_{};
  Index end_ = 0;
  Index burst_ = 0;
  Index done_ = 0;
};

/// Asks whether to stop, once enough work has been done to hide the cost of asking.
class Stopper {
 public:
  Stopper() = default;
  Stopper(Interrupts& interrupts, int worker) : interrupts_(&interrupts), worker_(worker) {}

  /// Counts a pass over so many entries.
  bool after(Index entries) {
    if ((since_ += entries) < least_entries) return false;
    if (interrupts_->stop(worker_)) return true;
    since_ = 0;
    return false;
  }

 private:
  static constexpr Index least_entries = 1 << 16;  // They take a thousand times as long as asking.

  Interrupts* interrupts_ = nullptr;
  int worker_ = 0;
  Index since_ = 0;
};

template <class T>
class BlockedQr {
  static constexpr Index step = lanes<T>;
  /// Columns come in strips, which are whole vectors and whole panels.
  static constexpr Index strip = std::max<Index>(step, panel);
  static constexpr int strip_vectors = strip / step;
  /// A panel's products with the widest tile take half of the registers.
  static constexpr int most_strips = std::max(1, registers / (2 * panel * strip_vectors));
  static constexpr Index line = 64 / sizeof(T);
  using Four = std::array<T, panel>;

 public:
  explicit BlockedQr(const Problem& problem, const Stopper& stopper = {})
      : problem_(problem),
        stopper_(stopper),
        scaling_(problem),
        rows_(problem.rows),
        height_(round_up(problem.rows, step)),
        columns_(round_up(problem.columns, panel)),
        padded_(round_up(problem.columns, strip)),
        widest_(strip * (rows_ * most_strips * strip * sizeof(T) <= (24 << 10)
                             ? most_strips
                             : std::min(most_strips, 2))) {}

  /// A factor is R by rows, the reflectors by columns, each panel's couplings, and its Scaling.
  [[nodiscard]] Index factor_size() const {
    return round_up(r_size() + columns_ * (height_ + panel) + scaling_.size(padded_), line);
  }
  [[nodiscard]] Index work_size() const { return round_up((height_ + padded_) * widest_, line); }

  /// About how often a problem calls Ahead::some.
  [[nodiscard]] Index pauses(bool factors, Index k) const {
    const Index tiles = ceil_div(k, widest_) + (factors ? panel + padded_ / (2 * widest_) : 0);
    return std::max<Index>(1, tiles * columns_ / panel) +
           (factors && is_thin() ? height_ / step : 0);
  }

  void bind(T* factor, T* work, const Ahead& next) {
    r_ = factor;
    reflectors_ = r_ + r_size();
    couplings_ = reflectors_ + columns_ * height_;
    scaling_.bind(couplings_ + columns_ * panel);
    tile_ = work;
    y_ = work + height_ * widest_;
    next_ = next;
  }

  /// Whether an interrupt has come. If so, `factor` and `solve` leave their work undone.
  bool is_stopped() { return stopper_.after(rows_ * columns_); }

  HWY_FLATTEN void factor(const T* matrix) {
    const T root_alpha = scaling_.balance(matrix);
    is_thin() ? factor_thin(matrix, root_alpha) : factor_tiles(matrix, root_alpha);
  }

  HWY_FLATTEN void solve(const T* rhs, T* solutions, Index k) {
    const Index tiled = k % strip <= strip / 2 ? strip_of(k) : k;
    for (Index first = 0; first < tiled && !is_stopped(); first += widest_) {
      const Index count = std::min(widest_, tiled - first);
      with_vectors(round_up(count, strip), [&]<int vectors>() HWY_ATTR {
        const auto unscale = scaling_.balance_rhs(tile_, load_tile<vectors>(rhs, k, first, count));
        for (Index j = 0; j < columns_; j += panel) reflect_tile(j, 0, y_ + j * width_, width_);
        substitute_tile<vectors>();
        for (Index j = 0; j < problem_.columns; ++j) {
          store_first(load<vectors>(y_ + j * width_) * splat<vectors>(scaling_.unit(j)) * unscale,
                      solutions + j * k + first, count);
        }
      });
    }
    for (Index c = tiled; c < k; ++c) solve_vector(rhs + c, solutions + c, k);
  }

 private:
  void factor_tiles(const T* matrix, T root_alpha) {
    for (Index first = 0; first < columns_ && !is_stopped(); first += widest_) {
      const Index count = std::min(widest_, problem_.columns - first);
      with_vectors(round_up(count, strip), [&]<int vectors>() HWY_ATTR {
        load_tile<vectors>(matrix, problem_.columns, first, count);
        if (problem_.unit_columns) scaling_.template normalize_tile<vectors>(matrix, first, tile_);
      });
      for (Index j = 0; j < first; j += panel) reflect_tile(j, 0, r_row(j) + first, r_stride(j));

      for (Index j = first; j < std::min(first + width_, columns_); j += panel) {
        const std::array<Four, panel> block = factor_panel<true>(j, j - first, root_alpha);
        T* const r = r_row(j);
        for (int a = 0; a < panel; ++a)
          store(splat<strip_vectors>(T{0}), r + a * r_stride(j) + strip_of(j));
        const Index rest = strip_of(j + panel);
        if (rest < first + width_ && j + panel < columns_)
          reflect_tile(j, rest - first, r + rest, r_stride(j));
        for (int a = 0; a < panel; ++a)
          std::copy_n(block[a].data(), panel, r + a * r_stride(j) + j);
      }
    }
  }

  [[nodiscard]] bool is_thin() const {
    return columns_ <= std::max<Index>(step, 2 * panel) && rows_ >= 4 * step;
  }

  /// The first column of the strip that holds column j.
  static Index strip_of(Index j) { return j & -strip; }

  /// Row j of R begins at the strip that holds its diagonal, where its pivot is.
  [[nodiscard]] Index r_size() const { return padded_ * (padded_ + strip) / 2; }
  [[nodiscard]] Index r_stride(Index j) const { return padded_ - strip_of(j); }
  /// Where entry (j, 0) would be.
  [[nodiscard]] T* r_row(Index j) const {
    const Index left = strip_of(j);
    return r_ + (j * r_stride(j) + left * (left + strip) / 2 - left);
  }

  /// Calls work<vectors>() with the number of vectors in `width` columns.
  template <int strips = most_strips, class Work>
  static void with_vectors(Index width, const Work& work) {
    if constexpr (strips > 1) {
      if (width < strips * strip) return with_vectors<strips - 1>(width, work);
    }
    work.template operator()<strips * strip_vectors>();
  }

  /// A thin matrix would leave its tile half empty. So it is transposed whole, into the reflectors'
  /// place, and the lanes run down its rows.
  HWY_NOINLINE HWY_FLATTEN void factor_thin(const T* matrix, T root_alpha) {
    load_transposed(matrix);
    if (problem_.unit_columns) scaling_.normalize_transposed(matrix, reflectors_, height_);
    std::fill_n(r_, r_size(), T{0});
    constexpr int together = registers / 8;
    for (Index j = 0; j < columns_; j += panel) {
      const std::array<Four, panel> block = factor_panel<false>(j, 0, root_alpha);
      T* const r = r_row(j);
      for (int a = 0; a < panel; ++a) std::copy_n(block[a].data(), panel, r + a * r_stride(j) + j);
      for (Index l = j + panel; l < columns_; l += together) {
        const auto t = reflect_vectors<together>(j, reflectors_ + l * height_);
        for (int i = 0; i < panel * together; ++i)
          r[i % panel * r_stride(j) + l + i / panel] = t[i / panel][i % panel];
      }
    }
  }

  void load_transposed(const T* matrix) {
    const Index rows = rows_;
    const Index height = height_;
    const Index columns = problem_.columns;
    const Pack<T> scale(scaling_.scale());
    for (Index first = 0; first < columns_; first += step) {
      const Index given = std::max<Index>(columns - first, 0);
      const Index kept = columns_ - first;
      T* const to = reflectors_ + first * height;
      for (Index i = 0; i < height; i += step) {
        next_.some();
        Pack<T> square[step];
#pragma GCC unroll 16
        for (Index l = 0; l < step; ++l)
          square[l] = i + l < rows ? load_first(matrix + (i + l) * columns + first, given) * scale
                                   : splat(T{0});
        transpose<T>(square);
#pragma GCC unroll 16
        for (Index c = 0; c < step; ++c) {
          if (c < kept) store(square[c], to + c * height + i);
        }
      }
    }
  }

  /// Takes `count` of a matrix's columns from `first` on, scaled and padded with zeros. Returns the
  /// size of each one's largest entry.
  template <int vectors>
  Pack<T, vectors> load_tile(const T* matrix, Index columns, Index first, Index count) {
    using Row = Pack<T, vectors>;
    width_ = vectors * step;
    const Row scale(scaling_.scale());
    const auto inside = first_lanes<T, vectors>(count);
    const Index size = rows_ * columns;
    Row largest(0);
    T* to = tile_;
    for (Index i = first; i < size; i += columns, to += vectors * step) {
      const Row row = select(inside, load_first<vectors>(matrix + i, size - i) * scale, Row(0));
      largest = max(largest, abs(row));
      store(row, to);
    }
    for (Index i = rows_; i < height_; ++i, to += vectors * step) store(Row(0), to);
    return largest;
  }

  static Four sum_each(const Pack<T> (&sums)[panel]) {
    return {sum_lanes(sums[0]), sum_lanes(sums[1]), sum_lanes(sums[2]), sum_lanes(sums[3])};
  }

  /// The products of `c` with the four vectors at `b`, which are `stride` apart.
  static Four panel_dots(const T* b, Index stride, const T* c, Index count) {
    Pack<T> sums[panel];
    for (auto& sum : sums) sum = splat(T{0});
    for (Index i = 0; i < count; i += step) {
      for (int a = 0; a < panel; ++a)
        sums[a] = mul_add(load(b + a * stride + i), load(c + i), sums[a]);
    }
    return sum_each(sums);
  }

  /// Makes reflectors j to j + 3 from the tile's columns at `offset`, and returns their block of R.
  /// Row a of the couplings is b_a . b_0 .. b_a . b_(a-1), and then gamma_a.
  ///
  /// Each column costs one pass over the panel, which applies the reflector before it and takes
  /// its products with all four. The first pass transposes the panel instead, or finds it
  /// already in place if it is not `tiled`.
  template <bool tiled>
  std::array<Four, panel> factor_panel(Index j, Index offset, T root_alpha) {
    const Index height = height_;
    const Index width = width_;
    T* const b = reflectors_ + j * height;
    const T* const tile = tile_ + offset;
    std::array<Four, panel> block{};
#pragma GCC unroll 4
    for (int a = 0; a < panel; ++a) {
      next_.some();
      Pack<T> t[panel];
      Pack<T> sums[panel];
      for (int c = 0; c < panel; ++c) {
        t[c] = splat(a > 0 ? block[a - 1][c] : 0);
        sums[c] = splat(T{0});
      }
      for (Index i = 0; i < height; i += step) {
        Pack<T> column[panel];
        if (tiled && a == 0) load_columns(tile + i * width, width, column);
#pragma GCC unroll 4
        for (int c = 0; c < panel; ++c) {
          if (!tiled || a > 0) column[c] = load(b + c * height + i);
          if (a > 0 && c >= a) column[c] = neg_mul_add(t[c], column[a - 1], column[c]);
          if ((tiled || a > 0) && c >= a) store(column[c], b + c * height + i);
        }
        for (int c = 0; c < panel; ++c) sums[c] = mul_add(column[c], column[a], sums[c]);
      }
      Four dots = sum_each(sums);
      const Reflector<T> reflector = make_reflector(root_alpha, dots[a]);
      block[a][a] = reflector.pivot;
      for (int later = a + 1; later < panel; ++later)
        block[a][later] = reflector.gamma * dots[later];
      dots[a] = reflector.gamma;
      for (int c = 0; c <= a; ++c) couplings_[(j + a) * panel + c] = dots[c];
    }
    return block;
  }

  /// Turns a column's products with panel j into its t, as if the reflectors had come one by one.
  template <class V>
  void couple(Index j, V* t) const {
    for (int a = 0; a < panel; ++a) {
      const T* const coupling = couplings_ + (j + a) * panel;
      for (int earlier = 0; earlier < a; ++earlier) {
        t[a] = neg_mul_add(V(coupling[earlier]), t[earlier], t[a]);
      }
      t[a] = t[a] * V(coupling[a]);
    }
  }

  /// Applies panel j to the tile's columns from `offset` on, and writes their t as four rows.
  void reflect_tile(Index j, Index offset, T* result, Index stride) {
    next_.some();
    with_vectors(width_ - offset, [&]<int vectors>() HWY_ATTR {
      this->template reflect_columns<vectors>(j, tile_ + offset, result, stride);
    });
  }

  template <int vectors>
  HWY_NOINLINE HWY_FLATTEN void reflect_columns(Index j, T* tile, T* result, Index stride) const {
    using Row = Pack<T, vectors>;
    const Index rows = rows_;
    const Index height = height_;
    const Index width = width_;
    const T* const b = reflectors_ + j * height;
    Row t[panel];
    for (Row& sum : t) sum = Row(0);
#pragma GCC unroll 2
    for (Index i = 0; i < rows; ++i) {
      const Row c = load<vectors>(tile + i * width);
      for (int a = 0; a < panel; ++a) t[a] = mul_add(Row(b[a * height + i]), c, t[a]);
    }
    couple(j, t);
    for (int a = 0; a < panel; ++a) store(t[a], result + a * stride);
#pragma GCC unroll 2
    for (Index i = 0; i < rows; ++i) {
      Row c = load<vectors>(tile + i * width);
      for (int a = 0; a < panel; ++a) c = neg_mul_add(Row(b[a * height + i]), t[a], c);
      store(c, tile + i * width);
    }
  }

  /// Applies panel j to `count` columns whose lanes run down the rows, and returns their t.
  template <int count>
  std::array<Four, count> reflect_vectors(Index j, T* columns) {
    next_.some();
    const Index height = height_;
    const T* const b = reflectors_ + j * height;
    // Calls work(the panel's entries, a column's, its number) all the way down.
    const auto down = [&](const auto& work) HWY_ATTR {
      for (Index i = 0; i < height; i += step) {
        Pack<T> entries[panel];
        for (int a = 0; a < panel; ++a) entries[a] = load(b + a * height + i);
#pragma GCC unroll 4
        for (int c = 0; c < count; ++c) work(entries, columns + c * height + i, c);
      }
    };
    Pack<T> sums[count][panel];
#pragma GCC unroll 16
    for (int i = 0; i < count * panel; ++i) sums[i / panel][i % panel] = splat(T{0});
    down([&](const Pack<T>* entries, const T* column, int c) HWY_ATTR {
      const Pack<T> own = load(column);
      for (int a = 0; a < panel; ++a) sums[c][a] = mul_add(entries[a], own, sums[c][a]);
    });
    std::array<Four, count> t;
#pragma GCC unroll 4
    for (int c = 0; c < count; ++c) {
      t[c] = sum_each(sums[c]);
      couple(j, t[c].data());
      for (int a = 0; a < panel; ++a) sums[c][a] = splat(t[c][a]);
    }
    down([&](const Pack<T>* entries, T* column, int c) HWY_ATTR {
      Pack<T> own = load(column);
      for (int a = 0; a < panel; ++a) own = neg_mul_add(sums[c][a], entries[a], own);
      store(own, column);
    });
    return t;
  }

  /// Solves for rows j to j + 3, given their t less the part that later rows explain.
  template <class V>
  void substitute_panel(Index j, V* x) const {
    for (int a = panel - 1; a >= 0; --a) {
      const T* const r = r_row(j) + a * r_stride(j) + j;
      for (int c = panel - 1; c > a; --c) x[a] = neg_mul_add(V(r[c]), x[c], x[a]);
      x[a] = x[a] * V(r[a]);
    }
  }

  /// Back substitution in place on y_, four rows at a time.
  template <int vectors>
  HWY_NOINLINE HWY_FLATTEN void substitute_tile() const {
    using Row = Pack<T, vectors>;
    constexpr Index width = vectors * step;
    for (Index j = columns_ - panel; j >= 0; j -= panel) {
      const T* const r = r_row(j);
      const Index stride = r_stride(j);
      Row x[panel];
      for (int a = 0; a < panel; ++a) x[a] = load<vectors>(y_ + (j + a) * width);
      // The newest rows come last, so that this need not wait for them.
#pragma GCC unroll 2
      for (Index l = columns_ - 1; l >= j + panel; --l) {
        const Row known = load<vectors>(y_ + l * width);
        for (int a = 0; a < panel; ++a) x[a] = neg_mul_add(Row(r[a * stride + l]), known, x[a]);
      }
      substitute_panel(j, x);
      for (int a = 0; a < panel; ++a) store(x[a], y_ + (j + a) * width);
    }
  }

  /// One right-hand side, which would leave a strip nearly empty: lanes run down the rows instead.
  void solve_vector(const T* rhs, T* solution, Index stride) {
    T* const c = tile_;
    T* const x = y_ + padded_;
    const T scale = scaling_.scale();
    if (stride == 1) {
      for (Index i = 0; i < rows_; i += step)
        store(load_first(rhs + i, rows_ - i) * splat(scale), c + i);
    } else {
      for (Index i = 0; i < height_; ++i) c[i] = i < rows_ ? rhs[i * stride] * scale : 0;
    }
    const T unscale = scaling_.balance_rhs(c);
    for (Index j = 0; j < columns_; j += panel)
      std::copy_n(reflect_vectors<1>(j, c)[0].data(), panel, y_ + j);
    std::fill_n(x, padded_, T{0});  // So that a row of R meets only the entries that are known.
    for (Index j = columns_ - panel; j >= 0; j -= panel) {
      const Index rest = strip_of(j + panel);
      Four t = panel_dots(r_row(j) + rest, r_stride(j), x + rest, padded_ - rest);
      for (int a = 0; a < panel; ++a) t[a] = y_[j + a] - t[a];
      substitute_panel(j, t.data());
      std::copy_n(t.data(), panel, x + j);
    }
    for (Index j = 0; j < problem_.columns; ++j)
      solution[j * stride] = x[j] * scaling_.unit(j) * unscale;
  }

  const Problem& problem_;
  Stopper stopper_;
  Scaling<T> scaling_;
  Index rows_;
  Index height_;     ///< Rows, padded to whole vectors.
  Index columns_;    ///< Padded to whole panels,
  Index padded_;     ///< and to whole strips.
  Index widest_;     ///< Of a tile, which is narrower if it would not fit in L1.
  Index width_ = 0;  ///< Of the tile that is loaded.
  T* r_ = nullptr;
  T* reflectors_ = nullptr;
  T* couplings_ = nullptr;
  T* tile_ = nullptr;
  T* y_ = nullptr;
  Ahead next_;
};

template <class T>
void solve_share(const Problem& problem, const Batch<T>& batch, T* scratch, Share share,
                 Interrupts& interrupts) {
  const FlushSubnormals flush;
  BlockedQr<T> qr(problem, {interrupts, share.worker});
  const Index size = qr.factor_size();
  const Index pauses = qr.pauses(batch.matrices != nullptr, batch.k);
  const Index entries = problem.rows * problem.columns;
  const Index inputs = problem.rows * batch.k;
  const Index outputs = problem.columns * batch.k;
  T* const own = scratch + share.worker * (size + qr.work_size());
  const auto factor = [&](Index i) {
    return batch.factors ? batch.factors + batch.factor_of(i) * size : own;
  };
  const auto array = [](const T* start, Index count) {
    return Ahead::Array{start, count * Index{sizeof(T)}};
  };
  for (Index i = share.begin; i < share.end && !qr.is_stopped(); ++i) {
    const Index next = std::min(i + 1, share.end - 1);
    qr.bind(factor(i), own + size,
            {{batch.matrices ? array(batch.matrices + next * entries, entries)
                             : array(factor(next), size),
              array(batch.rhs + next * inputs, inputs),
              array(batch.solutions + next * outputs, outputs)},
             pauses});
    if (batch.matrices) qr.factor(batch.matrices + i * entries);
    if (batch.k > 0) qr.solve(batch.rhs + i * inputs, batch.solutions + i * outputs, batch.k);
  }
}

template <class T>
class Cpu final : public Kernels<T> {
 public:
  [[nodiscard]] Index factor_size(const Context&, const Problem& problem) const override {
    return BlockedQr<T>(problem).factor_size();
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Problem& problem) const override {
    return context.threads * (factor_size(context, problem) + BlockedQr<T>(problem).work_size());
  }

  void tikhonov(const Context& context, const Problem& problem, const Batch<T>& batch,
                T* scratch) const override {
    const Index passes = std::min<Index>(batch.k, 1 << 20) + (batch.matrices ? problem.columns : 0);
    Interrupts interrupts;
    parallel_for(context, batch.count, 200 + problem.rows * problem.columns * passes / lanes<T>,
                 [&](Share share) { solve_share(problem, batch, scratch, share, interrupts); });
    interrupts.rethrow();
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(linalg, Cpu)
