"""The files that the command reads, through the same code."""

from ._materials import read_material

__all__ = ["read_material"]
