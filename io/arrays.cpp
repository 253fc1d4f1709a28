#include "io/arrays.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "io/npy.hpp"
#include "io/table.hpp"
#include "io/text.hpp"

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
  if (!index.empty()) index[0] += first_row;
  return fmt::format("{}[{}]", path, fmt::join(index, ", "));
}

void NumberArray::require_no_empty_row() const {
  if (empty_row == 0) return;
  fail(fmt::format("{}:{}", path, empty_row),
       "the row is empty, and skipping it would shift those after it; fill it in or delete it");
}

ArrayReader::ArrayReader(const std::string& path) {
  InputFile file(path);
  std::string bytes;
  file.read_more(bytes);
  if (is_npy(path) || bytes.starts_with(npy_magic)) {
    npy_ = std::make_unique<NpyReader>(std::move(file), std::move(bytes));
  } else {
    table_ = std::make_unique<TableReader>(LineReader(std::move(file), std::move(bytes)));
  }
}

ArrayReader::~ArrayReader() = default;

NumberArray ArrayReader::read(Index count) {
  NumberArray array = table_ ? table_->read(count) : npy_->read(count);
  for (const auto* part : {&array.real, &array.imaginary}) {
    const auto bad = std::ranges::find_if(*part, [](double x) { return !std::isfinite(x); });
    if (bad != part->end())
      fail(array.locate(bad - part->begin()), "{} is not a finite number", *bad);
  }
  return array;
}

std::optional<Index> ArrayReader::rows() const {
  return npy_ ? std::optional(npy_->rows()) : std::nullopt;
}

NumberArray read_array(const std::string& path) {
  NumberArray array = ArrayReader(path).read(Shape::max_size);
  array.require_no_empty_row();
  return array;
}

ArrayParts::ArrayParts(const std::string& path) : reader_(path) {
  if (reader_.npy_ && reader_.npy_->can_seek()) {
    shape = reader_.npy_->shape();
    is_complex = reader_.npy_->is_complex();
    // A header may claim any size, so the end is found before there is room for the rest.
    if (shape.size() > 0) visit(shape.size() - 1, 1, [](Index, double, double) {});
    return;
  }
  held_ = reader_.read(Shape::max_size);
  held_.require_no_empty_row();
  shape = held_.shape;
  is_complex = held_.is_complex();
}

template <class Store>
void ArrayParts::visit(Index first, Index count, const Store& store) {
  for (Index i = first; i < first + count; ++i) {
    if (i < held_from_ || i >= held_from_ + std::ssize(held_.real)) {
      const Index row = shape.size() / reader_.npy_->rows();
      reader_.npy_->seek(i / row);
      held_ = reader_.read(std::min<Index>(first + count - i, 1 << 18));
      held_from_ = i / row * row;
    }
    store(i - first, held_.real[i - held_from_], is_complex ? held_.imaginary[i - held_from_] : 0);
  }
}

void ArrayParts::read(Index first, std::span<double> values) {
  visit(first, std::ssize(values), [&](Index i, double real, double) { values[i] = real; });
}

void ArrayParts::read(Index first, std::span<std::complex<double>> values) {
  visit(first, std::ssize(values), [&](Index i, double real, double imaginary) {
    values[i] = {real, imaginary};
  });
}

ArrayWriter::ArrayWriter(const std::string& path) : file_(path) {}

void ArrayWriter::comment(std::string_view text) {
  if (!is_npy(path())) file_.write(fmt::format("# {}\n", text));
}

template <class T>
void ArrayWriter::append(const View<const T>& rows) {
  complex_ = !std::is_same_v<T, double>;
  const Shape& shape = rows.shape();
  const bool npy = is_npy(path());
  if (extents_.empty()) {
    extents_.assign(shape.extents().begin(), shape.extents().end());
    if (npy) file_.write(npy_header(shape, complex_));
  } else {
    extents_[0] += shape[0];
  }
  if (npy) {
    file_.write({reinterpret_cast<const char*>(rows.data()),
                 static_cast<std::size_t>(rows.size()) * sizeof(T)});
    return;
  }
  const Index columns = shape.rank() > 1 ? extents_.back() : 1;
  fmt::memory_buffer cell;
  for (Index i = 0; i < rows.size(); ++i) {
    cell.clear();
    // The shortest digits that read back exactly, with a point so that no row is ambiguous.
    fmt::format_to(fmt::appender(cell), "{:#}", std::real(rows.data()[i]));
    if (complex_) fmt::format_to(fmt::appender(cell), "{:+#}j", std::imag(rows.data()[i]));
    cell.push_back((i + 1) % columns == 0 ? '\n' : ',');
    file_.write({cell.data(), cell.size()});
  }
}

void ArrayWriter::write(const View<const double>& rows) { append(rows); }
void ArrayWriter::write(const View<const std::complex<double>>& rows) { append(rows); }

void ArrayWriter::commit() {
  if (is_npy(path())) file_.rewrite_start(npy_header(Shape(extents_), complex_));
  file_.commit();
}

}  // namespace kernfold::io
