"""Files, read by the same code as the command reads them with."""

from ._materials import read_material
from ._meshes import Mesh, read_mesh

__all__ = ["Mesh", "read_material", "read_mesh"]
