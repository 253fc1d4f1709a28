// Integer arithmetic and bit operations.
#include "tools/ptxsim/decoder.hpp"

namespace ptxsim {
namespace {

using Bits = std::uint64_t;
using Word = std::uint32_t;
__extension__ using Int128 = __int128;
__extension__ using Bits128 = unsigned __int128;

template <class T>
constexpr Word width = 8 * sizeof(T);

template <class T>
auto whole_product(T a, T b) {
  using Signed = std::conditional_t<sizeof(T) == 8, Int128, std::int64_t>;
  using Unsigned = std::conditional_t<sizeof(T) == 8, Bits128, Bits>;
  return static_cast<std::conditional_t<std::is_signed_v<T>, Signed, Unsigned>>(a) * b;
}

template <class T>
Bits high_product(T a, T b) {
  return static_cast<Bits>(whole_product(a, b) >> width<T>);
}

enum CarryMode : std::uint32_t {
  carry_in = 1,
  carry_out = 2,
  subtract = 4,
  low_half = 8,
  high_half = 16
};

/// add, sub and mad with a carry in or out.
template <class T>
void with_carry(Warp& warp, const Instruction& instruction, Mask lanes) {
  using U = std::make_unsigned_t<T>;
  const std::uint32_t mode = instruction.mode;
  for_lanes(lanes, [&](unsigned lane) {
    const auto source = [&](int i) { return static_cast<T>(warp.rows[instruction.from[i]][lane]); };
    const bool product = (mode & (low_half | high_half)) != 0;
    const auto a = static_cast<U>(!product ? source(0)
                                           : whole_product(source(0), source(1)) >>
                                                 ((mode & high_half) != 0 ? width<T> : 0));
    const Bits128 b = Bits128{static_cast<U>(source(product ? 2 : 1))} +
                      ((mode & carry_in) != 0 ? warp.rows[carry_slot][lane] : 0);
    const Bits128 result = (mode & subtract) != 0 ? a - b : a + b;
    warp.rows[instruction.to[0]][lane] = static_cast<U>(result);
    if ((mode & carry_out) != 0)
      warp.rows[carry_slot][lane] = static_cast<Bits>(result >> width<T>) & 1;
  });
}

Bits low_bits(Word count) { return count >= 64 ? ~Bits{0} : (Bits{1} << count) - 1; }

template <class T>
Bits extract_field(T a, Word position, Word length) {
  position &= 0xff;
  length &= 0xff;
  if (length == 0) return 0;
  const Word kept = position >= width<T> ? 0 : std::min(length, width<T> - position);
  const Bits field = kept == 0 ? 0 : static_cast<Bits>(a) >> position & low_bits(kept);
  const bool negative =
      std::is_signed_v<T> && (a >> std::min(position + length - 1, width<T> - 1) & 1) != 0;
  return negative ? field | ~low_bits(kept) : field;
}

Word permute_bytes(Word a, Word b, Word selectors) {
  Word result = 0;
  for (int i = 0; i < 4; ++i, selectors >>= 4) {
    const Word byte = (Bits{b} << 32 | a) >> 8 * (selectors & 7) & 0xff;
    result |= ((selectors & 8) != 0 ? (byte >> 7) * 0xff : byte) << 8 * i;
  }
  return result;
}

/// mul is mad with a third source of zero, which is what a missing source reads.
template <class T>
Handler multiplication(Opcode& opcode) {
  switch (opcode.take_one_of({"lo", "hi", "wide"})) {
    case 0:
      if constexpr (sizeof(T) <= 4)
        return lanewise([](Word a, Word b, Word c) { return a * b + c; });
      return lanewise([](Bits a, Bits b, Bits c) { return a * b + c; });
    case 1:
      return lanewise([](T a, T b, Bits c) { return high_product(a, b) + c; });
    case 2:
      return lanewise([](T a, T b, Bits c) { return static_cast<Bits>(whole_product(a, b)) + c; });
    default:
      return nullptr;
  }
}

template <class T>
Handler typed(Opcode& opcode, Instruction& instruction) {
  using U = std::make_unsigned_t<T>;
  const std::string_view name = opcode.name;
  const bool takes_carry = name == "addc" || name == "subc" || name == "madc";
  if (const bool gives_carry = opcode.take("cc"); gives_carry || takes_carry) {
    instruction.mode = (takes_carry ? carry_in : 0U) | (gives_carry ? carry_out : 0U) |
                       (name[0] == 's' ? subtract : 0U) | (opcode.take("lo") ? low_half : 0U) |
                       (opcode.take("hi") ? high_half : 0U);
    return with_carry<T>;
  }
  if (name == "mul" || name == "mad") return multiplication<T>(opcode);
  // Inactive lanes divide too, so these must not trap.
  if (name == "div") {
    return lanewise([](T a, T b) {
      return b == 0 ? ~Bits{0} : std::is_signed_v<T> && b == T(-1) ? -Bits(a) : Bits(a / b);
    });
  }
  if (name == "rem")
    return lanewise([](T a, T b) {
      return b == 0 ? a : std::is_signed_v<T> && b == T(-1) ? 0 : a % b;
    });
  if (name == "min") return lanewise([](T a, T b) { return std::min(a, b); });
  if (name == "max") return lanewise([](T a, T b) { return std::max(a, b); });
  if (name == "abs") return lanewise([](T a) { return a > 0 ? Bits(a) : -Bits(a); });
  if (name == "shr") {
    return lanewise([](T a, Word n) {
      return n < width<T> || std::is_signed_v<T> ? a >> std::min(n, width<T> - 1) : 0;
    });
  }
  if (name == "popc") return lanewise([](U a) { return std::popcount(a); });
  if (name == "clz") return lanewise([](U a) { return std::countl_zero(a); });
  if (name == "brev") {
    return lanewise([](U a) {
      Bits reversed = 0;
      for (Word i = 0; i < width<T>; ++i) reversed = reversed << 1 | (a >> i & 1);
      return reversed;
    });
  }
  if (name == "bfind" && !std::is_signed_v<T>) {
    if (opcode.take("shiftamt"))
      return lanewise([](U a) { return a == 0 ? -1 : std::countl_zero(a); });
    return lanewise([](U a) { return static_cast<int>(std::bit_width(a)) - 1; });
  }
  if (name == "bfe")
    return lanewise(
        [](T a, Word position, Word length) { return extract_field(a, position, length); });
  return nullptr;
}

/// Operations whose low bits do not depend on the type.
Handler untyped(Opcode& opcode, Instruction& instruction) {
  const std::string_view name = opcode.name;
  if (name == "add") return lanewise([](Bits a, Bits b) { return a + b; });
  if (name == "sub") return lanewise([](Bits a, Bits b) { return a - b; });
  if (name == "neg") return lanewise([](Bits a) { return -a; });
  if (name == "and") return lanewise([](Bits a, Bits b) { return a & b; });
  if (name == "or") return lanewise([](Bits a, Bits b) { return a | b; });
  if (name == "xor") return lanewise([](Bits a, Bits b) { return a ^ b; });
  if (name == "not") return lanewise([](Bits a) { return ~a; });
  if (name == "shl") return lanewise([](Bits a, Word n) { return n < 64 ? a << n : 0; });
  if (name == "prmt")
    return lanewise([](Word a, Word b, Word c) { return permute_bytes(a, b, c); });
  if (name == "bmsk" && opcode.take("clamp")) {
    return lanewise([](Word position, Word length) {
      return position < 32 ? low_bits(length) << position : 0;
    });
  }
  if (name == "bfi") {
    return lanewise([](Bits field, Bits base, Word position, Word length) {
      position &= 0xff;
      const Bits mask = position < 64 ? low_bits(length & 0xff) << position : 0;
      return (base & ~mask) | (field << position % 64 & mask);
    });
  }
  if (name == "shf") {
    instruction.mode = opcode.take_one_of({"wrap", "clamp"});
    if (opcode.take_one_of({"l", "r"}) == 0) {
      return lanewise([](Word a, Word b, Word n, Mode clamp) {
        return (Bits{b} << 32 | a) << (clamp.value != 0 ? std::min(n, 32U) : n % 32) >> 32;
      });
    }
    return lanewise([](Word a, Word b, Word n, Mode clamp) {
      return (Bits{b} << 32 | a) >> (clamp.value != 0 ? std::min(n, 32U) : n % 32);
    });
  }
  return nullptr;
}

}  // namespace

Handler decode_integer(Opcode& opcode, Instruction& instruction) {
  const std::string_view type = opcode.take_type();
  if (type.empty() || type[0] == 'f') return nullptr;
  const Handler handler =
      with_integer(type, [&]<class T>() { return typed<T>(opcode, instruction); });
  return handler != nullptr ? handler : untyped(opcode, instruction);
}

}  // namespace ptxsim
