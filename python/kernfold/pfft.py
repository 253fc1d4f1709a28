"""Fast boundary-element matrices, and the capacitance and drag solvers.

Elements are an array of corners: (count, 3) for points, (count, 3, 3) for triangles and
(count, 4, 3) for quadrilaterals, among which a fourth corner of NaN makes a triangle.

Curved panels of the second order have 6, 8 or 9 nodes: the corners, the middle of the side after
each, and then the centre. A triangle among quadrilaterals has NaN for the nodes that it lacks.
`capacitance` and `drag` solve on the curved surface, and an `Operator` takes only the corners.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _core
from ._arrays import Input, Output, as_numpy, dense, each_of
from ._executor import Executor
from ._functions import OnArrays
from ._plan import Floats, Linear, Progress, choice, host_rows, remembered
from ._recipe import Immutable, weakly
from ._team import Communicator, collective, cpu, team_of

__all__ = [
    "Capacitance",
    "Drag",
    "Kernel",
    "Operator",
    "SolvedMesh",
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
    sampled = OnArrays(weakly(kernel), "kernel", complex, coordinates=3)
    return Kernel(_core.pfft.from_function(sampled), partial(from_function, kernel))


def _corners(executor: Executor, elements: ArrayLike) -> _core.Buffer:
    corners = dense(elements, np.float64, "elements")
    corners = corners[:, np.newaxis] if corners.ndim == 2 else corners
    if corners.shape[1:] not in [(nodes, 3) for nodes in (1, 3, 4, 6, 8, 9)]:
        raise _core.InvalidArgument(
            f"elements has shape {np.shape(elements)}; expected (count, 1, 3, 4, 6, 8 or 9, 3)"
        )
    return _core.Buffer.borrow(executor._native, corners)


def _flags(values: ArrayLike, name: str) -> Any:  # noqa: ANN401
    given = as_numpy(values, name)
    if not np.isin(given, (0, 1)).all():
        raise _core.InvalidArgument(f"{name} must hold True or False for each element, not indices")
    return given.astype(bool).tolist()


class Summary(NamedTuple):
    """What an operator chose: its grids and stencil, or else its tree's levels, and its entries."""

    grids: int
    grid_points: int
    spacing: float
    stencil: int
    near_radius: float
    near_entries: int
    levels: int
    far_entries: int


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
        method: Literal["automatic", "grid", "tree"] = "automatic",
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
            method=choice("method", method, ("automatic", "grid", "tree")),
            progress=progress,
        )
        size = self._native.size()
        self.shape = (size, size)
        self._operand = [size]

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


def _warned(messages: Sequence[str]) -> tuple[str, ...]:
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return tuple(messages)


class SolvedMesh(NamedTuple):
    """The pieces that were solved on, the panel of each, and the real parts of their charges."""

    elements: Floats
    panels: NDArray[np.int64]
    coulombs: Floats


@dataclass(frozen=True, eq=False)
class Capacitance:
    """The capacitance of some conductors, and its estimated error."""

    farads: NDArray[Any]  #: The Maxwell matrix.
    coulombs: NDArray[Any] = field(repr=False)  #: Each panel's charge, with each conductor at 1 V.
    iterations: int  #: The most that any solve took.
    error: float  #: An upper estimate of the error that `accuracy` bounds.
    solved_panels: int  #: The number of panels that were solved on.
    warnings: tuple[str, ...]  #: Each was also given as a `RuntimeWarning`.
    entry_errors: Floats = field(repr=False)  #: The error of each entry's real part, in farads.
    row_sum_errors: Floats = field(repr=False)  #: The same for each row's sum.
    mesh: SolvedMesh | None = field(repr=False)  #: It needs `keep_mesh`.
    imaginary_errors: Floats | None = field(repr=False)  #: As `entry_errors`, for complex `farads`.


def _joined(real: ArrayLike, imaginary: Sequence[float], rows: int) -> NDArray[Any]:
    return np.reshape(real + 1j * np.array(imaginary) if imaginary else real, (rows, -1))


