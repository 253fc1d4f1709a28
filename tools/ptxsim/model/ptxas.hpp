#pragma once

#include <string>
#include <string_view>

#include "tools/ptxsim/control.hpp"

namespace ptxsim {

/// Runs ptxas on one kernel of a module, unless that has been done before.
Resources assemble(std::string_view module, const std::string& kernel, int architecture);

}  // namespace ptxsim
