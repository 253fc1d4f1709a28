#include "c/boundary.hpp"

#include <new>

#include "kernfold/linalg/krylov.hpp"

namespace kernfold::c {
namespace {

/// Of fixed size, since it must also serve when memory has run out.
thread_local std::array<char, 2048> message{};

int failed(int status, const char* text) noexcept {
  std::strncpy(message.data(), text, message.size() - 1);
  return status;
}

std::size_t size_field(const void* given, const char* name) {
  std::int64_t size = 0;
  std::memcpy(&size, given, sizeof size);
  if (size < 8 || size > 4096 || size % 8 != 0)
    refuse(name, "is " + std::to_string(size) + "; set it to the struct's sizeof");
  return static_cast<std::size_t>(size);
}

/// Fills a dense array of this shape from one whose last two axes are stored the other way round.
void transpose(const Executor& executor, const void* from, const Shape& shape, std::size_t element,
               void* to) {
  const Index rows = shape[1];
  detail::copy_strided(executor, from, std::array{rows * shape[2], Index{1}, rows}, shape, element,
                       to);
}

}  // namespace

int status_of_exception() noexcept {
  try {
    throw;
  } catch (const InvalidArgument& error) {
    return failed(KERNFOLD_INVALID_ARGUMENT, error.what());
  } catch (const OutOfMemory& error) {
    return failed(KERNFOLD_OUT_OF_MEMORY, error.what());
  } catch (const std::bad_alloc&) {
    return failed(KERNFOLD_OUT_OF_MEMORY, "out of memory");
  } catch (const DeviceError& error) {
    return failed(KERNFOLD_DEVICE_ERROR, error.what());
  } catch (const linalg::NotConverged& error) {
    return failed(KERNFOLD_NOT_CONVERGED, error.what());
  } catch (const Cancelled& error) {
    return failed(KERNFOLD_CANCELLED, error.what());
  } catch (const std::exception& error) {
    return failed(KERNFOLD_FAILURE, error.what());
  } catch (...) {
    return failed(KERNFOLD_FAILURE, "an exception of an unknown type");
  }
}

void refuse(const std::string& name, const std::string& fault) {
  throw InvalidArgument(name + " " + fault);
}

void require_range(const std::string& name, Index value, Index least, Index most) {
  if (value >= least && value <= most) return;
  refuse(name, "is " + std::to_string(value) + "; it must be from " + std::to_string(least) +
                   " to " + std::to_string(most));
}

void read_options(const void* given, std::span<std::byte> own) {
  const std::span all(static_cast<const std::byte*>(given), size_field(given, "options.size"));
  const std::size_t known = std::min(all.size(), own.size());
  if (std::ranges::any_of(all.subspan(known), [](std::byte part) { return part != std::byte{0}; }))
    refuse("options", "sets a field that kernfold " + version() + " does not have");
  std::ranges::copy(all.first(known), own.begin());
}

void write_report(std::span<const std::byte> own, void* report) {
  const std::size_t known = std::min(size_field(report, "the report's size"), own.size());
  std::ranges::copy(own.first(known).subspan(8), static_cast<std::byte*>(report) + 8);
}

Shape Views::checked_shape(const kernfold_view* view, const char* name, Index type) {
  constexpr std::array names{"no type", "float", "double", "complex float", "complex double"};
  if (const Index given = required(view, name).type; given != type) {
    refuse(name, std::string("has ") + names[given > 0 && given < 5 ? given : 0] +
                     "; this call needs " + names[type]);
  }
  if (view->rank < 0 || view->rank > Shape::max_rank)
    require_range(std::string("the rank of ") + name, view->rank, 0, Shape::max_rank);
  return Shape(std::span(view->extents, static_cast<std::size_t>(view->rank)));
}

bool Views::has_matrices(const Shape& shape) {
  const int rank = shape.rank();
  return rank >= 2 && shape.size() > 0 && shape[rank - 2] > 1 && shape[rank - 1] > 1;
}

void* Views::by_rows(const detail::Bytes& given, const char* name, bool is_output) {
  detail::require_operand(executor_, name, given);
  const Shape& whole = *given.shape;
  const Index rows = whole[whole.rank() - 2];
  const Index columns = whole[whole.rank() - 1];
  const Copy& copy =
      copies_.emplace_back(Copy{detail::allocate_in_order(executor_, whole.size(), given.element),
                                {whole.size() / (rows * columns), rows, columns},
                                given.element,
                                is_output ? const_cast<void*>(given.data) : nullptr});
  if (!is_output) transpose(executor_, given.data, copy.shape, copy.element, copy.memory.get());
  return copy.memory.get();
}

void Views::finish() const {
  for (const auto& [memory, shape, element, output] : copies_) {
    if (output != nullptr)
      transpose(executor_, memory.get(), {shape[0], shape[2], shape[1]}, element, output);
  }
}

}  // namespace kernfold::c

const char* kernfold_message() { return kernfold::c::message.data(); }
