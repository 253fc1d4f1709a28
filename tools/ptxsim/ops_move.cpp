// Moves, comparisons, selection and conversions.
#include "tools/ptxsim/rounding.hpp"

namespace ptxsim {
namespace {

using Bits = std::uint64_t;

/// mov {a, b}, whole. `mode` is the bits in a part.
void unpack(Warp& warp, const Instruction& instruction, Mask lanes) {
  Row rest = warp.rows[instruction.from[0]];
  for (const Slot part : instruction.to) {
    if (part != sink_slot) warp.write(part, rest, lanes);
    for (Bits& bits : rest) bits >>= instruction.mode;
  }
}

Handler move(Opcode& opcode, Instruction& instruction) {
  instruction.mode = 8 * type_size(opcode.take_type()) / opcode.vector_width;
  if (opcode.vector_width == 1) return lanewise([](Bits a) { return a; });
  if (opcode.vector_result) return unpack;
  if (opcode.vector_width != 2) return nullptr;
  return lanewise([](Bits low, Bits high, Mode bits) {
    return (low & ((Bits{1} << bits.value) - 1)) | high << bits.value;
  });
}

/// A comparison is the set of outcomes for which it holds.
enum Outcome : std::uint32_t { less = 1, equal = 2, greater = 4, unordered = 8 };

Handler comparison(Opcode& opcode, Instruction& instruction) {
  const int outcomes = opcode.take_one_of({"", "lt", "eq", "le", "gt", "ne", "ge", "num", "nan",
                                           "ltu", "equ", "leu", "gtu", "neu", "geu"});
  if (outcomes <= 0 || instruction.to[1] != sink_slot) return nullptr;
  instruction.mode = outcomes;
  const auto make = []<class T>() {
    return lanewise([](T a, T b, Mode holds) {
      const Bits outcome = a < b ? less : a == b ? equal : a > b ? greater : unordered;
      return Bits{(outcome & holds.value) != 0};
    });
  };
  const std::string_view type = opcode.take_type();
  return type.starts_with('f') ? with_float(type, make) : with_integer(type, make);
}

/// Between integers: extends from the narrower of the two types. `mode` is the bits that it lacks.
Handler integer_conversion(std::string_view to, std::string_view from, Instruction& instruction) {
  const std::string_view narrower = type_size(to) <= type_size(from) ? to : from;
  instruction.mode = 64 - 8 * type_size(narrower);
  if (narrower[0] == 's')
    return lanewise([](std::int64_t a, Mode spare) { return a << spare.value >> spare.value; });
  return lanewise([](Bits a, Mode spare) { return a << spare.value >> spare.value; });
}

template <class T>
T whole_number(T a, Mode mode) {
  const T whole[] = {std::nearbyint(a), std::trunc(a), std::floor(a), std::ceil(a)};
  return whole[mode.value & direction_bits];
}

template <class To, class From>
Handler conversion(const Instruction& instruction) {
  if constexpr (std::is_integral_v<To>) {
    return lanewise([](From a, Mode mode) {
      using Limits = std::numeric_limits<To>;
      const long double whole = whole_number(flushed(a, mode), mode);
      return std::isnan(a)
                 ? To{0}
                 : static_cast<To>(std::clamp<long double>(whole, Limits::min(), Limits::max()));
    });
  } else {
    if (instruction.mode == 0) return lanewise([](From a) { return static_cast<To>(a); });
    return lanewise([](From a, Mode mode) {
      if constexpr (std::is_floating_point_v<From>) {
        if ((mode.value & to_integer) != 0) a = whole_number(flushed(a, mode), mode);
      }
      return under_mode(mode, [](From b) { return static_cast<To>(b); }, a);
    });
  }
}

Handler convert(Opcode& opcode, Instruction& instruction) {
  const std::string_view to = opcode.take_type();
  const std::string_view from = opcode.take_type();
  if (from.empty()) return nullptr;
  if (to[0] != 'f' && from[0] != 'f') return integer_conversion(to, from, instruction);
  instruction.mode = take_float_mode(opcode);
  if (to[0] != 'f') {
    return with_float(from, [&]<class From>() {
      return with_integer(to, [&]<class To>() { return conversion<To, From>(instruction); });
    });
  }
  return with_float(to, [&]<class To>() {
    const auto make = [&]<class From>() { return conversion<To, From>(instruction); };
    return from[0] == 'f' ? with_float(from, make) : with_integer(from, make);
  });
}

Handler convert_address(Opcode& opcode, Instruction& instruction) {
  const int space = opcode.take_one_of({"global", "shared", "local", "param", "const"});
  if (space < 0 || opcode.take_type() != "u64") return nullptr;
  instruction.mode = space % 4;  // Constant memory is global here.
  // Either way, since an address in the wrong space must keep a tag and be refused when it is used.
  opcode.take("to");
  return lanewise(
      [](Bits address, Mode tag) { return address ^ Bits { tag.value } << space_shift; });
}

}  // namespace

Handler decode_move(Opcode& opcode, Instruction& instruction) {
  if (opcode.name == "mov") return instruction.offset == 0 ? move(opcode, instruction) : nullptr;
  if (opcode.name == "setp") return comparison(opcode, instruction);
  if (opcode.name == "cvt") return convert(opcode, instruction);
  if (opcode.name == "cvta") return convert_address(opcode, instruction);
  if (opcode.name != "selp") return nullptr;
  opcode.take_type();
  return lanewise([](Bits a, Bits b, Bits first) { return (first & 1) != 0 ? a : b; });
}

}  // namespace ptxsim
