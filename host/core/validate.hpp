// Checks of public arguments. Each throws an InvalidArgument that names the argument.
#pragma once

#include <fmt/core.h>

#include <initializer_list>
#include <span>
#include <string_view>
#include <utility>

#include "kernfold/array.hpp"
#include "kernfold/error.hpp"

namespace kernfold::detail {

template <class... Values>
[[noreturn]] void reject(fmt::format_string<Values...> format, Values&&... values) {
  throw InvalidArgument(fmt::format(format, std::forward<Values>(values)...));
}

void require_range(std::string_view name, Index value, Index least, Index most);

/// The product of non-negative sizes, which must not pass Shape::max_size.
Index checked_size(std::string_view what, std::initializer_list<Index> factors);

/// From `least` to 0.1.
void require_tolerance(double tolerance, double least);

/// Refuses work that needs more bytes than the executor's space has.
void require_memory(const Executor& executor, std::string_view what, double bytes);

/// What work that adapts its size may take: `max_bytes`, or if that is 0, half of the host's memory
/// and at most nine tenths of the executor's.
double allowed_bytes(const Executor& executor, std::size_t max_bytes);

/// Calls `progress`, if there is one, and throws Cancelled if it says so.
void report_progress(const Progress& progress, double fraction);

/// Expected extents, without the cost of making a Shape on every call.
struct Extents : std::span<const Index> {
  Extents() = default;
  Extents(std::span<const Index> extents) : span(extents) {}
  Extents(std::initializer_list<Index> extents) : span(extents.begin(), extents.size()) {}
  Extents(const Shape& shape) : span(shape.extents()) {}
};

struct Argument {
  std::string_view name;
  Bytes view;
};

/// The view is in `space`, is aligned, and points to memory that the executor can reach there.
void require_in(const Executor& executor, Space space, const Argument& argument);
void require_distinct(const Argument& output, const Argument& input);

/// All are in the executor's space, and the output overlaps no input.
void require_operands(const Executor& executor, std::initializer_list<Argument> inputs,
                      const Argument& output);

/// The view has the shape `expected`, extents of 1 aside.
void require_shape(const Argument& argument, Extents expected);

/// The view has the shape (count, item...), extents of 1 aside. Returns the count.
Index require_batch(const Argument& argument, Extents item);

/// The view has the shape (outer..., count, inner...), extents of 1 aside. Returns the count.
Index require_middle(const Argument& argument, Extents outer, Extents inner);

}  // namespace kernfold::detail
