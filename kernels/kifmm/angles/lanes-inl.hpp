// The cpu back end's modes of a few vectors of pairs, which its passes use too.
#if defined(KERNFOLD_KIFMM_ANGLES_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_KIFMM_ANGLES_LANES_INL
#undef KERNFOLD_KIFMM_ANGLES_LANES_INL
#else
#define KERNFOLD_KIFMM_ANGLES_LANES_INL
#endif

#include "kernels/core/pack-inl.hpp"
#include "kernels/kifmm/angles/interface.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::kifmm::HWY_NAMESPACE {

inline constexpr int angle_vectors = kernels::HWY_NAMESPACE::registers / 16;
using AngleLanes = kernels::HWY_NAMESPACE::Pack<double, angle_vectors>;

/// sums: (planes, modes). All lanes take the nodes that the hardest needs.
void sum_angles(const Integrand& integrand, Index modes, const RingPair<AngleLanes>& pairs,
                Complex<AngleLanes>* sums);

}  // namespace kernfold::kernels::kifmm::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
