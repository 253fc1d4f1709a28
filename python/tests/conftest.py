import ctypes
from pathlib import Path

import kernfold as kf
import numpy as np
import pytest


@pytest.fixture
def device():
    if not (status := kf.cuda_status()).usable:
        pytest.skip(status.reason)


@pytest.fixture(params=["reference", "cpu", "cuda"])
def executor(request):
    if request.param == "cuda":
        request.getfixturevalue("device")
    return getattr(kf.Executor, request.param)()


@pytest.fixture
def rng():
    return np.random.default_rng(2005)


@pytest.fixture
def runtime(device):
    """CUDA's runtime, or the simulator in front of it."""
    maps = Path("/proc/self/maps").read_text().split()
    ctypes.CDLL(next(word for word in maps if "libcudart" in word), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(None)


@pytest.fixture
def stream(runtime):
    handle = ctypes.c_void_p()
    assert runtime.cudaStreamCreateWithFlags(ctypes.byref(handle), 1) == 0
    yield handle.value
    runtime.cudaStreamDestroy(handle)
