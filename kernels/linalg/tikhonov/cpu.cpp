// The cpu back end of the method in reflector.hpp: a thread a problem.
//
// Columns, of B or of the right-hand sides, are taken a tile at a time. A tile stays in the L1
// cache with its lanes across the columns, while the earlier reflectors pass over it four at a
// time.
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

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::linalg::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

constexpr int panel = 4;  // Reflectors applied together.

template <class T>
class BlockedQr {
  static constexpr Index step = lanes<T>;
  static constexpr int vectors = std::max<int>(2, panel / step);
  static constexpr Index width = vectors * step;  // Columns in a tile.
  static constexpr Index line = 64 / sizeof(T);
  using Row = Pack<T, vectors>;
  using Four = std::array<T, panel>;

 public:
  explicit BlockedQr(const Problem& problem)
      : problem_(problem),
        rows_(problem.rows),
        height_(round_up(problem.rows, step)),
        columns_(round_up(problem.columns, panel)),
        tiles_(ceil_div(problem.columns, width)) {}

  /// A factor is R by tiles, the reflectors by columns, each panel's couplings, and the scale.
  [[nodiscard]] Index factor_size() const {
    return round_up(tile_offset(tiles_) + columns_ * (height_ + panel) + 1, line);
  }
  [[nodiscard]] Index work_size() const {
    return round_up((height_ + tiles_ * width) * width, line);
  }

  void bind(T* factor, T* work) {
    r_ = factor;
    reflectors_ = r_ + tile_offset(tiles_);
    couplings_ = reflectors_ + columns_ * height_;
    scale_ = couplings_ + columns_ * panel;
    tile_ = work;
    y_ = work + height_ * width;
  }

  HWY_FLATTEN void factor(const T* matrix) const {
    const T root_alpha = balance(matrix);
    for (Index first = 0; first < columns_; first += width) {
      T* const r = r_ + tile_offset(first / width);
      load_tile(matrix + first, problem_.columns, problem_.columns - first);
      for (Index j = 0; j < first; j += panel) reflect_tile(j, r);

      const Index end = std::min(first + width, columns_);
      for (Index j = first; j < end; j += panel) {
        const std::array<Four, panel> block = factor_panel(j, j - first, root_alpha);
        if (j + panel < end) {
          reflect_tile(j, r);
        } else {
          std::fill_n(r + j * width, panel * width, T{0});
        }
        for (int a = 0; a < panel; ++a) {
          std::copy_n(block[a].data(), panel, r + (j + a) * width + j - first);
        }
      }
    }
  }

  HWY_FLATTEN void solve(const T* rhs, T* solutions, Index k) const {
    Index first = 0;
    for (; k - first > width / 4; first += width) {
      load_tile(rhs + first, k, k - first);
      for (Index j = 0; j < columns_; j += panel) reflect_tile(j, y_);
      substitute_tile();
      for (Index j = 0; j < problem_.columns; ++j) {
        store_first(load<vectors>(y_ + j * width), solutions + j * k + first, k - first);
      }
    }
    for (; first < k; ++first) solve_vector(rhs + first, solutions + first, k);
  }

 private:
  /// Tile t of R has (t + 1) width rows of `width` entries, with the pivots on the diagonal.
  static Index tile_offset(Index t) { return t * (t + 1) / 2 * width * width; }

  /// Sets the scale, and returns the scaled sqrt(alpha).
  T balance(const T* matrix) const {
    const Index size = rows_ * problem_.columns;
    auto largest = splat<4>(T{0});
    for (Index i = 0; i < size; i += 4 * step) {
      largest = max(largest, abs(load_first<4>(matrix + i, size - i)));
    }
    *scale_ = balancing_scale(problem_, max_lane(largest));
    auto squares = splat<4>(T{0});
    for (Index i = 0; i < size; i += 4 * step) {
      const auto entries = load_first<4>(matrix + i, size - i) * splat<4>(*scale_);
      squares = mul_add(entries, entries, squares);
    }
    return scaled_root_alpha(problem_, *scale_, sum_lanes(squares));
  }

