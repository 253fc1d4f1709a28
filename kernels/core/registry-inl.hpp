// The registration that ends a cpu.cpp. Highway compiles that file once per instruction set, and
// this header is read again each time: every pass exports its own kernels, and the last pass also
// defines the choice among them.
#include <hwy/highway.h>

#include <iterator>

#include "kernels/core/registry.hpp"

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
#undef KERNFOLD_REGISTER_CHOICE
#if HWY_ONCE
// Unlike HWY_DYNAMIC_DISPATCH this reads no global choice, so executors may differ in their target.
#define KERNFOLD_REGISTER_CHOICE(family)                                              \
  namespace kernfold::kernels::family {                                               \
  HWY_EXPORT(kernel_set);                                                             \
  using CpuSet = decltype(HWY_NAMESPACE::kernel_set());                               \
  }                                                                                   \
  namespace kernfold::kernels {                                                       \
  template <>                                                                         \
  family::CpuSet registered<family::CpuSet, Backend::cpu>(std::int64_t simd_target) { \
    const auto& table = family::HWY_DISPATCH_TABLE(kernel_set);                       \
    hwy::ChosenTarget chosen;                                                         \
    chosen.Update(simd_target);                                                       \
    return table[std::size(table) == 1 ? 0 : chosen.GetIndex()]();                    \
  }                                                                                   \
  }
#else
#define KERNFOLD_REGISTER_CHOICE(family)
#endif

#undef KERNFOLD_REGISTER_CPU
#define KERNFOLD_REGISTER_CPU(family, Implementation)    \
  namespace kernfold::kernels::family::HWY_NAMESPACE {   \
  namespace {                                            \
  auto kernel_set() { return set_of<Implementation>(); } \
  }                                                      \
  }                                                      \
  KERNFOLD_REGISTER_CHOICE(family)
// NOLINTEND(bugprone-macro-parentheses)
