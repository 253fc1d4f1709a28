// A convolution of p levels in 2 p - 1 passes, none of which stores padding or moves an axis. Each
// forward pass turns one level of (vectors, levels.., components) into its frequencies. One more
// transforms the last level, multiplies and transforms back, and the inverse passes follow. A long
// level counts as several.
#include "host/toeplitz/fused_convolver.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <optional>

#include "kernels/core/each.hpp"
#include "kernels/toeplitz/product/interface.hpp"

namespace kernfold::toeplitz {
namespace {

namespace steps = kernels::toeplitz;
using Limits = steps::Subtree<double>;

/// `count` radices up to `most` whose product is `length`, in rising order, or else none. The last
/// is as small as it can be.
std::vector<int> radices_of(Index length, int count, int most) {
  for (const int last : {1, 2, 3, 4, 5, 6, 7, 8, 10, Limits::largest_radix}) {
    if (last > most || length % last != 0) continue;
    if (count == 1 && length == last && last <= Limits::largest_first_radix) return {last};
    if (count == 1) continue;
    if (auto radices = radices_of(length / last, count - 1, last); !radices.empty())
      return radices.push_back(last), radices;
  }
  return {};
}

/// The part of a level's tree that one pass does.
struct Cut {
  int halves;
  Index length = 0;
  std::vector<int> radices{};
  steps::Tile tile{};
};

/// Cuts levels into passes that the back end can do.
template <class T>
class Cutter {
 public:
  explicit Cutter(const kernels::Context& context) : context_(context) {}

  /// From the root down, or none. `components` is 0 unless the level is the last.
  [[nodiscard]] std::vector<Cut> operator()(const steps::Dimension& level, bool is_real,
                                            int components) const {
    const bool skew = !level.circulant;
    Index least = skew ? kernels::ceil_div(level.period, 2) : level.period;
    for (std::vector<Cut> cuts;; components = 0) {
      if (const auto top =
              cheapest(least, skew ? 2 * least : least, skew && !is_real ? 2 : 1, components))
        return cuts.insert(cuts.begin(), *top), cuts;
      // Short lines above and long ones below keep the accesses of both passes wide.
      std::optional<Cut> bottom;
      for (Index length = std::min<Index>(4 * std::lround(std::sqrt(least)), 1024);
           length > 1 && !bottom; --length) {
        if (skew ? std::has_single_bit(static_cast<unsigned>(length)) : least % length == 0)
          bottom = cheapest(length, length, 1, components);
      }
      if (!bottom) return {};
      cuts.insert(cuts.begin(), *bottom);
      least = kernels::ceil_div(least, bottom->length);
    }
  }

 private:
  /// Of the lengths from `least` to `most`. A stage costs about a third of what memory does.
  [[nodiscard]] std::optional<Cut> cheapest(Index least, Index most, int halves,
                                            int components) const {
    Cut best{halves};
    const auto cost = [](Index length, Index stages) { return length * (3 + stages); };
    for (const Index length : kernels::smooth_numbers(least, std::min(most, Limits::longest))) {
      for (int count = 2; count <= Limits::most_stages; ++count) {
        if (best.length > 0 && cost(length, count) >= cost(best.length, std::ssize(best.radices)))
          break;
        if (auto radices = radices_of(length, count, Limits::largest_radix); !radices.empty())
          best = {halves, length, std::move(radices)};
      }
    }
    if (best.length == 0) return std::nullopt;
    const auto tile = kernels::kernels_for<steps::ProductKernels<T>>(context_).tile(
        context_, halves, best.radices, components);
    if (!tile) return std::nullopt;
    best.tile = *tile;
    return best;
  }

  const kernels::Context& context_;
};

/// Makes the subtrees of one level in turn, and queues the writing of their twiddles.
template <class R>
class TreeWriter {
 public:
  TreeWriter(detail::PlanBase& plan, bool skew)
      : plan_(plan), job_{0, 1, skew ? 1 : 0, 2, 0, {}, nullptr} {}

  steps::Subtree<R> next(const Cut& cut) {
    const int leaves = cut.radices.back();
    steps::Subtree<R> tree{cut.halves,
                           static_cast<int>(cut.length),
                           static_cast<unsigned>(job_.columns),
                           leaves % 2 == 0 ? steps::Divisor(leaves) : steps::Divisor(),
                           steps::Divisor(cut.halves * cut.length / leaves),
                           static_cast<int>(cut.radices.size())};
    // The first stage of a skew circle has no twiddles, and a real signal keeps one of its halves.
    if (job_.first_number == 1 && job_.period == 2) branch(2, cut.halves, job_.digit_count);
    const int first_digit = job_.digit_count;
    int span = tree.length;
    for (int s = 0; s < tree.stage_count; ++s) {
      const int radix = cut.radices[s];
      auto job = job_;
      job.rows = steps::stored_powers(radix - 1);
      job.period *= radix;
      job.powers = plan_.allocate<kernels::Complex<R>>(job.rows * job.columns);
      for_each_entry(plan_.context, job);
      const int nodes = tree.frequencies() / span;
      span /= radix;
      tree.stages[s] = {radix, nodes, span, steps::Divisor(span), job.powers};
      branch(radix, radix, span == 1 ? first_digit : job_.digit_count);
    }
    return tree;
  }

