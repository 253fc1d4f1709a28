// The contraction on the CPU, in two arrangements. Each cuts a symbol into tasks that stay in the
// L2 cache while every pair meets them, and adds each task's sums to totals kept in double.
#if defined(KERNFOLD_TOEPLITZ_CPU_CONTRACT_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_CPU_CONTRACT_INL
#undef KERNFOLD_TOEPLITZ_CPU_CONTRACT_INL
#else
#define KERNFOLD_TOEPLITZ_CPU_CONTRACT_INL
#endif

#include <algorithm>
#include <array>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/toeplitz/form/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

inline constexpr Index task_bytes = 256 << 10;

/// Entries [begin, begin + count) of the Kronecker product of levels [first, last). Returns them
/// where they are if that is one level, and otherwise in `buffer`.
template <class T>
const T* kronecker(const Betas<T>& betas, Index pair, int first, int last, Index begin, Index count,
                   T* buffer) {
  constexpr Index step = lanes<Real<T>>;
  if (last - first == 1) return betas.of(first, pair) + begin;
  if (last == first) return &(*buffer = T{1});
  const Index extent = betas.extent[last - 1];
  const T* const beta = betas.of(last - 1, pair);
  Index outer = begin / extent;
  for (Index done = 0, k = begin % extent; done < count; k = 0, ++outer) {
    const T weight = betas.product(pair, first, last - 1, outer);
    const Index run = std::min(extent - k, count - done);
    if (run < step) {
      for (Index i = 0; i < run; ++i) buffer[done + i] = weight * beta[k + i];
    } else {
      const auto scale = splat(weight);
      for (Index i = 0; i + step < run; i += step)
        store(scale * load(beta + k + i), buffer + done + i);
      store(scale * load(beta + k + run - step), buffer + done + run - step);
    }
    done += run;
  }
  return buffer;
}

/// For few pairs, where memory sets the speed. The symbol is a matrix whose columns run over the
/// last few levels, and the form is row_weights' A column_weights. Lanes hold columns.
template <class T>
class StreamedContraction {
  static constexpr Index step = lanes<Real<T>>;
  static constexpr Index least_columns = 48;  // Enough to pay for the end of a row.
  static constexpr Index most_columns = 8192 / sizeof(T);
  static constexpr Index most_rows = 512;
  static constexpr int streams = 4;

 public:
  explicit StreamedContraction(const Betas<T>& betas) : betas_(betas), split_(betas.levels) {
    while (split_ > 0 && columns_ < least_columns) columns_ *= betas.extent[--split_];
    for (int l = 0; l < split_; ++l) rows_ *= betas.extent[l];
    if (columns_ > most_columns) strips_ = ceil_div(columns_, most_columns);
    height_ = rows_;
    if (rows_ > most_rows || rows_ * columns_ * Index{sizeof(T)} > task_bytes) {
      const Index fit = task_bytes / Index{sizeof(T)} / std::min(columns_, most_columns);
      height_ = std::min(most_rows, fit / streams * streams);
      bands_ = ceil_div(rows_, height_);
    }
  }

  [[nodiscard]] Index tasks() const { return strips_ * bands_; }

  HWY_FLATTEN void accumulate(const T* symbol, Index begin, Index end, Wide<T>* totals) const {
    // Plain reals, since an array of std::complex would be zeroed on every call.
    alignas(64) Real<T> buffer[(most_columns + most_rows) * (is_complex<T> ? 2 : 1)];
    T* const column_buffer = reinterpret_cast<T*>(buffer);
    T* const row_buffer = column_buffer + most_columns;
    for (Index task = begin; task < end; ++task) {
      // The last strip takes a little from the one before it rather than be shorter than a vector.
      const Index strip = strips_ == 1 ? 0 : task % strips_;
      const Index column = strip == 0 ? 0 : std::min(strip * most_columns, columns_ - step);
      const Index stop =
          strip + 1 == strips_ ? columns_ : std::min((strip + 1) * most_columns, columns_ - step);
      const Index row = (strips_ == 1 ? task : task / strips_) * height_;
      const Index height = std::min(height_, rows_ - row);
      for (Index pair = 0; pair < betas_.pairs; ++pair) {
        totals[pair] += Wide<T>(bilinear(
            kronecker(betas_, pair, 0, split_, row, height, row_buffer), height,
            symbol + row * columns_ + column,
            kronecker(betas_, pair, split_, betas_.levels, column, stop - column, column_buffer),
            stop - column));
      }
    }
  }

