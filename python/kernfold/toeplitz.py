"""Multilevel Toeplitz forms, products and solves."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._arrays import Call, Input, Output, shape_of, to_host, type_of
from ._executor import Executor
from ._plan import Layout, Linear, Plan, Progress, choice, in_columns, last_iterate, remembered

__all__ = [
    "Accuracy",
    "CirculantPreconditioner",
    "Form",
    "FormReport",
    "Level",
    "LogDeterminant",
    "Operator",
    "OperatorReport",
    "Solver",
    "SolverReport",
    "form",
    "solve",
]

_METHODS = ("automatic", "direct", "fft")
_PRODUCT_METHODS = (*_METHODS, "cufft")
_WORST_QUIET_ERROR = 0.01
_form_directly = _core.toeplitz.form_directly


class Level(NamedTuple):
    """One level of a matrix. If it is square and Toeplitz, a whole number can stand for it.

    Entry (i, j) is at i - j + columns - 1 of the symbol's axis, at i + j if it is Hankel, and at
    (i - j) mod columns if it is circulant.
    """

    rows: int
    columns: int | None = None
    structure: Literal["toeplitz", "hankel", "circulant"] = "toeplitz"


def _whole(size: float) -> int:
    if size != int(size):
        raise _core.InvalidArgument(f"a level has the size {size}; it must be a whole number")
    return int(size)


def _levels(levels: Sequence[int | Level]) -> list[tuple[int, int, int]]:
    whole = (Level(*level) if isinstance(level, tuple) else Level(level) for level in levels)
    structures = ("toeplitz", "hankel", "circulant")
    return [
        (
            _whole(rows),
            _whole(rows if columns is None else columns),
            choice("structure", kind, structures),
        )
        for rows, columns, kind in whole
    ]


class FormReport(NamedTuple):
    """How a form finds each level's beta: by a "direct" sum, or by "fft"."""

    methods: tuple[str, ...]


class Form(Plan):
    """The bilinear form u' A v of a multilevel Toeplitz matrix A.

    The vectors u and v are Kronecker products of one vector per level. Set every level first, and
    then evaluate any number of symbols. The plan holds `pairs` choices of (u, v) at once.
    """

    @remembered
    def __init__(
        self,
        levels: Sequence[int | Level],
        *,
        pairs: int = 1,
        method: Literal["automatic", "direct", "fft"] = "automatic",
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
    ) -> None:
        super().__init__(executor, dtype)
        self._levels = _levels(levels)
        if any(rows != columns for rows, columns, _ in self._levels):
            raise _core.InvalidArgument("the levels of a form must be square")
        self._pairs = pairs
        number = choice("method", method, _METHODS)
        self._make(_core.toeplitz.Form, self._levels, pairs=pairs, method=number)

    def set_vectors(self, level: int, u: Input, v: Input) -> None:
        """Set a level from u and v, each of shape (pairs, n)."""
        if self._native.set_vectors_directly(level, u, v):
            return
        call = self._call()
        self._native.set_vectors(level, call.input(u, "u"), call.input(v, "v"))
        call.result()

    def set_polynomials(self, level: int, u: Input, v: Input) -> None:
        """Set a level from polynomials at n midpoints of [-1, 1], lowest power first."""
        call = self._call()
        self._native.set_polynomials(level, call.input(u, "u"), call.input(v, "v"))
        call.result()

    def evaluate(self, symbols: Input, *, out: Output = None) -> Output:
        """Return the forms of symbols of shape (count, 2 n_1 - 1, .., 2 n_p - 1).

        The result has the shape (count, pairs). It has no first axis if `symbols` is a single
        symbol, and no second if there is one pair.
        """
        values = self._native.evaluate_directly(symbols, out, len(self._levels), self._pairs)
        if values is not None:
            return values
        call = self._call()
        given = call.input(symbols, "symbols")
        self._native.evaluate(given, self._values(call, given.shape[: -len(self._levels)], out))
        return call.result()

    def evaluate_with(
        self, us: Sequence[Input], vs: Sequence[Input], symbols: Input, *, out: Output = None
    ) -> Output:
        """Set every level from its vectors, as `set_vectors` does, and then `evaluate`."""
        values = self._native.evaluate_with_directly(us, vs, symbols, out, self._pairs)
        if values is not None:
            return values
        call = self._call()
        left, right = [call.input(u, "us") for u in us], [call.input(v, "vs") for v in vs]
        given = call.input(symbols, "symbols")
        values = self._values(call, given.shape[: -len(self._levels)], out)
        self._native.evaluate_with(left, right, given, values)
        return call.result()

    def evaluate_separable(self, factors: Sequence[Input], *, out: Output = None) -> Output:
        """Return the forms of sums of products, given (count, terms, 2 n - 1) for each level."""
        call = self._call()
        given = [call.input(factor, "factors") for factor in factors]
        count = given[0].shape[:-2] if given else []
        self._native.evaluate_separable(given, self._values(call, count, out))
        return call.result()

    def beta(self, level: int) -> Output:
        """Return a copy of a level's beta on the host, (pairs, 2 n - 1)."""
        return to_host(self.executor, self._native.beta(level))

    def report(self) -> FormReport:
        """Return what the plan chose."""
        return FormReport(tuple(_METHODS[number] for number in self._native.report()))

    def _values(self, call: Call, count: list[int], out: Output) -> _core.Buffer:
        return call.output(count if self._pairs == 1 else [*count, self._pairs], out)

    def _memory(self) -> dict[int, Output]:
        betas = {}
        for level in range(len(self._levels)):
            with contextlib.suppress(_core.InvalidArgument):  # It has not been set.
                betas[level] = self.beta(level)
        return betas

    def _recall(self, memory: dict[int, Output]) -> None:
        for level, beta in memory.items():
            # A level keeps nothing but its beta, so any setting will do before that is replaced.
            self.set_polynomials(level, *np.zeros((2, len(beta), 1)))
            self._call().input(beta, "beta").copy_to(
                self.executor._native, self._native.beta(level)
            )


