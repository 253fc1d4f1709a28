// How host code finds a back end's kernels, without either of them naming the other.
//
// Each operation's interface.hpp has a contract: an abstract class whose member `Set` lists its
// element types. The reference.cpp, cpu.cpp and cuda.cu beside it each derive a stateless class
// from the contract, and end by registering that class. The linker joins the two, so there is no
// table to fill when the program starts, and a back end that is missing is a link error.
#pragma once

#include <cstdint>
#include <tuple>

#include "kernels/core/context.hpp"

namespace kernfold::kernels {

template <class Implementation>
const Implementation* instance_of() {
  static const Implementation only;
  return &only;
}

/// One back end's implementations of a contract, one per element type.
template <template <class> class Contract, class... T>
struct KernelSet {
  template <template <class> class Implementation>
  static KernelSet of() {
    return {{instance_of<Implementation<T>>()...}};
  }

  std::tuple<const Contract<T>*...> members;
};

/// The same for a contract that has no element type.
template <class Contract>
struct Single {
  template <class Implementation>
  static Single of() {
    return {{instance_of<Implementation>()}};
  }

  std::tuple<const Contract*> members;
};

template <template <class> class Implementation>
auto set_of() {
  return Implementation<double>::Set::template of<Implementation>();
}
template <class Implementation>
auto set_of() {
  return Implementation::Set::template of<Implementation>();
}

/// Each registration defines one specialisation of this. Only `cpu` reads the instruction set.
template <class Set, Backend backend>
Set registered(std::int64_t simd_target);

/// For work that runs on the host: the reference back end's kernels, or else the CPU's.
template <class Contract>
const Contract& host_kernels_for(const Context& context) {
  using Set = typename Contract::Set;
  const auto find = context.backend == Backend::reference ? registered<Set, Backend::reference>
                                                          : registered<Set, Backend::cpu>;
  return *std::get<const Contract*>(find(context.simd_target).members);
}

/// The implementation of a contract on the context's back end.
template <class Contract>
const Contract& kernels_for(const Context& context) {
  if constexpr (with_cuda) {
    if (context.backend == Backend::cuda) {
      return *std::get<const Contract*>(
          registered<typename Contract::Set, Backend::cuda>(0).members);
    }
  }
  return host_kernels_for<Contract>(context);
}

}  // namespace kernfold::kernels

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names.
/// Ends a reference.cpp or a cuda.cu, outside any namespace. A cpu.cpp uses registry-inl.hpp.
#define KERNFOLD_REGISTER(backend, family, Implementation)                                    \
  namespace kernfold::kernels {                                                               \
  template <>                                                                                 \
  auto registered<decltype(set_of<family::Implementation>()), Backend::backend>(std::int64_t) \
      -> decltype(set_of<family::Implementation>()) {                                         \
    return set_of<family::Implementation>();                                                  \
  }                                                                                           \
  }
// NOLINTEND(bugprone-macro-parentheses)
