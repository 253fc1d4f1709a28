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

/// Keeps these places of each row of `width`. A place of -1 gets that column's value of `fill`.
void rearrange(NumberArray& array, Index width, const std::vector<Index>& places,
               const std::vector<double>& fill = {}) {
  const Index rows = width > 0 ? std::ssize(array.real) / width : 0;
  for (std::vector<double>* part : {&array.real, &array.imaginary}) {
    if (part->empty()) continue;
    const std::vector<double> old = std::exchange(*part, {});
    for (Index row = 0; row < rows; ++row) {
      for (std::size_t c = 0; c < places.size(); ++c) {
        part->push_back(places[c] >= 0        ? old[row * width + places[c]]
                        : part == &array.real ? fill[c]
                                              : 0);
      }
    }
  }
  array.shape = {rows, std::ssize(places)};
}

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
       "the row is empty, and skipping it would shift those after it; fill it in, or give "
       "--unclear-lines skip");
}

ArrayReader::ArrayReader(const Source& source, const Declaration& declaration)
    : ArrayReader(InputFile(source.path), {}, source, declaration) {}

ArrayReader::ArrayReader(InputFile file, std::string head, const Source& source,
                         const Declaration& declaration)
    : declaration_(declaration) {
  const std::string& path = source.path;
  file.read_more(head);
  if (head.starts_with("PK\3\4"))
    fail(path, "is a ZIP archive, as .npz and .xlsx files are; save the array as .npy or .csv");
  if (!is_npy(path) && !head.starts_with(npy_magic)) {
    table_ = std::make_unique<TableReader>(LineReader(std::move(file), std::move(head)), source,
                                           declaration);
    return;
  }
  npy_ = std::make_unique<NpyReader>(std::move(file), std::move(head));
  const bool is_list = declaration.others != Others::kept;
  if (!is_list && source.columns.empty() && declaration.first_at.value_or(0) == 0) return;
  const Shape& shape = npy_->shape();
  // A list of one row may have one axis.
  const Index width = shape.rank() == 2 ? shape[1] : is_list ? shape.size() : 1;
  if (shape.rank() < 1 || shape.rank() > 2 || width < 1 || width > (is_list ? 1000 : 1 << 20))
    fail(path, "has shape {}; expected rows of {}", to_string(shape), describe(declaration));
  selection_ = select({.where = path, .contents = std::vector(width, Content::numbers)}, source,
                      declaration);
}

ArrayReader::~ArrayReader() = default;

NumberArray ArrayReader::read(Index count) {
  NumberArray array = table_ ? table_->read(count) : npy_->read(count);
  const Selection& selection = table_ ? table_->selection() : selection_;
  if (npy_) array.notes = {npy_->comment};
  if (npy_ && !selection.uses.empty()) rearrange(array, std::ssize(selection.uses), selection.read);
  array.columns = selection.found;
  if (array.is_complex() && !declaration_.complex)
    fail(array.path, "holds complex numbers; real ones are needed");
  for (const Found& column : array.columns) {
    for (auto* part : {&array.real, &array.imaginary}) {
      for (Index i = column.place; column.factor != 1 && i < std::ssize(*part); i += array.shape[1])
        (*part)[i] = static_cast<double>(column.factor * (*part)[i]);
    }
  }
  for (const auto* part : {&array.real, &array.imaginary}) {
    const auto bad = std::ranges::find_if(*part, [](double x) { return !std::isfinite(x); });
    if (bad != part->end())
      fail(array.locate(bad - part->begin()), "{} is not a finite number", *bad);
  }
  return array;
}

NumberArray ArrayReader::read_rows() {
  NumberArray array = read(Shape::max_size);
  std::vector<Index> places;
  std::vector<double> fill;
  for (std::size_t role = 0; role < array.columns.size(); ++role) {
    places.push_back(array.columns[role].place);
    fill.push_back(declaration_.roles[role][0].otherwise.value_or(0));
  }
  rearrange(array, array.shape[1], places, fill);
  return array;
}

bool ArrayReader::next_table() { return table_ && table_->next_table(); }

std::optional<Index> ArrayReader::rows() const {
  return npy_ ? std::optional(npy_->rows()) : std::nullopt;
}

NumberArray read_array(const Source& source, const Declaration& declaration) {
  NumberArray array = ArrayReader(source, declaration).read(Shape::max_size);
  array.require_no_empty_row();
  return array;
}

NumberArray read_rows(const Source& source, const Declaration& declaration) {
  return ArrayReader(source, declaration).read_rows();
}

ArrayParts::ArrayParts(const Source& source) : reader_(source) {
  if (reader_.npy_ && reader_.npy_->can_seek() && source.columns.empty()) {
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
  visit(first, std::ssize(values),
        [&](Index i, double real, double imaginary) { values[i] = {real, imaginary}; });
}

ArrayWriter::ArrayWriter(const std::string& path) : file_(path) {}

void ArrayWriter::comment(std::string_view text) {
  comments_.emplace_back(text);
  if (!is_npy(path())) file_.write(fmt::format("# {}\n", text));
}

template <class T>
void ArrayWriter::append(const View<const T>& rows) {
  complex_ = !std::is_same_v<T, double>;
  const Shape& shape = rows.shape();
  const bool npy = is_npy(path());
  if (extents_.empty()) {
    extents_.assign(shape.extents().begin(), shape.extents().end());
    if (npy) file_.write(npy_header(shape, complex_, comments_));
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
  if (is_npy(path())) file_.rewrite_start(npy_header(Shape(extents_), complex_, comments_));
  file_.commit();
}

}  // namespace kernfold::io
