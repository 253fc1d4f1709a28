"""Galerkin cell integrals, and the electromagnetic volume integral equation."""

import warnings
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Call, Input, Output, each_of, is_on_device, snapshot
from ._bodies import (
    Body,
    Solid,
    Voxels,
    box,
    cylinder,
    ellipsoid,
    is_body,
    mesh,
    native_body,
    sphere,
    voxels,
)
from ._executor import Executor
from ._functions import OnArrays
from ._plan import Convergence, Plan, Progress, choice, host_rows, remembered
from ._recipe import weakly
from ._scattering import (
    CrossSections,
    ElectricDipole,
    MagneticDipole,
    Method,
    PlaneWave,
    Scattering,
    ScatterOptions,
    Source,
    native_source,
    scatter,
    spectrum,
)
from ._team import Communicator, collective, cpu, team_of

__all__ = [
    "CrossSections",
    "ElectricDipole",
    "Factor",
    "MagneticDipole",
    "PlaneWave",
    "ScatterOptions",
    "Scatterer",
    "ScattererReport",
    "Scattering",
    "Solid",
    "Voxels",
    "Weight",
    "box",
    "cell_integrals",
    "cylinder",
    "ellipsoid",
    "mesh",
    "scatter",
    "spectrum",
    "sphere",
    "voxels",
]


class Factor(NamedTuple):
    """A polynomial on [-1, 1] across a cell, lowest power first, and sheets on its two faces."""

    polynomial: Sequence[float] = (1,)
    lower: float = 0
    upper: float = 0


class Weight(NamedTuple):
    """A weight f(x) g(y). Both f and g are products of one factor per axis."""

    f: Sequence[Factor] = (Factor(),) * 3
    g: Sequence[Factor] = (Factor(),) * 3


def _sides(sides: ArrayLike) -> object:
    return each_of(sides, 3, np.float64, "sides").tolist()


def _factors(f: Sequence[Factor], g: Sequence[Factor]) -> list[Factor]:
    if len(f) != 3 or len(g) != 3:
        raise _core.InvalidArgument(
            f"a weight has {len(f)} and {len(g)} factors; f and g need 3 each"
        )
    return [*f, *g]


