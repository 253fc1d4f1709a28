// Pack: a few Highway vectors that compute as one number, so that kernels read like their formulas
// and independent chains hide each other's latency.
//
// Like every *-inl.hpp, this is compiled once an instruction set; hence Highway's toggling guard.
#if defined(KERNFOLD_CORE_PACK_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_CORE_PACK_INL
#undef KERNFOLD_CORE_PACK_INL
#else
#define KERNFOLD_CORE_PACK_INL
#endif

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <bit>
#include <complex>
#include <cstdint>
#include <limits>
#include <numbers>

#include "kernels/core/math.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// The lanes in one vector of R.
template <class R>
inline constexpr Index lanes = hn::MaxLanes(hn::ScalableTag<R>());

/// The vector registers, from which kernels choose their tiles.
inline constexpr int registers = HWY_ARCH_X86 && HWY_TARGET > HWY_AVX3 ? 16 : 32;

// The operations are plain inline functions, not forced ones: the shared formulas that call them
// have no instruction set until they are inlined themselves. Kernels are HWY_FLATTEN instead.
template <class R, int N = 1>
struct Pack {
  using Tag = hn::ScalableTag<R>;

  Pack() = default;
  explicit Pack(R value) {
#pragma GCC unroll 16  // Or zeros become a call to memset.
    for (int i = 0; i < N; ++i) part[i] = hn::Set(Tag(), value);
  }

  // Implicit copies are made in 16-byte pieces, which stall the whole vectors loaded after them.
  Pack(const Pack& other) { *this = other; }
  Pack& operator=(const Pack& other) {  // NOLINT(bugprone-unhandled-self-assignment): harmless
#pragma GCC unroll 16
    for (int i = 0; i < N; ++i) {
#if HWY_TARGET == HWY_EMU128  // Its raw vectors are arrays.
      part[i] = other.part[i];
#else
      part[i].raw = other.part[i].raw;
#endif
    }
    return *this;
  }

  hn::Vec<Tag> part[N];
};

template <class R, int N>
struct PackMask {
  PackMask() {
  }  // An implicit one has no instruction set, and so cannot inline that of NEON's masks.

  hn::Mask<hn::ScalableTag<R>> part[N];
};

/// N vectors' worth of T, real or complex.
template <class T, int N = 1>
using PackOf = ValueOf<T, Pack<Real<T>, N>>;

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are a type and a declarator.
// Defines a function that applies `expression` to part i of its arguments, for each i.
#define KERNFOLD_PARTWISE(Result, signature, expression)     \
  template <class R, int N>                                  \
  inline Result<R, N> signature {                            \
    Result<R, N> result;                                     \
    for (int i = 0; i < N; ++i) result.part[i] = expression; \
    return result;                                           \
  }

// NOLINTEND(bugprone-macro-parentheses)

template <class R, int N>
using In = const Pack<R, N>&;

