#include <algorithm>
#include <limits>

#include "kernels/kifmm/green/interface.hpp"
#include "kernels/kifmm/green/textbook.hpp"

namespace kernfold::kernels::kifmm {
namespace {

template <class T>
class Reference final : public Kernels<T> {
 public:
  [[nodiscard]] Index scratch_bytes(const Context&, Index modes) const override {
    return modes * Index{sizeof(Long)};
  }

  Index green(const Context&, const ModeTable<T>& table, const T* pairs, Index count, T* values,
              void* scratch) const override {
    Index bad_row = count;
    for (Index row = 0; row < count; ++row) {
      const Long r = pairs[4 * row];
      const Long rp = pairs[4 * row + 2];
      const Long dz = static_cast<Long>(pairs[4 * row + 1]) - pairs[4 * row + 3];
      const Separation<Long> separation{(r - rp) * (r - rp) + dz * dz, 4 * r * rp};
      T* const g = values + row * table.modes;
      if (r >= 0 && rp >= 0 &&
          separation.distance2 + separation.radii4 <= std::numeric_limits<T>::max()) {
        modal_kernel(separation, table.modes, g, 1, static_cast<Long*>(scratch));
      } else {
        std::fill_n(g, table.modes, std::numeric_limits<T>::quiet_NaN());
        bad_row = std::min(bad_row, row);
      }
    }
    return bad_row;
  }

  void assemble(const Context&, const ModeTable<T>& table, const Assembly<T>& assembly,
                void* scratch) const override {
    const Index p = assembly.points;
    for (Index matrix = 0; matrix < assembly.count; ++matrix) {
      for (Index entry = 0; entry < p * p; ++entry) {
        const auto [distance2, radii4] = assembly.separation(matrix, entry / p, entry % p);
        modal_kernel({distance2, radii4}, table.modes, assembly.output(matrix, table.modes) + entry,
                     p * p, static_cast<Long*>(scratch));
      }
    }
  }
};

}  // namespace
}  // namespace kernfold::kernels::kifmm

KERNFOLD_REGISTER(reference, kifmm, Reference)
