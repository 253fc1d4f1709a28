"""Where plans run."""

from dataclasses import dataclass

from . import _core


@dataclass(frozen=True, repr=False)
class Executor:
    """A back end with its threads or stream. Make one with a static method."""

    _native: _core.Executor
    device: int | None = None
    stream: int = 0

    @staticmethod
    def reference() -> "Executor":
        """Return the plain loops that serve as an oracle."""
        return Executor(_core.Executor.reference())

    @staticmethod
    def cpu(threads: int = 0, simd: str = "") -> "Executor":
        """Return the SIMD back end. 0 threads is all; `simd` is one of `simd_targets()`."""
        return Executor(_core.Executor.cpu(threads, simd))

    @staticmethod
    def cuda(device: int = 0, stream: int = 0) -> "Executor":
        """Return a device and a stream of it, given by its address, which must outlive the plans.

        That is `stream.cuda_stream` in PyTorch and `stream.ptr` in CuPy. 0 is the default stream.
        """
        if device < 0:
            raise _core.InvalidArgument(f"device is {device}; it must be at least 0")
        return Executor(_core.Executor.cuda(device, stream), device, stream)

    @staticmethod
    def best() -> "Executor":
        """Return `cuda()` if there is a device, and otherwise `cpu()`."""
        return Executor.cuda() if _core.cuda_devices() else Executor.cpu()

    def synchronize(self) -> None:
        """Wait for the queued work, and raise what its kernels found wrong."""
        self._native.synchronize()

    def __repr__(self) -> str:
        return self._native.description()