 private:
  /// Gives each node `radix` children, of which `kept` exist. Their digit goes at `place`.
  void branch(int radix, int kept, int place) {
    if (kept > 1) {
      const auto digits = std::span(job_.digits).first(++job_.digit_count).subspan(place);
      std::shift_right(digits.begin(), digits.end(), 1);
      digits[0] = {kept, job_.period};
    }
    job_.columns *= kept;
    job_.period *= radix;
  }

  detail::PlanBase& plan_;
  steps::WritePowers<R> job_;  ///< As far as the stages that have been made.
};

template <class T>
class Fused final : public Convolver<T> {
  using R = kernels::Real<T>;
  using Value = kernels::Complex<R>;
  using Pass = steps::LinePass<R>;
  using Convolver<T>::lengths;
  using Convolver<T>::together;

 public:
  Fused(detail::PlanBase& plan, const Convolution& convolution,
        const std::vector<std::vector<Cut>>& cuts)
      : context_(plan.context),
        kernels_(kernels::kernels_for<steps::ProductKernels<T>>(context_)),
        convolution_(convolution),
        terms_(convolution.terms),
        adjoint_(terms_) {
    for (std::size_t l = 0; l < cuts.size(); ++l) add_level(plan, l, cuts[l]);
    adjoint_ = terms_.adjoint();
    allocate_tables(plan, convolution, tables_);
    together = vectors_together(convolution, points_);

    std::vector<Index> rows;
    std::vector<Index> columns;
    for (const steps::Dimension& level : convolution.levels)
      rows.push_back(level.rows), columns.push_back(level.columns);
    rows_ = passes_over(rows, terms_.outputs);
    columns_ = passes_over(columns, terms_.inputs);
    const auto input_of = [&](std::size_t p) {
      return plan.allocate<Value>(together * std::max(size_of(rows_[p]), size_of(columns_[p])));
    };
    const std::size_t last = steps_.size() - 1;
    inputs_.push_back(nullptr);
    for (std::size_t p = 1; p <= last; ++p) inputs_.push_back(input_of(p));
    outputs_ = inputs_;
    const bool is_square =
        rows_[last].from.size == columns_[last].from.size && terms_.outputs == terms_.inputs;
    if (last > 0 && !is_square) outputs_[last] = input_of(last);
  }

  typename Convolver<T>::Load loader(const steps::Allocate& allocate) override {
    const Index count = convolution_.own_tables ? together : 1;
    const Index bytes = count * points_ * Index{sizeof(Value)};
    const std::array arrays{allocate(bytes), allocate(bytes)};
    return [this, count, arrays, passes = passes_over(lengths, 1)](int table,
                                                                   const steps::Source<T>& source) {
      const std::size_t rank = lengths.size();
      std::array<Axis, Shape::max_rank> axes{{{count, count, source.vector_stride}}};
      for (std::size_t l = 0; l < rank; ++l) {
        axes[l + 1] = source.axes[l];
        axes[l + 1].extent = lengths[l];
        axes[l + 1].odd ^= !convolution_.levels[l].circulant;
      }
      kernels_.reindex(context_, steps::Reindex<T>::of({axes.data(), rank + 1}, false,
                                                       source.origin, static_cast<T*>(arrays[0])));
      for (std::size_t p = 0; p < passes.size(); ++p)
        kernels_.forward(context_, on(passes[p], count, arrays[p % 2], arrays[1 - p % 2]));
      const auto* const spectra = static_cast<const Value*>(arrays[passes.size() % 2]);
      for_each_entry(context_, tables_.keeping(spectra, count, table, points_));
    };
  }

  void apply(const T* x, T* y, Index count, Apply how) const override {
    const std::vector<Pass>& in = how == Apply::plain ? columns_ : rows_;
    const std::vector<Pass>& out = how == Apply::plain ? rows_ : columns_;
    const steps::Terms& terms = how == Apply::plain ? terms_ : adjoint_;
    const std::size_t last = in.size() - 1;
    const auto lines = static_cast<unsigned>(points_ / tables_.length());
    for (Index first = 0; first < count; first += together) {
      const auto input = [&](std::size_t p) -> const void* {
        return p == 0 ? static_cast<const void*>(x + first * size_of(in[0])) : inputs_[p];
      };
      const auto output = [&](std::size_t p) -> void* {
        return p == 0 ? static_cast<void*>(y + first * size_of(out[0])) : outputs_[p];
      };
      const auto now = [&](std::size_t p, Pass pass, const void* from, void* to) {
        pass.conjugated = p == 0 && how == Apply::transpose;
        return on(pass, std::min(together, count - first), from, to);
      };
      for (std::size_t p = 0; p < last; ++p)
        kernels_.forward(context_, now(p, in[p], input(p), inputs_[p + 1]));
      Pass both = in[last];
      both.to = reversed(out[last]).to;
      both.inner = terms.components();
      both.lines = lines * both.inner;
      kernels_.filter(context_,
                      {now(last, both, input(last), output(last)), lines, tables_, terms});
      for (std::size_t p = last; p-- > 0;)
        kernels_.inverse(context_, now(p, reversed(out[p]), output(p + 1), output(p)));
    }
  }

