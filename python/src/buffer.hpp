// Memory that Python holds: its own arrays, or the executor's.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <complex>
#include <memory>
#include <type_traits>

#include "kernfold/kernfold.hpp"

namespace kernfold::python {

namespace nb = nanobind;

using Dtype = nb::dlpack::dtype;

/// A dense array of any scalar type, which converts to the view that a plan asks for.
struct Buffer {
  template <class T>
  static Buffer over(const View<T>& view) {
    using Value = std::remove_const_t<T>;
    return {nullptr, const_cast<Value*>(view.data()), view.shape(), nb::dtype<Value>(),
            view.space()};
  }

  template <class T>
  [[nodiscard]] View<T> view() const {
    if (dtype != nb::dtype<std::remove_const_t<T>>())
      throw nb::type_error("an array has the wrong dtype");
    return {static_cast<T*>(data), shape, space};
  }
  template <class T>
  operator View<T>() const {
    return view<T>();
  }

  std::shared_ptr<void> owner;
  void* data;
  Shape shape;
  Dtype dtype;
  Space space;
  bool is_copy = false;  ///< Of an array that was not dense.
};

/// Calls visit<T>() for the one of Types that `dtype` is.
template <class... Types, class Visit>
void with_type(Dtype dtype, const Visit& visit) {
  if (!((dtype == nb::dtype<Types>() && (visit.template operator()<Types>(), true)) || ...))
    throw nb::type_error("this dtype is not supported here");
}

template <class Visit>
void with_scalar(Dtype dtype, const Visit& visit) {
  with_type<float, double, std::complex<float>, std::complex<double>>(dtype, visit);
}

/// NumPy's one-letter code: f, d, F or D.
inline Dtype dtype_of(char code) {
  const bool complex = code == 'F' || code == 'D';
  const bool wide = code == 'd' || code == 'D';
  return complex ? (wide ? nb::dtype<std::complex<double>>() : nb::dtype<std::complex<float>>())
                 : (wide ? nb::dtype<double>() : nb::dtype<float>());
}

}  // namespace kernfold::python