def form(
    symbol: Input, us: Sequence[Input], vs: Sequence[Input], *, executor: Executor | None = None
) -> Output:
    """Return the number u' A v, where A is the multilevel Toeplitz matrix of a symbol.

    `us` and `vs` hold one vector per level, and u and v are their Kronecker products. A level of n
    entries has 2 n - 1 on its axis of the symbol. Nothing is conjugated. For Hankel levels, for
    many forms at once, or for repeated calls on a GPU, make a `Form`.
    """
    value = _form_directly(symbol, us, vs, executor and executor._native)
    if value is not None:
        return value
    executor = executor or Executor.cpu()
    shapes = [shape_of(executor, u, "us") for u in us]
    if any(len(shape) != 1 for shape in shapes):
        raise _core.InvalidArgument(
            f"us has arrays of shapes {shapes}; it needs a vector per level"
        )
    if (axes := len(shape_of(executor, symbol, "symbol"))) != len(shapes):
        raise _core.InvalidArgument(f"symbol has {axes} axes, but us has {len(shapes)} vectors")
    dtype = np.result_type(*(type_of(executor, array) for array in (symbol, *us, *vs)))
    plan = Form([n for (n,) in shapes], dtype=dtype, executor=executor)
    value = plan.evaluate_with(us, vs, symbol)
    return value[()] if isinstance(value, np.ndarray) else value


class OperatorReport(NamedTuple):
    """The length of each level's FFT, how many vectors share its passes, and the method."""

    lengths: tuple[int, ...]
    batch: int
    method: str


