// Products with a small stored matrix. Lanes hold outputs, and a tile of a few vectors of them for
// a few right-hand sides stays in registers. A matrix of few or long rows takes dot products.
#if defined(KERNFOLD_TOEPLITZ_DENSE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_DENSE_INL
#undef KERNFOLD_TOEPLITZ_DENSE_INL
#else
#define KERNFOLD_TOEPLITZ_DENSE_INL
#endif

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/toeplitz/product/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

template <class T>
DenseLayout dense_layout_of(Index outputs, Index inputs) {
  constexpr Index width = lanes<Real<T>>;
  if (inputs > 1024 || (2 * outputs <= width && inputs >= 4 * width))
    return {outputs, inputs, inputs, 1};
  return {outputs, inputs, 1, round_up(outputs, width)};
}

/// `tall` vectors of outputs from `first` on, for `wide` right-hand sides from `vector` on.
template <int tall, int wide, class T>
inline void dense_tile(const DenseProduct<T>& job, Index first, Index vector) {
  const auto [outputs, inputs, output_stride, input_stride] = job.layout;
  const T* const x = job.x + vector * inputs;
  PackOf<T, tall> sums[wide];
  for (auto& sum : sums) sum = splat<tall>(T{});
  for (Index j = 0; j < inputs; ++j) {
    auto entries = load<tall>(job.matrix + j * input_stride + first);
    if constexpr (is_complex<T>)
      entries.im = entries.im * Pack<Real<T>, tall>(job.conjugated ? -1 : 1);
#pragma GCC unroll 8
    for (int k = 0; k < wide; ++k)
      sums[k] = mul_add(entries, splat<tall>(x[k * inputs + j]), sums[k]);
  }
#pragma GCC unroll 8
  for (int k = 0; k < wide; ++k)
    store_first(sums[k], job.y + (vector + k) * outputs + first, outputs - first);
}

template <int tall, int wide, class T>
inline void dense_tiles(const DenseProduct<T>& job, Index first, Index vector) {
  constexpr Index step = tall * lanes<Real<T>>;
  for (; first + step <= job.layout.input_stride; first += step)
    dense_tile<tall, wide>(job, first, vector);
  if constexpr (tall > 1) dense_tiles<tall / 2, wide>(job, first, vector);
}

template <class T>
HWY_NOINLINE HWY_FLATTEN void dense_by_columns(const DenseProduct<T> job, Share vectors) {
  constexpr int parts = is_complex<T> ? 2 : 1;
  constexpr int wide = 4;
  Index vector = vectors.begin;
  for (; vector + wide <= vectors.end; vector += wide)
    dense_tiles<registers / 8 / parts, wide>(job, 0, vector);
  for (; vector < vectors.end; ++vector) dense_tiles<8 / parts, 1>(job, 0, vector);
}

/// Long sums are taken in pieces, which keeps their rounding small.
template <class T>
HWY_NOINLINE HWY_FLATTEN void dense_by_rows(const DenseProduct<T> job, Share vectors) {
  const auto [outputs, inputs, output_stride, input_stride] = job.layout;
  constexpr Index piece = 1024;
  for (Index vector = vectors.begin; vector < vectors.end; ++vector) {
    for (Index i = 0; i < outputs; ++i) {
      Wide<T> sum{};
      for (Index first = 0; first < inputs; first += piece) {
        const Index count = std::min(piece, inputs - first);
        const T* const row = job.matrix + i * output_stride + first;
        const T* const x = job.x + vector * inputs + first;
        sum += is_complex<T> && job.conjugated ? dot<true>(row, x, count) : dot(row, x, count);
      }
      job.y[vector * outputs + i] = static_cast<T>(sum);
    }
  }
}

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
