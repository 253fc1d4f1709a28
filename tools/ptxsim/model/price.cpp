// The counts follow the code that ptxas writes for sm_80, on its usual path where it has several.
#include "tools/ptxsim/model/price.hpp"

#include "tools/ptxsim/decoder.hpp"

namespace ptxsim {
namespace {

bool is_one_of(std::string_view name, std::initializer_list<std::string_view> names) {
  return std::ranges::find(names, name) != names.end();
}

/// PTX forbids fusing an instruction that names its rounding.
Fusable fusable_half(Opcode& opcode) {
  if (opcode.take_one_of({"rn", "rz", "rm", "rp"}) >= 0) return Fusable::no;
  if (opcode.name == "mul") return Fusable::product;
  return is_one_of(opcode.name, {"add", "sub"}) ? Fusable::sum : Fusable::no;
}

/// Division and roots are an estimate by the special unit, and then Newton's steps.
Price of_float(Opcode& opcode, bool wide) {
  if (wide && is_one_of(opcode.name, {"rcp", "rsqrt"}) && !opcode.take("ftz"))
    return {Unit::fp64, 5, 8, 4};
  if (opcode.take_one_of({"approx", "full"}) >= 0) return {.unit = Unit::special};
  if (is_one_of(opcode.name, {"div", "rcp", "sqrt"}))
    return wide ? Price{Unit::fp64, 8, 11, 8} : Price{Unit::fp32, 6, 10, 4};
  if (is_one_of(opcode.name, {"neg", "abs"})) return free_of_charge;
  if (wide && is_one_of(opcode.name, {"min", "max"})) return {Unit::fp64, 1, 2, 3};
  if (opcode.name == "copysign") return {};
  return {.unit = wide ? Unit::fp64 : Unit::fp32, .fusable = fusable_half(opcode)};
}

/// A device has no 64-bit integer unit and no divider. It multiplies on the FP32 pipe.
Price of_integer(Opcode& opcode, bool wide) {
  if (is_one_of(opcode.name, {"div", "rem"}))
    return wide ? Price{Unit::fp32, 30, 45, 45} : Price{Unit::fp32, 8, 25, 12};
  if (is_one_of(opcode.name, {"mul", "mad"}))
    return wide ? Price{Unit::fp32, 3, 2, 1} : Price{.unit = Unit::fp32};
  return wide ? Price{Unit::integer, 2, 2} : Price{};
}

}  // namespace

Price price_of(Opcode opcode, bool fixed_address) {
  const std::string_view name = opcode.name;
  const std::string_view type = opcode.take_type();
  if (is_one_of(name, {"mov", "cvta"})) return free_of_charge;
  if (is_one_of(name, {"ld", "st"}) && fixed_address && opcode.take_one_of({"param", "const"}) >= 0)
    return free_of_charge;
  if (name == "ld")
    return {.unit = Unit::memory, .read_only = opcode.take_one_of({"nc", "param", "const"}) >= 0};
  if (is_one_of(name, {"st", "atom", "red"})) return {.unit = Unit::memory, .stores = true};
  if (is_one_of(name, {"shfl", "redux"})) return {.unit = Unit::memory, .read_only = true};
  if (is_one_of(name, {"membar", "fence"})) return {.fences = true};
  if (name == "cp")
    return opcode.take("global") ? Price{.unit = Unit::memory, .read_only = true} : Price{};
  // The larger shape is four products, two at a time.
  if (name == "mma")
    return opcode.take("m16n8k8") ? Price{Unit::tensor, 2, 2} : Price{Unit::tensor};
  if (name == "cvt") {
    const std::string_view from = opcode.take_type();
    if (type == "f64" || from == "f64") return {.unit = Unit::convert64};
    return {.unit = type[0] == 'f' || from[0] == 'f' ? Unit::special : Unit::integer};
  }
  const bool wide = type_size(type) == 8;
  return type.starts_with('f') && name != "selp" ? of_float(opcode, wide)
                                                 : of_integer(opcode, wide);
}

}  // namespace ptxsim
