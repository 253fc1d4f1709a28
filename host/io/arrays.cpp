#include "host/io/arrays.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "host/io/text.hpp"

namespace kernfold::io {
namespace {

bool is_npy(const std::string& path) { return lower_case(path).ends_with(".npy"); }

}  // namespace

std::string NumberArray::locate(Index element) const {
  if (!lines.empty())
    return fmt::format("{}:{}", path, lines[element * std::ssize(lines) / shape.size()]);
  std::vector<Index> index(shape.rank());
  for (int axis = shape.rank() - 1; axis >= 0; --axis) {
    index[axis] = element % shape[axis];
    element /= shape[axis];
  }
  return fmt::format("{}[{}]", path, fmt::join(index, ", "));
}

NumberArray read_array(const std::string& path) {
  std::string bytes = read_file(path);
  NumberArray array = is_npy(path) || bytes.starts_with("\x93NUMPY")
                          ? parse_npy(bytes, path)
                          : parse_csv(decode_text(std::move(bytes), path), path);
  for (const auto* part : {&array.real, &array.imaginary}) {
    const auto bad = std::ranges::find_if(*part, [](double x) { return !std::isfinite(x); });
    if (bad != part->end())
      fail(array.locate(bad - part->begin()), "{} is not a finite number", *bad);
  }
  return array;
}

void write_array(OutputFile& file, const View<const double>& values) {
  if (is_npy(file.path())) {
    write_npy(file, values);
  } else {
    write_csv(file, values);
  }
  file.commit();
}

}  // namespace kernfold::io
