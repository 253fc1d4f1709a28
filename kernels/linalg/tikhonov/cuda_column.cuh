// One column of a Tikhonov problem on a device, and the factor whose reflectors pass over it.
//
// A team of lanes holds the column in registers. With teams of one, a warp is 32 columns, every
// load of a reflector is a broadcast, and no lane needs another's values. Longer columns take
// larger teams, and so do batches that are too small to fill the device.
#pragma once

#include <bit>

#include "kernels/core/launch.cuh"
#include "kernels/linalg/tikhonov/reflector.hpp"
#include "kernels/linalg/tikhonov/scaling.hpp"

namespace kernfold::kernels::linalg {

/// The entries that one instruction loads.
template <class T>
struct alignas(16) Piece {
  static constexpr int width = 16 / sizeof(T);
  T value[width];
};

/// A factor is a header of the scale, each column's Reflector and any units, then the reflectors'
/// vectors, then R by rows. A row of R is whole pieces, with zeros up to the diagonal.
template <class T>
struct FactorLayout {
  static constexpr int width = Piece<T>::width;
  static constexpr int most_in_registers = 32 * warp_size;

  explicit FactorLayout(const Problem& problem)
      : rows(static_cast<int>(problem.rows)),
        columns(static_cast<int>(problem.columns)),
        padded(static_cast<int>(round_up(columns, width))),
        height(height_for(rows)),
        unit_columns(problem.unit_columns) {}

  /// 8 or 12 times a power of two, so that teams of several sizes can share a column out.
  static int height_for(int rows) {
    if (rows > most_in_registers) return static_cast<int>(round_up(rows, warp_size * width));
    const auto power = static_cast<int>(std::bit_ceil(static_cast<unsigned>(std::max(rows, 8))));
    return power >= 16 && power <= 64 && 4 * rows <= 3 * power ? 3 * power / 4 : power;
  }

  [[nodiscard]] KERNFOLD_SHARED int units() const { return width + 2 * padded; }
  [[nodiscard]] KERNFOLD_SHARED int header_size() const {
    return units() + (unit_columns ? padded : 0);
  }
  [[nodiscard]] KERNFOLD_SHARED Index vector(int j) const {
    return header_size() + Index{j} * height;
  }
  /// Where entry (j, 0) of R would be. Row j begins at the piece that holds its diagonal.
  [[nodiscard]] KERNFOLD_SHARED Index r_row(int j) const {
    const int left = j / width;
    return vector(columns) +
           (j * padded - width * (width * left * (left - 1) / 2 + left * (j % width + 1)));
  }
  [[nodiscard]] KERNFOLD_SHARED Index used() const { return r_row(columns - 1) + padded; }
  [[nodiscard]] KERNFOLD_SHARED Index size() const { return round_up(used(), 4 * width); }

  int rows;
  int columns;
  int padded;  ///< The columns, as whole pieces.
  int height;  ///< The rows, with zeros after them.
  bool unit_columns;
};

/// The lanes that hold a column. They are `spacing` apart, and take its pieces in turn.
struct Team {
  int size;
  int spacing;
  int member;

  template <class T>
  [[nodiscard]] __device__ T sum(T value) const {
    for (int distance = size * spacing / 2; distance >= spacing; distance /= 2)
      value += __shfl_xor_sync(whole_warp, value, distance);
    return value;
  }
  template <class T>
  [[nodiscard]] __device__ T largest(T value) const {
    for (int distance = size * spacing / 2; distance >= spacing; distance /= 2)
      value = fmax(value, __shfl_xor_sync(whole_warp, value, distance));
    return value;
  }
};

/// A lane's pieces of a column: `count` in registers, or if that is 0, any number in memory.
template <class T, int count>
struct Pieces {
  Piece<T> piece[count];

  __device__ explicit Pieces(T* /*memory*/) {}
  __device__ Piece<T>& operator[](int p) { return piece[p]; }
};

template <class T>
struct Pieces<T, 0> {
  Piece<T>* memory;

