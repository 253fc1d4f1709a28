"""Generalized Gaussian rules on [0, 1], as nodes and weights."""

from collections.abc import Callable, Sequence

import numpy as np

from . import _core
from ._plan import Floats

__all__ = ["generalized_gaussian", "log_rule", "power_rule"]


def power_rule(points: int, exponent: float) -> tuple[Floats, Floats]:
    """Return the rule for x^k and x^(k + exponent), k < points <= 10."""
    nodes, weights = _core.soe.power_rule(points, exponent)
    return np.array(nodes), np.array(weights)


def log_rule(points: int) -> tuple[Floats, Floats]:
    """Return the rule for x^k and x^k log x, k < points <= 10."""
    nodes, weights = _core.soe.log_rule(points)
    return np.array(nodes), np.array(weights)


def generalized_gaussian(
    functions: Sequence[Callable[[float], float]], integrals: Sequence[float] = ()
) -> tuple[Floats, Floats]:
    """Return the rule for a Chebyshev system of an even number of functions, the simplest first."""
    nodes, weights = _core.soe.generalized_gaussian(functions, integrals)
    return np.array(nodes), np.array(weights)
