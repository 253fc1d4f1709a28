#include "tools/ptxsim/fault.hpp"

#include <cxxabi.h>

#include <cstdio>
#include <cstdlib>
#include <memory>

#include "tools/ptxsim/control.hpp"

namespace ptxsim {

void stop(std::string_view message) {
  static_cast<void>(std::fflush(nullptr));
  fmt::print(stderr, "ptxsim: {}\n", message);
  std::_Exit(fault_status);
}

std::string demangle(const std::string& name) {
  const std::unique_ptr<char, decltype(&std::free)> text(
      abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), &std::free);
  return text ? text.get() : name;
}

}  // namespace ptxsim
