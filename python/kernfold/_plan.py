"""What the plans of every family share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._arrays import Call, Input, Output, dense, scalar_type
from ._core import Buffer, InvalidArgument
from ._executor import Executor

#: Takes the fraction done. Returning False cancels.
Progress: TypeAlias = Callable[[float], bool | None]
Floats: TypeAlias = NDArray[np.float64]
REAL = "fd"


class Convergence(NamedTuple):
    """The steps of an iterative solve, and its relative residual."""

    iterations: int
    residual: float


def choice(name: str, value: str, options: Sequence[str]) -> int:
    """Return the number of a named option."""
    if value not in options:
        raise InvalidArgument(f"{name} is {value!r}; it must be one of {', '.join(options)}")
    return options.index(value)


def host_rows(executor: Executor, rows: ArrayLike, width: int, name: str) -> Buffer:
    """Return a table of doubles on the host. A lone row needs no first axis."""
    values = dense(rows, np.float64, name)
    if values.size > 0 and (values.ndim not in (1, 2) or values.shape[-1] != width):
        raise InvalidArgument(f"{name} has shape {values.shape}; expected (count, {width})")
    return Buffer.borrow(executor._native, values.reshape(-1, width))


class Plan:
    """A plan of the library. Threads that share one take turns."""

    _native: Any

    def __init__(self, executor: Executor | None, dtype: DTypeLike, allowed: str = "fdFD") -> None:
        self.executor = executor or Executor.cpu()
        self.dtype = scalar_type(dtype, allowed)

    @property
    def nbytes(self) -> int:
        """The memory held in the executor's space."""
        return int(self._native.bytes())

    def _make(self, native: Any, *arguments: object, **options: object) -> None:  # noqa: ANN401
        self._native = native.make(self.executor._native, self.dtype.char, *arguments, **options)

    def _call(self, on_device: bool = False) -> Call:
        return Call(self.executor, self.dtype, on_device)


class Linear(Plan):
    """A plan that is a matrix on flattened arrays, and so serves as SciPy's `LinearOperator`."""

    shape: tuple[int, int]

    def matvec(self, x: Input) -> Output:
        """Return the product with a vector."""
        return self._product(self._multiply, x, self.shape)

    def matmat(self, x: ArrayLike) -> Output:
        """Return the products with the columns of a host array."""
        return np.stack([self.matvec(column) for column in np.asarray(x).T], axis=-1)

    def __matmul__(self, x: Input) -> Output:
        return self.matmat(x) if isinstance(x, np.ndarray) and x.ndim == 2 else self.matvec(x)

    def _multiply(self, x: Buffer, y: Buffer) -> None:
        """Set y, both being flat or rows of flat vectors."""
        raise NotImplementedError

    def _product(
        self, multiply: Callable[[Buffer, Buffer], None], x: Input, shape: tuple[int, int]
    ) -> Output:
        if isinstance(x, np.ndarray) and x.dtype.kind == "c" and self.dtype.kind != "c":
            return self._product(multiply, x.real, shape) + 1j * self._product(
                multiply, x.imag, shape
            )
        call = self._call()
        vector = call.input(x, "x")
        if vector.shape not in ([shape[1]], [shape[1], 1]):
            raise InvalidArgument(f"x has shape {tuple(vector.shape)}; expected ({shape[1]},)")
        multiply(vector, call.output([shape[0], *vector.shape[1:]]))
        return call.result()
