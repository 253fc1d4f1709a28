"""The magnetic fields of coaxial coils, in SI units. `kernfold.kifmm` exports them."""

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Call, Input, Output, dense
from ._executor import Executor
from ._plan import Floats, Progress, host_rows


def _coils(executor: Executor, coils: ArrayLike) -> _core.Buffer:
    given = np.atleast_2d(dense(coils, np.float64, "coils"))
    if given.size == 0:
        given = np.empty((0, 3))
    if given.ndim != 2 or given.shape[1] not in (3, 5, 6):
        raise _core.InvalidArgument(
            f"coils has shape {given.shape}; expected rows of 3, 5 or 6 numbers"
        )
    rows = np.tile([0.0, 0, 0, 0, 0, 1], (len(given), 1))
    rows[:, : given.shape[1]] = given
    return host_rows(executor, rows, 6, "coils")


def coil_field(
    coils: ArrayLike,
    targets: Input,
    *,
    tolerance: float = 1e-9,
    out: Output = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Output:
    """Return the rows (B_r, B_z, flux) at rows (r, z).

    A coil is a row (r, z, amperes) for a filament. For a winding, add the width and the height of
    its rectangle, and perhaps its turns. A filament adds nothing at its own place.
    """
    executor = executor or Executor.cpu()
    call = Call(executor, np.dtype(np.float64))
    given = call.input(targets, "targets", upload=False)
    values = call.output([*given.shape[:-1], 3], out)
    rows = _coils(executor, coils)
    _core.kifmm.coil_field(
        executor._native, rows, given, values, tolerance=tolerance, progress=progress
    )
    return call.result()


def inductances(
    coils: ArrayLike,
    *,
    wire_radius: float = 0,
    tolerance: float = 1e-9,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Return the matrix of inductances. A filament's own is infinite without a `wire_radius`."""
    executor = executor or Executor.cpu()
    rows = _coils(executor, coils)
    values = _core.kifmm.inductances(
        executor._native, rows, wire_radius=wire_radius, tolerance=tolerance, progress=progress
    )
    return np.reshape(values, (rows.shape[0], rows.shape[0]))


def axial_forces(
    coils: ArrayLike,
    *,
    tolerance: float = 1e-9,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Return the force along z on each coil from all the others."""
    executor = executor or Executor.cpu()
    rows = _coils(executor, coils)
    return np.array(
        _core.kifmm.axial_forces(executor._native, rows, tolerance=tolerance, progress=progress)
    )