  void load_tile(const T* from, Index stride, Index count) const {
    const Row scale(*scale_);
    for (Index i = 0; i < rows_; ++i) {
      store(load_first<vectors>(from + i * stride, count) * scale, tile_ + i * width);
    }
  }

  /// The products of `c` with the four columns at `b`.
  Four panel_dots(const T* b, const T* c) const {
    Pack<T> sums[panel];
    for (auto& sum : sums) sum = splat(T{0});
    for (Index i = 0; i < height_; i += step) {
      for (int a = 0; a < panel; ++a)
        sums[a] = mul_add(load(b + a * height_ + i), load(c + i), sums[a]);
    }
    return {sum_lanes(sums[0]), sum_lanes(sums[1]), sum_lanes(sums[2]), sum_lanes(sums[3])};
  }

  /// Makes reflectors j to j + 3 from the tile's columns at `offset`, and returns their block of R.
  /// Row a of the couplings is b_a . b_0 .. b_a . b_(a-1), and then gamma_a.
  std::array<Four, panel> factor_panel(Index j, Index offset, T root_alpha) const {
    T* const b = reflectors_ + j * height_;
    for (int a = 0; a < panel; ++a) {
      store(splat(T{0}), b + (a + 1) * height_ - step);
      for (Index i = 0; i < rows_; ++i) b[a * height_ + i] = tile_[i * width + offset + a];
    }
    std::array<Four, panel> block{};
    for (int a = 0; a < panel; ++a) {
      const T* const own = b + a * height_;
      Four dots = panel_dots(b, own);
      const Reflector<T> reflector = make_reflector(root_alpha, dots[a]);
      block[a][a] = reflector.pivot;
      for (int later = a + 1; later < panel; ++later) {
        const T t = block[a][later] = reflector.gamma * dots[later];
        T* const c = b + later * height_;
        for (Index i = 0; i < height_; i += step) {
          store(neg_mul_add(splat(t), load(own + i), load(c + i)), c + i);
        }
      }
      dots[a] = reflector.gamma;
      std::copy_n(dots.data(), panel, couplings_ + (j + a) * panel);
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

  /// Applies panel j to the tile, and writes rows j to j + 3 of `result`.
  HWY_NOINLINE HWY_FLATTEN void reflect_tile(Index j, T* result) const {
    const Index rows = rows_;
    const Index height = height_;
    const T* const b = reflectors_ + j * height;
    T* const tile = tile_;
    Row t[panel];
    for (Row& sum : t) sum = Row(0);
#pragma GCC unroll 2
    for (Index i = 0; i < rows; ++i) {
      const Row c = load<vectors>(tile + i * width);
      for (int a = 0; a < panel; ++a) t[a] = mul_add(Row(b[a * height + i]), c, t[a]);
    }
    couple(j, t);
    for (int a = 0; a < panel; ++a) store(t[a], result + (j + a) * width);
#pragma GCC unroll 2
    for (Index i = 0; i < rows; ++i) {
      Row c = load<vectors>(tile + i * width);
      for (int a = 0; a < panel; ++a) c = neg_mul_add(Row(b[a * height + i]), t[a], c);
      store(c, tile + i * width);
    }
  }

  /// Back substitution in place on y_, four rows at a time.
  HWY_NOINLINE HWY_FLATTEN void substitute_tile() const {
    for (Index j = columns_ - panel; j >= 0; j -= panel) {
      Row x[panel];
      for (int a = 0; a < panel; ++a) x[a] = load<vectors>(y_ + (j + a) * width);
      // The newest rows come last, so that this need not wait for them.
      for (Index l = columns_ - panel; l > j; l -= panel) {
        const T* const r = r_ + tile_offset(l / width) + j * width + l % width;
        for (int c = 0; c < panel; ++c) {
          const Row known = load<vectors>(y_ + (l + c) * width);
          for (int a = 0; a < panel; ++a) x[a] = neg_mul_add(Row(r[a * width + c]), known, x[a]);
        }
      }
      const T* const r = r_ + tile_offset(j / width) + j * width + j % width;
      for (int a = panel - 1; a >= 0; --a) {
        for (int c = panel - 1; c > a; --c) x[a] = neg_mul_add(Row(r[a * width + c]), x[c], x[a]);
        x[a] = x[a] * Row(r[a * width + a]);
        store(x[a], y_ + (j + a) * width);
      }
    }
  }

  /// One right-hand side, which would leave a tile nearly empty: lanes run down the rows instead.
  void solve_vector(const T* rhs, T* solution, Index stride) const {
    T* const c = tile_;
    T* const x = y_ + tiles_ * width;
    for (Index i = 0; i < height_; ++i) c[i] = i < rows_ ? rhs[i * stride] * *scale_ : 0;
    for (Index j = 0; j < columns_; j += panel) {
      const T* const b = reflectors_ + j * height_;
      Four t = panel_dots(b, c);
      couple(j, t.data());
      std::copy_n(t.data(), panel, y_ + j);
      for (Index i = 0; i < height_; i += step) {
        auto entries = load(c + i);
        for (int a = 0; a < panel; ++a) {
          entries = neg_mul_add(splat(t[a]), load(b + a * height_ + i), entries);
        }
        store(entries, c + i);
      }
    }
    std::fill_n(x, tiles_ * width,
                T{0});  // So that a row of R meets only the entries that are known.
    for (Index j = problem_.columns - 1; j >= 0; --j) {
      Row sum(0);
      for (Index t = tiles_ - 1; t >= j / width; --t) {
        sum = mul_add(load<vectors>(r_ + tile_offset(t) + j * width), load<vectors>(x + t * width),
                      sum);
      }
      const T pivot = r_[tile_offset(j / width) + j * width + j % width];
      solution[j * stride] = x[j] = (y_[j] - sum_lanes(sum)) * pivot;
    }
  }

  const Problem& problem_;
  Index rows_;
  Index height_;   ///< Rows, padded to whole vectors.
  Index columns_;  ///< Padded to whole panels.
  Index tiles_;
  T* r_ = nullptr;
  T* reflectors_ = nullptr;
  T* couplings_ = nullptr;
  T* scale_ = nullptr;
  T* tile_ = nullptr;
  T* y_ = nullptr;
};

template <class T>
void solve_share(const Problem& problem, const Batch<T>& batch, T* scratch, Share share) {
  const FlushSubnormals flush;
  BlockedQr<T> qr(problem);
  const Index size = qr.factor_size();
  T* const own = scratch + share.worker * (size + qr.work_size());
  for (Index i = share.begin; i < share.end; ++i) {
    qr.bind(batch.factors ? batch.factors + batch.factor_of(i) * size : own, own + size);
    if (batch.matrices) qr.factor(batch.matrices + i * problem.rows * problem.columns);
    if (batch.k > 0) {
      qr.solve(batch.rhs + i * problem.rows * batch.k,
               batch.solutions + i * problem.columns * batch.k, batch.k);
    }
  }
}

template <class T>
class Cpu final : public Kernels<T> {
 public:
  [[nodiscard]] Index factor_size(const Problem& problem) const override {
    return BlockedQr<T>(problem).factor_size();
  }

  [[nodiscard]] Index scratch_size(const Context& context, const Problem& problem) const override {
    return context.threads * (factor_size(problem) + BlockedQr<T>(problem).work_size());
  }

  void tikhonov(const Context& context, const Problem& problem, const Batch<T>& batch,
                T* scratch) const override {
    const Index passes = std::min<Index>(batch.k, 1 << 20) + (batch.matrices ? problem.columns : 0);
    parallel_for(context, batch.count, 200 + problem.rows * problem.columns * passes / lanes<T>,
                 [&](Share share) { solve_share(problem, batch, scratch, share); });
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(linalg, Cpu)