@collective
def capacitance(
    panels: ArrayLike,
    conductors: ArrayLike = 0,
    *,
    permittivity: ArrayLike = 1,
    permittivity_behind: ArrayLike = 1,
    two_sided: ArrayLike = False,
    accuracy: float = 0.01,
    as_given: bool = False,
    relative: bool = False,
    keep_mesh: bool = False,
    tolerance: float = 1e-3,
    residual: float | None = None,
    max_bytes: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    comm: Communicator | None = None,
) -> Capacitance:
    """Return the capacitance matrix of conductors among dielectrics. The panels are in metres.

    Each panel is on a conductor, numbered from 0, or on an interface, marked by -1. `permittivity`
    is that round a conductor, or on the side of an interface that its normal faces. If one is
    complex, so are the results. The panels are cut until the error is under `accuracy`, unless
    `as_given` keeps them. With `relative`, each coupling, row sum and loss is held to `accuracy`
    times its own size. The ranks of an mpi4py communicator `comm` share out the conductors.

    Metal of no thickness finds the medium on each side from the rest of the model, unless it is
    `two_sided` and so states both, as an interface does.
    """
    executor = executor or cpu(comm)
    corners = _corners(executor, panels)
    panel_count = corners.shape[0]
    front = each_of(permittivity, panel_count, np.complex128, "permittivity")
    behind = each_of(permittivity_behind, panel_count, np.complex128, "permittivity_behind")
    owners = each_of(conductors, panel_count, np.int64, "conductors")
    sheets = each_of(_flags(two_sided, "two_sided"), panel_count, np.float64, "two_sided")
    media = np.column_stack([owners, front.real, behind.real, front.imag, behind.imag, sheets])
    count, farads, coulombs, iterations, errors, verdict, mesh = _core.pfft.capacitance(
        executor._native,
        corners,
        host_rows(executor, media, 6, "permittivity"),
        accuracy=accuracy,
        as_given=as_given,
        relative=relative,
        keep_mesh=keep_mesh,
        tolerance=tolerance,
        residual=residual,
        max_bytes=max_bytes,
        progress=progress,
        team=team_of(comm),
    )
    error, solved_panels, messages = verdict
    pieces, origins, charges = mesh
    return Capacitance(
        farads=_joined(farads[0], farads[1], count),
        coulombs=_joined(coulombs[0], coulombs[1], count),
        iterations=iterations,
        error=error,
        solved_panels=solved_panels,
        warnings=_warned(messages),
        entry_errors=np.reshape(errors[0], (count, count)),
        row_sum_errors=np.array(errors[1]),
        mesh=SolvedMesh(np.array(pieces), np.array(origins), np.reshape(charges, (count, -1)))
        if keep_mesh
        else None,
        imaginary_errors=np.reshape(errors[2], (count, count)) if errors[2] else None,
    )


@dataclass(frozen=True, eq=False)
class Drag:
    """The Stokes resistance of a rigid body, and its estimated error."""

    resistance: Floats  #: The 6 x 6 matrix, about `centre`.
    centre: Floats  #: The surface's centroid.
    iterations: int  #: The most that any solve took.
    error: float  #: An upper estimate of the error that `accuracy` bounds.
    solved_panels: int  #: The number of panels that were solved on.
    warnings: tuple[str, ...]  #: Each was also given as a `RuntimeWarning`.


@collective
def drag(
    surface: ArrayLike,
    viscosity: float = 1,
    *,
    accuracy: float = 0.01,
    as_given: bool = False,
    tolerance: float = 1e-3,
    residual: float | None = None,
    max_bytes: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    comm: Communicator | None = None,
) -> Drag:
    """Return the resistance of a rigid body with this surface, in a fluid at rest."""
    executor = executor or cpu(comm)
    resistance, centre, iterations, (error, solved_panels, messages) = _core.pfft.drag(
        executor._native,
        _corners(executor, surface),
        viscosity,
        accuracy=accuracy,
        as_given=as_given,
        tolerance=tolerance,
        residual=residual,
        max_bytes=max_bytes,
        progress=progress,
        team=team_of(comm),
    )
    matrix = np.reshape(resistance, (6, 6))
    return Drag(matrix, np.array(centre), iterations, error, solved_panels, _warned(messages))
