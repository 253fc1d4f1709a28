// Floating-point arithmetic.
#include "tools/ptxsim/rounding.hpp"

namespace ptxsim {
namespace {

template <class Formula, class T, class... Source>
Handler rounded(Instruction& instruction, int flops, T (Formula::* /*call*/)(Source...) const) {
  instruction.flops = static_cast<std::uint8_t>(flops);
  if (instruction.mode == 0) return lanewise(Formula{});
  return lanewise(
      [](Source... sources, Mode mode) { return under_mode(mode, Formula{}, sources...); });
}

/// An IEEE operation under the instruction's mode.
template <class Formula>
Handler ieee(Instruction& instruction, int flops, Formula /*formula*/) {
  return rounded(instruction, flops, &Formula::operator());
}

/// The T furthest from `exact` within the bound, to a side that depends on its digits. A result
/// that T holds exactly stays, as on a device.
template <class T>
T inexact(long double exact, long double relative, long double absolute, Mode mode) {
  const auto nearest = static_cast<T>(exact);
  if (nearest == exact || !std::isnormal(nearest)) return flushed(nearest, mode);
  const long double bound = std::max(relative * std::abs(exact), absolute);
  const bool above = (std::popcount(to_bits(nearest)) & 1) != 0;
  const auto result = static_cast<T>(above ? exact + bound : exact - bound);
  return flushed(std::abs(result - exact) > bound ? std::nextafter(result, nearest) : result, mode);
}

/// The unit roundoff of float, in which the bounds are given.
constexpr long double unit = 0x1p-24L;

/// Double's two coarse forms read and write only the upper 32 bits.
double upper_word(double value) { return std::bit_cast<double>(to_bits(value) >> 32 << 32); }

// The bounds are the PTX manual's.
Handler approximate_float(std::string_view name) {
  using L = long double;
  if (name == "rcp")
    return lanewise(
        [](float a, Mode m) { return inexact<float>(1 / L{flushed(a, m)}, 2 * unit, 0, m); });
  if (name == "div")
    return lanewise([](float a, float b, Mode m) {
      return inexact<float>(L{flushed(a, m)} / flushed(b, m), 3 * unit, 0, m);
    });
  if (name == "sqrt")
    return lanewise([](float a, Mode m) {
      return inexact<float>(std::sqrt(L{flushed(a, m)}), 2 * unit, 0, m);
    });
  if (name == "rsqrt")
    return lanewise([](float a, Mode m) {
      return inexact<float>(1 / std::sqrt(L{flushed(a, m)}), 2.14L * unit, 0, m);
    });
  if (name == "ex2")
    return lanewise([](float a, Mode m) {
      return inexact<float>(std::exp2(double{flushed(a, m)}), 2.83L * unit, 0, m);
    });
  if (name == "lg2")
    return lanewise([](float a, Mode m) {
      return inexact<float>(std::log2(double{flushed(a, m)}), 2 * unit, 2.64L * unit, m);
    });
  if (name == "sin")
    return lanewise([](float a, Mode m) {
      return inexact<float>(std::sin(double{flushed(a, m)}), 0, 8.57L * unit, m);
    });
  if (name == "cos")
    return lanewise([](float a, Mode m) {
      return inexact<float>(std::cos(double{flushed(a, m)}), 0, 8.57L * unit, m);
    });
  return nullptr;
}

Handler approximate_double(std::string_view name, bool coarse) {
  if (name == "rcp" && coarse)
    return lanewise(
        [](double a, Mode m) { return upper_word(flushed(1 / flushed(upper_word(a), m), m)); });
  if (name != "rsqrt") return nullptr;
  if (coarse)
    return lanewise(
        [](double a, Mode m) { return upper_word(1 / std::sqrt(flushed(upper_word(a), m))); });
  return lanewise([](double a, Mode m) {
    return inexact<double>(1 / std::sqrt(static_cast<long double>(a)), 0x1p-53L, 0, m);
  });
}

template <class T>
Handler exact(std::string_view name, Instruction& instruction) {
  if (name == "add") return ieee(instruction, 1, [](T a, T b) { return a + b; });
  if (name == "sub") return ieee(instruction, 1, [](T a, T b) { return a - b; });
  if (name == "mul") return ieee(instruction, 1, [](T a, T b) { return a * b; });
  if (name == "fma" || name == "mad")
    return ieee(instruction, 2, [](T a, T b, T c) { return std::fma(a, b, c); });
  if (name == "div") return ieee(instruction, 1, [](T a, T b) { return a / b; });
  if (name == "rcp") return ieee(instruction, 1, [](T a) { return 1 / a; });
  if (name == "sqrt") return ieee(instruction, 1, [](T a) { return std::sqrt(a); });
  if (name == "neg") return ieee(instruction, 0, [](T a) { return -a; });
  if (name == "abs") return ieee(instruction, 0, [](T a) { return std::abs(a); });
  if (name == "min")
    return ieee(instruction, 0, [](T a, T b) { return b < a || std::isnan(a) ? b : a; });
  if (name == "max")
    return ieee(instruction, 0, [](T a, T b) { return b > a || std::isnan(a) ? b : a; });
  if (name == "copysign") return lanewise([](T sign, T size) { return std::copysign(size, sign); });
  return nullptr;
}

}  // namespace

Handler decode_float(Opcode& opcode, Instruction& instruction) {
  const std::string_view type = opcode.take_type();
  instruction.mode = take_float_mode(opcode);
  if (opcode.take_one_of({"approx", "full"}) < 0) {
    return with_float(type, [&]<class T>() { return exact<T>(opcode.name, instruction); });
  }
  instruction.flops = 1;
  if (type == "f64") return approximate_double(opcode.name, instruction.mode == flush_to_zero);
  return type == "f32" ? approximate_float(opcode.name) : nullptr;
}

}  // namespace ptxsim
