// Turns one PTX instruction into a handler. Each ops_*.cpp knows one group of opcodes.
#pragma once

#include <algorithm>
#include <bit>
#include <initializer_list>
#include <type_traits>
#include <utility>

#include "tools/ptxsim/program.hpp"
#include "tools/ptxsim/warp.hpp"

namespace ptxsim {

/// The opcode's parts. A decoder takes those that it honours; any left over make it unknown.
struct Opcode {
  std::string_view name;
  Tokens modifiers;
  bool symbol_is_local = false;  ///< Its address is of a call's parameter, kept in local memory.
  unsigned vector_width = 1;     ///< Of an operand in braces.
  bool vector_result = false;
  bool negated_source = false;  ///< A predicate operand has a `!`.

  bool take(std::string_view word) { return std::erase(modifiers, word) > 0; }

  /// The index of whichever of `words` is there, or -1.
  int take_one_of(std::initializer_list<std::string_view> words) {
    const auto* found = std::ranges::find_if(words, [&](auto word) { return take(word); });
    return found == words.end() ? -1 : static_cast<int>(found - words.begin());
  }

  /// The first type that is left.
  std::string_view take_type() {
    const auto found = std::ranges::find_if(
        modifiers, [](auto word) { return word == "pred" || type_size(word) > 0; });
    if (found == modifiers.end()) return {};
    const std::string_view type = *found;
    modifiers.erase(found);
    return type;
  }
};

/// Each returns null for an opcode that is not its own. The operands are already in `instruction`.
Handler decode_integer(Opcode& opcode, Instruction& instruction);
Handler decode_float(Opcode& opcode, Instruction& instruction);
Handler decode_move(Opcode& opcode, Instruction& instruction);
Handler decode_memory(Opcode& opcode, Instruction& instruction);
Handler decode_control(Opcode& opcode, Instruction& instruction);

template <class T>
T from_bits(std::uint64_t bits) {
  if constexpr (std::is_same_v<T, float>)
    return std::bit_cast<float>(static_cast<std::uint32_t>(bits));
  else if constexpr (std::is_same_v<T, double>)
    return std::bit_cast<double>(bits);
  else if constexpr (std::is_same_v<T, bool>)
    return (bits & 1) != 0;
  else
    return static_cast<T>(bits);
}

template <class T>
std::uint64_t to_bits(T value) {
  if constexpr (std::is_same_v<T, float>)
    return std::bit_cast<std::uint32_t>(value);
  else if constexpr (std::is_same_v<T, double>)
    return std::bit_cast<std::uint64_t>(value);
  else
    return static_cast<std::uint64_t>(value);
}

/// The instruction's `mode`, as a formula's last parameter.
struct Mode {
  std::uint32_t value;
};

template <class Formula, class... Source>
struct Lanewise {
  /// Computes all 32 lanes, which vectorises, and keeps the active ones.
  template <std::size_t... i>
  static void run(Warp& warp, const Instruction& instruction, Mask lanes,
                  std::index_sequence<i...>) {
    const Row* const rows[] = {&warp.rows[instruction.from[i]]...};
    const Mode mode{instruction.mode};
    const auto source = [&]<class T>(std::type_identity<T>, const Row& row, unsigned lane) {
      if constexpr (std::is_same_v<T, Mode>)
        return mode;
      else
        return from_bits<T>(row[lane]);
    };
    Row result;
    for (unsigned lane = 0; lane < warp_size; ++lane) {
      result[lane] = to_bits(Formula{}(source(std::type_identity<Source>(), *rows[i], lane)...));
    }
    warp.write(instruction.to[0], result, lanes);
  }

  static void handler(Warp& warp, const Instruction& instruction, Mask lanes) {
    run(warp, instruction, lanes, std::index_sequence_for<Source...>());
  }
};

template <class Formula, class Result, class... Source>
Handler handler_of(Result (Formula::* /*call*/)(Source...) const) {
  return Lanewise<Formula, Source...>::handler;
}

/// The handler that applies a lambda to each lane. Its parameters give the sources' types.
template <class Formula>
Handler lanewise(Formula /*formula*/) {
  return handler_of(&Formula::operator());
}

/// Calls make<T>() with the C++ type of a PTX integer type of 16 to 64 bits.
template <class Make>
Handler with_integer(std::string_view type, const Make& make) {
  if (type.empty() || type[0] == 'f') return nullptr;
  const bool is_signed = type[0] == 's';
  switch (type_size(type)) {
    case 2:
      return is_signed ? make.template operator()<std::int16_t>()
                       : make.template operator()<std::uint16_t>();
    case 4:
      return is_signed ? make.template operator()<std::int32_t>()
                       : make.template operator()<std::uint32_t>();
    case 8:
      return is_signed ? make.template operator()<std::int64_t>()
                       : make.template operator()<std::uint64_t>();
    default:
      return nullptr;
  }
}

template <class Make>
Handler with_float(std::string_view type, const Make& make) {
  if (type == "f32") return make.template operator()<float>();
  return type == "f64" ? make.template operator()<double>() : nullptr;
}

}  // namespace ptxsim
