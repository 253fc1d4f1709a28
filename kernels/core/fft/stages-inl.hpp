// The definition of LineFft. Only cpu.cpp includes this.
#if defined(KERNFOLD_CORE_FFT_STAGES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_CORE_FFT_STAGES_INL
#undef KERNFOLD_CORE_FFT_STAGES_INL
#else
#define KERNFOLD_CORE_FFT_STAGES_INL
#endif

#include "kernels/core/fft/lines-inl.hpp"
#include "kernels/core/opaque-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {
namespace {

/// One stage of one part.
template <class R>
struct Sweep {
  Sweep(const LineFft<R>& fft, int part, std::size_t number, Lines<R> source, Lines<R> target)
      : stage(fft.tree.stages[number]), from(source), to(target) {
    if (number > 0) stage.nodes >>= fft.parts - 1;
    powers = fft.tree.powers.data() + stage.powers + part * stage.nodes * (stage.radix - 1);
  }

  /// Calls work(x, powers, node) on the entries of each butterfly.
  template <int r, bool add, class Work>
  void for_each(Lookahead* ahead, const Work& work) const {
    const Sweep own = *this;  // No store can alias a local copy.
    const Index span = own.stage.span;
    for (Index node = 0; node < own.stage.nodes; ++node) {
      for (Index j = node * r * span; j < (node * r + 1) * span; ++j) {
        if (ahead) ahead->advance();
        Bundle<R> x[r];
        const Bundle<R>* in = &own.from[j];
#pragma GCC unroll 16
        for (int q = 0; q < r; ++q, in = opaque(in) + span * own.from.stride) x[q] = opaque(*in);
        work(x, own.powers + node * (r - 1), node);
        Bundle<R>* out = &own.to[j];
#pragma GCC unroll 16
        for (int q = 0; q < r; ++q, out = opaque(out) + span * own.to.stride)
          *out = add ? *out + x[q] : x[q];
      }
    }
  }

  Stage stage;
  const Complex<R>* powers;
  Lines<R> from;
  Lines<R> to;
};

template <class R>
using Formulas = Butterfly<R, Pack<R>>;

template <int r, class R>
HWY_NOINLINE HWY_FLATTEN void split_stage(const Sweep<R>& sweep, Lookahead* ahead) {
  sweep.template for_each<r, false>(
      ahead, [](auto& x, auto* powers, Index) HWY_ATTR { Formulas<R>::split(x, powers); });
}

template <int r, bool add, class R>
HWY_NOINLINE HWY_FLATTEN void join_stage(const Sweep<R>& sweep, Lookahead* ahead) {
  sweep.template for_each<r, add>(
      ahead, [](auto& x, auto* powers, Index) HWY_ATTR { Formulas<R>::join(x, powers); });
}

template <int r, class R>
HWY_NOINLINE HWY_FLATTEN void leaf_stage(const Sweep<R>& sweep, const LeafFactors<R> factors,
                                         Lookahead* ahead) {
  sweep.template for_each<r, false>(ahead, [&](auto& x, auto* powers, Index node) HWY_ATTR {
    Formulas<R>::split(x, powers);
    const Pack<R>* factor = factors.data + node * r * factors.step;
    const auto multiply = [&](const auto& product) HWY_ATTR {
#pragma GCC unroll 16
      for (int k = 0; k < r; ++k, factor = opaque(factor) + factors.step) x[k] = product(x[k]);
    };
    if (factors.real) {
      multiply([&](const Bundle<R>& a) HWY_ATTR { return a * factor[0]; });
    } else if (factors.conjugated) {
      multiply([&](const Bundle<R>& a)
                   HWY_ATTR { return a * Bundle<R>{factor[0], Pack<R>(0) - factor[1]}; });
    } else {
      multiply([&](const Bundle<R>& a)
                   HWY_ATTR { return a * Bundle<R>{opaque(factor[0]), opaque(factor[1])}; });
    }
    Formulas<R>::join(x, powers);
  });
}

template <class R>
void split(const Sweep<R>& sweep, Lookahead* ahead) {
  with_radix<largest_radix>(sweep.stage.radix, [&](auto r) { split_stage<r>(sweep, ahead); });
}

template <class R>
void join(const Sweep<R>& sweep, bool add, Lookahead* ahead) {
  with_radix<largest_radix>(sweep.stage.radix, [&](auto r) {
    (add ? join_stage<r, true, R> : join_stage<r, false, R>)(sweep, ahead);
  });
}

/// Inverts the stages before number `end`.
template <class R>
void join_all(const LineFft<R>& fft, int part, std::size_t end, Lines<R> from, Lines<R> to,
              bool add, Lookahead* ahead) {
  const std::size_t first = fft.parts - 1;
  while (--end > first) join<R>({fft, part, end, from, from}, false, ahead);
  join<R>({fft, part, first, from, to}, add, ahead);
}

inline std::vector<int> radices_of(Index size, bool skew) {
  std::vector<int> radices = quickest_radices(size, largest_radix);
  if (skew) radices.insert(radices.begin(), 2);
  return radices;
}

}  // namespace

template <class R>
LineFft<R>::LineFft(Index size_of_part, bool skew)
    : size(size_of_part), parts(skew ? 2 : 1), tree(radices_of(size, skew), skew) {}

template <class R>
Index LineFft<R>::butterflies() const {
  Index count = 0;
  for (std::size_t s = parts - 1; s < tree.stages.size(); ++s) count += size / tree.stages[s].radix;
  return count;
}

template <class R>
void LineFft<R>::split_root(Lines<R> lines) const {
  split<R>({*this, 0, 0, lines, lines}, nullptr);
}

template <class R>
void LineFft<R>::forward(int part, Lines<R> from, Lines<R> to, Lookahead* ahead) const {
  for (std::size_t s = parts - 1; s < tree.stages.size(); ++s, from = to)
    split<R>({*this, part, s, from, to}, ahead);
}

template <class R>
void LineFft<R>::inverse(int part, Lines<R> from, Lines<R> to, bool add, Lookahead* ahead) const {
  join_all(*this, part, tree.stages.size(), from, to, add, ahead);
}

template <class R>
void LineFft<R>::filter(int part, Lines<R> from, Lines<R> work, Lines<R> to, bool add,
                        const LeafFactors<R>& factors, Lookahead* ahead) const {
  const std::size_t first = parts - 1;
  const std::size_t last = tree.stages.size() - 1;
  for (std::size_t s = first; s < last; ++s, from = work)
    split<R>({*this, part, s, from, work}, ahead);
  with_radix<largest_radix>(tree.stages[last].radix, [&](auto r) {
    leaf_stage<r, R>({*this, part, last, from, work}, factors, ahead);
  });
  if (last > first) return join_all(*this, part, last, work, to, add, ahead);
  for (Index i = 0; i < size; ++i) to[i] = add ? to[i] + work[i] : work[i];
}

template class LineFft<float>;
template class LineFft<double>;

}  // namespace kernfold::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