 private:
  /// left' A right for a block A of the symbol.
  T bilinear(const T* left, Index height, const T* block, const T* right, Index width) const {
    if (height == 1) return *left * dot(block, right, width);

    // Each row ends with a vector that steps back; the weights of the repeated entries are zero.
    const Index body = (width - 1) / step * step;
    const auto ending = last_lanes(load(right + width - step), width - body);
    auto total = splat(T{});
    const auto add_rows = [&]<int count>(Index first, Index apart) HWY_ATTR {
      const T* const top = block + first * columns_;
      PackOf<T> sums[count];
      for (int r = 0; r < count; ++r) sums[r] = splat(T{});
      for (Index c = 0; c < body; c += step) {
        const auto weights = load(right + c);
        for (int r = 0; r < count; ++r) {
          sums[r] = mul_add(load(top + r * apart * columns_ + c), weights, sums[r]);
        }
      }
      for (int r = 0; r < count; ++r) {
        sums[r] = mul_add(load(top + r * apart * columns_ + width - step), ending, sums[r]);
        total = mul_add(sums[r], splat(left[first + r * apart]), total);
      }
    };
    // Rows far apart are read together, so that each is part of one long stream for the prefetcher.
    const Index apart = height / streams;
    for (Index row = 0; row < apart; ++row) add_rows.template operator()<streams>(row, apart);
    switch (height - apart * streams) {
      case 3:
        add_rows.template operator()<3>(apart * streams, 1);
        break;
      case 2:
        add_rows.template operator()<2>(apart * streams, 1);
        break;
      case 1:
        add_rows.template operator()<1>(apart * streams, 1);
        break;
      default:
        break;
    }
    return sum_lanes(total);
  }

  const Betas<T>& betas_;
  int split_;  ///< The first level of the columns.
  Index columns_ = 1;
  Index rows_ = 1;
  Index strips_ = 1;
  Index bands_ = 1;
  Index height_;
};

/// For many pairs and at least two levels, where arithmetic sets the speed. The last level is a
/// matrix product held in registers; the others weight its rows as they leave. Lanes hold pairs.
template <class T>
class TiledContraction {
  // Rows of 3 vectors fill three quarters of the registers. Beta takes 3 more, and the symbol 1.
  static constexpr int vectors = is_complex<T> ? 1 : 3;
  static constexpr int tile_rows = registers / 4;
  static constexpr Index width = vectors * lanes<Real<T>>;
  using Lanes = PackOf<T, vectors>;

 public:
  static bool suits(const Betas<T>& betas) { return betas.levels > 1 && 2 * betas.pairs >= width; }

  static Index scratch_bytes(const Betas<T>& betas) {
    Index entries = 0;
    for (int l = 0; l < betas.levels; ++l) entries += betas.extent[l];
    return ceil_div(betas.pairs, width) * entries * Index{sizeof(Lanes)};
  }

  TiledContraction(const Betas<T>& betas, void* scratch)
      : betas_(betas),
        packed_(static_cast<Lanes*>(scratch)),
        tiles_(ceil_div(betas.pairs, width)),
        columns_(betas.extent[betas.levels - 1]),
        rows_(betas.symbol_size / columns_),
        height_(round_up(ceil_div(task_bytes / Index{sizeof(T)}, columns_), tile_rows)) {
    for (int l = 0; l < betas.levels; ++l) offset_[l + 1] = offset_[l] + betas.extent[l];
  }

  [[nodiscard]] Index tiles() const { return tiles_; }
  [[nodiscard]] Index entries() const { return offset_[betas_.levels]; }
  [[nodiscard]] Index tasks() const { return ceil_div(rows_, height_) * tiles_; }

  /// Transposes beta into the scratch, as (tile, level, k, lane). Spare lanes repeat the last pair.
  HWY_FLATTEN void pack(Share tiles) const {
    for (Index tile = tiles.begin; tile < tiles.end; ++tile) {
      for (int l = 0; l < betas_.levels; ++l) {
        const auto beta = [&](Index lane) {
          return betas_.of(l, std::min(tile * width + lane, betas_.pairs - 1));
        };
        transpose(beta, betas_.extent[l],
                  reinterpret_cast<Real<T>*>(packed_ + tile * entries() + offset_[l]));
      }
    }
  }