def _matrix(
    symbol: _core.Buffer, levels: Sequence[int | Level] | None, blocks: bool
) -> tuple[list[tuple[int, int, int]], list[int]]:
    """Return a symbol's levels, and the shape of its blocks."""
    if blocks and len(symbol.shape) < 3:
        raise _core.InvalidArgument("a symbol of blocks needs at least three axes")
    extents, block = (symbol.shape[:-2], symbol.shape[-2:]) if blocks else (symbol.shape, [1, 1])
    return _levels([(extent + 1) // 2 for extent in extents] if levels is None else levels), block


class Operator(Linear):
    """Products with a multilevel Toeplitz matrix: by FFT, or directly if it is small.

    The symbol has one axis per level, and two more if `blocks` is set. By default each level is
    square and Toeplitz, and the dtype is the symbol's.
    """

    _inverts_circulant = False

    @remembered
    def __init__(
        self,
        symbol: Input,
        levels: Sequence[int | Level] | None = None,
        *,
        blocks: bool = False,
        batch: int = 1,
        method: Literal["automatic", "direct", "fft", "cufft"] = "automatic",
        dtype: DTypeLike | None = None,
        executor: Executor | None = None,
    ) -> None:
        executor = executor or Executor.cpu()
        super().__init__(executor, type_of(executor, symbol) if dtype is None else dtype)
        given = self._call().input(symbol, "symbol")
        whole, block = _matrix(given, levels, blocks)
        self._make(
            _core.toeplitz.Operator,
            whole,
            given,
            self._inverts_circulant,
            bool(blocks),
            block_rows=block[0],
            block_columns=block[1],
            batch=batch,
            method=choice("method", method, _PRODUCT_METHODS),
        )
        self._rows, self._columns = (
            [level[k] for level in whole] + blocks * [block[k]] for k in (0, 1)
        )
        self._operand = self._columns
        self.shape = (math.prod(self._rows), math.prod(self._columns))

    def __matmul__(self, x: Input) -> Output:
        y = self._native.multiply_directly(x, None, True)
        return super().__matmul__(x) if y is None else y

    def apply(
        self,
        x: Input,
        *,
        how: Literal["plain", "transpose", "adjoint"] = "plain",
        out: Output = None,
    ) -> Output:
        """Return the product with x, which has one axis per level, after any batch axis."""
        if how == "plain" and (y := self._native.multiply_directly(x, out, False)) is not None:
            return y
        number = choice("how", how, ("plain", "transpose", "adjoint"))
        call = self._call()
        given = call.input(x, "x")
        shape = given.shape[: -len(self._rows)] + (self._columns if number else self._rows)
        self._native.apply(given, call.output(shape, out), number)
        return call.result()

    def rmatvec(self, x: Input) -> Output:
        """Return the adjoint's product with a vector."""
        return self._product(partial(self._multiply, adjoint=True), x, self.shape[::-1])

    def report(self) -> OperatorReport:
        """Return what the plan chose."""
        lengths, batch, method = self._native.report()
        return OperatorReport(tuple(lengths), batch, _PRODUCT_METHODS[method])

    def _multiply(self, x: _core.Buffer, y: _core.Buffer, adjoint: bool = False) -> None:
        given, wanted = (self._rows, self._columns) if adjoint else (self._columns, self._rows)
        count = x.shape[:-1]
        self._native.apply(x.reshaped(count + given), y.reshaped(count + wanted), 2 * adjoint)


class CirculantPreconditioner(Operator):
    """The inverse of the circulant that is nearest to a square `Operator` with these arguments.

    That is T. Chan's preconditioner. Give it to `linalg.cg` or `linalg.gmres`, or to SciPy as `M`.
    """

    _inverts_circulant = True


class Accuracy(NamedTuple):
    """The steps of a solve, its relative residual, and an estimated bound on its relative error."""

    iterations: int
    residual: float
    error: float


class LogDeterminant(NamedTuple):
    """A determinant, which is sign * exp(log)."""

    sign: complex
    log: float


class SolverReport(NamedTuple):
    """The algorithm, "levinson", "pivoted", "dense", "cg" or "gmres", and the condition number."""

    algorithm: str
    condition: float


class Solver(Plan):
    """Solves systems with a square multilevel Toeplitz matrix, which is given as for `Operator`.

    With no `tolerance`, the residual is as small as rounding allows. A matrix that is singular to
    working precision raises `InvalidArgument`.
    """

    @remembered
    def __init__(
        self,
        symbol: Input,
        levels: Sequence[int | Level] | None = None,
        *,
        blocks: bool = False,
        tolerance: float | None = None,
        method: Literal["automatic", "direct", "iterative"] = "automatic",
        max_iterations: int = 5000,
        batch: int = 1,
        dtype: DTypeLike | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        executor = executor or Executor.cpu()
        super().__init__(executor, type_of(executor, symbol) if dtype is None else dtype)
        given = self._call().input(symbol, "symbol")
        whole, block = _matrix(given, levels, blocks)
        self._make(
            _core.toeplitz.Solver,
            whole,
            given,
            block=block[0],
            tolerance=tolerance,
            method=choice("method", method, ("automatic", "direct", "iterative")),
            max_iterations=max_iterations,
            batch=batch,
            progress=progress,
        )
        self._operand = [level[0] for level in whole] + blocks * [block[0]]

    def solve(
        self, b: Input, *, layout: Layout | None = None, out: Output = None
    ) -> tuple[Output, Accuracy]:
        """Return x, which has the shape of b. It warns if the error may pass 1%.

        As for `linalg.gmres`, b is flat or has one axis per level, and it may hold several
        right-hand sides. If it is square, `layout` must say whether they are its "rows" or its
        "columns". If the tolerance is not reached, this raises `NotConverged`.
        """
        size = math.prod(self._operand)
        shape = shape_of(self.executor, b, "b")
        columns = in_columns(tuple(self._operand), shape, layout)
        call = Call(self.executor, self.dtype, transposed=columns)
        given = call.input(b, "b")
        x = call.output(given.shape, out)
        vectors = [math.prod(shape) // max(size, 1), *self._operand]
        with last_iterate(call.result):
            accuracy = Accuracy(*self._native.solve(given.reshaped(vectors), x.reshaped(vectors)))
        if accuracy.error > _WORST_QUIET_ERROR:
            warnings.warn(
                f"the solution's relative error may be {accuracy.error:.1e}, since the matrix's "
                f"condition number is about {self.report().condition:.0e}",
                RuntimeWarning,
                stacklevel=2,
            )
        return call.result(), accuracy

    def log_determinant(self) -> LogDeterminant:
        """Return the determinant of one level without blocks, as `numpy.linalg.slogdet` does."""
        sign, log = self._native.log_determinant()
        return LogDeterminant(sign if self.dtype.kind == "c" else sign.real, log)

    def report(self) -> SolverReport:
        """Return what the plan chose."""
        algorithm, condition = self._native.report()
        return SolverReport(("levinson", "pivoted", "cg", "gmres", "dense")[algorithm], condition)


def solve(
    symbol: Input,
    b: Input,
    *,
    tolerance: float | None = None,
    executor: Executor | None = None,
    layout: Layout | None = None,
) -> tuple[Output, Accuracy]:
    """Solve one system whose levels are all Toeplitz. For anything more, make a `Solver`."""
    executor = executor or Executor.cpu()
    dtype = np.result_type(type_of(executor, symbol), type_of(executor, b))
    return Solver(symbol, tolerance=tolerance, dtype=dtype, executor=executor).solve(
        b, layout=layout
    )
