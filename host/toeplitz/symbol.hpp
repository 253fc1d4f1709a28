// The caller's symbol: its shape, and the symmetries that save memory.
#pragma once

#include <vector>

#include "kernels/toeplitz/product/symbol.hpp"

namespace kernfold::toeplitz {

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

/// Waits for the executor. The symbol is not empty.
template <class T>
Symmetries find_symmetries(const Executor& executor, const kernels::toeplitz::Symbol<T>& symbol);

}  // namespace kernfold::toeplitz
