// libFuzzer's entry to every parser. An input's first byte chooses one, and the rest is the file. A
// file may be refused; any other exception, and any sanitizer's report, is a fault.
#include <zlib.h>

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "io/arrays.hpp"
#include "io/assembly.hpp"
#include "io/material.hpp"
#include "io/mesh.hpp"
#include "io/shapes.hpp"
#include "io/signal.hpp"
#include "io/terms_table.hpp"
#include "tests/support/support.hpp"

namespace kernfold::test {
namespace {

void read_numbers(const std::string& path) {
  const io::NumberArray array = io::read_array(path);
  if (std::ssize(array.real) != array.shape.size()) throw std::logic_error("the shape is wrong");
  if (!array.real.empty()) static_cast<void>(array.locate(array.shape.size() - 1));
}

/// The first line is the value of --columns.
void read_declared(ScratchDirectory& files, char kind, const std::string& bytes) {
  const std::size_t end = bytes.find('\n');
  io::Source source(files.write("table", bytes.substr(end + 1)));
  source.columns = bytes.substr(0, end);
  if (kind == 'I') io::read_indices(source, "um");
  if (kind == 'P') io::read_permittivity(source, "");
  if (kind == 'M') io::read_moduli(source, "");
  if (kind == 'V') io::read_samples(source);
  if (kind == 'T') io::read_terms(source, false);
  if (kind != 'S') return;
  io::Signal signal(source, {});
  signal.survey();
  signal.next();
}

void read_panels(const std::string& path) {
  const io::Assembly assembly = io::read_assembly(path);
  if (!assembly.panels.empty()) static_cast<void>(assembly.locate(std::ssize(assembly.panels) - 1));
}

/// The checksum is made right, or nothing past it would be reached.
void restore(ScratchDirectory& files, std::string bytes) {
  static soe::Convolution<double> plan(Executor::reference(), soe::power(0.5), {1, 10, 2, 1e-2});
  if (bytes.size() >= 8) {
    const std::uint64_t sum =
        crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size() - 8);
    std::memcpy(&bytes[bytes.size() - 8], &sum, 8);
  }
  plan.restore(files.write("input.soe", bytes));
  const std::array<double, 2> sigma{1, 2};
  std::array<double, 2> out{};
  plan.step(host_view(sigma), host_view(out));
}

void parse(char kind, std::string bytes) {
  static ScratchDirectory files;
  static const std::string listed = files.write("a", "0\nT x 0 0 0 1 0 0 0 1 0\n");
  if (kind == 'c') return restore(files, bytes);
  if (std::string_view("IPMVTS").find(kind) != std::string::npos)
    return read_declared(files, kind, bytes);
  if (kind == 't' || kind == 'n')
    return read_numbers(files.write(kind == 't' ? "input.csv" : "input.npy", bytes));
  if (kind == 's' || kind == 'o') {
    static_cast<void>(io::read_mesh(files.write(kind == 's' ? "input.stl" : "input.obj", bytes)));
    return;
  }
  if (kind == 'd') {
    static_cast<void>(io::read_shape(files.write("input.dat", bytes)));
    return;
  }
  if (kind == 'g') {
    static_cast<void>(io::read_mesh(files.write("input.msh", "$MeshFormat\n" + bytes)));
    return;
  }
  std::ranges::replace(bytes, '/', '_');  // A list names no file outside its folder.
  std::ranges::replace(bytes, '\\', '_');
  read_panels(files.write(kind == 'l' ? "input.lst" : "input", bytes));
}

}  // namespace
}  // namespace kernfold::test

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    if (size > 0) kernfold::test::parse(static_cast<char>(data[0]), {data + 1, data + size});
  } catch (const kernfold::InvalidArgument&) {
    return 0;
  }
  return 0;
}
