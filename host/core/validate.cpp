#include "host/core/validate.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "host/core/capacity.hpp"
#include "host/core/refinement.hpp"
#include "host/core/state.hpp"

namespace kernfold::detail {
namespace {

bool equal_but_for_ones(std::span<const Index> a, std::span<const Index> b) {
  auto x = a.begin();
  auto y = b.begin();
  for (;; ++x, ++y) {
    while (x != a.end() && *x == 1) ++x;
    while (y != b.end() && *y == 1) ++y;
    if (x == a.end() || y == b.end()) return x == a.end() && y == b.end();
    if (*x != *y) return false;
  }
}

const char* name_of(Space space) { return space == Space::host ? "host" : "device"; }

std::uintptr_t address_of(const Argument& argument) {
  return reinterpret_cast<std::uintptr_t>(argument.view.data);
}

}  // namespace

void require_range(std::string_view name, Index value, Index least, Index most) {
  if (value < least || value > most) {
    reject("{} is {}; it must be from {} to {}", name, value, least, most);
  }
}

void require_tolerance(double tolerance, double least) {
  if (!(tolerance >= least && tolerance <= 0.1))
    reject("tolerance is {}; it must be from {} to 0.1", tolerance, least);
}

void require_memory(const Executor& executor, std::string_view what, double bytes) {
  if (bytes < 1e7) return;  // Reading the limits would take longer than such work.
  const auto capacity = static_cast<double>(executor.state().capacity());
  if (bytes > capacity) {
    throw CannotRefine(fmt::format("{} needs {}; {} has {}", what, describe_bytes(bytes),
                                   executor.description(), describe_bytes(capacity)));
  }
}

double allowed_bytes(const Executor& executor, std::size_t max_bytes) {
  return static_cast<double>(
      max_bytes > 0 ? max_bytes
                    : std::min(host_capacity() / 2, executor.state().capacity() / 10 * 9));
}

void report_progress(const Progress& progress, double fraction) {
  if (progress && !progress(fraction)) throw Cancelled("the work was cancelled");
}

Index checked_size(std::string_view what, std::initializer_list<Index> factors) {
  Index product = 1;
  for (const Index factor : factors) {
    if (__builtin_mul_overflow(product, factor, &product) || product > Shape::max_size) {
      reject("{} is too large: {} is more than 2^56", what, fmt::join(factors, " x "));
    }
  }
  return product;
}

void require_in(const Executor& executor, Space space, const Argument& argument) {
  const auto& [name, view] = argument;
  if (view.size() == 0) return;
  if (view.space != space) {
    reject("{} is a {} view; {} needs a {} view", name, name_of(view.space), executor.description(),
           name_of(space));
  }
  if (view.data == nullptr) reject("{} is null but has shape {}", name, to_string(*view.shape));
  // A device loads a complex number in one instruction.
  const std::size_t alignment =
      space == Space::device && view.element == 2 * view.alignment ? view.element : view.alignment;
  if ((address_of(argument) & (alignment - 1)) != 0) {
    reject("{} is at {}; it must be aligned to {} bytes", name, view.data, alignment);
  }
  if (space == Space::device && !executor.state().reaches(view.data)) {
    reject("{} is a device view of memory that {} cannot reach", name, executor.description());
  }
}

void require_distinct(const Argument& output, const Argument& input) {
  const std::uintptr_t begin = std::max(address_of(output), address_of(input));
  const std::uintptr_t end =
      std::min(address_of(output) + output.view.size(), address_of(input) + input.view.size());
  if (begin < end) reject("{} overlaps {}; they must be distinct", output.name, input.name);
}

void require_operands(const Executor& executor, std::initializer_list<Argument> inputs,
                      const Argument& output) {
  for (const Argument& input : inputs) {
    require_in(executor, executor.space(), input);
    require_distinct(output, input);
  }
  require_in(executor, executor.space(), output);
}

void require_shape(const Argument& argument, Extents expected) {
  if (!equal_but_for_ones(argument.view.shape->extents(), expected)) {
    reject("{} has shape {}; expected ({})", argument.name, to_string(*argument.view.shape),
           fmt::join(expected, ", "));
  }
}

Index require_batch(const Argument& argument, Extents item) {
  return require_middle(argument, {}, item);
}

Index require_middle(const Argument& argument, Extents outer, Extents inner) {
  // Without the ones, the shape is outer then inner, with or without a count between them.
  const auto not_one = [](Index extent) { return extent != 1; };
  const Extents shape = *argument.view.shape;
  auto middle = shape.begin();
  for (auto left = std::ranges::count_if(outer, not_one); left > 0 && middle != shape.end();) {
    if (*middle++ != 1) --left;
  }
  if (equal_but_for_ones({shape.begin(), middle}, outer)) {
    if (equal_but_for_ones({middle, shape.end()}, inner)) return 1;
    middle = std::find_if(middle, shape.end(), not_one);
    if (middle != shape.end() && equal_but_for_ones({middle + 1, shape.end()}, inner)) {
      return *middle;
    }
  }
  std::vector<std::string> expected;
  for (const Index extent : outer) expected.push_back(std::to_string(extent));
  expected.emplace_back("any");
  for (const Index extent : inner) expected.push_back(std::to_string(extent));
  reject("{} has shape {}; expected ({})", argument.name, to_string(*argument.view.shape),
         fmt::join(expected, ", "));
}

}  // namespace kernfold::detail
