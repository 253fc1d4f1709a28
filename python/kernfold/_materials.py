"""Optical materials from files. `kernfold.io` exports the reader."""

import os

import numpy as np

from . import _core
from ._plan import Floats


def read_material(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    columns: str | None = None,
    header_lines: int | None = None,
) -> Floats:
    """Return the rows (wavelength, n, k) of a material, which a solid takes as its `index`.

    The file is any that the command's `--index` reads: YAML or CSV from refractiveindex.info, a
    table of DDSCAT, or a table of indices or permittivities. The wavelengths increase, and are in
    `unit`, such as "nm", or by default in the file's own. A formula is sampled so closely that it
    is linear between the rows to 1e-6. `columns`, such as "energy (eV),n,k", and `header_lines`
    are the command's options of those names.
    """
    rows = _core.materials.read(os.fspath(path), unit or "", columns or "", header_lines)
    return np.array(rows, np.float64)