  __device__ explicit Pieces(T* start) : memory(reinterpret_cast<Piece<T>*>(start) + threadIdx.x) {}
  __device__ Piece<T>& operator[](int p) const { return memory[p * blockDim.x]; }
};

/// A lane's part of its team's column: `entries` of them in registers, or with 0 all in `work`.
/// Whole warps call every method.
template <class T, int entries>
class Column {
  static constexpr int width = Piece<T>::width;
  /// A product is summed in chains of 8 or 12 entries, and then as a tree. A lane has one chain or
  /// several, but the sums and so the bits are the same for every size of team.
  static constexpr int chains = entries == 32 ? 4 : entries == 24 ? 2 : 1;

 public:
  __device__ Column(const FactorLayout<T>& layout, const Team& team, T* factor, T* work = nullptr)
      : layout_(layout), team_(team), factor_(factor), c_(work) {}

  /// The columns of a warp.
  [[nodiscard]] __device__ int count() const { return team_.spacing; }

  /// Takes this team's column, of those from `first` on of a matrix that has `columns`.
  __device__ void load(const T* matrix, int columns, int first) {
    const int index = own(first);
    take(matrix + index, columns, index < columns ? layout_.rows : 0);
    multiply(factor_[0]);
  }

  /// Brings the column, of those from `first` on, to unit length, and notes its unit.
  __device__ void normalize(int first) {
    const T power = column_power(largest_entry());
    multiply(power);
    const T rest = unit_factor(power, dot(0, [&](int p) { return c_[p]; }));
    multiply(rest);
    if (team_.member == 0 && own(first) < layout_.padded)
      factor_[layout_.units() + own(first)] = power * rest;
  }

  /// Applies reflectors [begin, end) to the columns of B from `first` on, and notes their t in R.
  __device__ void reflect_into_r(int begin, int end, int first) {
    for (int j = begin; j < min(end, layout_.columns); ++j) note_in_r(j, own(first), reflect(j));
  }

  /// Turns the warp's columns, which are those from `first` on, into reflectors.
  __device__ void eliminate(int first) {
    const int index = own(first);
    const T root_alpha = factor_[1];
    for (int j = first; j < min(first + count(), layout_.columns); ++j) {
      if (index == j) {
#pragma unroll
        for (int p = 0; p < pieces(); ++p) piece_at(vector(j) + row(p)) = c_[p];
      }
      __syncwarp();
      const T product = dot(vector(j));
      const auto made = make_reflector(root_alpha, __shfl_sync(whole_warp, product, j - first));
      subtract(product * made.gamma, vector(j));
      note_in_r(j, index, product * made.gamma);
      if (index != j || team_.member != 0) continue;
      reflector(j) = made;
      for (int l = j / width * width; l <= j; ++l) factor_[layout_.r_row(j) + l] = 0;
    }
  }

  /// Solves for a right-hand side, if this team has one. Both vectors have entries `stride` apart,
  /// and the solution's place holds the t in the meantime.
  __device__ void solve(const T* rhs, T* solution, Index stride, bool present) {
    take(rhs, stride, present ? layout_.rows : 0);
    const T scale = layout_.unit_columns ? rhs_scale<T>(largest_entry()) : factor_[0];
    multiply(scale);
    for (int j = 0; j < layout_.columns; ++j) {
      const T t = reflect(j);
      if (present && (j / width & (team_.size - 1)) == team_.member) solution[j * stride] = t;
    }
    take(solution, stride, present ? layout_.columns : 0);
    substitute();
    if (layout_.unit_columns) restore_units(quick_divide(T{1}, scale));
#pragma unroll
    for (int p = 0; p < pieces(); ++p) {
      for (int e = 0; e < width; ++e) {
        if (present && row(p) + e < layout_.columns)
          solution[(row(p) + e) * stride] = c_[p].value[e];
      }
    }
  }

 private:
  [[nodiscard]] __device__ int pieces() const {
    return (entries > 0 ? entries : layout_.height / team_.size) / width;
  }
  /// The first row of this lane's piece p.
  [[nodiscard]] __device__ int row(int p) const { return (p * team_.size + team_.member) * width; }
  [[nodiscard]] __device__ T* vector(int j) const { return factor_ + layout_.vector(j); }
  [[nodiscard]] __device__ Reflector<T>& reflector(int j) const {
    return reinterpret_cast<Reflector<T>*>(factor_ + width)[j];
  }
  __device__ static Piece<T>& piece_at(T* place) { return *reinterpret_cast<Piece<T>*>(place); }
  [[nodiscard]] __device__ int own(int first) const {
    return first + (static_cast<int>(threadIdx.x) & (count() - 1));
  }

