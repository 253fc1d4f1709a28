"""Mesh files."""

import os
import warnings
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._plan import Floats


@dataclass(frozen=True, eq=False)
class Mesh:
    """A file's panels. The arrays are the arguments of `pfft.capacitance` that have their names."""

    #: (count, 4, 3), in metres. A fourth corner of NaN makes a triangle. A curved mesh of the
    #: second order has (count, 9, 3), with the middles of the sides and the centre after those.
    panels: Floats = field(repr=False)
    #: Each panel's place in `names`, or -1 on an interface.
    conductors: NDArray[np.int64] = field(repr=False)
    #: Round each conductor's panel, or in front of an interface's.
    permittivity: NDArray[Any] = field(repr=False)
    permittivity_behind: NDArray[Any] = field(repr=False)  #: Behind an interface's panel.
    names: tuple[str, ...]  #: The conductors, as the command names them.

    @property
    def triangles(self) -> Floats:
        """The panels as `vie.mesh` takes them, with each quadrilateral cut in two."""
        halves = self.panels[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
        whole: Floats = halves[~np.isnan(halves[:, 2, 0])]
        return whole


def read_mesh(
    path: str | os.PathLike[str],
    *,
    unit: Literal["m", "cm", "mm", "um", "nm", "in", "mil", "ft"] | None = None,
    ignore_volumes: bool = False,
) -> Mesh:
    """Return the panels of a FastCap, FasterCap, PATRAN, STL, OBJ or Gmsh file, or of a list.

    `unit` is that of the file's lengths. It is metres by default, and is needed if the file states
    another. With `ignore_volumes`, a Gmsh file's physical volumes are all taken as one medium.
    """
    fields = _core.meshes.read_mesh(os.fsencode(path), unit or "", bool(ignore_volumes))
    for message in fields["warnings"]:
        warnings.warn(message.decode(errors="replace"), RuntimeWarning, stacklevel=2)
    media = fields["permittivities"]
    front, behind = np.ascontiguousarray((media if media.imag.any() else media.real).T)
    return Mesh(
        panels=fields["panels"],
        conductors=fields["conductors"].astype(np.int64),
        permittivity=front,
        permittivity_behind=behind,
        names=tuple(name.decode(errors="replace") for name in fields["names"]),
    )
