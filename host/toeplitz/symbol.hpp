// The caller's symbol: its shape, and the symmetries that save memory.
#pragma once

#include <vector>

#include "kernels/core/fft/tree.hpp"
#include "kernels/toeplitz/product/symbol.hpp"

namespace kernfold::toeplitz {

/// Checks the options, and returns the shape of their symbol.
Shape symbol_shape(const OperatorOptions& options);

/// A level as a convolution has it. A circulant one of an awkward length is taken as Toeplitz.
inline kernels::toeplitz::Dimension dimension_of(const OperatorLevel& level,
                                                 bool mirrored = false) {
  const auto [m, n, structure] = level;
  const bool circulant = structure == Structure::circulant && n > 1 && kernels::is_smooth(n);
  return {m, n, circulant ? n : m + n - 1, circulant, mirrored};
}

/// Where offset 0 is on a level's axis of the symbol, and how the other offsets lie from there.
inline std::pair<Index, kernels::toeplitz::Axis> offsets_of(const OperatorLevel& level,
                                                            Index stride) {
  const auto [m, n, structure] = level;
  const bool wraps = structure == Structure::circulant;
  return {wraps ? 0 : (n - 1) * stride,
          {0, m, stride, n - 1, wraps ? (n - 1) * stride : -stride, -stride}};
}

/// Checks the options, and the symbol against them.
template <class T>
kernels::toeplitz::Symbol<kernels::Plain<T>> checked_symbol(const Executor& executor,
                                                            const OperatorOptions& options,
                                                            const View<const T>& symbol);

void require_square(const OperatorOptions& options);

/// Those that hold exactly.
struct Symmetries {
  unsigned mirrored = 0;  ///< Bit l is set if each entry of the block is even or odd along level l.
  bool conjugate = false;  ///< Each has a[-k] = conj(a[k]).
  std::vector<kernels::toeplitz::Term> terms;
  std::vector<Index> entry_of_table;
};

/// A table for each entry of the block.
Symmetries without_symmetries(const OperatorOptions& options);

/// Waits for the executor. The symbol is not empty.
template <class T>
Symmetries find_symmetries(const Executor& executor, const kernels::toeplitz::Symbol<T>& symbol);

}  // namespace kernfold::toeplitz
