import kernfold as kf
import numpy as np
import pytest


@pytest.fixture(params=["reference", "cpu", "cuda"])
def executor(request):
    if request.param == "cuda" and not kf.cuda_devices():
        pytest.skip("no CUDA device")
    return getattr(kf.Executor, request.param)()


@pytest.fixture
def rng():
    return np.random.default_rng(2005)
