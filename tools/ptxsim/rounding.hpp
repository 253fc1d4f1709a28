// The modifiers that floating-point instructions share, as bits of their `mode`.
#pragma once

#include <array>
#include <cfenv>
#include <cmath>
#include <limits>

#include "tools/ptxsim/decoder.hpp"

namespace ptxsim {

inline constexpr std::array<int, 4> directions{FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
enum FloatMode : std::uint32_t {
  direction_bits = 3,
  flush_to_zero = 4,
  saturate = 8,
  to_integer = 16
};

/// 0 is plain IEEE arithmetic to nearest.
inline std::uint32_t take_float_mode(Opcode& opcode) {
  const int whole = opcode.take_one_of({"rni", "rzi", "rmi", "rpi"});
  const int direction = std::max({0, whole, opcode.take_one_of({"rn", "rz", "rm", "rp"})});
  return static_cast<std::uint32_t>(direction) | (whole >= 0 ? to_integer : 0U) |
         (opcode.take("ftz") ? flush_to_zero : 0U) | (opcode.take("sat") ? saturate : 0U);
}

template <class T>
T flushed(T value, Mode mode) {
  if constexpr (std::is_floating_point_v<T>) {
    if ((mode.value & flush_to_zero) != 0 && std::abs(value) < std::numeric_limits<T>::min())
      return std::copysign(T{0}, value);
  }
  return value;
}

/// formula(sources...) under the mode. Volatile keeps it between the two changes of direction.
template <class Formula, class... Source>
auto under_mode(Mode mode, const Formula& formula, Source... sources) {
  using Result = decltype(formula(sources...));
  const auto pinned = []<class T>(T value) -> T {
    const volatile T copy = value;
    return copy;
  };
  const int direction = directions[mode.value & direction_bits];
  if (direction != FE_TONEAREST) std::fesetround(direction);
  const Result result = pinned(formula(pinned(flushed(sources, mode))...));
  if (direction != FE_TONEAREST) std::fesetround(FE_TONEAREST);
  if ((mode.value & saturate) != 0) return result > 0 ? std::min(result, Result{1}) : Result{0};
  return flushed(result, mode);
}

}  // namespace ptxsim
