// The scaling of scaling.hpp, in SIMD.
#if defined(KERNFOLD_LINALG_TIKHONOV_SCALING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_LINALG_TIKHONOV_SCALING_INL
#undef KERNFOLD_LINALG_TIKHONOV_SCALING_INL
#else
#define KERNFOLD_LINALG_TIKHONOV_SCALING_INL
#endif

#include <algorithm>
#include <limits>

#include "kernels/core/pack-inl.hpp"
#include "kernels/linalg/tikhonov/scaling.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::linalg::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

/// A factor's part that holds the shared scale, and then any units. In all its methods `matrix` is
/// B as the caller gave it, and a tile has `vectors` whole vectors in each row.
template <class T>
class Scaling {
  static constexpr Index step = lanes<T>;
  using Limits = std::numeric_limits<T>;
  /// A sum of squares above this has lost under an epsilon to underflow: each square loses at most
  /// `min`, and there are fewer than 1 / epsilon of them.
  static constexpr T safe_sum = Limits::min() / Limits::epsilon() / Limits::epsilon();

 public:
  explicit Scaling(const Problem& problem) : problem_(problem) {}

  /// Its entries, if the tiles have `padded` columns in all.
  [[nodiscard]] Index size(Index padded) const { return 1 + (problem_.unit_columns ? padded : 0); }

  void bind(T* memory) {
    scale_ = memory;
    units_ = memory + 1;
  }

  [[nodiscard]] T scale() const { return *scale_; }
  [[nodiscard]] T unit(Index j) const { return problem_.unit_columns ? units_[j] : 1; }

  /// Sets the shared scale, and returns the scaled sqrt(alpha).
  T balance(const T* matrix) {
    if (problem_.unit_columns) {
      *scale_ = 1;
      return static_cast<T>(problem_.absolute);
    }
    const Index size = problem_.rows * problem_.columns;
    auto largest = splat<4>(T{0});
    for (Index i = 0; i < size; i += 4 * step)
      largest = max(largest, abs(load_first<4>(matrix + i, size - i)));
    *scale_ = balancing_scale(problem_, max_lane(largest));
    auto squares = splat<4>(T{0});
    for (Index i = 0; problem_.relative != 0 && i < size; i += 4 * step) {
      const auto entries = load_first<4>(matrix + i, size - i) * splat<4>(*scale_);
      squares = mul_add(entries, entries, squares);
    }
    return scaled_root_alpha(problem_, *scale_, sum_lanes(squares));
  }

  /// Brings a tile's columns, which are those from `first` on, to unit length.
  template <int vectors>
  HWY_NOINLINE HWY_FLATTEN void normalize_tile(const T* matrix, Index first, T* tile) {
    using Row = Pack<T, vectors>;
    constexpr Index width = vectors * step;
    const Index size = problem_.rows * width;
    Row squares(0);
    for (Index i = 0; i < size; i += width)
      squares = mul_add(load<vectors>(tile + i), load<vectors>(tile + i), squares);
    squares = select(first_lanes<T, vectors>(problem_.columns - first), squares, Row(1));
    if (all(Row(safe_sum) < squares) && all(squares < Row(Limits::max()))) {
      store(Row(1) / sqrt(squares), units_ + first);
    } else {
      store(squares, units_ + first);
      for (Index j = first; j < first + width; ++j) units_[j] = find_unit(matrix, j, units_[j]);
    }
    multiply(tile, size, load<vectors>(units_ + first));
  }

  /// The same for all of B by `columns`, each of which is `height` entries in whole vectors.
  void normalize_transposed(const T* matrix, T* columns, Index height) {
    for (Index j = 0; j < problem_.columns; ++j)
      units_[j] = find_unit(matrix, j, dot(columns + j * height, columns + j * height, height));
    for (Index j = problem_.columns - 1; j >= 0; --j)  // The last ones are still in the cache.
      multiply(columns + j * height, height, splat(units_[j]));
  }

  /// Gives a tile of right-hand sides their own scales, and returns the inverses of those.
  template <int vectors>
  Pack<T, vectors> balance_rhs(T* tile, const Pack<T, vectors>& largest_entries) const {
    using Row = Pack<T, vectors>;
    if (!problem_.unit_columns) return Row(1);
    const Row scales = rhs_scale<T>(largest_entries);
    if (!any(Row(0) < abs(scales - Row(1)))) return Row(1);
    multiply(tile, problem_.rows * vectors * step, scales);
    return Row(1) / scales;
  }

  /// The same for one, in whole vectors.
  T balance_rhs(T* column) const {
    if (!problem_.unit_columns) return 1;
    Pack<T> largest(0);
    for (Index i = 0; i < problem_.rows; i += step) largest = max(largest, abs(load(column + i)));
    const T own = rhs_scale<T>(max_lane(largest));
    if (own == 1) return 1;
    multiply(column, problem_.rows, splat(own));
    return 1 / own;
  }

 private:
  template <int vectors>
  static void multiply(T* entries, Index count, const Pack<T, vectors>& factors) {
#pragma GCC unroll 4
    for (Index i = 0; i < count; i += vectors * step)
      store(load<vectors>(entries + i) * factors, entries + i);
  }

  /// The unit of column j, given its sum of squares. If that is near either end of the range, the
  /// column is read again with its column_power.
  T find_unit(const T* matrix, Index j, T squares) const {
    if (safe_sum < squares && squares < Limits::max()) return 1 / std::sqrt(squares);
    const auto entry = [&](Index i) { return matrix[i * problem_.columns + j]; };
    T largest = 0;
    for (Index i = 0; i < problem_.rows; ++i) largest = std::max(largest, std::abs(entry(i)));
    const T power = column_power(largest);
    squares = 0;
    for (Index i = 0; i < problem_.rows; ++i) squares += entry(i) * power * (entry(i) * power);
    return power * unit_factor(power, squares);
  }

  const Problem& problem_;
  T* scale_ = nullptr;
  T* units_ = nullptr;
};

}  // namespace kernfold::kernels::linalg::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
