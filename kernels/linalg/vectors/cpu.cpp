#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/linalg/vectors/cpu.cpp"
#include <hwy/foreach_target.h>

#include <algorithm>
#include <array>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/core/registry-inl.hpp"
#include "kernels/linalg/vectors/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::linalg::HWY_NAMESPACE {
namespace {

using namespace kernels::HWY_NAMESPACE;

/// The entries of w that stay in the L1 cache while the whole basis passes.
constexpr Index segment = 1024;

/// `segments` counts those of every problem.
template <class T>
HWY_FLATTEN void add_dots(const Basis<T> basis, const T* w, Wide<T>* sums, Share segments) {
  const Index each = ceil_div(basis.size, segment);
  std::array<T, segment> conjugated;
  for (Index s = segments.begin; s < segments.end; ++s) {
    const Index first = s / each * basis.size + s % each * segment;
    const Index length = std::min(segment, basis.size - s % each * segment);
    if (is_complex<T> && (!basis.bilinear || basis.vectors > 1)) {
      for (Index i = 0; i < length; ++i) conjugated[i] = conjugate(w[first + i]);
    }
    for (Index j = 0; j < basis.vectors; ++j) {
      const bool plain = !is_complex<T> || (basis.bilinear && j == 0);
      const T sum = dot(basis.basis + j * basis.stride + first,
                        plain ? w + first : conjugated.data(), length);
      sums[j * basis.count + s / each] += Wide<T>(plain ? sum : conjugate(sum));
    }
  }
}

template <class T>
HWY_FLATTEN void combine_segments(const Basis<T> basis, const T* coefficients, T* w,
                                  Share segments) {
  constexpr Index step = lanes<Real<T>>;
  const Index each = ceil_div(basis.size, segment);
  std::array<T, segment> sums;
  for (Index s = segments.begin; s < segments.end; ++s) {
    const Index first = s / each * basis.size + s % each * segment;
    const Index length = std::min(segment, basis.size - s % each * segment);
    std::fill_n(sums.data(), length, T{});
    for (Index j = 0; j < basis.vectors; ++j) {
      const T coefficient = coefficients[j * basis.count + s / each];
      const T* const vector = basis.basis + j * basis.stride + first;
      Index i = 0;
      for (; i + step <= length; i += step)
        store(mul_add(splat(coefficient), load(vector + i), load(&sums[i])), &sums[i]);
      for (; i < length; ++i) sums[i] += coefficient * vector[i];
    }
    std::copy_n(sums.data(), length, w + first);
  }
}

template <class T>
class RowProduct {
 public:
  RowProduct(const Sparse<T>& matrix, const T* x, Index count, T* y, bool add)
      : matrix_(matrix), x_(x), count_(count), y_(y), add_(add) {}

  /// Lanes hold right-hand sides. Those left over go one by one, bound by the loads of x.
  HWY_FLATTEN void run(Share rows) const {
    constexpr Index step = lanes<Real<T>>;
    for (Index row = rows.begin; row < rows.end; ++row) {
      Index c = 0;
      for (; c + 4 * step <= count_; c += 4 * step) by_lanes<4>(row, c);
      for (; c + step <= count_; c += step) by_lanes<1>(row, c);
      for (; c < count_; ++c) alone(row, c);
    }
  }

 private:
  void put(Index row, Index c, const T& sum) const {
    T& entry = y_[c * matrix_.rows + row];
    entry = add_ ? entry + sum : sum;
  }

  template <int N>
  void by_lanes(Index row, Index first) const {
    auto sum = splat<N>(T{});
    for (Index e = matrix_.starts[row]; e < matrix_.starts[row + 1]; ++e) {
      sum = mul_add(splat<N>(matrix_.values[e]), load<N>(x_ + matrix_.columns[e] * count_ + first),
                    sum);
    }
    std::array<T, N * lanes<Real<T>>> sums;
    store(sum, sums.data());
    for (Index c = 0; c < std::ssize(sums); ++c) put(row, first + c, sums[c]);
  }

  void alone(Index row, Index c) const {
    const auto term = [&](Index e) HWY_ATTR {
      return matrix_.values[e] * x_[matrix_.columns[e] * count_ + c];
    };
    std::array<T, 4> sums{};
    Index e = matrix_.starts[row];
    for (; e + 4 <= matrix_.starts[row + 1]; e += 4) {
      for (int i = 0; i < 4; ++i) sums[i] += term(e + i);
    }
    for (; e < matrix_.starts[row + 1]; ++e) sums[0] += term(e);
    put(row, c, (sums[0] + sums[1]) + (sums[2] + sums[3]));
  }

  Sparse<T> matrix_;
  const T* x_;
  Index count_;
  T* y_;
  bool add_;
};

template <class T>
class VectorCpu final : public VectorKernels<T> {
 public:
  [[nodiscard]] Index scratch_bytes(const Context& context, Index results) const override {
    return context.threads * round_up(results, 16) * Index{sizeof(Wide<T>)};
  }

  void dots(const Context& context, const Basis<T>& basis, const T* w, T* results,
            const Coefficients<T>& next, void* scratch) const override {
    const Index count = basis.vectors * basis.count;
    const Index stride = round_up(count, 16);
    const Index segments = basis.count * ceil_div(basis.size, segment);
    const int workers = worker_count(context, segments, basis.vectors * segment / 2);
    auto* const sums = static_cast<Wide<T>*>(scratch);
    std::fill_n(sums, workers * stride, Wide<T>{});
    share_out(workers, segments,
              [&](Share share) { add_dots(basis, w, sums + share.worker * stride, share); });
    for (Index i = 0; i < count; ++i) {
      for (int worker = 1; worker < workers; ++worker) sums[i] += sums[worker * stride + i];
      results[i] = T(sums[i]);
    }
    for (Index c = 0; c < basis.count; ++c) next.compute(results, basis.vectors, basis.count, c);
  }

  void combine(const Context& context, const Basis<T>& basis, const T* coefficients,
               T* w) const override {
    parallel_for(context, basis.count * ceil_div(basis.size, segment), basis.vectors * segment / 2,
                 [&](Share segments) { combine_segments(basis, coefficients, w, segments); });
  }

  /// `rows` is small, so each is one stream.
  void transpose(const Context& context, const T* from, Index rows, Index columns,
                 T* to) const override {
    parallel_for(context, columns, rows, [=](Share share) {
      for (Index column = share.begin; column < share.end; ++column) {
        for (Index row = 0; row < rows; ++row)
          to[column * rows + row] = from[row * columns + column];
      }
    });
  }

  void multiply(const Context& context, const Sparse<T>& matrix, const T* x, Index count, T* y,
                bool add) const override {
    const RowProduct<T> product(matrix, x, count, y, add);
    // Workers get equal entries, not equal rows.
    const auto row_at = [&](Index entry) {
      return entry == matrix.entries + 1
                 ? matrix.rows
                 : std::lower_bound(matrix.starts, matrix.starts + matrix.rows, entry) -
                       matrix.starts;
    };
    parallel_for(context, matrix.entries + 1, 1 + count / 2, [&](Share entries) {
      product.run({entries.worker, row_at(entries.begin), row_at(entries.end)});
    });
  }
};

}  // namespace
}  // namespace kernfold::kernels::linalg::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

KERNFOLD_REGISTER_CPU(linalg, VectorCpu)
