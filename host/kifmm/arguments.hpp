// What the family's plans take from their callers.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <type_traits>
#include <vector>

#include "kernels/core/math.hpp"
#include "kernfold/kifmm/translations.hpp"

namespace kernfold::kifmm {

inline constexpr Index max_rings = (Index{1} << 31) - 1;
/// Beyond this the powers of lengths in a gradient could overflow.
inline constexpr double max_coordinate = 1e50;

/// Rows (r, z), checked and on the host.
std::vector<Point> read_rings(const Executor& executor, std::string_view name,
                              const View<const double>& rows);

struct RingSets {
  RingSets(const Executor& executor, const View<const double>& source_rows,
           const View<const double>& target_rows);

  [[nodiscard]] std::span<const Point> targets() const {
    return own_targets ? *own_targets : sources;
  }

  std::vector<Point> sources;
  std::optional<std::vector<Point>> own_targets;
};

template <class T>
inline constexpr double least_tolerance = std::is_same_v<kernels::Real<T>, float> ? 1e-6 : 1e-12;

/// The real numbers that make up a T, and a view's memory as those.
template <class T>
inline constexpr int parts_of = kernels::is_complex<T> ? 2 : 1;
template <class T>
auto* reals_of(const View<T>& view) {
  using R = kernels::Real<std::remove_const_t<T>>;
  return reinterpret_cast<std::conditional_t<std::is_const_v<T>, const R, R>*>(view.data());
}

}  // namespace kernfold::kifmm
