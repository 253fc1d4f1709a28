"""The modal fast multipole method (FMM) for bodies of revolution. A ring is a row (r, z)."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from . import _core
from ._arrays import Call, Input, Output, is_on_device, type_of
from ._coils import axial_forces, coil_field, inductances
from ._executor import Executor
from ._plan import REAL, Convergence, Floats, Linear, Plan, Progress, choice, remembered
from ._recipe import Immutable

__all__ = [
    "Curve",
    "Green",
    "GreenReport",
    "Report",
    "RevolvedSum",
    "SingleLayer",
    "SingleLayerReport",
    "Sum",
    "TranslationReport",
    "Translations",
    "axial_forces",
    "circular_arc",
    "coil_field",
    "inductances",
    "segment",
    "solve_revolved",
    "surface_points",
]

Point: TypeAlias = tuple[float, float]
Arc: TypeAlias = Callable[[float], Point]
Solver: TypeAlias = Literal["automatic", "dense", "iterative"]
_SOLVERS = ("automatic", "dense", "iterative")


class GreenReport(NamedTuple):
    """The number of modes per pair of rings."""

    modes: int


class Green(Plan):
    """The azimuthal modes g_n of a kernel of distance between two rings.

    The kernel is exp(i k R) / (4 pi R) for the `wavenumber` k, or else your `function` of R, which
    is tabulated as far as `reach`. With either, the default `dtype` is complex.
    """

    @remembered
    def __init__(
        self,
        modes: int = 1,
        *,
        wavenumber: complex | None = None,
        function: Callable[[float], complex] | None = None,
        reach: float = 0,
        gradients: bool = False,
        dtype: DTypeLike | None = None,
        executor: Executor | None = None,
    ) -> None:
        usual = np.float64 if wavenumber is None and function is None else np.complex128
        super().__init__(executor, usual if dtype is None else dtype)
        self.modes = modes  #: The number of modes.
        self._make(
            _core.kifmm.Green,
            modes=modes,
            wavenumber=wavenumber,
            function=function,
            reach=reach,
            gradients=gradients,
        )

    def evaluate(self, pairs: Input, *, gradients: bool = False, out: Output = None) -> Output:
        """Return the modes, of shape (count, modes), for rows (r, z, r', z').

        With `gradients`, also return their derivatives in r and z, of shape (count, modes, 2).
        """
        coordinates = Call(self.executor, np.finfo(self.dtype).dtype)
        given = coordinates.input(pairs, "pairs")
        call = self._call(is_on_device(pairs))
        shape = [*given.shape[:-1], self.modes]
        values = call.output(shape, out)
        self._native.evaluate(given, values, *([call.output([*shape, 2])] if gradients else []))
        coordinates.result()
        return call.result()

    def report(self) -> GreenReport:
        """Return what the plan evaluates."""
        return GreenReport(*self._native.report())


def surface_points(
    surface: Literal["inner", "outer"], centre: Point, side: float, points: int
) -> Floats:
    """Return the rings of a box's surface, in the order of the translation matrices."""
    return np.array(
        _core.kifmm.surface_points(
            choice("surface", surface, ("inner", "outer")), centre, side, points
        )
    )


class TranslationReport(NamedTuple):
    """How many translations there are, and how many distinct matrices they factor per mode."""

    translations: int
    factorizations: int


class Translations(Plan):
    """A batch of translation matrices, each given as (kind, column, dr, dz)."""

    @remembered
    def __init__(
        self,
        translations: Sequence[tuple[Literal["m2m", "m2l", "l2l"], int, int, int]],
        *,
        modes: int = 1,
        points: int = 32,
        alpha: float | None = None,
        relative: float | None = None,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
    ) -> None:
        super().__init__(executor, dtype, REAL)
        rows = [
            (choice("kind", kind, ("m2m", "m2l", "l2l")), *rest) for kind, *rest in translations
        ]
        self._shape = (len(rows), modes, points, points)
        self._make(
            _core.kifmm.Translations,
            rows,
            modes=modes,
            points=points,
            alpha=alpha,
            relative=relative,
        )

    def compute(self, *, out: Output = None) -> Output:
        """Return the matrices, of shape (translations, modes, points, points)."""
        call = self._call()
        self._native.compute(call.output(self._shape, out))
        return call.result()

    def report(self) -> TranslationReport:
        """Return how much work the translations share."""
        return TranslationReport(*self._native.report())


