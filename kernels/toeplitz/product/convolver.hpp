// Convolutions of arrays of any rank by FFT, which is how a large Toeplitz matrix is applied.
//
// On each level the arrays are padded and wrapped round a circle that is long enough to keep the
// wanted offsets apart. The symbol is kept as a few scalar spectra, which are called tables. A list
// of terms says how the tables make up a block, so that entries which are alike share a table.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "kernels/toeplitz/form/interface.hpp"
#include "kernels/toeplitz/product/reindex.hpp"
#include "kernfold/toeplitz/operator.hpp"

namespace kernfold::kernels::toeplitz {

inline constexpr int max_block = 8;

/// One level of y[i] = sum over j of a[i - j] x[j].
struct Dimension {
  Index rows;
  Index columns;
  Index period = rows + columns - 1;  ///< The shortest circle that will do.
  bool circulant = false;             ///< Only that one will do, and its length is smooth.
  bool mirrored = false;              ///< Each table is even or odd along it, so half is kept.
};

/// At each frequency, adds a table's entry times one component of x to one of y.
struct alignas(8) Term {
  std::uint8_t output;
  std::uint8_t input;
  std::uint8_t table;
  bool negative = false;
  /// Takes x at the opposite frequency of the last level, which must be mirrored. That is a Hankel
  /// level, a[i + j]. It has no symmetry, so a[-s] is in the next table. It has no transpose.
  bool reflected = false;
  std::uint16_t odd = 0;  ///< Bit l is set if the table is odd along level l.

  /// Bit l of `mirrored` is set where the frequency of level l is the opposite of the one kept.
  [[nodiscard]] KERNFOLD_SHARED bool subtracts(unsigned mirrored) const {
#ifdef __CUDA_ARCH__
    return negative != (__popc(mirrored & odd) % 2 == 1);
#else
    return negative != (std::popcount(mirrored & odd) % 2 == 1);
#endif
  }
};

/// Those of output r are from begin[r] to begin[r + 1].
struct Terms {
  Terms(int output_count, int input_count, const std::vector<Term>& all)
      : outputs(output_count), inputs(input_count) {
    for (int r = 0; r < max_block; ++r) {
      begin[r + 1] = begin[r];
      for (const Term& each : all) {
        if (each.output == r) term.at(begin[r + 1]++) = each;
      }
    }
  }

  [[nodiscard]] Terms adjoint() const {
    std::vector<Term> all(term.begin(), term.begin() + begin[outputs]);
    for (Term& each : all) std::swap(each.output, each.input);
    Terms result(inputs, outputs, all);
    result.conjugated = !conjugated;
    return result;
  }

  [[nodiscard]] KERNFOLD_SHARED int components() const {
    return outputs > inputs ? outputs : inputs;
  }
  [[nodiscard]] KERNFOLD_SHARED bool is_scalar() const {
    return components() == 1 && begin[1] == 1 && term[0].odd == 0;
  }

  int outputs;
  int inputs;
  bool conjugated = false;  ///< The tables' entries are.
  std::array<std::uint8_t, max_block + 1> begin{};
  std::array<Term, max_block*(max_block + 1)> term{};
};

struct Convolution {
  std::vector<Dimension> levels;
  Terms terms{1, 1, {{0, 0, 0}}};
  int tables = 1;
  bool real_tables = false;  ///< Each has a[-k] = conj(a[k]), so half is kept.
  Index batch = 1;           ///< How many vectors a call usually has.
  bool own_tables = false;   ///< Every call has `batch` vectors, and each has tables of its own.
  bool by_cufft = false;     ///< A device does not fuse its passes.
};

/// Where one table's symbol is. The axes' extents are left for the convolver to fill in.
template <class T>
struct Source {
  const T* origin;  ///< Offset 0 on every level.
  std::array<Axis, max_levels> axes;
  Index vector_stride = 0;  ///< With own tables.
};

/// Returns bytes that are aligned for SIMD vectors, and live as long as their user.
using Allocate = std::function<void*(Index bytes)>;

template <class T>
class Convolver {
 public:
  /// Queues the transform of a symbol into a table.
  using Load = std::function<void(int table, const Source<T>& source)>;

  /// Where one vector can be put and found, which saves `apply` from copying it.
  struct Staging {
    T* x;
    T* y;
  };

  virtual ~Convolver() = default;

  /// Its work areas come from `allocate`, and can go once the tables are loaded.
  [[nodiscard]] virtual Load loader(const Allocate& allocate) = 0;
  /// x is (count, each level's columns, inputs), and y is (count, each level's rows, outputs).
  virtual void apply(const T* x, T* y, Index count, kernfold::toeplitz::Apply how) const = 0;
  /// For a square matrix with a batch of 1, whose vectors have `size` entries.
  [[nodiscard]] virtual Staging staging(Index size, const Allocate& allocate) const {
    T* const both = static_cast<T*>(allocate(size * Index{sizeof(T)}));
    return {both, both};
  }

  std::vector<Index> lengths;  ///< Of each level's circle.
  Index together = 1;          ///< How many vectors share a pass.
};

}  // namespace kernfold::kernels::toeplitz
