// Executors, buffers and errors.
#include <algorithm>
#include <bit>
#include <cstdint>
#include <numeric>

#include "kernfold/detail/machine.hpp"
#include "python/src/plan.hpp"

namespace kernfold::python {
namespace {

Buffer allocate(const Executor& executor, const Shape& shape, Dtype dtype) {
  const std::shared_ptr<void> memory =
      detail::allocate_in_order(executor, shape.size(), dtype.bits / 8);
  return {memory, memory.get(), shape, dtype, executor.space()};
}

/// A dense copy, made on the executor, of what lies at these strides.
Buffer packed(const Executor& executor, const Buffer& source, std::span<const Index> strides) {
  Buffer copy = allocate(executor, source.shape, source.dtype);
  detail::copy_strided(executor, source.data, strides, source.shape, source.dtype.bits / 8,
                       copy.data);
  return copy;
}

/// The array itself if it is dense, and otherwise a dense copy.
Buffer borrow(const Executor& executor, const nb::ndarray<nb::ro>& array) {
  const Shape shape(std::span(array.shape_ptr(), array.ndim()));
  const Space space = array.device_type() == nb::device::cpu::value ? Space::host : Space::device;
  with_scalar(array.dtype(), []<class T>() {});
  bool dense = true;
  for (Index axis = shape.rank() - 1, stride = 1; axis >= 0; stride *= array.shape_ptr()[axis--])
    dense = dense && (array.shape_ptr()[axis] == 1 || array.stride_ptr()[axis] == stride);
  const Buffer given{std::make_shared<nb::ndarray<nb::ro>>(array), const_cast<void*>(array.data()),
                     shape, array.dtype(), space};
  if (dense || shape.size() == 0) return given;
  Buffer copy = packed(executor, given, {array.stride_ptr(), array.ndim()});
  // The copy may only be queued, so it keeps the array alive.
  copy.owner =
      std::make_shared<std::array<std::shared_ptr<void>, 2>>(std::array{copy.owner, given.owner});
  copy.is_copy = true;
  return copy;
}

/// With its last two axes exchanged.
Buffer transposed(Buffer matrices, const Executor& executor) {
  std::vector<Index> extents(matrices.shape.extents().begin(), matrices.shape.extents().end());
  std::vector<Index> strides(extents.size());
  std::exclusive_scan(extents.rbegin(), extents.rend(), strides.rbegin(), Index{1},
                      std::multiplies());
  for (std::vector<Index>* const axes : {&extents, &strides})
    std::swap(axes->at(axes->size() - 2), axes->back());
  matrices.shape = Shape(extents);
  return packed(executor, matrices, strides);
}

/// A buffer is freed in the order of its own stream. This one may be in use on another.
void wait_before_freeing(Buffer& buffer, const Executor& executor) {
  buffer.owner = {nullptr,
                  [owner = buffer.owner, executor](void*) { detail::wait_for_device(executor); }};
}

/// Keeps buffers alive until the work that was queued before it is done.
struct Hold {
  std::vector<Buffer> buffers;
  std::function<bool()> is_done;  ///< Destroyed first, which waits.
};

/// One of the arrays of this shape that lie one after another in the buffer.
Buffer reshaped(Buffer buffer, const std::vector<Index>& extents, Index row) {
  const Shape shape(extents);
  if (shape.size() > 0 &&
      (buffer.shape.size() % shape.size() != 0 || row >= buffer.shape.size() / shape.size()))
    throw InvalidArgument("an array of shape " + to_string(buffer.shape) + " does not suit " +
                          to_string(shape));
  buffer.data = static_cast<std::byte*>(buffer.data) + row * shape.size() * (buffer.dtype.bits / 8);
  buffer.shape = shape;
  return buffer;
}

void bind_buffer(nb::module_& module) {
  nb::class_<Buffer>(module, "Buffer")
      .def_static("borrow", borrow)
      .def_static("borrow_to_write",
                  [](const Executor& executor, const nb::ndarray<>& array) {
                    return borrow(executor, nb::ndarray<nb::ro>(array));
                  })
      .def_static("allocate",
                  [](const Executor& executor, const std::vector<Index>& shape, char code) {
                    return allocate(executor, Shape(shape), dtype_of(code));
                  })
      .def_prop_ro("shape",
                   [](const Buffer& self) {
                     return std::vector(self.shape.extents().begin(), self.shape.extents().end());
                   })
      .def_prop_ro("code",
                   [](const Buffer& self) {
                     return *std::ranges::find(std::string_view("fdFD"), self.dtype, dtype_of);
                   })
      .def_prop_ro("address",
                   [](const Buffer& self) { return reinterpret_cast<std::uintptr_t>(self.data); })
      .def_ro("is_copy", &Buffer::is_copy)
      .def(
          "copy_to",
          [](const Buffer& self, const Executor& executor, const Buffer& to) {
            with_scalar(self.dtype,
                        [&]<class T>() { copy<T>(executor, self.view<const T>(), to.view<T>()); });
          },
          Released())
      .def("clear",
           [](const Buffer& self, const Executor& executor) {
             with_scalar(self.dtype, [&]<class T>() { detail::zero(executor, self.view<T>()); });
           })
      .def("transposed", transposed)
      .def("wait_before_freeing", wait_before_freeing)
      .def("reshaped", reshaped, nb::arg(), nb::arg() = 0)
      .def("capsule", [](nb::pointer_and_handle<Buffer> self, int device) {
        const Shape& shape = self.p->shape;
        const std::vector<std::size_t> extents(shape.extents().begin(), shape.extents().end());
        return nb::ndarray<>(self.p->data, extents.size(), extents.data(), self.h, nullptr,
                             self.p->dtype, nb::device::cuda::value, device);
      });
  nb::class_<Hold>(module, "Hold")
      .def_static("make",
                  [](const Executor& executor, const std::vector<Buffer>& buffers) {
                    std::function<bool()> is_done = detail::mark(executor);
                    return is_done ? std::optional(Hold{buffers, std::move(is_done)})
                                   : std::nullopt;
                  })
      .def("is_done", [](const Hold& self) { return self.is_done(); });
}

void bind_errors(nb::module_& module) {
  const nb::exception<Error> error(module, "Error", PyExc_RuntimeError);
  const auto also = [&](PyObject* base) { return nb::make_tuple(error, nb::handle(base)); };
  const auto describe = [](const nb::object& kind, const char* doc) {
    kind.attr("__module__") = "kernfold";
    kind.attr("__doc__") = doc;
  };
  describe(error, "The base of all of kernfold's exceptions.");
  describe(nb::exception<InvalidArgument>(module, "InvalidArgument", also(PyExc_ValueError)),
           "An argument is wrong. The message names it, and says what is allowed.");
  describe(nb::exception<OutOfMemory>(module, "OutOfMemory", also(PyExc_MemoryError)),
           "An allocation failed. The message gives its size.");
  describe(nb::exception<DeviceError>(module, "DeviceError", error),
           "A CUDA device cannot be used, or a call to CUDA or cuFFT failed.");
  describe(nb::exception<Cancelled>(module, "Cancelled", error),
           "A progress callback returned False, or another false value that is not None.");
  const nb::object stopped =
      nb::steal(PyErr_NewException("kernfold.NotConverged", error.ptr(), nullptr));
  describe(
      stopped,
      "An iterative solver stopped short of its tolerance.\n\n`reached` has its iterations and its "
      "residual. If the call returns a solution, `x` is the last iterate, and otherwise None.");
  stopped.attr("x") = nb::none();
  module.attr("NotConverged") = stopped;
  nb::register_exception_translator(
      [](const std::exception_ptr& thrown, void* kind) {
        try {
          std::rethrow_exception(thrown);
        } catch (const linalg::NotConverged& failure) {
          const nb::handle type(static_cast<PyObject*>(kind));
          const nb::object raised = type(failure.what());
          raised.attr("reached") =
              nb::module_::import_("kernfold.linalg")
                  .attr("Convergence")(failure.reached.iterations, failure.reached.residual);
          PyErr_SetObject(type.ptr(), raised.ptr());
        }
      },
      stopped.ptr());
}

void bind_executor(nb::module_& module) {
  nb::class_<Executor>(module, "Executor")
      .def_static("reference", &Executor::reference)
      .def_static("cpu", [](int threads,
                            const std::string& simd) { return Executor::cpu({threads, simd}); })
      .def_static("cuda",
                  [](int device, std::uintptr_t stream) {
                    return Executor::cuda({device, std::bit_cast<CUstream_st*>(stream)});
                  })
      .def("description", &Executor::description)
      .def("hold_back",
           [](const Executor& self, std::uintptr_t stream) {
             detail::hold_back(self, std::bit_cast<CUstream_st*>(stream));
           })
      .def("on_device",
           [](const Executor& self, const nb::callable& work) {
             nb::object result;
             detail::on_device(self, [&] { result = work(); });
             return result;
           })
      .def("synchronize", &Executor::synchronize, Released());
  module.def("version", version);
  module.def("simd_targets", simd_targets,
             "Return the instruction sets that `Executor.cpu` accepts, best first.");
  module.def("built_with_cuda", built_with_cuda,
             "Return whether this build has the CUDA back end.");
  module.def("cuda_devices", cuda_devices, "Return a description of each CUDA device.");
  module.def("choose_rank_device", choose_rank_device);
  module.def("cuda_status", [] {
    const CudaStatus status = cuda_status();
    return std::tuple(status.usable, status.has_driver, status.reason);
  });
}

}  // namespace
}  // namespace kernfold::python

NB_MODULE(_core, module) {
  using namespace kernfold::python;
  nb::set_leak_warnings(false);  // Python need not free what is still in use when it exits.
  watch_for_forks();
  import_numpy();
  bind_errors(module);
  bind_executor(module);
  bind_buffer(module);
  bind_toeplitz(module.def_submodule("toeplitz"));
  bind_soe(module.def_submodule("soe"));
  bind_linalg(module.def_submodule("linalg"));
  bind_kifmm(module.def_submodule("kifmm"));
  bind_materials(module.def_submodule("materials"));
  bind_meshes(module.def_submodule("meshes"));
  bind_pfft(module.def_submodule("pfft"));
  bind_team(module.def_submodule("team"));
  bind_vie(module.def_submodule("vie"));
}
