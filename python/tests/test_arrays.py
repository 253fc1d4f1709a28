"""Layouts, devices, errors, threads and Ctrl-C."""

import ctypes
import signal
import threading
import tracemalloc
from pathlib import Path

import kernfold as kf
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import convolve

needs_device = pytest.mark.skipif(not kf.cuda_devices(), reason="no CUDA device")


class Tensor(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("dtype", ctypes.c_int32),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
    )


class Foreign:
    """Another library's matrix on the device, which notes the streams that it is asked for."""

    def __init__(self, array, transposed=False):
        self.array, self.transposed, self.streams = array, transposed, []

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream=None):
        self.streams.append(stream)
        capsule = self.array.__dlpack__()
        pointer = ctypes.pythonapi.PyCapsule_GetPointer
        pointer.restype, pointer.argtypes = (
            ctypes.POINTER(Tensor),
            (ctypes.py_object, ctypes.c_char_p),
        )
        tensor = pointer(capsule, b"dltensor").contents
        for pair in (tensor.shape, tensor.strides) if self.transposed else ():
            pair[0], pair[1] = pair[1], pair[0]
        return capsule


@pytest.fixture
def stream():
    maps = Path("/proc/self/maps").read_text().split()
    ctypes.CDLL(next(word for word in maps if "libcudart" in word), ctypes.RTLD_GLOBAL)
    runtime, handle = ctypes.CDLL(None), ctypes.c_void_p()
    assert runtime.cudaStreamCreateWithFlags(ctypes.byref(handle), 1) == 0
    yield handle.value
    runtime.cudaStreamDestroy(handle)


def test_any_layout_gives_the_same(executor, rng):
    symbol, x = rng.normal(size=(5, 7)), rng.integers(-9, 9, (3, 4)).astype(float)
    matrix = kf.toeplitz.Operator(np.asfortranarray(symbol), executor=executor)
    exact = convolve(symbol, x, "valid")
    unaligned = np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(3, 4)
    strided, reversed_ = np.repeat(x, 2, 1)[:, ::2], x[::-1].copy()[::-1]
    for given in (
        np.asfortranarray(x),
        strided,
        reversed_,
        x.astype(">f8"),
        x.astype("i2"),
        unaligned,
        x.tolist(),
    ):
        assert_allclose(matrix.apply(given), exact, atol=1e-12)
    for out in (np.empty((3, 4)), np.empty((4, 3)).T, np.empty((3, 8))[:, ::2]):
        assert matrix.apply(x, out=out) is out
        assert_allclose(out, exact, atol=1e-12)


def test_dense_arrays_are_not_copied():
    pairs, out = np.full((100_000, 4), [1.0, 0, 2, 0]), np.empty((100_000, 1))
    green = kf.kifmm.Green()
    tracemalloc.start()
    green.evaluate(pairs, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes / 10 and out[0] == out[-1] > 0


@needs_device
def test_device_arrays_stay_there_on_the_callers_stream(stream, rng):
    gpu = kf.Executor.cuda(stream=stream)
    symbol, x = rng.normal(size=(5, 7)), rng.normal(size=(3, 4))
    exact = convolve(symbol, x, "valid")
    matrix = kf.toeplitz.Operator(Foreign(kf.to_device(gpu, symbol)), executor=gpu)
    for given in (Foreign(kf.to_device(gpu, x)), Foreign(kf.to_device(gpu, x.T), transposed=True)):
        y = matrix.apply(given)
        assert isinstance(y, kf.DeviceArray) and given.streams == [stream]
        assert_allclose(y.to_numpy(), exact, atol=1e-12)

    out = kf.to_device(gpu, np.zeros((3, 4)))
    matrix.apply(kf.to_device(gpu, x), out=Foreign(out))
    # Another stream's reader must wait for this one.
    assert_allclose(kf.to_device(kf.Executor.cuda(), out).to_numpy(), exact, atol=1e-12)
    solution, _ = kf.linalg.cg(lambda v: v, kf.to_device(gpu, x), executor=gpu)
    assert_allclose(solution.to_numpy(), x)

    with pytest.raises(kf.InvalidArgument, match="dense"):
        matrix.apply(x, out=Foreign(kf.to_device(gpu, x.T), transposed=True))
    with pytest.raises(TypeError, match="float32"):
        matrix.apply(kf.to_device(gpu, x.astype("f")))
    with pytest.raises(kf.InvalidArgument, match="CUDA device 0"):
        kf.toeplitz.Operator(symbol).apply(out)


def test_errors_are_exceptions(executor):
    matrix = kf.toeplitz.Operator([1.0, 2, 3], executor=executor)
    with pytest.raises(ValueError, match="x has shape"):
        matrix.apply([1, 2, 3])
    with pytest.raises(TypeError, match="complex128"):
        matrix.apply([1j, 2])
    with pytest.raises(kf.InvalidArgument, match="how is 'inverse'"):
        matrix.apply([1, 2], how="inverse")
    with pytest.raises(TypeError, match="tolerance"):
        kf.kifmm.Sum([[1, 0]], tolerance="tight")
    with pytest.raises(kf.InvalidArgument, match=r"sources\[1\]"):
        kf.kifmm.Sum([[1, 0], [-1, 0]], executor=executor)
    with pytest.raises(kf.Cancelled):
        kf.soe.fit(kf.soe.power(0.5), dt=1, t_max=1e4, progress=lambda _: False)
    with pytest.raises(ZeroDivisionError):
        kf.soe.fit(kf.soe.from_function(lambda t: 1 / 0), dt=1, t_max=10)
    assert_allclose(matrix @ [1, 0], [2, 3])


def test_long_work_releases_the_gil_and_stops_at_ctrl_c(rng):
    # Minutes of work. The other thread can run only if the GIL is free.
    plan = kf.kifmm.Sum(rng.uniform(size=(300_000, 2)), direct=True, executor=kf.Executor.cpu(1))
    strengths = np.ones(300_000)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    out = np.zeros(300_000)
    with pytest.raises(KeyboardInterrupt):
        plan.apply(strengths, out=out)
    signal.signal(signal.SIGINT, previous)
    assert not out.any()


def test_threads_can_share_a_plan(rng):
    matrix = kf.toeplitz.Operator(rng.normal(size=9999))
    xs = rng.normal(size=(4, 20, 5000))
    outs = np.empty_like(xs)
    threads = [
        threading.Thread(target=matrix.apply, args=[x], kwargs={"out": out})
        for x, out in zip(xs, outs, strict=True)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert all(np.array_equal(out, matrix.apply(x)) for x, out in zip(xs, outs, strict=True))