 private:
  struct Step {
    steps::Subtree<R> tree;
    steps::Tile tile;
    std::size_t level;
    bool is_top;  ///< Of its level.
    Index below;  ///< The length that the level's later passes have together.
  };

  void add_level(detail::PlanBase& plan, std::size_t l, const std::vector<Cut>& cuts) {
    const steps::Dimension& level = convolution_.levels[l];
    const bool skew = !level.circulant;
    // Opposite frequencies are simple to find only in these.
    const bool folds = level.mirrored && cuts.size() == 1 &&
                       (skew ? cuts[0].halves == 2 : cuts[0].radices.size() == 2);
    for (int t = 0; t < terms_.begin[terms_.outputs]; ++t) {
      if (l == 0) terms_.term[t].odd = 0;
      terms_.term[t].odd |= (convolution_.terms.term[t].odd >> l & 1) << tables_.rank;
    }
    Index below = 1;
    for (const Cut& cut : cuts) below *= cut.length;
    lengths.push_back(skew ? 2 * below : below);
    TreeWriter<R> writer(plan, skew);
    for (const Cut& cut : cuts) {
      below /= cut.length;
      steps_.push_back({writer.next(cut), cut.tile, l, &cut == cuts.data(), below});
      tables_.add_level(cut.halves * cut.length, folds, skew);
      points_ *= cut.halves * cut.length;
    }
  }

  /// The forward passes over one vector of these extents, without their memory.
  [[nodiscard]] std::vector<Pass> passes_over(std::span<const Index> extents,
                                              Index components) const {
    std::vector<Pass> passes;
    Index outer = 1;
    for (const auto& [tree, tile, level, is_top, below] : steps_) {
      const Index later = components * Shape(extents.subspan(level + 1)).size();
      const Index inner = below * later;
      passes.push_back(
          {.tree = tree,
           .tile = tile,
           .real = passes.empty() && !kernels::is_complex<T>,
           .lines = static_cast<unsigned>(outer * inner),
           .inner = static_cast<unsigned>(inner),
           .from = {nullptr, is_top ? extents[level] * later : tree.length * inner, inner},
           .to = {nullptr, tree.frequencies() * inner, inner}});
      outer *= tree.frequencies();
    }
    return passes;
  }

  /// Of what it reads.
  static Index size_of(const Pass& pass) { return pass.lines / pass.inner * pass.from.size; }

  static Pass reversed(Pass pass) { return std::swap(pass.from, pass.to), pass; }

  static Pass on(Pass pass, Index vectors, const void* from, void* to) {
    pass.lines *= vectors;
    pass.from.values = const_cast<void*>(from);
    pass.to.values = to;
    return pass;
  }

  const kernels::Context& context_;
  const steps::ProductKernels<T>& kernels_;
  Convolution convolution_;
  steps::Terms terms_;  ///< Their odd bits count passes, and not levels.
  steps::Terms adjoint_;
  std::vector<Step> steps_;
  Index points_ = 1;  ///< The frequencies of all the levels.
  steps::Tables<R> tables_{};
  std::vector<Pass> rows_;
  std::vector<Pass> columns_;
  /// What each forward pass reads, and each inverse one writes. The first are the caller's.
  std::vector<Value*> inputs_;
  std::vector<Value*> outputs_;
};

}  // namespace

template <class T>
std::unique_ptr<Convolver<T>> make_fused_convolver(detail::PlanBase& plan,
                                                   const Convolution& convolution) {
  if (convolution.by_cufft) return nullptr;
  const steps::Terms& terms = convolution.terms;
  std::vector<std::vector<Cut>> cuts;
  Index passes = 0;
  double entries =
      terms.components() * static_cast<double>(convolution.own_tables ? convolution.batch : 1);
  for (const steps::Dimension& level : convolution.levels) {
    const bool is_real = cuts.empty() && !kernels::is_complex<T>;
    const bool is_last = &level == &convolution.levels.back();
    cuts.push_back(Cutter<T>(plan.context)(level, is_real, is_last ? terms.components() : 0));
    if (cuts.back().empty()) return nullptr;
    for (const Cut& cut : cuts.back())
      ++passes, entries *= static_cast<double>(cut.halves * cut.length);
  }
  // A pass counts its lines in 32 bits, and a reflected term needs the whole line on the chip.
  if (entries >= 0x1p32 || passes > kernels::toeplitz::max_levels ||
      (cuts.back().size() > 1 && std::ranges::any_of(terms.term, &steps::Term::reflected)))
    return nullptr;
  return std::make_unique<Fused<T>>(plan, convolution, cuts);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define KERNFOLD_INSTANTIATE(T)                                                  \
  template std::unique_ptr<Convolver<T>> make_fused_convolver(detail::PlanBase&, \
                                                              const Convolution&);
// NOLINTEND(bugprone-macro-parentheses)

KERNFOLD_FOR_SCALARS(KERNFOLD_INSTANTIATE)
#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::toeplitz
