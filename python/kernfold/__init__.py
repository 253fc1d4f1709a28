"""Fast integral operators on CPUs and CUDA devices.

Each family has the plans of the C++ library. They take NumPy arrays and DLPack device arrays, and
return arrays of the kind that they were given.
"""

from . import io, kifmm, linalg, mpi, pfft, quadrature, soe, toeplitz, vie
from ._arrays import DeviceArray, to_device
from ._core import (
    Cancelled,
    DeviceError,
    Error,
    InvalidArgument,
    NotConverged,
    OutOfMemory,
    built_with_cuda,
    cuda_devices,
    simd_targets,
)
from ._core import version as _version
from ._executor import CudaStatus, Executor, cuda_status

__version__: str = _version()
__all__ = [
    "Cancelled",
    "CudaStatus",
    "DeviceArray",
    "DeviceError",
    "Error",
    "Executor",
    "InvalidArgument",
    "NotConverged",
    "OutOfMemory",
    "built_with_cuda",
    "cuda_devices",
    "cuda_status",
    "io",
    "kifmm",
    "linalg",
    "mpi",
    "pfft",
    "quadrature",
    "simd_targets",
    "soe",
    "to_device",
    "toeplitz",
    "vie",
]
