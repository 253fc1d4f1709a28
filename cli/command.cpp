#include "cli/command.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>

#include "host/core/capacity.hpp"
#include "io/heading.hpp"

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

io::NumberArray require_real(io::NumberArray array) {
  if (array.is_complex()) io::fail(array.path, "holds complex numbers; real ones are needed");
  return array;
}

io::NumberArray read_rows(const std::string& path, const std::vector<std::string>& columns,
                          bool complex) {
  io::NumberArray array = io::ArrayReader(path).read(Shape::max_size);
  return as_rows(complex ? std::move(array) : require_real(std::move(array)), columns);
}

io::NumberArray as_rows(io::NumberArray array, const std::vector<std::string>& columns) {
  const Shape& shape = array.shape;
  if (shape.rank() < 1 || shape.rank() > 2 || shape[shape.rank() - 1] != std::ssize(columns)) {
    io::fail(array.lines.empty() ? array.path : array.locate(0),
             "the shape is {}; expected rows ({})", to_string(shape), fmt::join(columns, ", "));
  }

  for (const std::vector<Heading>& headings : headings_of(array)) {
    std::vector<std::string> names;
    for (const Heading& heading : headings) {
      std::string& name = names.emplace_back(heading.name);
      if (name.ends_with('s')) name.pop_back();
      if (name.ends_with('p')) name.back() = '\'';  // rp is r'.
    }
    if (!std::ranges::is_permutation(names, columns)) continue;
    for (std::vector<double>* part : {&array.real, &array.imaginary}) {
      const std::vector<double> found = *part;
      for (std::size_t i = 0; i < found.size(); ++i) {
        const std::size_t column = i % columns.size();
        (*part)[i] =
            found[i - column + (std::ranges::find(names, columns[column]) - names.begin())];
      }
    }
    break;
  }
  return array;
}

io::NumberArray read_rings(const std::string& path) {
  io::NumberArray rings = read_rows(path, {"r", "z"});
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