  HWY_FLATTEN void accumulate(const T* symbol, Index begin, Index end, Wide<T>* totals) const {
    const int inner = betas_.levels - 2;  // A slab is the rows that differ only in this level.
    const Index slab_rows = betas_.extent[inner];
    for (Index task = begin; task < end; ++task) {
      const Index tile = task % tiles_;
      const Lanes* const beta = packed_ + tile * entries();
      Index row = task / tiles_ * height_;
      const Index stop = std::min(rows_, row + height_);
      Lanes total = splat<vectors>(T{});
      for (Index slab = row / slab_rows, k = row % slab_rows; row < stop; ++slab, k = 0) {
        const Index count = std::min(slab_rows - k, stop - row);
        Lanes sum = contract_slab(symbol + row * columns_, count, beta + offset_[inner] + k,
                                  beta + offset_[inner + 1]);
        Index rest = slab;
        for (int l = inner - 1; l > 0; rest /= betas_.extent[l--]) {
          sum = sum * beta[offset_[l] + rest % betas_.extent[l]];
        }
        total = inner > 0 ? mul_add(sum, beta[rest], total) : total + sum;
        row += count;
      }
      std::array<T, width> sums;
      store(total, sums.data());
      for (Index lane = 0; lane < std::min(width, betas_.pairs - tile * width); ++lane) {
        totals[tile * width + lane] += Wide<T>(sums[lane]);
      }
    }
  }

 private:
  template <class Beta>
  static void transpose(const Beta& beta, Index extent, Real<T>* to) {
    constexpr Index step = lanes<Real<T>>;
    if constexpr (!is_complex<T> && width % 4 == 0) {
      if (extent >= step) {
        for (Index lane = 0; lane < width; lane += 4) {
          for (Index next = 0; next < extent; next += step) {
            const Index k = std::min(next, extent - step);  // The last vector steps back.
            store_columns<T>([&](int i) HWY_ATTR { return load(beta(lane + i) + k).part[0]; },
                             to + k * width + lane, width);
          }
        }
        return;
      }
    }
    for (Index lane = 0; lane < width; ++lane) {
      for (Index k = 0; k < extent; ++k) {
        if constexpr (is_complex<T>) {
          to[2 * k * width + lane] = beta(lane)[k].real();
          to[(2 * k + 1) * width + lane] = beta(lane)[k].imag();
        } else {
          to[k * width + lane] = beta(lane)[k];
        }
      }
    }
  }

  /// Adds sum over r < count of left[r] (rows[r] . right) to `total`.
  template <int count>
  void add_rows(const T* rows, const Lanes* left, const Lanes* right, Lanes& total) const {
    Lanes sums[count];
    for (int r = 0; r < count; ++r) sums[r] = splat<vectors>(rows[r * columns_]) * right[0];
    for (Index c = 1; c < columns_; ++c) {
      const Lanes beta = right[c];
      for (int r = 0; r < count; ++r) {
        sums[r] = mul_add(splat<vectors>(rows[r * columns_ + c]), beta, sums[r]);
      }
    }
    for (int r = 0; r < count; ++r) total = mul_add(sums[r], left[r], total);
  }

  HWY_NOINLINE HWY_FLATTEN Lanes contract_slab(const T* rows, Index count, const Lanes* left,
                                               const Lanes* right) const {
    Lanes total = splat<vectors>(T{});
    const auto take = [&]<int height>() HWY_ATTR {
      for (; count >= height; count -= height, rows += height * columns_, left += height)
        add_rows<height>(rows, left, right, total);
    };
    take.template operator()<tile_rows>();
    if constexpr (tile_rows > 4) take.template operator()<4>();
    if (count == 3) add_rows<3>(rows, left, right, total);
    if (count == 2) add_rows<2>(rows, left, right, total);
    if (count == 1) add_rows<1>(rows, left, right, total);
    return total;
  }

  const Betas<T>& betas_;
  Lanes* packed_;
  Index tiles_;
  Index columns_;
  Index rows_;
  Index height_;
  std::array<Index, max_levels + 1> offset_{};
};

/// `forms` counts (symbol, pair).
template <class T>
HWY_FLATTEN void contract_separable(const Betas<T>& betas, const Factors<T>& factors, T* values,
                                    Share forms) {
  for (Index form = forms.begin; form < forms.end; ++form) {
    const Index first = form / betas.pairs * factors.terms;
    const Index pair = form % betas.pairs;
    Wide<T> sum{};
    for (Index term = first; term < first + factors.terms; ++term) {
      Wide<T> product{1};
      for (int l = 0; l < betas.levels; ++l) {
        const Index extent = betas.extent[l];
        product *= Wide<T>(dot(factors.values[l] + term * extent, betas.of(l, pair), extent));
      }
      sum += product;
    }
    values[form] = T(sum);
  }
}

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
