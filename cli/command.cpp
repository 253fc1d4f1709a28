#include "cli/command.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>

#include "host/core/capacity.hpp"

namespace kernfold::cli {

void require_positive(const char* option, Index value) {
  if (value < 1) io::fail(option, "is {}; it must be at least 1", value);
}

void require_levels(const char* option, const std::vector<Index>& levels, Index count) {
  for (const Index level : levels) {
    if (level < 1 || level > count)
      io::fail(option, "there is no level {}; they are 1 to {}", level, count);
  }
}

Shape result_shape(const Shape& shape) {
  constexpr Index copies =
      5;  // The result, its copy on the host, and a plan's matrices and factors.
  const auto needed = static_cast<double>(copies * shape.size() * Index{sizeof(double)});
  const auto memory = static_cast<double>(detail::host_capacity());
  if (needed > memory) {
    io::fail("the result", "shape {} needs up to {}; this process may use {}", to_string(shape),
             detail::describe_bytes(needed), detail::describe_bytes(memory));
  }
  return shape;
}

io::NumberArray read_rings(const io::Source& source, const std::string& unit) {
  io::NumberArray rings =
      io::read_rows(source, {{{{"r", "r|rho|radius", io::Quantity::length, unit}},
                              {{"z", "z", io::Quantity::length, unit}}},
                             io::Others::refused,
                             false});
  for (Index i = 0; i < rings.shape.size(); ++i) {
    const double value = rings.real[i];
    if (i % 2 == 0 && value < 0) io::fail(rings.locate(i), "the radius {} is negative", value);
    if (std::abs(value) > 1e50) io::fail(rings.locate(i), "{} is past the limit of 1e50", value);
  }
  return rings;
}

std::complex<double> complex_of(const char* option, const std::vector<double>& parts) {
  if (parts.empty() || parts.size() > 2)
    io::fail(option, "has {} numbers; it takes re [im]", parts.size());
  return {parts[0], parts.size() > 1 ? parts[1] : 0};
}

std::vector<std::complex<double>> complex_values(const io::NumberArray& array) {
  std::vector<std::complex<double>> values(array.real.begin(), array.real.end());
  for (std::size_t i = 0; i < array.imaginary.size(); ++i) values[i].imag(array.imaginary[i]);
  return values;
}

Report write_result(io::ArrayWriter& file, const std::vector<double>& values, const Shape& shape) {
  file.write({values.data(), shape, Space::host});
  return finish(file);
}

Report finish(io::ArrayWriter& file) {
  file.commit();
  return {"", {{"output", file.path()}, {"shape", file.extents()}}};
}

void warn(const std::string& text) {
  if (!text.empty()) fmt::print(stderr, "kernfold: warning: {}\n", text);
}

bool show_progress(double fraction) {
  if (isatty(STDERR_FILENO) != 0)
    fmt::print(stderr, "{:4}\r", fraction < 1 ? fmt::format("{:3.0f}%", 100 * fraction) : "");
  return true;
}

}  // namespace kernfold::cli
