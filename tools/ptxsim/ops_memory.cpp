// Loads, stores and atomics, each checked lane by lane.
#include <cstring>

#include "tools/ptxsim/decoder.hpp"
#include "tools/ptxsim/global_memory.hpp"
#include "tools/ptxsim/model/timer.hpp"

namespace ptxsim {
namespace {

using Bits = std::uint64_t;

/// An atomic's operation is above these in `mode`.
enum MemoryMode : std::uint32_t { ordered_mode = 1, acquires = 2, releases = 4, floating = 8 };
constexpr int operation_shift = 4;

/// One warp's access of `size` bytes a lane.
template <unsigned size>
class Request {
 public:
  Request(Warp& warp, const Instruction& instruction, Mask lanes)
      : warp_(warp),
        instruction_(instruction),
        memory_(global_memory()),
        device_(warp.block.launch.device) {
    // Shared addresses may be in 32-bit registers, whose upper bits mean nothing.
    const bool narrow = instruction.space == Space::shared;
    const Bits tag = instruction.space == Space::generic
                         ? 0
                         : static_cast<Bits>(instruction.space) << space_shift;
    const Row& base = warp.rows[instruction.from[0]];
    for (unsigned lane = 0; lane < warp_size; ++lane) {
      addresses_[lane] = ((base[lane] + instruction.offset) & (narrow ? ~0U : ~Bits{0})) | tag;
    }
    if (warp.block.timer != nullptr) count(lanes);
    if ((instruction.mode & releases) != 0) warp.block.order.fence();
  }
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;
  ~Request() {
    if ((instruction_.mode & acquires) != 0) warp_.block.order.fence();
  }

  const std::uint8_t* read(unsigned lane) {
    const Bits address = checked_address(lane);
    switch (space_of(lane)) {
      case Space::shared:
        return found(warp_.block.shared.read(address, size, access(lane)), lane);
      case Space::local:
        return local(address, lane);
      case Space::param: {
        const auto& parameters = warp_.block.launch.parameters;
        if (address + size > parameters.size())
          refuse(lane, "out-of-bounds access to the parameters");
        return &parameters[address];
      }
      default:
        check_order(lane, false, false);
        return found(memory_.read(device_, addresses_[lane], size), lane);
    }
  }

  void write(unsigned lane, const void* value) {
    const Bits address = checked_address(lane);
    std::uint8_t* bytes = nullptr;
    switch (space_of(lane)) {
      case Space::shared:
        bytes = warp_.block.shared.write(address, size, access(lane), value);
        break;
      case Space::local:
        bytes = local(address, lane);
        break;
      default:
        bytes = found(memory_.write(device_, addresses_[lane], size), lane);
        check_order(lane, true, std::memcmp(bytes, value, size) != 0);
    }
    std::memcpy(found(bytes, lane), value, size);
  }

  /// `bits`, or for a kernel that is to be spoiled, a number a little to one side of it. The sides
  /// are unequal, so that two errors in a row cannot cancel.
  template <class T>
  [[nodiscard]] T spoiled(unsigned lane, T bits) const {
    if ((instruction_.mode & floating) == 0 || space_of(lane) != Space::global) return bits;
    ++warp_.block.counters.float_stores;
    const double error = warp_.block.launch.spoil;
    if (error == 0) return bits;
    using Real = std::conditional_t<sizeof(T) == 8, double, float>;
    const double factor = std::popcount(addresses_[lane]) % 2 == 0 ? 1 + error : 1 - error / 2;
    return static_cast<T>(to_bits(static_cast<Real>(from_bits<Real>(bits) * factor)));
  }

 private:
  [[nodiscard]] Access access(unsigned lane) const {
    return warp_.block.order.now(warp_.first_thread + lane,
                                 (instruction_.mode & ordered_mode) != 0);
  }

  void check_order(unsigned lane, bool writes, bool changes) const {
    Order& order = warp_.block.order;
    const Access now = access(lane);
    const int shift = std::countr_zero(warp_.block.launch.program->global_granule);
    if (now.ordered) order.signal(writes);
    for (Bits granule = addresses_[lane] >> shift; granule < (addresses_[lane] + size) >> shift;
         ++granule) {
      History& history = global_history(granule);
      if (!(writes ? order.write(history, now, changes) : order.read(history, now)))
        refuse(lane, "global-memory " + order.problem);
    }
  }

  [[nodiscard]] Space space_of(unsigned lane) const {
    return static_cast<Space>(addresses_[lane] >> space_shift);
  }

  [[noreturn]] void refuse(unsigned lane, std::string_view what) const {
    warp_.fault(instruction_, lane, what);
  }