KERNFOLD_PARTWISE(Pack, operator+(In<R, N> a, In<R, N> b), hn::Add(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(Pack, operator-(In<R, N> a, In<R, N> b), hn::Sub(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(Pack, operator*(In<R, N> a, In<R, N> b), hn::Mul(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(Pack, operator/(In<R, N> a, In<R, N> b), hn::Div(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(PackMask, operator<(In<R, N> a, In<R, N> b), hn::Lt(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(Pack, min(In<R, N> a, In<R, N> b), hn::Min(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(Pack, max(In<R, N> a, In<R, N> b), hn::Max(a.part[i], b.part[i]))
KERNFOLD_PARTWISE(Pack, abs(In<R, N> a), hn::Abs(a.part[i]))
KERNFOLD_PARTWISE(Pack, sqrt(In<R, N> a), hn::Sqrt(a.part[i]))
KERNFOLD_PARTWISE(Pack, atan(In<R, N> a), hn::Atan(hn::ScalableTag<R>(), a.part[i]))
KERNFOLD_PARTWISE(Pack, mul_add(In<R, N> a, In<R, N> b, In<R, N> c),
                  hn::MulAdd(a.part[i], b.part[i], c.part[i]))
KERNFOLD_PARTWISE(Pack, neg_mul_add(In<R, N> a, In<R, N> b, In<R, N> c),
                  hn::NegMulAdd(a.part[i], b.part[i], c.part[i]))
KERNFOLD_PARTWISE(Pack, select(const PackMask<R, N>& mask, In<R, N> yes, In<R, N> no),
                  hn::IfThenElse(mask.part[i], yes.part[i], no.part[i]))

#undef KERNFOLD_PARTWISE

template <class R, int N>
inline bool any(const PackMask<R, N>& mask) {
  auto folded = mask.part[0];
  for (int i = 1; i < N; ++i) folded = hn::Or(folded, mask.part[i]);
  return !hn::AllFalse(hn::ScalableTag<R>(), folded);
}

template <class R, int N>
inline bool all(const PackMask<R, N>& mask) {
  auto folded = mask.part[0];
  for (int i = 1; i < N; ++i) folded = hn::And(folded, mask.part[i]);
  return hn::AllTrue(hn::ScalableTag<R>(), folded);
}

template <class R, int N>
inline R max_lane(const Pack<R, N>& a) {
  auto folded = a.part[0];
  for (int i = 1; i < N; ++i) folded = hn::Max(folded, a.part[i]);
  return hn::GetLane(hn::MaxOfLanes(hn::ScalableTag<R>(), folded));
}

template <class R, int N>
inline R sum_lanes(const Pack<R, N>& a) {
  auto folded = a.part[0];
  for (int i = 1; i < N; ++i) folded = hn::Add(folded, a.part[i]);
  return hn::GetLane(hn::SumOfLanes(hn::ScalableTag<R>(), folded));
}

template <class R, int N>
inline std::complex<R> sum_lanes(const Complex<Pack<R, N>>& a) {
  return {sum_lanes(a.re), sum_lanes(a.im)};
}

/// Gives `work` every register. Inlined into a long formula, a loop's own variables are spilled as
/// readily as those that only outlive it.
template <class R, int N, class Work>
HWY_NOINLINE HWY_FLATTEN void out_of_line(const Pack<R, N>& /*like*/, const Work& work) {
  work();
}

template <int N = 1, class T>
inline PackOf<T, N> splat(const T& value) {
  return broadcast<Pack<Real<T>, N>>(value);
}

/// No load or store needs alignment.
template <int N = 1, class T>
inline PackOf<T, N> load(const T* from) {
  const hn::ScalableTag<Real<T>> tag;
  PackOf<T, N> result;
  for (int i = 0; i < N; ++i, from += lanes<Real<T>>) {
    if constexpr (is_complex<T>) {
      hn::LoadInterleaved2(tag, reinterpret_cast<const Real<T>*>(from), result.re.part[i],
                           result.im.part[i]);
    } else {
      result.part[i] = hn::LoadU(tag, from);
    }
  }
  return result;
}

template <class R, int N>
inline void store(const Pack<R, N>& value, R* to) {
#pragma GCC unroll 16
  for (int i = 0; i < N; ++i) hn::StoreU(value.part[i], hn::ScalableTag<R>(), to + i * lanes<R>);
}

template <class R, int N>
inline void store(const Complex<Pack<R, N>>& value, std::complex<R>* to) {
  for (int i = 0; i < N; ++i) {
    hn::StoreInterleaved2(value.re.part[i], value.im.part[i], hn::ScalableTag<R>(),
                          reinterpret_cast<R*>(to + i * lanes<R>));
  }
}

/// The lanes before number `count`.
template <class R, int N>
inline PackMask<R, N> first_lanes(Index count) {
  PackMask<R, N> mask;
  for (int i = 0; i < N; ++i, count -= lanes<R>)
    mask.part[i] = hn::FirstN(hn::ScalableTag<R>(), std::clamp<Index>(count, 0, lanes<R>));
  return mask;
}

/// Whether a load or a store under a mask leaves the other lanes' memory alone, as AVX-512 does.
inline constexpr bool masks_memory = HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3;

/// Loads up to `count` lanes, and zeros for the others.
template <int N = 1, class T>
inline PackOf<T, N> load_first(const T* from, Index count) {
  if (count >= N * lanes<Real<T>>) return load<N>(from);
  if constexpr (masks_memory && !is_complex<T>) {
    const auto mask = first_lanes<T, N>(count);
    Pack<T, N> result;
    for (int i = 0; i < N; ++i)
      result.part[i] = hn::MaskedLoad(mask.part[i], hn::ScalableTag<T>(), from + i * lanes<T>);
    return result;
  } else if constexpr (masks_memory && N == 1) {
    const auto both = load_first<2>(reinterpret_cast<const Real<T>*>(from), 2 * count);
    PackOf<T> result;
    // Not qualified, since the scalar target has no such names.
    result.re.part[0] = ConcatEven(hn::ScalableTag<Real<T>>(), both.part[1], both.part[0]);
    result.im.part[0] = ConcatOdd(hn::ScalableTag<Real<T>>(), both.part[1], both.part[0]);
    return result;
  } else {
    std::array<T, N * lanes<Real<T>>> padded{};
    std::copy_n(from, count, padded.data());
    return load<N>(padded.data());
  }
}

/// Stores up to `count` lanes.
template <class V, class T>
inline void store_first(const V& value, T* to, Index count) {
  constexpr Index width = sizeof(V) / sizeof(T);
  if (count >= width) return store(value, to);
  if constexpr (masks_memory && !is_complex<T>) {
    constexpr int vectors = width / lanes<T>;
    const auto mask = first_lanes<T, vectors>(count);
    for (int i = 0; i < vectors; ++i)
      hn::BlendedStore(value.part[i], mask.part[i], hn::ScalableTag<T>(), to + i * lanes<T>);
  } else if constexpr (masks_memory) {
    std::array<Real<T>, 2 * width> parts;
    store(value, reinterpret_cast<T*>(parts.data()));
    store_first(load<2 * width / lanes<Real<T>>>(parts.data()), reinterpret_cast<Real<T>*>(to),
                2 * count);
  } else {
    std::array<T, width> padded;
    store(value, padded.data());
    std::copy_n(padded.data(), count, to);
  }
}

/// Transposes the vectors column(0) .. column(3) into rows of four, a lane a row, `stride` apart.
template <class R, class Column, class T>
inline void store_columns(const Column& column, T* to, Index stride) {
  alignas(64) std::array<R, 4 * lanes<R>> rows;
  hn::StoreInterleaved4(column(0), column(1), column(2), column(3), hn::ScalableTag<R>(),
                        rows.data());
  const hn::CappedTag<R, 4> tag;
  for (Index lane = 0; lane < lanes<R>; ++lane, to += stride) {
    if constexpr (std::is_same_v<T, R>) {
      for (Index k = 0; k < 4; k += hn::MaxLanes(tag))
        hn::StoreU(hn::Load(tag, &rows[4 * lane + k]), tag, to + k);
    } else {
      for (Index k = 0; k < 4; ++k) to[k] = static_cast<T>(rows[4 * lane + k]);
    }
  }
}

/// Rows of four that are `stride` apart, end to end in one vector.
template <class Tag, class R>
inline auto join_rows(Tag tag, const R* from, Index stride) {
  if constexpr (hn::MaxLanes(Tag()) <= 4) {
    return hn::LoadU(tag, from);
  } else {
    const hn::Half<Tag> half;
    // Not qualified, since the scalar target has no such name.
    return Combine(tag, join_rows(half, from + hn::MaxLanes(half) / 4 * stride, stride),
                   join_rows(half, from, stride));
  }
}

/// The reverse of store_columns.
template <class R>
inline void load_columns(const R* from, Index stride, Pack<R> (&column)[4]) {
  const hn::ScalableTag<R> tag;
  alignas(64) std::array<R, 4 * lanes<R>> rows;
#pragma GCC unroll 4
  for (Index i = 0; i < 4 * lanes<R>; i += lanes<R>)
    hn::Store(join_rows(tag, from + i / 4 * stride + i % 4, stride), tag, &rows[i]);
  hn::LoadInterleaved4(tag, rows.data(), column[0].part[0], column[1].part[0], column[2].part[0],
                       column[3].part[0]);
}

/// Exchanges the lanes of a square of vectors with their numbers, by repeated unshuffling.
template <class R>
inline void transpose(Pack<R> (&square)[lanes<R>]) {
  if constexpr (lanes<R> > 1) {
    const hn::ScalableTag<R> tag;
    constexpr int half = lanes<R> / 2;
#pragma GCC unroll 4
    for (int round = 1; round < lanes<R>; round *= 2) {
      Pack<R> next[lanes<R>];
#pragma GCC unroll 8
      for (int i = 0; i < half; ++i) {
        // Not qualified, since the scalar target has no such names.
        next[i].part[0] = ConcatEven(tag, square[2 * i + 1].part[0], square[2 * i].part[0]);
        next[half + i].part[0] = ConcatOdd(tag, square[2 * i + 1].part[0], square[2 * i].part[0]);
      }
#pragma GCC unroll 16
      for (int i = 0; i < lanes<R>; ++i) square[i] = next[i];
    }
  }
}

/// The address `bytes` past `base`, which need not exist.
inline const void* displaced(const void* base, Index bytes) {
  return std::bit_cast<const void*>(reinterpret_cast<std::uintptr_t>(base) +
                                    static_cast<std::uintptr_t>(bytes));
}

/// Asks for the cache line there.
inline void prefetch(const void* base, Index bytes) {
  __builtin_prefetch(displaced(base, bytes), 0, 2);
}

/// `value` with all but its last `count` lanes set to zero.
template <class R>
inline Pack<R> last_lanes(const Pack<R>& value, Index count) {
  Pack<R> result;
  const auto first = hn::FirstN(hn::ScalableTag<R>(), static_cast<std::size_t>(lanes<R> - count));
  result.part[0] = hn::IfThenZeroElse(first, value.part[0]);
  return result;
}

template <class R>
inline Complex<Pack<R>> last_lanes(const Complex<Pack<R>>& value, Index count) {
  return {last_lanes(value.re, count), last_lanes(value.im, count)};
}

/// sum over i < count of a[i] b[i], or of conj(a[i]) b[i]
template <bool conjugated = false, class T>
inline T dot(const T* a, const T* b, Index count) {
  constexpr Index step = lanes<Real<T>>;
  const auto first = [](auto value) HWY_ATTR {
    if constexpr (conjugated && is_complex<T>) value.im = decltype(value.im)(0) - value.im;
    return value;
  };
  auto wide = splat<4>(T{});
  auto single = splat(T{});
  T rest{};
  Index i = 0;
  for (; i + 4 * step <= count; i += 4 * step)
    wide = mul_add(first(load<4>(a + i)), load<4>(b + i), wide);
  for (; i + step <= count; i += step) single = mul_add(first(load(a + i)), load(b + i), single);
  for (; i < count; ++i) rest += (conjugated ? conjugate(a[i]) : a[i]) * b[i];
  return sum_lanes(wide) + sum_lanes(single) + rest;
}

/// The logarithm of positive normal numbers, to a few ulps.
template <class R, int N>
inline Pack<R, N> log(const Pack<R, N>& x) {
  using V = Pack<R, N>;
  constexpr int digits = std::numeric_limits<R>::digits - 1;
  constexpr R bias = std::numeric_limits<R>::max_exponent - 1;
  constexpr R unit = static_cast<R>(Index{1} << digits);  // Its last bit is worth 1.
  const hn::ScalableTag<R> tag;
  const hn::RebindToUnsigned<decltype(tag)> bits;
  const auto one = hn::BitCast(bits, hn::Set(tag, R{1}));
  const auto lowest = hn::BitCast(bits, hn::Set(tag, std::numbers::sqrt2_v<R> / 2));

  // x = 2^exponent mantissa, with the mantissa in [sqrt(1/2), sqrt 2).
  V exponent;
  V mantissa;
  for (int i = 0; i < N; ++i) {
    const auto word = hn::BitCast(bits, x.part[i]);
    const auto field = hn::ShiftRight<digits>(hn::Add(word, hn::Sub(one, lowest)));
    exponent.part[i] = hn::Or(hn::BitCast(tag, field), hn::Set(tag, unit));
    mantissa.part[i] = hn::BitCast(tag, hn::Sub(hn::Add(word, one), hn::ShiftLeft<digits>(field)));
  }

  // log mantissa = 2 atanh s. Over s, that is a Chebyshev fit in s^2 on |s| <= 3 - 2 sqrt 2.
  const V s = (mantissa - V(1)) / (mantissa + V(1));
  V series;
  if constexpr (std::is_same_v<R, double>) {
    constexpr std::array fit{2.0,
                             0.66666666666662083,
                             0.40000000011206506,
                             0.28571424138324161,
                             0.22222862280108716,
                             0.18140193802865991,
                             0.16621817152858928};
    series = horner(fit.data(), fit.size(), s * s);
  } else {
    constexpr std::array fit{2.0F, 0.666634995F, 0.408582694F};
    series = horner(fit.data(), fit.size(), s * s);
  }
  return mul_add(exponent - V(unit + bias), V(std::numbers::ln2_v<R>), series * s);
}

/// For x >= 0. The second term puts back what 1 + x rounds away, where that matters.
template <class R, int N>
inline Pack<R, N> log1p(const Pack<R, N>& x) {
  using V = Pack<R, N>;
  const V sum = V(1) + x;
  return mul_add(x - (sum - V(1)), max(V(0), V(1) - x), log(sum));
}

/// For y >= 0.
template <class R, int N>
inline Pack<R, N> atan2(const Pack<R, N>& y, const Pack<R, N>& x) {
  using V = Pack<R, N>;
  const V angle = atan(y / max(abs(x), V(std::numeric_limits<R>::min())));
  return select(x < V(0), V(std::numbers::pi_v<R>) - angle, angle);
}

}  // namespace kernfold::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
