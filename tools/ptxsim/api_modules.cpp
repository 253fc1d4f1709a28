// The calls with which nvcc's code registers its kernels, and the PTX inside a fat binary.
#include <algorithm>
#include <cstring>

#include "tools/ptxsim/fault.hpp"
#include "tools/ptxsim/runtime.hpp"

namespace ptxsim {
namespace {

template <class T>
T field(const void* record, std::size_t offset) {
  T value;
  std::memcpy(static_cast<void*>(&value), static_cast<const char*>(record) + offset, sizeof value);
  return value;
}

/// Parses the PTX of the lowest architecture. The wrapper points to a header of {u32 magic, u16
/// version, u16 size, u64 payload size}, and each entry has {u16 kind, u16, u32 header size, u64
/// payload size}.
void load(Binary& binary, const std::string& kernel) {
  constexpr std::uint16_t ptx_kind = 1;
  const char* const header = field<const char*>(binary.wrapper, 8);
  if (field<std::uint32_t>(header, 0) != 0xba55ed50)
    fail("the fat binary of {} has an unknown format", demangle(kernel));
  const char* entry = header + field<std::uint16_t>(header, 6);
  const char* const end = entry + field<std::uint64_t>(header, 8);
  std::string_view best;
  while (entry < end) {
    const char* const payload = entry + field<std::uint32_t>(entry, 4);
    const auto size = field<std::uint64_t>(entry, 8);
    const std::string_view text(payload, strnlen(payload, size));
    const std::size_t target = text.find("\n.target sm_");
    if (field<std::uint16_t>(entry, 0) == ptx_kind && target != std::string_view::npos) {
      const int architecture = std::stoi(std::string(text.substr(target + 12, 4)));
      if (best.empty() || architecture < binary.architecture)
        best = text, binary.architecture = architecture;
    }
    entry = payload + size;
  }
  if (best.empty())
    fail("{} has no plain PTX; build it for compute_80 with --compress-mode=none",
         demangle(kernel));
  binary.module.emplace(best);
}

}  // namespace

const Program& program_of(Kernel& kernel) {
  const int device = current_device();
  std::optional<Program>& program = kernel.program[device];
  if (program) return *program;
  Binary& binary = *kernel.binary;
  if (!binary.module) load(binary, kernel.name);
  return program.emplace(compile(*binary.module, kernel.name, [&](const Variable& variable) {
    std::uint64_t& address = binary.variables[device][variable.name];
    if (address == 0) {
      address = global_memory().allocate(device, variable.size, true);
      std::ranges::copy(variable.initial,
                        global_memory().must_write("a module", address, variable.size));
    }
    return address;
  }));
}

}  // namespace ptxsim

using namespace ptxsim;

extern "C" {

void** __cudaRegisterFatBinary(void* wrapper) {
  const Lock lock;
  static auto* const binaries = new std::deque<Binary>;
  return reinterpret_cast<void**>(&binaries->emplace_back(Binary{wrapper}));
}

void __cudaRegisterFunction(void** binary, const char* host_function, char* /*device_function*/,
                            const char* name, int /*thread_limit*/, uint3*, uint3*, dim3*, dim3*,
                            int*) {
  const Lock lock;
  runtime().kernels.try_emplace(host_function, Kernel{reinterpret_cast<Binary*>(binary), name});
}

void __cudaRegisterFatBinaryEnd(void** /*binary*/) {}
void __cudaUnregisterFatBinary(void** /*binary*/) {}
void __cudaRegisterVar(void** /*binary*/, char*, char*, const char*, int, std::size_t, int, int) {}

}  // extern "C"
