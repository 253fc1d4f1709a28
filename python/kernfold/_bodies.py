"""The bodies that scatter light. `kernfold.vie` exports them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import as_numpy, dense, each_of
from ._executor import Executor
from ._plan import Floats, choice, host_rows

#: A permittivity, and the rows of a table that takes its place.
_Material: TypeAlias = tuple[complex, list[list[float]]]


@dataclass(frozen=True, eq=False)
class Solid:
    """A piece of one material. `sphere`, `ellipsoid`, `cylinder`, `box` and `mesh` make one."""

    form: Literal["ellipsoid", "cylinder", "box", "mesh"]
    size: Sequence[float]
    material: _Material
    centre: Sequence[float]
    triangles: Floats = field(default_factory=lambda: np.empty((0, 3, 3)), repr=False)


@dataclass(frozen=True, eq=False)
class Voxels:
    """A body made of whole cells. `voxels` makes one."""

    values: NDArray[Any] = field(repr=False)
    sides: Sequence[float]
    corner: Sequence[float]
    materials: Sequence[_Material]


#: Where solids overlap, the later one takes the space.
Body: TypeAlias = Solid | Sequence[Solid] | Voxels


def _material(index: ArrayLike) -> _Material:
    values = as_numpy(index, "index")
    if values.ndim == 0:
        return complex(values) ** 2, []
    if values.ndim != 2 or values.shape[1] != 3 or values.size == 0:
        raise _core.InvalidArgument(
            f"index has shape {values.shape}; expected a number, or rows of (wavelength, n, k)"
        )
    return 1, dense(values, np.float64, "index").tolist()


def _three(values: ArrayLike, name: str) -> tuple[float, ...]:
    return tuple(each_of(values, 3, np.float64, name).tolist())


def sphere(diameter: float, index: ArrayLike, *, centre: ArrayLike = 0) -> Solid:
    """Return a sphere.

    Here and below, `index` is the refractive index n + i k, or a table with the rows (wavelength,
    n, k). A loss is a positive k.
    """
    return ellipsoid(float(diameter), index, centre=centre)


def ellipsoid(size: ArrayLike, index: ArrayLike, *, centre: ArrayLike = 0) -> Solid:
    """Return an ellipsoid with these full widths along x, y and z."""
    return Solid("ellipsoid", _three(size, "size"), _material(index), _three(centre, "centre"))


def cylinder(size: ArrayLike, index: ArrayLike, *, centre: ArrayLike = 0) -> Solid:
    """Return a cylinder along z, with these full widths along x, y and z."""
    return Solid("cylinder", _three(size, "size"), _material(index), _three(centre, "centre"))


def box(size: ArrayLike, index: ArrayLike, *, centre: ArrayLike = 0) -> Solid:
    """Return a box with these full widths along x, y and z."""
    return Solid("box", _three(size, "size"), _material(index), _three(centre, "centre"))


def mesh(triangles: ArrayLike, index: ArrayLike, *, offset: ArrayLike = 0) -> Solid:
    """Return the inside of a closed surface, (triangles, 3 corners, 3), moved by `offset`."""
    corners = np.array(dense(triangles, np.float64, "triangles"))
    if corners.shape[1:] != (3, 3):
        raise _core.InvalidArgument(f"triangles has shape {corners.shape}; expected (count, 3, 3)")
    return Solid("mesh", (0, 0, 0), _material(index), _three(offset, "offset"), corners)


def voxels(
    values: ArrayLike,
    sides: ArrayLike,
    *,
    corner: ArrayLike = 0,
    indices: Sequence[ArrayLike] | None = None,
) -> Voxels:
    """Return a body of whole cells.

    The values are permittivities, (n1, n2, n3), or symmetric tensors, (n1, n2, n3, 3, 3). With
    `indices`, they are whole numbers that pick one of those, counted from 1, or 0 for an empty
    cell. In the shape (n1, n2, n3, 3), they pick one for each axis.
    """
    array = np.array(dense(values, np.complex128 if indices is None else np.int64, "values"))
    more = (3, 3) if indices is None else (3,)
    if array.ndim < 3 or array.shape[3:] not in ((), more):
        raise _core.InvalidArgument(
            f"values has shape {array.shape}; expected (n1, n2, n3), perhaps followed by {more}"
        )
    if indices is not None and len(indices) == 0:
        raise _core.InvalidArgument("indices is empty")
    materials = [] if indices is None else [_material(index) for index in indices]
    return Voxels(array, _three(sides, "sides"), _three(corner, "corner"), materials)


def is_body(value: object) -> bool:
    """Return whether a value is a body, and not an array."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, Solid | Voxels)


def native_body(executor: Executor, body: Body) -> object:
    """Return the library's own copy of a body."""
    if isinstance(body, Voxels):
        values = body.values.astype(np.float64) if body.materials else body.values
        held = _core.Buffer.borrow(executor._native, values)
        return _core.vie.Body.voxels(
            values.shape[:3], body.sides, body.corner, held, body.materials
        )
    solids = [body] if isinstance(body, Solid) else body
    if not isinstance(solids, Sequence) or not all(isinstance(each, Solid) for each in solids):
        raise TypeError("body must be a solid, a list of solids, or the result of vie.voxels")
    forms = ("ellipsoid", "cylinder", "box", "mesh")
    return _core.vie.Body.solids(
        [
            (
                choice("form", solid.form, forms),
                solid.size,
                solid.material,
                solid.centre,
                host_rows(executor, solid.triangles.reshape(-1, 3), 3, "triangles"),
            )
            for solid in solids
        ]
    )
