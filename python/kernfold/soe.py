"""History convolution through sums of exponentials."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arrays import Input, Output, dense
from ._executor import Executor
from ._plan import REAL, Floats, Plan, Progress

__all__ = [
    "Convolution",
    "Fit",
    "Kernel",
    "caputo",
    "fit",
    "fit_samples",
    "from_density",
    "from_function",
    "from_laplace",
    "havriliak_negami",
    "power",
    "terms",
]


@dataclass(frozen=True)
class Kernel:
    """K(t) for t > 0. Kernels add, and multiply by numbers."""

    _native: Any

    def __add__(self, other: "Kernel") -> "Kernel":
        return Kernel(self._native.plus(other._native))

    def __mul__(self, scale: float) -> "Kernel":
        return Kernel(self._native.times(scale))

    __rmul__ = __mul__


def _numbers(values: ArrayLike, name: str) -> list[float]:
    return list(dense(values, np.float64, name).flat)


def terms(rates: ArrayLike, weights: ArrayLike) -> Kernel:
    """Return the sum of weights exp(-rates t), which needs no fit."""
    return Kernel(_core.soe.terms(_numbers(rates, "rates"), _numbers(weights, "weights")))


def havriliak_negami(alpha: float = 1, beta: float = 1, tau: float = 1) -> Kernel:
    """Return the kernel whose Laplace transform is (1 + (s tau)^alpha)^-beta."""
    return Kernel(_core.soe.havriliak_negami(alpha, beta, tau))


def power(alpha: float) -> Kernel:
    """Return t^(alpha - 1) / Gamma(alpha), the kernel of the fractional integral."""
    return Kernel(_core.soe.power(alpha))


def caputo(alpha: float) -> Kernel:
    """Return the kernel of the Caputo derivative, which is still given the signal itself."""
    return Kernel(_core.soe.caputo(alpha))


def from_function(kernel: Callable[[float], float]) -> Kernel:
    """Return K itself, which may have an integrable singularity at 0."""
    return Kernel(_core.soe.from_function(kernel))


def from_laplace(transform: Callable[[complex], complex]) -> Kernel:
    """Return the kernel with this transform, which is analytic off the negative real axis."""
    return Kernel(_core.soe.from_laplace(transform))


def from_density(
    density: Callable[[float], float], lowest: float = 0, highest: float = math.inf
) -> Kernel:
    """Return the integral of density(s) exp(-s t) over s."""
    return Kernel(_core.soe.from_density(density, lowest, highest))


class Fit(NamedTuple):
    """A sum of exponentials, and its largest error."""

    rates: Floats
    weights: Floats
    error: float


def fit(
    kernel: Kernel,
    *,
    dt: float,
    t_max: float,
    tolerance: float = 1e-9,
    absolute: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """Return as few exponentials as meet the tolerance on [dt, t_max]."""
    rates, weights, error = _core.soe.fit(
        kernel._native,
        dt=dt,
        t_max=t_max,
        tolerance=tolerance,
        absolute=absolute,
        progress=progress,
    )
    return Fit(np.array(rates), np.array(weights), error)


def fit_samples(
    times: ArrayLike,
    values: ArrayLike,
    *,
    tolerance: float = 1e-3,
    absolute: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """Return a Prony series for measured values. The tolerance must be above their noise."""
    rates, weights, error = _core.soe.fit_samples(
        _numbers(times, "times"),
        _numbers(values, "values"),
        tolerance=tolerance,
        absolute=absolute,
        progress=progress,
    )
    return Fit(np.array(rates), np.array(weights), error)


class Convolution(Plan):
    """The integral from 0 to t of K(t - s) sigma(s), in constant work and memory a step."""

    def __init__(
        self,
        kernel: Kernel,
        *,
        dt: float,
        t_max: float = 0,
        channels: int = 1,
        tolerance: float | None = None,
        absolute: bool = False,
        scan: bool = True,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(executor, dtype, REAL)
        self.channels = channels
        self._make(
            _core.soe.Convolution,
            kernel._native,
            dt=dt,
            t_max=t_max,
            channels=channels,
            tolerance=tolerance,
            absolute=absolute,
            scan=scan,
            progress=progress,
        )

    @property
    def time(self) -> float:
        """The time reached."""
        return float(self._native.state()[0])

    @property
    def terms(self) -> int:
        """The number of exponentials."""
        return int(self._native.state()[1])

    @property
    def error(self) -> float:
        """The fit's error."""
        return float(self._native.state()[2])

    def start(self, sigma: Input) -> None:
        """Forget the history, and take the signals' values at t = 0."""
        self._native.start(self._call().input(sigma, "sigma"))

    def step(self, sigma: Input, *, length: float | None = None, out: Output = None) -> Output:
        """Advance by `length`, by default dt, to the given samples. Return the convolution."""
        call = self._call()
        given = call.input(sigma, "sigma")
        self._native.step(given, call.output(given.shape, out), length)
        return call.result()

    def advance(self, sigma: Input, *, out: Output = None) -> Output:
        """Advance through (steps, channels), much faster than step by step."""
        call = self._call()
        given = call.input(sigma, "sigma")
        self._native.advance(given, call.output(given.shape, out))
        return call.result()

    def history(self, *, length: float | None = None, out: Output = None) -> tuple[Output, float]:
        """Return h and c, for which the next step's convolution is h + c sigma. Nothing changes."""
        call = self._call()
        coefficient = self._native.history(call.output([self.channels], out), length)
        return call.result(), coefficient

    def commit(self, sigma: Input, *, length: float | None = None) -> None:
        """Take that step, with the samples that were solved for."""
        self._native.commit(self._call().input(sigma, "sigma"), length)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which the C++ library reads too."""
        self._native.save(os.fspath(path))

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Continue from a checkpoint of the same kernel, dt, t_max and channels."""
        self._native.restore(os.fspath(path))
