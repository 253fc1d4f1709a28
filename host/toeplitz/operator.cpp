// A product with a small matrix is direct, and with any other it is a convolution. A Hankel level
// is a Toeplitz one with its columns reversed. A circulant level of an awkward length is a Toeplitz
// one too, which is less work than the two transforms of a chirp.
#include <algorithm>
#include <vector>

#include "host/linalg/plan_map.hpp"
#include "host/toeplitz/convolver.hpp"
#include "host/toeplitz/symbol.hpp"
#include "kernels/core/each.hpp"

namespace kernfold::toeplitz {

template <class T>
struct Operator<T>::Plan : detail::PlanBase {
  using Symbol = kernels::toeplitz::Symbol<kernels::Plain<T>>;

  /// The entries of x or of y.
  struct Side {
    std::vector<Index> extents;  ///< Each level's, and then the block's.
    Index size = 1;
    /// If the convolver needs them in another order: the axes of the copies there and back.
    std::vector<Axis> there;
    std::vector<Axis> back;
    T* copies = nullptr;
    /// For a direct product, the matrix whose outputs these are.
    kernels::toeplitz::DenseLayout layout{};
    T* matrix = nullptr;
  };

  Plan(const Executor& owner, const OperatorOptions& given, const View<const T>& values)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::toeplitz::ProductKernels<T>>(context)),
        options(given),
        chosen{std::vector<Index>(given.levels.size(), 1), 1, ProductMethod::direct} {
    const Symbol symbol = checked_symbol(executor, options, values);
    for (const OperatorLevel& level : options.levels) {
      rows.extents.push_back(level.rows);
      columns.extents.push_back(level.columns);
    }
    rows.extents.push_back(options.block_rows);
    columns.extents.push_back(options.block_columns);
    for (Side* side : {&rows, &columns}) side->size = Shape(side->extents).size();
    if (values.size() == 0) return;

    choose_order(symbol);
    const bool direct = options.method == ProductMethod::automatic
                            ? kernels.prefers_dense(convolution_of(without_symmetries(options)),
                                                    static_cast<double>(rows.size),
                                                    static_cast<double>(columns.size))
                            : options.method == ProductMethod::direct;
    direct ? write_matrices(symbol) : transform(symbol, values.data());
  }

  /// Leaves out levels of one entry. A CPU's lanes run along the last level, and only that one can
  /// be split, so the longest goes there if it has to.
  void choose_order(const Symbol& symbol) {
    for (int l = 0; l < symbol.rank; ++l) {
      if (symbol.extent(l) > 1 || (order.empty() && l + 1 == symbol.rank)) order.push_back(l);
    }
    const auto size = [&](int l) { return std::max(rows.extents[l], columns.extents[l]); };
    const auto longest = std::ranges::max_element(order, {}, size);
    const Index line = size(order.back()) * std::max(options.block_rows, options.block_columns);
    const bool too_short =
        line * sizeof(kernels::Real<T>) < 96 && size(*longest) >= 2 * size(order.back());
    const bool too_long = size(*longest) > std::max<Index>(8192, size(order.back()));
    if (context.backend == Backend::cpu && (too_short || too_long))
      std::rotate(longest, longest + 1, order.end());
  }

  [[nodiscard]] Convolution convolution_of(Symmetries symmetries) const {
    const auto reordered = [&](unsigned bits) {
      unsigned result = 0;
      for (std::size_t i = 0; i < order.size(); ++i) result |= (bits >> order[i] & 1) << i;
      return static_cast<std::uint16_t>(result);
    };
    for (auto& term : symmetries.terms) term.odd = reordered(term.odd);
    Convolution convolution{{},
                            {static_cast<int>(options.block_rows),
                             static_cast<int>(options.block_columns), symmetries.terms},
                            static_cast<int>(symmetries.entry_of_table.size()),
                            symmetries.conjugate,
                            options.batch};
    convolution.by_cufft = options.method == ProductMethod::cufft;
    for (const int l : order)
      convolution.levels.push_back(
          dimension_of(options.levels[l], (symmetries.mirrored >> l & 1) == 1));
    return convolution;
  }

  void write_matrices(const Symbol& symbol) {
    detail::require_memory(
        executor, "a direct product",
        2.0 * sizeof(T) * static_cast<double>(rows.size) * static_cast<double>(columns.size));
    for (const auto& [out, in] : {std::pair(&rows, &columns), std::pair(&columns, &rows)}) {
      out->layout = kernels.dense_layout(out->size, in->size);
      out->matrix = allocate<T>(out->layout.size());
      clear(out->matrix, out->layout.size());
      for_each_entry(context, kernels::toeplitz::WriteMatrix<kernels::Plain<T>>{
                                  out->size, in->size, symbol, out == &columns, out->layout,
                                  kernels::as_plain(out->matrix)});
    }
  }

