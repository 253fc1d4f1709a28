#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <utility>

namespace ptxsim {

/// Prints the message and ends the process with fault_status.
[[noreturn]] void stop(std::string_view message);

template <class... Values>
[[noreturn]] void fail(fmt::format_string<Values...> format, Values&&... values) {
  stop(fmt::format(format, std::forward<Values>(values)...));
}

std::string demangle(const std::string& name);

}  // namespace ptxsim
