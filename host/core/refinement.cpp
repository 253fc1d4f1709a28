#include "host/core/refinement.hpp"

#include <fmt/core.h>

#include "host/core/capacity.hpp"
#include "kernfold/linalg/krylov.hpp"

namespace kernfold::detail {
namespace {

/// Why the step that is being caught has failed. Any other exception goes on.
std::string obstacle() {
  try {
    throw;
  } catch (const CannotRefine& error) {
    return error.what();
  } catch (const linalg::NotConverged& error) {
    return fmt::format("at the next step {}", error.what());
  } catch (const OutOfMemory&) {
    return "the next step does not fit in memory";
  } catch (const std::bad_alloc&) {
    return "the next step does not fit in memory";
  }
}

}  // namespace

void require_room(std::string_view what, double bytes, double allowed) {
  if (bytes <= allowed) return;
  throw CannotRefine(fmt::format("{} needs {}, and max_bytes allows {}", what,
                                 describe_bytes(bytes), describe_bytes(allowed)));
}

std::vector<std::string> refine_to(double accuracy, const std::function<Estimate()>& step) {
  Estimate best = step();
  try {
    while (!(best.is_confirmed && best.error <= accuracy)) best = step();
    return {};
  } catch (...) {
    return {fmt::format("the accuracy {} was not {}, since {}. The estimated error is {}{:.2g}",
                        accuracy, best.is_confirmed ? "reached" : "confirmed", obstacle(),
                        best.is_confirmed ? "" : "very roughly ", best.error)};
  }
}

}  // namespace kernfold::detail
