// beta on the CPU. Lanes hold consecutive entries of beta.
#if defined(KERNFOLD_TOEPLITZ_CPU_BETA_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_TOEPLITZ_CPU_BETA_INL
#undef KERNFOLD_TOEPLITZ_CPU_BETA_INL
#else
#define KERNFOLD_TOEPLITZ_CPU_BETA_INL
#endif

#include <algorithm>
#include <array>
#include <cstdlib>

#include "kernels/core/pack-inl.hpp"
#include "kernels/core/parallel.hpp"
#include "kernels/toeplitz/form/interface.hpp"
#include "kernels/toeplitz/form/polynomial.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::toeplitz::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

/// Vectors in a tile of beta: eight accumulators cover the latency of two FMA pipes.
template <class T>
inline constexpr int beta_vectors = is_complex<T> ? 4 : 8;
template <class T>
inline constexpr Index beta_tile = beta_vectors<T> * lanes<Real<T>>;

/// The entries of one worker's two copies of u, which have a tile of zeros on each side.
template <class T>
constexpr Index padded_size(Index n) {
  return round_up(2 * n + 3 * beta_tile<T>, 64);
}

/// Entries [t, t + width) of beta, for width <= N vectors: beta(t) = sum_j u(t - j) v(step j).
template <int N, class T>
void convolve_tile(const T* u, const T* v, Index step, Index n, Index t, Index width, T* tile) {
  auto sum = splat<N>(T{});
  for (Index j = std::max<Index>(0, t - n + 1); j < std::min(n, t + width); ++j) {
    sum = mul_add(load<N>(u + t - j), splat<N>(v[step * j]), sum);
  }
  store_first(sum, tile, width);
}

/// Covers [t, extent) with tiles of N vectors and then of fewer. The last vector steps back over
/// entries that are already done rather than past the end.
template <int N, class T>
void convolve_from(const T* u, const T* v, Index step, Index n, Index t, T* beta) {
  constexpr Index width = N * lanes<Real<T>>;
  const Index extent = 2 * n - 1;
  for (; t + width <= extent; t += width) convolve_tile<N>(u, v, step, n, t, width, beta + t);
  if (t == extent) return;
  if constexpr (N > 1) {
    if (extent - t <= width / 2) return convolve_from<N / 2>(u, v, step, n, t, beta);
  }
  const Index last = std::max<Index>(0, extent - width);
  convolve_tile<N>(u, v, step, n, last, extent - last, beta + last);
}

template <class T>
HWY_FLATTEN void direct_beta(const Level<T>& level, Share pairs, T* padded) {
  const Index n = level.n;
  const auto u = [&](Index pair) {
    return padded + beta_tile<T> + (pair & 1) * (n + beta_tile<T>);
  };
  for (T* const zeros : {padded, u(0) + n, u(1) + n}) store(splat<beta_vectors<T>>(T{}), zeros);
  // A copy is made a pair ahead, since loads that straddle recent stores must wait for them.
  const auto copy = [&](Index pair) {
    if (pair < pairs.end && !level.skips(pair)) std::copy_n(level.u + pair * n, n, u(pair));
  };
  copy(pairs.begin);
  for (Index pair = pairs.begin; pair < pairs.end; ++pair) {
    copy(pair + 1);
    if (level.skips(pair)) continue;
    const T* const v = level.v + pair * n + (level.hankel ? 0 : n - 1);
    convolve_from<beta_vectors<T>>(u(pair), v, level.hankel ? 1 : -1, n, 0,
                                   level.beta + pair * (2 * n - 1));
  }
}

inline constexpr int polynomial_vectors = 2;
template <class T>
inline constexpr Index polynomial_tile = polynomial_vectors * lanes<Real<T>>;

/// `tiles` counts polynomial_tile entries of beta, pair by pair.
template <class T>
HWY_FLATTEN void polynomial_beta(const Level<T>& level, Share tiles) {
  using R = Real<T>;
  constexpr Index width = polynomial_tile<T>;
  const Index extent = 2 * level.n - 1;
  const Index tiles_a_pair = ceil_div(extent, width);
  for (Index tile = tiles.begin; tile < tiles.end; ++tile) {
    const Index pair = tile / tiles_a_pair;
    const Index t = tile % tiles_a_pair * width;
    // From integers, since float cannot subtract |k| from a large n.
    std::array<R, width> shift;
    std::array<R, width> length;
    for (Index i = 0; i < width; ++i) {
      const Index k = std::min(t + i - level.n + 1, level.n - 1);
      shift[i] = R(k);
      length[i] = R(level.n - std::abs(k));
    }
    const auto beta = Polynomials<T>{level, pair}.beta(load<polynomial_vectors>(shift.data()),
                                                       load<polynomial_vectors>(length.data()));
    store_first(beta, level.beta + pair * extent + t, extent - t);
  }
}

}  // namespace kernfold::kernels::toeplitz::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