  void transform(const Symbol& symbol, const T* values) {
    const Symmetries symmetries = find_symmetries(executor, symbol);
    const Convolution convolution = convolution_of(symmetries);
    convolver = make_convolver<T>(*this, convolution);
    chosen.method = convolution.by_cufft ? ProductMethod::cufft : ProductMethod::fft;
    chosen.batch = convolver->together;
    plan_copies(rows);
    plan_copies(columns);

    kernels::toeplitz::Source<T> source{};
    for (std::size_t i = 0; i < order.size(); ++i) {
      Index stride = symbol.block();
      for (int l = order[i] + 1; l < symbol.rank; ++l) stride *= symbol.extent(l);
      const auto [origin, axis] = offsets_of(options.levels[order[i]], stride);
      values += origin;
      source.axes[i] = axis;
      chosen.lengths[order[i]] = convolver->lengths[i];
    }
    PlanBase temporary(executor);
    const auto load = convolver->loader(memory_of(temporary));
    for (int table = 0; table < convolution.tables; ++table) {
      source.origin = values + symmetries.entry_of_table[table];
      load(table, source);
    }
  }

  void plan_copies(Side& side) {
    const auto reversed = [&](int l) {
      return &side == &columns && options.levels[l].structure == Structure::hankel;
    };
    if (std::ranges::is_sorted(order) && std::ranges::none_of(order, reversed)) return;
    std::vector<int> given = order;
    std::ranges::sort(given);
    // (vectors, the levels in the order `to`, the block), from the same in the order `from`.
    const auto axes = [&](const std::vector<int>& from, const std::vector<int>& to) {
      std::vector<Axis> all{{1, 1, side.size}};
      for (const int l : to) {
        Index stride = side.extents.back();
        for (auto later = from.rbegin(); *later != l; ++later) stride *= side.extents[*later];
        all.push_back({side.extents[l], side.extents[l], reversed(l) ? -stride : stride});
      }
      all.push_back({side.extents.back(), side.extents.back(), 1});
      return all;
    };
    side.there = axes(given, order);
    side.back = axes(order, given);
    copied = std::clamp<Index>((1 << 18) / std::max(rows.size, columns.size), convolver->together,
                               options.batch);
    side.copies = allocate<T>(copied * side.size);
  }

  void copy(std::vector<Axis>& axes, Index count, const T* from, T* to) const {
    axes[0].extent = axes[0].valid = count;
    kernels.reindex(context, kernels::toeplitz::Reindex<T>::of(axes, false, from, to));
  }

  void convolve(Side& in, Side& out, const T* x, T* y, Index count, Apply how) const {
    for (Index first = 0; first < count; first += copied) {
      const Index now = std::min(copied, count - first);
      const T* const from = x + first * in.size;
      T* const to = y + first * out.size;
      if (in.copies) copy(in.there, now, from, in.copies);
      convolver->apply(in.copies ? in.copies : from, out.copies ? out.copies : to, now, how);
      if (out.copies) copy(out.back, now, out.copies, to);
    }
  }

  const kernels::toeplitz::ProductKernels<T>& kernels;
  OperatorOptions options;
  OperatorReport chosen;
  Side rows;
  Side columns;
  std::vector<int> order;          ///< The levels of the convolution.
  Index copied = Shape::max_size;  ///< How many vectors the sides' copies hold.
  std::unique_ptr<Convolver<T>> convolver;
};

template <class T>
Operator<T>::Operator(const Executor& executor, const OperatorOptions& options,
                      const View<const T>& symbol) {
  const detail::DeviceScope scope(executor, "toeplitz::Operator");
  plan_ = detail::make_plan<Plan>(executor, options, symbol);
}

template <class T>
Operator<T>::Operator(Operator&&) noexcept = default;
template <class T>
Operator<T>& Operator<T>::operator=(Operator&&) noexcept = default;
template <class T>
Operator<T>::~Operator() = default;

template <class T>
void Operator<T>::apply(const View<const T>& x, const View<T>& y, Apply how) {
  Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor, "toeplitz::Operator::apply");
  auto& in = how == Apply::plain ? plan.columns : plan.rows;
  auto& out = how == Apply::plain ? plan.rows : plan.columns;
  const Index count = detail::require_batch({"x", x}, std::span<const Index>(in.extents));
  if (detail::require_batch({"y", y}, std::span<const Index>(out.extents)) != count) {
    detail::reject("y has shape {}; x holds {} vectors", to_string(y.shape()), count);
  }
  detail::require_operands(plan.executor, {{"x", x}}, {"y", y});
  if (plan.convolver) {
    plan.convolve(in, out, x.data(), y.data(), count, how);
  } else if (out.matrix && count > 0) {
    plan.kernels.multiply(
        plan.context, {out.layout, count, how == Apply::adjoint, out.matrix, x.data(), y.data()});
  } else {
    plan.clear(y.data(), y.size());
  }
}

template <class T>
Operator<T>::operator linalg::LinearMap<T>() & {
  return linalg::PlanMap<T>{Shape(plan_->columns.extents), Shape(plan_->rows.extents), true,
                            [this](const auto& x, const auto& y) { apply(x, y); }};
}

template <class T>
OperatorReport Operator<T>::report() const {
  return plan_->chosen;
}

template <class T>
std::size_t Operator<T>::bytes() const {
  return plan_->bytes();
}

template class Operator<float>;
template class Operator<double>;
template class Operator<std::complex<float>>;
template class Operator<std::complex<double>>;

}  // namespace kernfold::toeplitz
