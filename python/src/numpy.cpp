// The one file that uses NumPy's C interface. Through the buffer protocol or DLPack, each array
// would cost ten times as much.
#define NPY_NO_DEPRECATED_API NPY_API_VERSION
#include "python/src/direct.hpp"

// Python's header, which that includes, must come first.
#include <numpy/arrayobject.h>

namespace kernfold::python {
namespace {

int type_number(Dtype dtype) {
  if (dtype == nb::dtype<double>()) return NPY_DOUBLE;
  if (dtype == nb::dtype<float>()) return NPY_FLOAT;
  return dtype == nb::dtype<std::complex<double>>() ? NPY_CDOUBLE : NPY_CFLOAT;
}

}  // namespace

std::optional<Dtype> scalar_dtype(nb::handle object) {
  if (!PyArray_Check(object.ptr())) return {};
  const char code = PyArray_DESCR(reinterpret_cast<PyArrayObject*>(object.ptr()))->type;
  return std::string_view("dfDF").find(code) == std::string_view::npos
             ? std::nullopt
             : std::optional(dtype_of(code));
}

void* plain_array(nb::handle object, Dtype dtype, bool writeable, Shape& shape) {
  if (!PyArray_CheckExact(object.ptr())) return nullptr;
  auto* const array = reinterpret_cast<PyArrayObject*>(object.ptr());
  const bool dense = writeable ? PyArray_ISCARRAY(array) : PyArray_ISCARRAY_RO(array);
  if (!dense || PyArray_TYPE(array) != type_number(dtype)) return nullptr;
  shape = Shape(std::span<const Index>(PyArray_DIMS(array), PyArray_NDIM(array)));
  return PyArray_DATA(array);
}

nb::object new_array(const Shape& shape, Dtype dtype) {
  PyObject* const array =
      PyArray_SimpleNew(shape.rank(), shape.extents().data(), type_number(dtype));
  if (array == nullptr) throw nb::python_error();
  return nb::steal(array);
}

nb::object unwrapped(nb::object array) {
  if (array.is_none()) return array;
  PyObject* const value = PyArray_Return(reinterpret_cast<PyArrayObject*>(array.release().ptr()));
  if (value == nullptr) throw nb::python_error();
  return nb::steal(value);
}

void import_numpy() {
  if (_import_array() < 0) throw nb::python_error();
}

}  // namespace kernfold::python
