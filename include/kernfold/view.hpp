#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <ranges>
#include <span>
#include <string>
#include <type_traits>

#include "kernfold/export.hpp"

namespace kernfold {

/// The type of all sizes and offsets.
using Index = std::int64_t;

/// Where a view's memory lives. Managed memory may be viewed as either.
enum class Space {
  host,    ///< In the CPU's memory.
  device,  ///< In memory that a GPU can reach.
};

/// The extents of a dense row-major array.
class KERNFOLD_API Shape {
 public:
  /// The most axes that an array may have.
  static constexpr int max_rank = 16;
  /// The most elements that an array may have. With this limit, its size in bytes cannot overflow.
  static constexpr Index max_size = Index{1} << 56;

  /// The shape of a scalar.
  Shape() = default;
  /// Throws InvalidArgument if an extent is negative, or if max_rank or max_size is exceeded.
  explicit Shape(std::span<const Index> extents) {
    // Zeros are left out of the bound, so that no product of some of the extents overflows either.
    Index bound = 1;
    for (const Index extent : extents) {
      if (rank_ == max_rank || extent < 0 ||
          __builtin_mul_overflow(bound, std::max<Index>(extent, 1), &bound) || bound > max_size) {
        refuse(extents);
      }
      extents_[rank_++] = extent;
      size_ *= extent;
    }
  }
  /// Takes the extents from a list, as in Shape{3, 4}.
  Shape(std::initializer_list<Index> extents) : Shape(std::span(extents.begin(), extents.end())) {}

  /// The number of axes.
  [[nodiscard]] int rank() const { return rank_; }
  /// The number of elements.
  [[nodiscard]] Index size() const { return size_; }
  /// The extent of one axis, counted from 0.
  [[nodiscard]] Index operator[](int axis) const { return extents_[axis]; }
  /// All the extents.
  [[nodiscard]] std::span<const Index> extents() const {
    return {extents_.data(), static_cast<std::size_t>(rank_)};
  }

  /// Compares the extents, including those of 1.
  friend bool operator==(const Shape& a, const Shape& b) {
    return std::ranges::equal(a.extents(), b.extents());
  }

 private:
  [[noreturn]] static void refuse(std::span<const Index> extents);

  std::array<Index, max_rank> extents_{};
  Index size_ = 1;
  int rank_ = 0;
};

/// Writes a shape as text, such as "(3, 4)".
KERNFOLD_API std::string to_string(const Shape& shape);

/// Describes your own memory as a dense row-major array, without owning it. Wherever the API asks
/// for a shape, you may leave out or add extents of 1. So (n), (1, n) and (n, 1) are the same.
template <class T>
class View {
 public:
  /// An empty view on the host.
  View() = default;
  /// Views memory that you keep alive.
  View(T* data, const Shape& shape, Space space) : data_(data), shape_(shape), space_(space) {}

  /// A mutable view converts to a const one.
  template <class U>
    requires(std::same_as<const U, T> && !std::same_as<U, T>)
  View(const View<U>& other) : View(other.data(), other.shape(), other.space()) {}

  /// The first element.
  [[nodiscard]] T* data() const { return data_; }
  /// The extents.
  [[nodiscard]] const Shape& shape() const { return shape_; }
  /// The number of elements.
  [[nodiscard]] Index size() const { return shape_.size(); }
  /// Where the memory lives.
  [[nodiscard]] Space space() const { return space_; }

 private:
  T* data_ = nullptr;
  Shape shape_{0};
  Space space_ = Space::host;
};

/// Views host memory with these extents.
template <class T>
View<T> host_view(T* data, std::integral auto... extents) {
  return {data, Shape{static_cast<Index>(extents)...}, Space::host};
}

/// A one-dimensional view of a container, such as a std::vector.
template <std::ranges::contiguous_range Range>
  requires(!std::is_array_v<Range>)
auto host_view(Range& range) {
  return host_view(std::ranges::data(range), std::ranges::size(range));
}

/// Views device memory with these extents.
template <class T>
View<T> device_view(T* data, std::integral auto... extents) {
  return {data, Shape{static_cast<Index>(extents)...}, Space::device};
}

}  // namespace kernfold
