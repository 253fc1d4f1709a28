"""Curves, their layer potentials, and scattering. `kernfold.kifmm` exports them."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _core
from ._arrays import Call, Input, Output, dense, type_of
from ._executor import Executor
from ._plan import Convergence, Floats, Plan, Progress, choice, host_rows, last_iterate, remembered
from ._recipe import Immutable
from ._rings import OnRings, Point, Report, type_for

Arc: TypeAlias = Callable[[float], Point]
Complexes: TypeAlias = NDArray[np.complex128]
#: Takes rows (x, y, z), and returns a value for each, or one for them all.
Field: TypeAlias = Callable[[Floats], ArrayLike]
Solver: TypeAlias = Literal["automatic", "dense", "iterative"]
_SOLVERS = ("automatic", "dense", "iterative")


def _point(point: Point, name: str) -> Point:
    if np.shape(point) != (2,):
        raise _core.InvalidArgument(f"{name} has shape {np.shape(point)}; expected (r, z)")
    return point[0], point[1]


def segment(start: Point, end: Point) -> Arc:
    """Return a straight arc."""
    return partial(_on_segment, _point(start, "start"), _point(end, "end"))


def _on_segment(start: Point, end: Point, t: float) -> Point:
    return (1 - t) * start[0] + t * end[0], (1 - t) * start[1] + t * end[1]


def circular_arc(centre: Point, radius: float, start: float, end: float) -> Arc:
    """Return an arc between two angles, which run from the direction of r towards that of z."""
    return partial(_on_circle, _point(centre, "centre"), radius, start, end)


def _on_circle(centre: Point, radius: float, start: float, end: float, t: float) -> Point:
    angle = (1 - t) * start + t * end
    return centre[0] + radius * math.cos(angle), centre[1] + radius * math.sin(angle)


class Curve(Immutable):
    """A generating curve of smooth arcs, each a function from [0, 1] to (r, z), cut into panels."""

    def __init__(
        self, arcs: Sequence[Arc], *, panel_length: float = 0, tolerance: float = 1e-10
    ) -> None:
        self._hold(_core.kifmm.Curve.make(arcs, panel_length, tolerance))
        self._recipe = partial(Curve, list(arcs), panel_length=panel_length, tolerance=tolerance)

    def _hold(self, native: Any) -> None:  # noqa: ANN401
        self._native = native
        self.nodes: Floats = np.array(native.nodes())  #: Rows (r, z).
        self.areas: Floats = np.array(native.areas())  #: The area of each node's ring.
        #: Unit rows (r, z). They point out of a body whose curve runs anticlockwise.
        self.normals: Floats = np.array(native.normals())

    def __repr__(self) -> str:
        return f"<Curve of {len(self.nodes)} nodes>"


class SingleLayerReport(NamedTuple):
    """The number of nodes, the solver that was chosen, and what the sum over the nodes chose."""

    nodes: int
    solver: str
    sum: Report


class SingleLayer(OnRings):
    """The single layer on a surface of revolution. `apply` takes a density, (nodes, modes)."""

    @remembered
    def __init__(
        self,
        curve: Curve,
        *,
        modes: int = 1,
        tolerance: float = 1e-6,
        solver: Solver = "automatic",
        max_iterations: int = 500,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, dtype)
        self._measure(len(curve.nodes), len(curve.nodes), modes)
        self._make(
            _core.kifmm.SingleLayer,
            curve._native,
            modes=modes,
            tolerance=tolerance,
            solver=choice("solver", solver, _SOLVERS),
            max_iterations=max_iterations,
            progress=progress,
        )

    def solve(self, potential: Input, *, out: Output = None) -> tuple[Output, Convergence]:
        """Return the density that has this potential."""
        call = self._call()
        given = call.input(potential, "potential")
        density = call.output(given.shape, out)
        with last_iterate(call.result):
            convergence = self._native.solve(given, density)
        return call.result(), Convergence(*convergence)

    def report(self) -> SingleLayerReport:
        """Return what the plan chose."""
        nodes, solver, of_sum = self._native.report()
        return SingleLayerReport(nodes, _SOLVERS[solver], Report(*of_sum))


def solve_revolved(
    curve: Curve,
    potential: Input,
    *,
    tolerance: float = 1e-6,
    solver: Solver = "automatic",
    max_iterations: int = 500,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[Output, int, Convergence]:
    """Return the density for a potential at equal angles, (nodes, angles), and the modes kept."""
    executor = executor or Executor.cpu()
    call = Call(executor, type_of(executor, potential))
    given = call.input(potential, "potential")
    with last_iterate(call.result):
        modes, convergence = _core.kifmm.solve_revolved(
            executor._native,
            curve._native,
            given,
            call.output(given.shape),
            tolerance=tolerance,
            solver=choice("solver", solver, _SOLVERS),
            max_iterations=max_iterations,
            progress=progress,
        )
    return call.result(), modes, Convergence(*convergence)


def _sample(field: Field, points: Floats) -> Complexes:
    values = np.asarray(field(points.copy()), np.complex128)
    return np.full(len(points), values) if values.ndim == 0 else np.array(values.ravel())


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=3)


class RefinedCurve(NamedTuple):
    """A curve, the modes that a potential needs on it, and an estimate of the error."""

    curve: Curve
    modes: int
    error: float


def refine(
    arcs: Sequence[Arc],
    potential: Field,
    *,
    tolerance: float = 1e-6,
    solver: Solver = "automatic",
    max_iterations: int = 500,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> RefinedCurve:
    """Cut arcs into panels that resolve the single layer's density for a potential."""
    native, modes, error, messages = _core.kifmm.refine(
        (executor or Executor.cpu())._native,
        arcs,
        partial(_sample, potential),
        tolerance=tolerance,
        solver=choice("solver", solver, _SOLVERS),
        max_iterations=max_iterations,
        progress=progress,
    )
    _warn(messages)
    curve = Curve.__new__(Curve)
    curve._hold(native)
    curve._recipe = partial(
        _refined, list(arcs), potential, tolerance=tolerance, solver=solver, executor=executor
    )
    return RefinedCurve(curve, modes, error)


