"""Where plans run."""

import contextlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from . import _core
from ._recipe import Immutable


class CudaStatus(NamedTuple):
    """Whether CUDA can be used, whether an NVIDIA driver was found, and if it cannot be, why."""

    usable: bool
    has_driver: bool
    reason: str


def cuda_status() -> CudaStatus:
    """Try the current CUDA device, and say why it cannot be used if it cannot."""
    return CudaStatus(*_core.cuda_status())


@dataclass(frozen=True, repr=False)
class Executor(Immutable):
    """A back end with its threads or stream. Make one with a static method.

    A stream means nothing in another process, so an unpickled executor has the default one.
    """

    _native: _core.Executor
    _recipe: Callable[[], object] = field(compare=False)
    device: int | None = None  #: The CUDA device, or None on the host.
    stream: int = 0  #: The address of the CUDA stream.
    _holds: deque[_core.Hold] = field(default_factory=deque, compare=False)

    @staticmethod
    def reference() -> "Executor":
        """Return the plain loops that serve as an oracle."""
        return Executor(_core.Executor.reference(), Executor.reference)

    @staticmethod
    def cpu(threads: int = 0, simd: str = "") -> "Executor":
        """Return the CPU back end. 0 takes all threads; `simd` is one of `simd_targets()`."""
        return Executor(_core.Executor.cpu(threads, simd), partial(Executor.cpu, threads, simd))

    @staticmethod
    def cuda(device: int = 0, stream: int = 0) -> "Executor":
        """Return a device and a stream of it, given by its address, which must outlive the plans.

        That is `stream.cuda_stream` in PyTorch and `stream.ptr` in CuPy. 0 is the default stream.
        """
        if device < 0:
            raise _core.InvalidArgument(f"device is {device}; it must be at least 0")
        native = _core.Executor.cuda(device, stream)
        return Executor(native, partial(Executor.cuda, device), device, stream)

    @staticmethod
    def best() -> "Executor":
        """Return `cuda()` if that works, and otherwise `cpu()`. `cuda_status()` says why."""
        try:
            return Executor.cuda()
        except _core.Error:
            return Executor.cpu()

    def synchronize(self) -> None:
        """Wait for the queued work, and raise what its kernels found wrong."""
        self._native.synchronize()
        self._let_go()

    def __repr__(self) -> str:
        return self._native.description()

    def _shares_stream(self, other: "Executor") -> bool:
        return (self.device, self.stream) == (other.device, other.stream)

    def _hold(self, buffers: Sequence[_core.Buffer]) -> None:
        """Keep other owners' memory alive until the work queued so far is done."""
        # There is no hold during a graph's capture, when nothing may ask whether work is done.
        if hold := _core.Hold.make(self._native, buffers):
            self._let_go()
            self._holds.append(hold)

    def _let_go(self) -> None:
        with contextlib.suppress(IndexError):  # None is left, perhaps through another thread.
            while self._holds[0].is_done():
                self._holds.popleft()
