// The coefficients of N vectors of slots, on the CPU.
#if defined(KERNFOLD_SOE_CPU_TABLE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_SOE_CPU_TABLE_INL
#undef KERNFOLD_SOE_CPU_TABLE_INL
#else
#define KERNFOLD_SOE_CPU_TABLE_INL
#endif

#include <array>
#include <cstdint>

#include "kernels/core/pack-inl.hpp"
#include "kernels/soe/recurrence/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::soe::HWY_NAMESPACE {

using namespace kernels::HWY_NAMESPACE;

/// For a band of one material, whose numbers every lane shares.
class OneMaterial {
 public:
  using Value = double;

  void aim(const Band& /*band*/, const Table& table, Index /*slot*/) { values_ = table.values; }
  double operator[](Index row) const { return values_[row]; }

 private:
  const double* values_;
};

/// For a band of many. The materials of a vector's slots are neighbours in the table, so one load
/// and one permutation stand in for a gather.
template <int N>
class ManyMaterials {
  using Tag = hn::ScalableTag<double>;

 public:
  using Value = Pack<double, N>;

  void aim(const Band& band, const Table& table, Index slot) {
    for (int v = 0; v < N; ++v, slot += lanes<double>) {
      std::array<std::int64_t, lanes<double>> places;
      for (Index lane = 0; lane < lanes<double>; ++lane)
        places[lane] = band.material[slot + lane] - band.material[slot];
      order_[v] = hn::SetTableIndices(Tag(), places.data());
      values_[v] = band.own(table, slot).values;
    }
  }

  Value operator[](Index row) const {
    Value numbers;
    for (int v = 0; v < N; ++v) {
      numbers.part[v] =
          hn::TableLookupLanes(hn::LoadU(Tag(), values_[v] + row * tile_channels), order_[v]);
    }
    return numbers;
  }

 private:
  decltype(hn::SetTableIndices(Tag(), std::declval<const std::int64_t*>())) order_[N];
  const double* values_[N];
};

/// The three rows at `rows`.
template <int N>
Recent<Pack<double, N>> load_recent(const double* rows) {
  return {load<N>(rows), load<N>(rows + tile_channels), load<N>(rows + 2 * tile_channels)};
}

template <int N>
void store_recent(const Recent<Pack<double, N>>& recent, double* rows) {
  store(recent.chord, rows);
  store(recent.tangent, rows + tile_channels);
  store(recent.length, rows + 2 * tile_channels);
}

}  // namespace kernfold::kernels::soe::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
