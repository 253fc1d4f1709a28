// opaque(x) is x, but the compiler no longer knows where it came from. GCC otherwise loads a vector
// again for each use, and turns a pointer that steps through an unrolled loop into a table of
// offsets. Either can make a loop a third slower if its loads are what bounds it.
#if defined(KERNFOLD_CORE_OPAQUE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef KERNFOLD_CORE_OPAQUE_INL
#undef KERNFOLD_CORE_OPAQUE_INL
#else
#define KERNFOLD_CORE_OPAQUE_INL
#endif

#include "kernels/core/pack-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace kernfold::kernels::HWY_NAMESPACE {

template <class T>
inline T* opaque(T* pointer) {
  asm("" : "+r"(pointer));
  return pointer;
}

template <class R>
inline Pack<R> opaque(Pack<R> value) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3  // With fewer registers, loading again is better.
  asm("" : "+v"(value.part[0].raw));
#endif
  return value;
}

template <class R>
inline Complex<Pack<R>> opaque(const Complex<Pack<R>>& value) {
  return {opaque(value.re), opaque(value.im)};
}

}  // namespace kernfold::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
