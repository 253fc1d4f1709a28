"""The precorrected FFT, and its capacitance and drag solvers.

Elements are an array of corners: (count, 3) for points, (count, 3, 3) for triangles and
(count, 4, 3) for quadrilaterals, among which a fourth corner of NaN makes a triangle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arrays import Input, Output, as_numpy, dense, each_of
from ._executor import Executor
from ._plan import Floats, Linear, Progress, choice, host_rows, remembered
from ._recipe import Immutable

__all__ = [
    "Capacitance",
    "Drag",
    "Kernel",
    "Operator",
    "Summary",
    "capacitance",
    "drag",
    "from_function",
    "helmholtz",
    "laplace",
    "stokeslet",
]


@dataclass(frozen=True, repr=False)
class Kernel(Immutable):
    """A kernel G(x - y)."""

    _native: Any
    _recipe: Callable[[], object] = field(compare=False)
    _dtype: str = "d"


def laplace() -> Kernel:
    """Return 1 / (4 pi r)."""
    return Kernel(_core.pfft.laplace(), partial(laplace))


def helmholtz(wavenumber: complex) -> Kernel:
    """Return exp(i k r) / (4 pi r), whose operators are complex."""
    return Kernel(_core.pfft.helmholtz(wavenumber), partial(helmholtz, wavenumber), "D")


def stokeslet() -> Kernel:
    """Return the Stokeslet of unit viscosity, with three unknowns per element."""
    return Kernel(_core.pfft.stokeslet(), partial(stokeslet))


def from_function(kernel: Callable[[Sequence[float]], complex]) -> Kernel:
    """Return a function of x - y that may grow as 1 / r. A plan calls it millions of times."""
    return Kernel(_core.pfft.from_function(kernel), partial(from_function, kernel))


def _corners(executor: Executor, elements: ArrayLike) -> _core.Buffer:
    corners = dense(elements, np.float64, "elements")
    corners = corners[:, np.newaxis] if corners.ndim == 2 else corners
    if corners.shape[1:] not in ((1, 3), (3, 3), (4, 3)):
        raise _core.InvalidArgument(
            f"elements has shape {np.shape(elements)}; expected (count, 1, 3 or 4, 3)"
        )
    return _core.Buffer.borrow(executor._native, corners)


def _flags(values: ArrayLike, name: str) -> object:
    given = as_numpy(values, name)
    if not np.isin(given, (0, 1)).all():
        raise _core.InvalidArgument(f"{name} must hold True or False for each element, not indices")
    return given.astype(bool).tolist()


class Summary(NamedTuple):
    """The grids, the stencil and the near field that an operator chose."""

    grids: int
    grid_points: int
    spacing: float
    stencil: int
    near_radius: float
    near_entries: int


class Operator(Linear):
    """The matrix whose entry (i, j) is the mean over element j of G(x_i - y)."""

    @remembered
    def __init__(
        self,
        kernel: Kernel,
        elements: ArrayLike,
        *,
        tolerance: float = 1e-4,
        testing: Literal["collocation", "galerkin"] = "collocation",
        batch: int = 1,
        normal_derivative: ArrayLike = (),
        diagonal: ArrayLike = (),
        preconditioner: bool = False,
        max_bytes: int = 0,
        dtype: DTypeLike | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, kernel._dtype if dtype is None else dtype)
        self._make(
            _core.pfft.Operator,
            kernel._native,
            _corners(self.executor, elements),
            tolerance=tolerance,
            testing=choice("testing", testing, ("collocation", "galerkin")),
            batch=batch,
            normal_derivative=_flags(normal_derivative, "normal_derivative"),
            diagonal=dense(diagonal, np.float64, "diagonal").tolist(),
            preconditioner=preconditioner,
            max_bytes=max_bytes,
            progress=progress,
        )
        size = self._native.size()
        self.shape = (size, size)
        self._operand = [size]
        self.summary = self.report()  #: The same as `report()`.

    def apply(self, x: Input, *, out: Output = None) -> Output:
        """Return the product with a vector, or with rows of them."""
        return self._through(self._native.apply, x, out)

    def precondition(self, x: Input, *, out: Output = None) -> Output:
        """Return the product of an approximate inverse with x, for use in GMRES."""
        return self._through(self._native.precondition, x, out)

    def report(self) -> Summary:
        """Return what the plan chose."""
        return Summary(*self._native.report())

    def _through(
        self, method: Callable[[_core.Buffer, _core.Buffer], None], x: Input, out: Output
    ) -> Output:
        call = self._call()
        given = call.input(x, "x")
        method(given, call.output(given.shape, out))
        return call.result()

    def _multiply(self, x: _core.Buffer, y: _core.Buffer) -> None:
        self._native.apply(x, y)


class Capacitance(NamedTuple):
    """The Maxwell matrix, and each panel's charge with each conductor at 1 V."""

    farads: Floats
    coulombs: Floats
    iterations: int


def capacitance(
    panels: ArrayLike,
    conductors: ArrayLike = 0,
    *,
    permittivity: ArrayLike = 1,
    permittivity_behind: ArrayLike = 1,
    tolerance: float = 1e-3,
    residual: float | None = None,
    max_bytes: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Capacitance:
    """Return the capacitance matrix of conductors among dielectrics. The panels are in metres.

    Each panel is on a conductor, numbered from 0, or on an interface, marked by -1. `permittivity`
    is that round a conductor, or on the side of an interface that its normal faces.
    """
    executor = executor or Executor.cpu()
    corners = _corners(executor, panels)
    panel_count = corners.shape[0]
    media = np.column_stack(
        [
            each_of(conductors, panel_count, np.int64, "conductors"),
            each_of(permittivity, panel_count, np.float64, "permittivity"),
            each_of(permittivity_behind, panel_count, np.float64, "permittivity_behind"),
        ]
    )
    count, farads, coulombs, iterations = _core.pfft.capacitance(
        executor._native,
        corners,
        host_rows(executor, media, 3, "permittivity"),
        tolerance=tolerance,
        residual=residual,
        max_bytes=max_bytes,
        progress=progress,
    )
    return Capacitance(
        np.reshape(farads, (count, count)),
        np.reshape(coulombs, (count, panel_count)),
        iterations,
    )


class Drag(NamedTuple):
    """The 6 x 6 Stokes resistance, about the surface's centroid."""

    resistance: Floats
    centre: Floats
    iterations: int


def drag(
    surface: ArrayLike,
    viscosity: float = 1,
    *,
    tolerance: float = 1e-3,
    residual: float | None = None,
    max_bytes: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Drag:
    """Return the resistance of a rigid body with this surface, in a fluid at rest."""
    executor = executor or Executor.cpu()
    resistance, centre, iterations = _core.pfft.drag(
        executor._native,
        _corners(executor, surface),
        viscosity,
        tolerance=tolerance,
        residual=residual,
        max_bytes=max_bytes,
        progress=progress,
    )
    return Drag(np.reshape(resistance, (6, 6)), np.array(centre), iterations)
