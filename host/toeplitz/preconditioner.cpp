// T. Chan's optimal circulant (1988), on every level at once. The DFT makes it block diagonal, so
// it is inverted a block at a time. The inverse is a circulant too, and is applied as any Operator
// is.
#include <cmath>
#include <limits>

#include "host/linalg/vectors.hpp"
#include "host/toeplitz/dft.hpp"
#include "host/toeplitz/symbol.hpp"
#include "kernels/core/each.hpp"
#include "kernels/toeplitz/product/circulant.hpp"
#include "kernfold/toeplitz/solver.hpp"

namespace kernfold::toeplitz {
namespace {

/// Replaces vector 0, a circulant of (each level's size, order, order), by its inverse times its
/// number of points. Its entries are rounded to `epsilon`.
void invert_circulant(const Executor& executor, const linalg::Vectors<std::complex<double>>& arrays,
                      const std::vector<OperatorLevel>& levels, Index order, double epsilon) {
  detail::PlanBase memory(executor);
  std::vector<std::unique_ptr<kernels::AxisFft<std::complex<double>>>> passes;
  Index work_bytes = 0;
  for (const OperatorLevel& level : levels) {
    if (level.rows == 1) continue;
    passes.push_back(
        plan_dft<std::complex<double>>(memory, {level.rows, arrays.size / level.rows}));
    work_bytes = std::max(work_bytes, passes.back()->work_bytes());
  }
  void* const work = memory.allocate<std::byte>(work_bytes);
  // By Parseval, this is the root mean square of the blocks' norms.
  const double norm = arrays.norms(0)[0];
  if (!std::isfinite(norm))
    detail::reject("symbol is not finite, or the square of its norm overflows");

  const Index count = std::ssize(passes);
  for (Index l = 0; l < count; ++l)
    passes[l]->forward(arrays[l % 2].data(), arrays[1 - l % 2].data(), work);
  for_each_entry(memory.context, kernels::toeplitz::InvertBlocks{
                                     arrays.size / (order * order), 1, static_cast<int>(order),
                                     norm > 0 ? norm / std::sqrt(order) : 1, 16 * epsilon,
                                     kernels::as_plain(arrays[count % 2].data())});
  for (Index l = count; l-- > 0;)
    passes[l]->inverse(arrays[1 - l % 2].data(), arrays[l % 2].data(), work);
}

}  // namespace

template <class T>
Operator<T> circulant_preconditioner(const Executor& executor, const OperatorOptions& options,
                                     const View<const T>& symbol) {
  using Plain = kernels::Plain<T>;
  const detail::DeviceScope scope(executor, "toeplitz::circulant_preconditioner");
  const kernels::toeplitz::Symbol<Plain> given = checked_symbol(executor, options, symbol);
  require_square(options);
  if (symbol.size() == 0) return {executor, options, symbol};

  OperatorOptions inverse = options;
  kernels::toeplitz::Symbol<Plain> shape = given;
  std::vector<Index> extents;
  Index points = 1;
  for (int l = 0; l < given.rank; ++l) {
    if (inverse.levels[l].structure == Structure::toeplitz)
      inverse.levels[l].structure = Structure::circulant;
    shape.levels[l] = inverse.levels[l];
    extents.push_back(shape.extent(l));
    points *= given.levels[l].rows;
  }
  extents.insert(extents.end(), {options.block_rows, options.block_columns});
  detail::Scratch<T> values(executor, Shape(extents));
  {
    const kernels::Context& context = executor.state().context;
    const Index block = given.block();
    const linalg::Vectors<std::complex<double>> arrays(executor, 2, 1, points * block);
    auto* const circulant = kernels::as_plain(arrays[0].data());
    for_each_entry(context,
                   kernels::toeplitz::AverageDiagonals<Plain>{points, block, given, circulant});
    invert_circulant(executor, arrays, options.levels, options.block_rows,
                     std::numeric_limits<kernels::Real<T>>::epsilon());
    for_each_entry(context,
                   kernels::toeplitz::WriteCirculant<Plain>{
                       values.size() / block, block, shape, 1 / static_cast<double>(points),
                       circulant, kernels::as_plain(values.data())});
  }
  return {executor, inverse, values};
}

#define KERNFOLD_INSTANTIATE(T)                                                          \
  template Operator<T> circulant_preconditioner(const Executor&, const OperatorOptions&, \
                                                const View<const T>&);

KERNFOLD_FOR_SCALARS(KERNFOLD_INSTANTIATE)
#undef KERNFOLD_INSTANTIATE

}  // namespace kernfold::toeplitz