def _refined(arcs: Sequence[Arc], potential: Field, **options: Any) -> Curve:  # noqa: ANN401
    return refine(arcs, potential, **options).curve


class DoubleLayerReport(NamedTuple):
    """The number of nodes, whether the matrices are stored, and if not what the sum chose."""

    nodes: int
    stored: bool
    sum: Report


class DoubleLayer(OnRings):
    """The double layer on a surface of revolution, plus `single_layer` times the single one.

    `apply` takes a density, (nodes, modes). Without `targets` it returns the principal value at the
    nodes. With a `wavenumber`, the default `dtype` is complex.
    """

    @remembered
    def __init__(
        self,
        curve: Curve,
        targets: Input | None = None,
        *,
        modes: int = 1,
        tolerance: float = 1e-6,
        wavenumber: complex | None = None,
        single_layer: complex = 0,
        dtype: DTypeLike | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, type_for(dtype, wavenumber, complex(single_layer).imag or None))
        rings = self._rings(curve.nodes, targets, modes)
        self._make(
            _core.kifmm.DoubleLayer,
            curve._native,
            [] if targets is None else rings[1:],
            modes=modes,
            tolerance=tolerance,
            wavenumber=wavenumber,
            single_layer=single_layer,
            progress=progress,
        )

    def report(self) -> DoubleLayerReport:
        """Return what the plan chose."""
        nodes, stored, of_sum = self._native.report()
        return DoubleLayerReport(nodes, stored, Report(*of_sum))


def _position(position: ArrayLike, name: str) -> Floats:
    values: Floats = dense(position, np.float64, name)
    if values.shape != (3,) or not np.isfinite(values).all():
        raise _core.InvalidArgument(f"{name} is {values}; expected three finite numbers")
    return values.copy()


def plane_wave(wavenumber: complex, direction: ArrayLike) -> Field:
    """Return the wave exp(i k d . x), where d is the unit vector along `direction`."""
    along = _position(direction, "direction")
    if not along.any():
        raise _core.InvalidArgument("direction is (0, 0, 0); it must have a length")
    return partial(_plane_wave, wavenumber, along / np.linalg.norm(along))


def _plane_wave(wavenumber: complex, direction: Floats, points: Floats) -> ArrayLike:
    return np.asarray(np.exp(1j * wavenumber * (np.asarray(points) @ direction)))


def point_source(wavenumber: complex, position: ArrayLike) -> Field:
    """Return the wave exp(i k R) / (4 pi R), where R is the distance from `position`."""
    return partial(_point_source, wavenumber, _position(position, "position"))


def _point_source(wavenumber: complex, position: Floats, points: Floats) -> ArrayLike:
    distances: Floats = np.linalg.norm(points - position, axis=-1)
    return np.asarray(np.exp(1j * wavenumber * distances) / (4 * np.pi * distances))


class SoundSoftReport(NamedTuple):
    """What the last solve chose, and an estimate of its error."""

    nodes: int
    modes: int
    iterations: int
    error: float
    stored: bool


class SoundSoft(Plan):
    """Scattering by bodies of revolution on whose surface the total field is 0.

    Each arc begins where the last one ended, until they close or come back to the axis. The
    `accuracy` is relative to the largest incident value on the bodies.
    """

    @remembered
    def __init__(
        self,
        arcs: Sequence[Arc],
        *,
        wavenumber: complex,
        accuracy: float = 1e-6,
        max_iterations: int = 1000,
        max_bytes: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, np.complex128)
        self._incident: Field | None = None
        self._native = _core.kifmm.SoundSoft.make(
            self.executor._native,
            [self._lend(arc) for arc in arcs],
            wavenumber=wavenumber,
            accuracy=accuracy,
            max_iterations=max_iterations,
            max_bytes=max_bytes,
            progress=self._lend(progress),
        )

    def solve(self, incident: Field) -> SoundSoftReport:
        """Solve for an incident field, refining the panels and the modes as far as it needs."""
        *fields, messages = self._native.solve(partial(_sample, incident))
        self._incident = incident
        _warn(messages)
        return SoundSoftReport(*fields)

    def scattered(self, points: ArrayLike) -> Complexes:
        """Return the scattered field at rows (x, y, z) outside the bodies."""
        return self._at(self._native.scattered, points, "points")

    def far_field(self, directions: ArrayLike) -> Complexes:
        """Return F for rows (x, y, z), where the scattered field tends to F exp(i k R) / R."""
        return self._at(self._native.far_field, directions, "directions")

    def report(self) -> SoundSoftReport:
        """Return what the last solve returned."""
        return SoundSoftReport(*self._native.report()[:-1])

    def _at(self, evaluate: Callable[[_core.Buffer], Any], rows: ArrayLike, name: str) -> Complexes:
        values: Complexes = evaluate(host_rows(self.executor, rows, 3, name))
        return values.reshape(np.shape(rows)[:-1] if values.size else 0)

    def _memory(self) -> Field | None:
        return self._incident

    def _recall(self, memory: Field | None) -> None:
        if memory is not None:
            self.solve(memory)