  [[nodiscard]] Bits checked_address(unsigned lane) const {
    if (addresses_[lane] % size != 0) refuse(lane, "misaligned access");
    return addresses_[lane] << (64 - space_shift) >> (64 - space_shift);
  }

  template <class Byte>
  Byte* found(Byte* bytes, unsigned lane) const {
    if (bytes == nullptr) explain(lane);
    return bytes;
  }

  [[noreturn, gnu::noinline]] void explain(unsigned lane) const {
    refuse(lane, space_of(lane) == Space::shared
                     ? warp_.block.shared.problem()
                     : memory_.explain(device_, addresses_[lane], size));
  }

  [[nodiscard]] std::uint8_t* local(Bits address, unsigned lane) const {
    const Bits bytes = warp_.block.launch.program->local_bytes;
    if (address + size > bytes) refuse(lane, "out-of-bounds access to local memory");
    return &warp_.local[lane * bytes + address];
  }

  void count(Mask lanes) const {
    Mask global = 0;
    Mask shared = 0;
    for (unsigned lane = 0; lane < warp_size; ++lane) {
      global |= Mask{space_of(lane) == Space::global} << lane;
      shared |= Mask{space_of(lane) == Space::shared} << lane;
    }
    warp_.block.timer->access(addresses_, lanes & global, lanes & shared, size,
                              instruction_.price.stores, warp_.block.counters);
  }

