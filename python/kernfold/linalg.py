"""Batched Tikhonov solves, and Krylov solvers whose vectors stay on the executor."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._arrays import Call, DeviceArray, Input, Output, is_on_device, to_host, type_of
from ._executor import Executor
from ._plan import REAL, Convergence, Linear, Plan, Progress

__all__ = ["Convergence", "Tikhonov", "cg", "gmres"]

#: An operator of kernfold, or a function from an array shaped as b to another.
Matrix: TypeAlias = Linear | Callable[[Output], Input]


class Tikhonov(Plan):
    """Batches of argmin |B X - A|^2 + alpha |X|^2, by QR.

    Give `alpha`, or `relative`, which is its root over each B's Frobenius norm.
    """

    def __init__(
        self,
        rows: int,
        columns: int,
        *,
        capacity: int = 0,
        alpha: float | None = None,
        relative: float | None = None,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
    ) -> None:
        super().__init__(executor, dtype, REAL)
        self._columns = columns
        self._batch_axes = 1
        self._make(
            _core.linalg.Tikhonov,
            rows=rows,
            columns=columns,
            capacity=capacity,
            alpha=alpha,
            relative=relative,
        )

    def solve(self, matrices: Input, rhs: Input, *, out: Output = None) -> Output:
        """Return (batch, columns, k) for (batch, rows, columns) and (batch, rows, k)."""
        call = self._call()
        b, a = call.input(matrices, "matrices"), call.input(rhs, "rhs")
        self._native.solve(b, a, call.output(self._shape(len(b.shape) - 2, a.shape), out))
        return call.result()

    def factor(self, matrices: Input) -> None:
        """Keep the factors of up to `capacity` matrices."""
        given = self._call().input(matrices, "matrices")
        self._native.factor(given)
        self._batch_axes = len(given.shape) - 2

    def apply(self, rhs: Input, *, out: Output = None) -> Output:
        """Solve with the kept factors."""
        call = self._call()
        a = call.input(rhs, "rhs")
        self._native.apply(a, call.output(self._shape(self._batch_axes, a.shape), out))
        return call.result()

    def _shape(self, batch_axes: int, rhs: list[int]) -> list[int]:
        return [*rhs[:batch_axes], self._columns, *rhs[batch_axes + 1 :]]


def _solve(
    symmetric: bool,
    matrix: Matrix,
    b: Input,
    x0: Input | None,
    preconditioner: Matrix | None,
    executor: Executor | None,
    **options: object,
) -> tuple[Output, Convergence]:
    own = matrix if isinstance(matrix, Linear) else None
    where = executor or (own.executor if own else Executor.cpu())
    dtype = own.dtype if own else type_of(where, b)
    call = Call(where, dtype)
    rhs = call.input(b, "b")
    x = call.output(rhs.shape)
    if x0 is None:
        x.clear(where._native)
    else:
        call.input(x0, "x0").copy_to(where._native, x)

    def on_buffers(operator: Matrix) -> Callable[[_core.Buffer, _core.Buffer], None]:
        if isinstance(operator, Linear):
            if (operator.executor.device, operator.executor.stream) != (where.device, where.stream):
                raise _core.InvalidArgument(f"an operator is on {operator.executor}, not {where}")
            return operator._multiply

        def product(vector: _core.Buffer, image: _core.Buffer) -> None:
            # The function may keep what it is given, so that is a copy.
            vector = vector.reshaped(rhs.shape)
            given: object
            if is_on_device(b):
                copy = _core.Buffer.allocate(where._native, rhs.shape, rhs.code)
                vector.copy_to(where._native, copy)
                given = DeviceArray(where, copy)
            else:
                given = to_host(where, vector)
            Call(where, dtype).input(operator(given), "the product").copy_to(where._native, image)

        return product

    convergence = _core.linalg.solve(
        where._native,
        symmetric,
        on_buffers(matrix),
        rhs,
        x,
        size=rhs.shape[-1] if rhs.shape else 1,
        preconditioner=None if preconditioner is None else on_buffers(preconditioner),
        **options,
    )
    return call.result(), Convergence(*convergence)


def gmres(
    matrix: Matrix,
    b: Input,
    *,
    x0: Input | None = None,
    preconditioner: Matrix | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 1000,
    restart: int = 50,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[Output, Convergence]:
    """Solve A x = b, for a vector or for rows of them. Raises `NotConverged`."""
    return _solve(
        False,
        matrix,
        b,
        x0,
        preconditioner,
        executor,
        tolerance=tolerance,
        max_iterations=max_iterations,
        restart=restart,
        progress=progress,
    )


def cg(
    matrix: Matrix,
    b: Input,
    *,
    x0: Input | None = None,
    preconditioner: Matrix | None = None,
    tolerance: float = 1e-8,
    max_iterations: int = 1000,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[Output, Convergence]:
    """Solve the same for a Hermitian positive definite matrix and preconditioner."""
    return _solve(
        True,
        matrix,
        b,
        x0,
        preconditioner,
        executor,
        tolerance=tolerance,
        max_iterations=max_iterations,
        progress=progress,
    )