class Report(NamedTuple):
    """What a sum chose. The order of a direct sum is 0."""

    modes: int
    order: int
    leaf_size: int
    levels: int
    operators_built: int
    operators_used: int
    translations_evaluated: int

    def __call__(self) -> "Report":
        """Return itself, so that a sum's `report` is both an attribute and a method."""
        return self


class _OnRings(Linear):
    """A map from (sources, width) to (targets, width)."""

    def _measure(self, sources: int, targets: int, width: int) -> None:
        self._sources, self._targets = [sources, width], [targets, width]
        self._operand = self._sources
        self.shape = (targets * width, sources * width)

    def _rings(self, sources: Input, targets: Input | None, width: int) -> list[_core.Buffer]:
        call = Call(self.executor, np.dtype(np.float64))
        first = call.input(sources, "sources", upload=False)
        second = first if targets is None else call.input(targets, "targets", upload=False)
        self._measure(math.prod(first.shape) // 2, math.prod(second.shape) // 2, width)
        return [first, second]

    def _result_shape(self, given: _core.Buffer) -> list[int]:
        return (
            self._targets[:1] if len(given.shape) == 1 and self._targets[1] == 1 else self._targets
        )

    def apply(self, strengths: Input, *, out: Output = None) -> Output:
        """Return the potentials, with one row per target and the same columns as the strengths."""
        call = self._call()
        given = call.input(strengths, "strengths")
        self._native.apply(given, call.output(self._result_shape(given), out))
        return call.result()

    def _multiply(self, x: _core.Buffer, y: _core.Buffer) -> None:
        for row in range(math.prod(x.shape[:-1])):
            self._native.apply(x.reshaped(self._sources, row), y.reshaped(self._targets, row))


class Sum(_OnRings):
    """The sum over sources of g_n q_n at each target, which by default are the sources."""

    @remembered
    def __init__(
        self,
        sources: Input,
        targets: Input | None = None,
        *,
        modes: int = 1,
        tolerance: float = 1e-6,
        gradients: bool = False,
        direct: bool = False,
        leaf_size: int = 0,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, dtype)
        self._make(
            _core.kifmm.Sum,
            *self._rings(sources, targets, modes),
            modes=modes,
            tolerance=tolerance,
            gradients=gradients,
            direct=direct,
            leaf_size=leaf_size,
            progress=progress,
        )
        #: What the plan chose. Both `plan.report` and `plan.report()` give it.
        self.report = Report(*self._native.report())

    def apply_with_gradients(self, strengths: Input) -> tuple[Output, Output]:
        """Return the potentials, and their derivatives in r and z on one more axis."""
        call = self._call()
        given = call.input(strengths, "strengths")
        shape = self._result_shape(given)
        self._native.apply(given, call.output(shape), call.output([*shape, 2]))
        potentials, gradients = call.result()
        return potentials, gradients


class RevolvedSum(_OnRings):
    """The sum of q / (4 pi distance) in space, between points at equal angles of the rings."""

    @remembered
    def __init__(
        self,
        sources: Input,
        targets: Input | None = None,
        *,
        angles: int,
        tolerance: float = 1e-6,
        charges: Literal["points", "rings"] = "points",
        leaf_size: int = 0,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, dtype)
        self._make(
            _core.kifmm.RevolvedSum,
            *self._rings(sources, targets, angles),
            angles=angles,
            tolerance=tolerance,
            charges=choice("charges", charges, ("points", "rings")),
            leaf_size=leaf_size,
            progress=progress,
        )
        #: What the plan chose. Both `plan.report` and `plan.report()` give it.
        self.report = Report(*self._native.report())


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
        self._native = _core.kifmm.Curve.make(arcs, panel_length, tolerance)
        self.nodes: Floats = np.array(self._native.nodes())  #: Rows (r, z).
        self.areas: Floats = np.array(self._native.areas())  #: The area of each node's ring.
        self._recipe = partial(Curve, list(arcs), panel_length=panel_length, tolerance=tolerance)

    def __repr__(self) -> str:
        return f"<Curve of {len(self.nodes)} nodes>"


class SingleLayerReport(NamedTuple):
    """The number of nodes, the solver that was chosen, and what the sum over the nodes chose."""

    nodes: int
    solver: str
    sum: Report


class SingleLayer(_OnRings):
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
        convergence = self._native.solve(given, call.output(given.shape, out))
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
