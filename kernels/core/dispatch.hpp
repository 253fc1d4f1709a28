// Run-time choice among the copies of a cpu.cpp that Highway compiles, one an instruction set.
#pragma once

#include <hwy/targets.h>

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <tuple>

namespace kernfold::kernels {

/// One instruction set's implementations of a contract, one an element type.
template <template <class> class Kernels, class... T>
struct KernelSet {
  /// The set of Implementation<T>, which are stateless.
  template <template <class> class Implementation>
  static KernelSet of() {
    static const std::tuple<Implementation<T>...> instances;
    return {{&std::get<Implementation<T>>(instances)...}};
  }

  std::tuple<const Kernels<T>*...> members;
};

/// The same for a contract that has no element type.
template <class Kernels>
struct Single {
  template <class Implementation>
  static Single of() {
    static const Implementation instance;
    return {{&instance}};
  }

  std::tuple<const Kernels*> members;
};

/// Looks `target` up in the HWY_DISPATCH_TABLE of a function that returns one of those. Unlike
/// HWY_DYNAMIC_DISPATCH this reads no global choice, so executors may differ in their target.
template <class Kernels, class Table>
const Kernels& choose_target(const Table& table, std::int64_t target) {
  hwy::ChosenTarget chosen;
  chosen.Update(target);
  const std::size_t index = std::size(table) == 1 ? 0 : chosen.GetIndex();
  return *std::get<const Kernels*>(table[index]().members);
}

}  // namespace kernfold::kernels