  Row addresses_;
  Warp& warp_;
  const Instruction& instruction_;
  GlobalMemory& memory_;
  int device_;
};

template <class T, unsigned count>
void load(Warp& warp, const Instruction& instruction, Mask lanes) {
  Request<count * sizeof(T)> request(warp, instruction, lanes);
  Row* rows[count];
  for (unsigned i = 0; i < count; ++i) rows[i] = &warp.rows[instruction.to[i]];
  for_lanes(lanes, [&](unsigned lane) {
    T values[count];
    std::memcpy(values, request.read(lane), sizeof values);
    for (unsigned i = 0; i < count; ++i) (*rows[i])[lane] = to_bits(values[i]);
  });
}

template <class T, unsigned count>
void store(Warp& warp, const Instruction& instruction, Mask lanes) {
  Request<count * sizeof(T)> request(warp, instruction, lanes);
  for_lanes(lanes, [&](unsigned lane) {
    T values[count];
    for (unsigned i = 0; i < count; ++i)
      values[i] = request.spoiled(lane, static_cast<T>(warp.rows[instruction.from[1 + i]][lane]));
    request.write(lane, values);
  });
}

template <class T>
void atomic(Warp& warp, const Instruction& instruction, Mask lanes) {
  Request<sizeof(T)> request(warp, instruction, lanes);
  for_lanes(lanes, [&](unsigned lane) {
    T old;
    std::memcpy(&old, request.read(lane), sizeof old);
    const auto a = static_cast<T>(warp.rows[instruction.from[1]][lane]);
    const auto b = static_cast<T>(warp.rows[instruction.from[2]][lane]);
    const T results[] = {static_cast<T>(to_bits(old) + to_bits(a)),
                         std::min(old, a),
                         std::max(old, a),
                         static_cast<T>(old & a),
                         static_cast<T>(old | a),
                         static_cast<T>(old ^ a),
                         a,
                         old == a ? b : old};
    request.write(lane, &results[instruction.mode >> operation_shift]);
    warp.rows[instruction.to[0]][lane] = to_bits(old);
  });
}

/// cp.async may land at any time before its wait. So it fills its target with NaN at once, and
/// brings the data only then.
template <unsigned size>
void begin_copy(Warp& warp, const Instruction& instruction, Mask lanes) {
  Instruction reads = instruction;
  reads.space = Space::global;
  reads.from[0] = instruction.from[1];
  Instruction writes = instruction;
  writes.space = Space::shared;
  Request<size> to(warp, writes, lanes);
  Request<size> from(warp, reads, lanes);
  for_lanes(lanes, [&](unsigned lane) {
    Warp::Copy copy{lane, size, warp.rows[instruction.from[0]][lane] & ~0U, {}};
    copy.bytes.fill(0xff);
    to.write(lane, copy.bytes.data());
    std::memcpy(copy.bytes.data(), from.read(lane), size);
    warp.copies.push_back(copy);
  });
}

void begin_any_copy(Warp& warp, const Instruction& instruction, Mask lanes) {
  const Bits size = warp.rows[instruction.from[2]][0];
  const Handler handler = size == 4 ? begin_copy<4> : size == 8 ? begin_copy<8> : begin_copy<16>;
  handler(warp, instruction, lanes);
}

void commit_copies(Warp& warp, const Instruction& /*instruction*/, Mask lanes) {
  for (Warp::Copy& copy : warp.copies) copy.age += lanes >> copy.lane & 1;
}

void wait_for_copies(Warp& warp, const Instruction& instruction, Mask lanes) {
  const Bits pending = warp.rows[instruction.from[0]][0];
  const auto is_due = [&](const Warp::Copy& copy) {
    return (lanes >> copy.lane & 1) != 0 && copy.age > pending;
  };
  for (const Warp::Copy& copy : warp.copies) {
    if (!is_due(copy)) continue;
    const Access now = warp.block.order.now(warp.first_thread + copy.lane, false);
    std::uint8_t* const to = warp.block.shared.write(copy.to, copy.size, now, copy.bytes.data());
    if (to == nullptr) warp.fault(instruction, copy.lane, warp.block.shared.problem());
    std::memcpy(to, copy.bytes.data(), copy.size);
  }
  std::erase_if(warp.copies, is_due);
}

/// Copies that fill with zeros, or whose addresses have an offset, are left unknown.
Handler asynchronous_copy(Opcode& opcode, Instruction& instruction) {
  if (!opcode.take("async")) return nullptr;
  if (opcode.take("commit_group")) return commit_copies;
  if (opcode.take("wait_group")) return wait_for_copies;
  opcode.take_one_of({"ca", "cg"});
  instruction.access_size = 4;  // The least that it may be.
  const bool whole = instruction.from[3] == zero_slot || instruction.from[3] == instruction.from[2];
  const bool known = opcode.take("shared") && opcode.take("global") && instruction.offset == 0;
  return known && whole ? begin_any_copy : nullptr;
}

template <class T>
Handler transfer(bool loads, unsigned count) {
  using U = std::make_unsigned_t<T>;
  if (count == 1) return loads ? load<T, 1> : store<U, 1>;
  if (count == 2) return loads ? load<U, 2> : store<U, 2>;
  if constexpr (sizeof(T) < 8) return loads ? load<U, 4> : store<U, 4>;
  return nullptr;
}

}  // namespace

Handler decode_memory(Opcode& opcode, Instruction& instruction) {
  if (opcode.name == "cp") return asynchronous_copy(opcode, instruction);
  const bool is_atomic = opcode.name == "atom" || opcode.name == "red";
  if (opcode.name != "ld" && opcode.name != "st" && !is_atomic) return nullptr;
  const int space = opcode.take_one_of({"global", "shared", "local", "param", "const"});
  instruction.space = opcode.symbol_is_local ? Space::local
                      : space < 0            ? Space::generic
                                             : static_cast<Space>(space % 4);
  constexpr std::array<std::uint32_t, 5> orders{0, 0, acquires, releases, acquires | releases};
  const int order = opcode.take_one_of({"volatile", "relaxed", "acquire", "release", "acq_rel"});
  instruction.mode = order >= 0 ? ordered_mode | orders[order] : is_atomic ? ordered_mode : 0U;
  // Scopes and cache hints change nothing when one thread runs at a time.
  opcode.take_one_of({"cta", "gpu", "sys"});
  opcode.take_one_of({"ca", "cg", "cs", "lu", "cv", "wb", "wt"});
  opcode.take("nc");
  opcode.take_one_of({"v2", "v4"});
  const std::string_view type = opcode.take_type();
  if (type.starts_with('f')) instruction.mode |= floating;
  const unsigned count = opcode.vector_width;
  instruction.access_size = static_cast<std::uint8_t>(count * type_size(type));

  if (is_atomic) {  // Floating-point atomics are left unknown: they are not reproducible.
    const int operation =
        opcode.take_one_of({"add", "min", "max", "and", "or", "xor", "exch", "cas"});
    instruction.mode |= operation << operation_shift;
    return operation < 0 ? nullptr : with_integer(type, []<class T>() { return atomic<T>; });
  }
  const bool loads = opcode.name == "ld";
  if (type.empty() || (type[0] == 's' && count > 1 && type_size(type) < 8 && loads)) return nullptr;
  if (type_size(type) == 1)
    return type[0] == 's' ? transfer<std::int8_t>(loads, count)
                          : transfer<std::uint8_t>(loads, count);
  const std::string_view bits = type == "f32" ? "b32" : type == "f64" ? "b64" : type;
  return with_integer(bits, [&]<class T>() { return transfer<T>(loads, count); });
}

}  // namespace ptxsim
