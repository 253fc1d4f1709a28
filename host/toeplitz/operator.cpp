// A Toeplitz level is the corner of a circulant one, whose first column is the symbol shifted
// round. A Hankel level is a Toeplitz one with its columns reversed. The adjoint of a circulant has
// the conjugate spectrum, and the transpose is the adjoint between two conjugations.
#include <algorithm>
#include <optional>
#include <vector>

#include "host/linalg/plan_map.hpp"
#include "host/toeplitz/transform.hpp"
#include "kernels/toeplitz/form/interface.hpp"
#include "kernels/toeplitz/product/interface.hpp"
#include "kernfold/toeplitz/operator.hpp"

namespace kernfold::toeplitz {
namespace {

using kernels::toeplitz::Axis;

Index extent_of(const OperatorLevel& level) {
  if (level.rows == 0 || level.columns == 0) return 0;
  return level.structure == Structure::circulant ? level.columns : level.rows + level.columns - 1;
}

Shape symbol_shape(const OperatorOptions& options) {
  detail::require_range("the number of levels", std::ssize(options.levels), 1,
                        kernels::toeplitz::max_levels);
  detail::require_range("block_rows", options.block_rows, 1, kernels::toeplitz::max_block);
  detail::require_range("block_columns", options.block_columns, 1, kernels::toeplitz::max_block);
  detail::require_range("batch", options.batch, 1, Shape::max_size);
  std::vector<Index> extents;
  for (const OperatorLevel& level : options.levels) {
    detail::require_range("a level's rows", level.rows, 0, Index{1} << 31);
    detail::require_range("a level's columns", level.columns, 0, Index{1} << 31);
    if (level.structure == Structure::circulant && level.rows != level.columns) {
      detail::reject("a circulant level is {} x {}; it must be square", level.rows, level.columns);
    }
    extents.push_back(extent_of(level));
  }
  extents.insert(extents.end(), {options.block_rows, options.block_columns});
  return Shape(extents);
}

/// Leaves out axes of one entry, but keeps the two that a kernel needs.
template <class T>
kernels::toeplitz::Reindex<T> reindexing(std::span<const Axis> axes, bool conjugated, const T* from,
                                         T* to) {
  kernels::toeplitz::Reindex<T> job{0, {}, 1, conjugated, from, to};
  for (auto kept = std::ranges::count_if(axes, [](const Axis& axis) { return axis.extent > 1; });
       kept < 2; ++kept) {
    job.axes[job.rank++] = {1, 1, 0};
  }
  for (const Axis& axis : axes) {
    if (axis.extent > 1) job.axes[job.rank++] = axis;
    job.size *= axis.extent;
  }
  return job;
}

}  // namespace

template <class T>
struct Operator<T>::Plan : detail::PlanBase {
  using Spectrum = std::complex<kernels::Real<T>>;

  /// The entries of x or of y.
  struct Side {
    std::vector<Index> extents;  ///< Each level's, and then the block's.
    Index size = 1;
    bool is_columns;
  };

  Plan(const Executor& owner, const OperatorOptions& given, const View<const T>& symbol)
      : PlanBase(owner),
        kernels(kernels::kernels_for<kernels::toeplitz::ProductKernels<T>>(context)),
        options(given) {
    for (const OperatorLevel& level : options.levels) {
      rows.extents.push_back(level.rows);
      columns.extents.push_back(level.columns);
    }
    rows.extents.push_back(options.block_rows);
    columns.extents.push_back(options.block_columns);
    rows.size = Shape(rows.extents).size();
    columns.size = Shape(columns.extents).size();
    lengths.assign(options.levels.size(), 1);
    if (symbol.size() == 0) return;

    // A 1 x 1 level needs no transform.
    std::vector<PaddedLevel> padded;
    Index points = 1;
    for (std::size_t l = 0; l < options.levels.size(); ++l) {
      const OperatorLevel& level = options.levels[l];
      if (extent_of(level) == 1 && (!padded.empty() || l + 1 < options.levels.size())) continue;
      const bool circulant = level.structure == Structure::circulant && level.rows > 1;
      padded.push_back(
          {circulant ? level.rows
                     : kernels::padded_length<kernels::Real<T>>(context.backend, extent_of(level)),
           std::max(level.rows, level.columns)});
      transformed.push_back(l);
      lengths[l] = padded.back().length;
      points = detail::checked_size("the padded array", {points, padded.back().length});
    }
    scale = 1 / static_cast<kernels::Real<T>>(points);
    // Vectors go together while that keeps a CPU in its cache, or until they fill a device.
    together = std::clamp<Index>((executor.space() == Space::device ? 1 << 24 : 1 << 15) / points,
                                 1, options.batch);
    transform_symbol(padded, symbol);
    transform.emplace(*this, padded, together, components());
  }

  [[nodiscard]] Index components() const {
    return std::max(options.block_rows, options.block_columns);
  }

  void transform_symbol(std::vector<PaddedLevel> padded, const View<const T>& symbol) {
    const Index blocks = options.block_rows * options.block_columns;
    std::vector<Axis> axes;
    Index stride = symbol.size();
    for (std::size_t i = 0; i < padded.size(); ++i) {
      const OperatorLevel& level = options.levels[transformed[i]];
      stride /= extent_of(level);
      axes.push_back({padded[i].length, extent_of(level), stride,
                      level.structure == Structure::circulant ? 0 : level.columns - 1});
      padded[i].used = padded[i].length;
    }
    PlanBase temporary(executor);
    const Transform<T> whole(temporary, padded, 1, 1);
    spectrum_stride = kernels::round_up(whole.spectrum_size(), 8);
    spectrum = allocate<Spectrum>(blocks * spectrum_stride);
    for (Index block = 0; block < blocks; ++block) {
      kernels.reindex(context, reindexing<T>(axes, false, symbol.data() + block, whole.data()));
      whole.forward(spectrum + block * spectrum_stride);
    }
    executor.state().wait();
  }