def cell_integrals(
    offsets: ArrayLike,
    weights: Sequence[Weight] | None = None,
    *,
    wavenumber: complex = 0,
    function: Callable[[Sequence[float]], complex] | None = None,
    singularity: float = 1,
    sides: ArrayLike = 1,
    tolerance: float = 1e-10,
    subcells: int = 0,
    image_axis: int | None = None,
    out: Output = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Output:
    """Return the complex integrals of G(x - y) f(x) g(y) over two cells, (offsets, weights).

    G is exp(i k r) / (4 pi r), or `function`. Offsets are in cells. `subcells` takes the midpoint
    rule in place of the tolerance.
    """
    executor = executor or Executor.cpu()
    rows = host_rows(executor, offsets, 3, "offsets")
    factors = [_factors(*weight) for weight in ([Weight()] if weights is None else weights)]
    call = Call(executor, np.dtype(np.complex128))
    _core.vie.cell_integrals(
        executor._native,
        rows,
        factors,
        call.output([rows.shape[0], len(factors)], out),
        wavenumber=wavenumber,
        function=function and OnArrays(function, "function", complex, coordinates=3),
        singularity=singularity,
        sides=_sides(sides),
        tolerance=tolerance,
        subcells=subcells,
        image_axis=image_axis,
        progress=progress,
    )
    return call.result()


class ScattererReport(NamedTuple):
    """The number of unknowns, any warning about the grid, the method, and its likely error."""

    unknowns: int
    warning: str
    method: Method
    error: float


class Scatterer(Plan):
    """A body whose permittivity is given cell by cell, (n1, n2, n3). A loss has Im eps > 0.

    In place of that array you can give a body as `scatter` takes it, and the grid's `cells`.
    Results are of the last solve, and stay on the device if the permittivity was there. A grid
    whose error is likely to pass 1% gets a `RuntimeWarning`. With an mpi4py communicator
    `comm`, each rank's `field`, `currents` and `radiate` have only its `planes`.
    """

    @collective
    @remembered
    def __init__(
        self,
        permittivity: Input | Body,
        *,
        sides: ArrayLike,
        wavelength: float,
        corner: Sequence[float] = (0, 0, 0),
        background: complex = 1,
        conducting_plane: bool = False,
        basis: Literal["all_faces", "interior_faces"] = "all_faces",
        tolerance: float = 1e-6,
        max_iterations: int = 5000,
        single_precision: bool = False,
        cells: Sequence[int] | None = None,
        corrected: bool = True,
        preconditioner: bool = False,
        gain: bool = False,
        executor: Executor | None = None,
        progress: Progress | None = None,
        comm: Communicator | None = None,
    ) -> None:
        super().__init__(executor or cpu(comm), np.complex128)
        self._comm = comm
        given: object
        if is_body(permittivity):
            if cells is None:
                raise _core.InvalidArgument("a body needs the grid's cells")
            given = native_body(self.executor, cast("Body", permittivity))
        else:
            given = self._call().input(cast("Input", permittivity), "permittivity", upload=False)
            if len(given.shape) != 3:
                raise _core.InvalidArgument(
                    f"permittivity has shape {tuple(given.shape)}; expected three axes. "
                    "For tensors, give vie.voxels(permittivity, sides)"
                )
            cells = given.shape if cells is None else cells
        self._on_device = is_on_device(permittivity)
        self._source: Source | None = None
        self.cells = tuple(cells)  #: The number of cells along each axis.
        self._native = _core.vie.Scatterer.make(
            self.executor._native,
            given,
            cells=self.cells,
            sides=_sides(sides),
            corner=corner,
            wavelength=wavelength,
            background=background,
            conducting_plane=conducting_plane,
            basis=choice("basis", basis, ("all_faces", "interior_faces")),
            tolerance=tolerance,
            max_iterations=max_iterations,
            single_precision=single_precision,
            corrected=corrected,
            preconditioner=preconditioner,
            gain=gain,
            progress=self._lend(progress),
            team=team_of(comm),
        )
        start, stop = team_of(comm).share(self.cells[0])
        self.planes = slice(start, stop)  #: This rank's part of the first axis.
        self._own_cells = (stop - start, *self.cells[1:])
        if warning := self.report().warning:
            warnings.warn(warning, RuntimeWarning, stacklevel=4)

    @collective
    def solve(self, excitation: Source | None = None) -> Convergence:
        """Solve for a source, or for the incident field as a function of a point."""
        source = PlaneWave() if excitation is None else excitation
        given = (weakly(source),) if callable(source) else native_source(source)
        convergence = self._native.solve(*given)
        self._source = source if callable(source) else snapshot(self.executor, source)
        return Convergence(*convergence)

    @collective
    def field(self, *, out: Output = None) -> Output:
        """Return the mean of E over each cell, (n1, n2, n3, 3)."""
        call = self._call(self._on_device)
        self._native.field(call.output([*self._own_cells, 3], out))
        return call.result()

    @collective
    def currents(self, *, out: Output = None) -> Output:
        """Return the mean and the rise of each component of J, (n1, n2, n3, 3, 2)."""
        call = self._call(self._on_device)
        self._native.currents(call.output([*self._own_cells, 3, 2], out))
        return call.result()

    @collective
    def field_at(self, points: ArrayLike, *, scattered: bool = False, out: Output = None) -> Output:
        """Return the total or the scattered E at rows (x, y, z)."""
        call = self._call(self._on_device)
        rows = host_rows(self.executor, points, 3, "points")
        self._native.field_at(rows, call.output(rows.shape, out), scattered)
        return call.result()

    @collective
    def far_field(self, directions: ArrayLike, *, out: Output = None) -> Output:
        """Return F along each direction, where the scattered field tends to F exp(i k r) / r."""
        call = self._call(self._on_device)
        rows = host_rows(self.executor, directions, 3, "directions")
        self._native.far_field(rows, call.output(rows.shape, out))
        return call.result()

    def cross_sections(self) -> CrossSections:
        """Return the extinction, absorption and scattering cross sections."""
        return CrossSections(*self._native.cross_sections())

    def dipole_moment(self) -> NDArray[np.complex128]:
        """Return the integral of J."""
        return np.array(self._native.dipole_moment())

    @collective
    def radiate(self, currents: Input, *, out: Output = None) -> Output:
        """Return the moments of the field that any currents radiate, both (n1, n2, n3, 3, 2)."""
        call = self._call()
        given = call.input(currents, "currents")
        self._native.radiate(given, call.output(given.shape, out))
        return call.result()

    def report(self) -> ScattererReport:
        """Return the size of the system, its likely error, and any warning about the grid."""
        unknowns, warning, method, error = self._native.report()
        return ScattererReport(unknowns, warning, get_args(Method)[method], error)

    def _memory(self) -> Source | None:
        return self._source

    def _recall(self, memory: Source | None) -> None:
        if memory is not None:
            self.solve(memory)