  /// Takes `rows` entries that are `stride` apart, and zeros after them.
  __device__ void take(const T* from, Index stride, int rows) {
#pragma unroll
    for (int p = 0; p < pieces(); ++p) {
      for (int e = 0; e < width; ++e)
        c_[p].value[e] = row(p) + e < rows ? from[(row(p) + e) * stride] : 0;
    }
  }

  template <class Visit>
  __device__ void for_entries(const Visit& visit) {
#pragma unroll
    for (int p = 0; p < pieces(); ++p) {
      for (T& entry : c_[p].value) visit(entry);
    }
  }

  __device__ void multiply(T scale) {
    for_entries([&](T& entry) { entry *= scale; });
  }

  __device__ T largest_entry() {
    T most = 0;
    for_entries([&](T entry) { most = fmax(most, fabs(entry)); });
    return team_.largest(most);
  }

  /// Turns the unknowns of unit columns into the caller's.
  __device__ void restore_units(T unscale) {
#pragma unroll
    for (int p = 0; p < pieces(); ++p) {
      const Piece<T> units =
          piece_at(factor_ + layout_.units() + min(row(p), layout_.padded - width));
      for (int e = 0; e < width; ++e) c_[p].value[e] = c_[p].value[e] * units.value[e] * unscale;
    }
  }

  /// The product of this column's pieces from `first` on with those that `other` gives.
  template <class Other>
  __device__ T dot(int first, const Other& other) {
    T sum[chains] = {};
#pragma unroll
    for (int p = first; p < pieces(); ++p) {
      const Piece<T> b = other(p);
      for (int e = 0; e < width; ++e)
        sum[p % chains] = fma(b.value[e], c_[p].value[e], sum[p % chains]);
    }
    for (int half = chains / 2; half > 0; half /= 2) {
      for (int i = 0; i < half; ++i) sum[i] += sum[i + half];
    }
    return team_.sum(sum[0]);
  }
  __device__ T dot(T* b) {
    return dot(0, [&](int p) { return piece_at(b + row(p)); });
  }

  __device__ void subtract(T t, T* b) {
#pragma unroll
    for (int p = 0; p < pieces(); ++p) {
      const Piece<T> piece = piece_at(b + row(p));
      for (int e = 0; e < width; ++e) c_[p].value[e] = fma(-t, piece.value[e], c_[p].value[e]);
    }
  }

  __device__ T reflect(int j) {
    const T gamma = reflector(j).gamma;
    const T t = dot(vector(j)) * gamma;
    subtract(t, vector(j));
    return t;
  }

  __device__ void note_in_r(int j, int index, T t) const {
    if (team_.member == 0 && index > j && index < layout_.padded)
      factor_[layout_.r_row(j) + index] = t;
  }

  /// Turns each t into x, from the last row up. Registers have no addresses, so the loops that
  /// choose one are unrolled.
  __device__ void substitute() {
#pragma unroll
    for (int p = pieces() - 1; p >= 0; --p) {
      for (int member = team_.size - 1; member >= 0; --member) {
        const int first = (p * team_.size + member) * width;
#pragma unroll
        for (int e = width - 1; e >= 0; --e) {
          if (first + e >= layout_.columns) continue;
          T* const r = factor_ + layout_.r_row(first + e);
          const T pivot = reflector(first + e).pivot;
          // Past the last column x is zero, so any entries of the row will do there.
          const T known = dot(p, [&](int later) {
            const Piece<T> piece =
                piece_at(r + min(max(row(later), first), layout_.padded - width));
            return later == p && row(p) < first ? Piece<T>{} : piece;
          });
          T& x = c_[p].value[e];
          if (member == team_.member) x = (x - known) * pivot;
        }
      }
    }
  }

  const FactorLayout<T>& layout_;
  Team team_;
  T* factor_;
  Pieces<T, entries / width> c_;
};

}  // namespace kernfold::kernels::linalg