  [[nodiscard]] Index used(std::size_t l) const {
    return std::max(rows.extents[l], columns.extents[l]);
  }
  [[nodiscard]] Index sign(const Side& side, std::size_t l) const {
    return side.is_columns && options.levels[l].structure == Structure::hankel ? -1 : 1;
  }

  /// From (count, levels.., block) to (levels.., together, components), with zeros to fill. And
  /// back.
  void gather(const Side& side, const T* x, Index count, bool conjugated) const {
    std::array<Axis, Shape::max_rank> axes{};
    std::size_t rank = 0;
    Index stride = side.size;
    for (const std::size_t l : transformed) {
      stride /= side.extents[l];
      axes[rank++] = {l == transformed[0] ? side.extents[l] : used(l), side.extents[l],
                      sign(side, l) * stride};
    }
    axes[rank++] = {together, count, side.size};
    axes[rank++] = {components(), side.extents.back(), 1};
    kernels.reindex(context, reindexing<T>({axes.data(), rank}, conjugated, x, transform->data()));
  }

  void scatter(const Side& side, T* y, Index count, bool conjugated) const {
    std::array<Axis, Shape::max_rank> axes{};
    std::size_t rank = 0;
    Index stride = together * components();
    for (const std::size_t l : transformed) stride *= used(l);
    axes[rank++] = {count, count, components()};
    for (const std::size_t l : transformed) {
      stride /= used(l);
      axes[rank++] = {side.extents[l], side.extents[l], sign(side, l) * stride};
    }
    axes[rank++] = {side.extents.back(), side.extents.back(), 1};
    kernels.reindex(context, reindexing<T>({axes.data(), rank}, conjugated, transform->data(), y));
  }

  const kernels::toeplitz::ProductKernels<T>& kernels;
  OperatorOptions options;
  Side rows{{}, 1, false};
  Side columns{{}, 1, true};
  std::vector<std::size_t> transformed;  ///< The levels that have an FFT.
  std::vector<Index> lengths;
  kernels::Real<T> scale = 1;
  Index together = 1;
  Spectrum* spectrum = nullptr;
  Index spectrum_stride = 0;
  std::optional<Transform<T>> transform;
};

template <class T>
Operator<T>::Operator(const Executor& executor, const OperatorOptions& options,
                      const View<const T>& symbol) {
  const detail::DeviceScope scope(executor);
  detail::require_shape({"symbol", symbol}, symbol_shape(options));
  detail::require_in(executor, executor.space(), {"symbol", symbol});
  plan_ = std::make_unique<Plan>(executor, options, symbol);
}

template <class T>
Operator<T>::Operator(Operator&&) noexcept = default;
template <class T>
Operator<T>& Operator<T>::operator=(Operator&&) noexcept = default;
template <class T>
Operator<T>::~Operator() = default;

template <class T>
void Operator<T>::apply(const View<const T>& x, const View<T>& y, Apply how) {
  const Plan& plan = *plan_;
  const detail::DeviceScope scope(plan.executor);
  const bool adjoint = how != Apply::plain;
  const auto& in = adjoint ? plan.rows : plan.columns;
  const auto& out = adjoint ? plan.columns : plan.rows;
  const Index count = detail::require_batch({"x", x}, std::span<const Index>(in.extents));
  if (detail::require_batch({"y", y}, std::span<const Index>(out.extents)) != count) {
    detail::reject("y has shape {}; x holds {} vectors", to_string(y.shape()), count);
  }
  detail::require_operands(plan.executor, {{"x", x}}, {"y", y});
  if (!plan.transform) return plan.executor.state().zero(y.data(), detail::Bytes(y).size());

  const auto multiply = [&plan,
                         adjoint](const kernels::SpectralTile<typename Plan::Spectrum>& tile) {
    plan.kernels.mix(plan.context,
                     {tile.values, tile.batch, tile.stride, tile.count, plan.spectrum + tile.first,
                      plan.spectrum_stride, static_cast<int>(plan.options.block_rows),
                      static_cast<int>(plan.options.block_columns), adjoint, plan.scale});
  };
  const bool conjugated = kernels::is_complex<T> && how == Apply::transpose;
  for (Index first = 0; first < count; first += plan.together) {
    const Index now = std::min(plan.together, count - first);
    plan.gather(in, x.data() + first * in.size, now, conjugated);
    plan.transform->filter(in.extents[plan.transformed[0]], out.extents[plan.transformed[0]],
                           multiply);
    plan.scatter(out, y.data() + first * out.size, now, conjugated);
  }
}

template <class T>
Operator<T>::operator linalg::LinearMap<T>() & {
  return linalg::PlanMap<T>{Shape(plan_->columns.extents), Shape(plan_->rows.extents), true,
                            [this](const auto& x, const auto& y) { apply(x, y); }};
}

template <class T>
OperatorReport Operator<T>::report() const {
  return {plan_->lengths, plan_->together};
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
