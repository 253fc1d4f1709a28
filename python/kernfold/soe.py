"""History convolution through sums of exponentials."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arrays import Input, Output, dense
from ._executor import Executor
from ._plan import REAL, Floats, Plan, Progress, remembered
from ._recipe import Immutable, describe

__all__ = [
    "Convolution",
    "ConvolutionReport",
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


_Summand = tuple[float, Callable[[], "Kernel"]]


@dataclass(frozen=True, repr=False)
class Kernel(Immutable):
    """A kernel K(t) for t > 0. You can add kernels, and multiply them by numbers."""

    _native: Any
    _summands: tuple[_Summand, ...] = field(compare=False)

    def __add__(self, other: "Kernel") -> "Kernel":
        return Kernel(self._native.plus(other._native), self._summands + other._summands)

    def __mul__(self, scale: float) -> "Kernel":
        native = self._native.times(scale)
        return Kernel(native, tuple((float(scale) * own, make) for own, make in self._summands))

    __rmul__ = __mul__

    def __reduce__(self) -> tuple[Callable[[], object], tuple[()]]:
        return partial(_sum_of, self._summands), ()

    def __repr__(self) -> str:
        return " + ".join(
            describe(make) if scale == 1 else f"{scale:g} * {describe(make)}"
            for scale, make in self._summands
        )


def _sum_of(summands: Sequence[_Summand]) -> Kernel:
    first, *others = (scale * make() for scale, make in summands)
    return sum(others, first)


def _kernel(maker: Callable[..., Kernel], **arguments: object) -> Kernel:
    native = getattr(_core.soe, maker.__name__)(*arguments.values())
    return Kernel(native, ((1, partial(maker, **arguments)),))


def _numbers(values: ArrayLike, name: str, column: bool = False) -> list[float]:
    """Return a list of numbers, which may also come as one row, or if `column` as one column."""
    given = dense(values, np.float64, name)
    if given.size not in (given.shape if column else given.shape[-1:]) and given.ndim > 1:
        raise _core.InvalidArgument(f"{name} has shape {given.shape}; expected one axis")
    numbers: list[float] = given.ravel().tolist()
    return numbers


def terms(rates: ArrayLike, weights: ArrayLike) -> Kernel:
    """Return the sum of weights exp(-rates t), which needs no fit."""
    return _kernel(terms, rates=_numbers(rates, "rates"), weights=_numbers(weights, "weights"))


def havriliak_negami(alpha: float = 1, beta: float = 1, tau: float = 1) -> Kernel:
    """Return the kernel whose Laplace transform is (1 + (s tau)^alpha)^-beta."""
    return _kernel(havriliak_negami, alpha=alpha, beta=beta, tau=tau)


def power(alpha: float) -> Kernel:
    """Return t^(alpha - 1) / Gamma(alpha), the kernel of the fractional integral."""
    return _kernel(power, alpha=alpha)


def caputo(alpha: float) -> Kernel:
    """Return the kernel of the Caputo derivative, which is still given the signal itself."""
    return _kernel(caputo, alpha=alpha)


def from_function(kernel: Callable[[float], float]) -> Kernel:
    """Return the kernel with these values. It may have an integrable singularity at 0."""
    return _kernel(from_function, kernel=kernel)


def from_laplace(transform: Callable[[complex], complex]) -> Kernel:
    """Return the kernel with this transform, which is analytic off the negative real axis."""
    return _kernel(from_laplace, transform=transform)


def from_density(
    density: Callable[[float], float], lowest: float = 0, highest: float = math.inf
) -> Kernel:
    """Return the integral of density(s) exp(-s t) over s."""
    return _kernel(from_density, density=density, lowest=lowest, highest=highest)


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
    first_step: bool = False,
) -> Fit:
    """Return as few exponentials as meet the tolerance on [dt, t_max].

    With `first_step` a fast term stands for what they miss on [0, dt], so that `terms` of the
    result convolves as the kernel does.
    """
    rates, weights, error = _core.soe.fit(
        kernel._native,
        dt=dt,
        t_max=t_max,
        tolerance=tolerance,
        absolute=absolute,
        first_step=first_step,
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
        _numbers(times, "times", column=True),
        _numbers(values, "values", column=True),
        tolerance=tolerance,
        absolute=absolute,
        progress=progress,
    )
    return Fit(np.array(rates), np.array(weights), error)


class ConvolutionReport(NamedTuple):
    """The number of exponentials, their error up to t_max, and whether `advance` may scan."""

    terms: int
    error: float
    t_max: float
    scans: bool


class Convolution(Plan):
    """The integral from 0 to t of K(t - s) sigma(s) ds, for `channels` signals sigma.

    The signals are taken as linear between their samples, which are at least `dt` apart. The kernel
    is fitted up to `t_max`. The work per step and the memory do not grow with t.
    """

    @remembered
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
        self.channels = channels  #: The number of signals.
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
        call = self._call()
        self._native.start(call.input(sigma, "sigma"))
        call.result()

    def step(self, sigma: Input, *, length: float | None = None, out: Output = None) -> Output:
        """Advance by `length`, by default dt, to the given samples. Return the convolution."""
        if (result := self._native.step_directly(sigma, out, length)) is not None:
            return result
        call = self._call()
        given = call.input(sigma, "sigma")
        self._native.step(given, call.output(given.shape, out), length)
        return call.result()

    def advance(
        self, sigma: Input, *, out: Output = None, progress: Progress | None = None
    ) -> Output:
        """Advance through samples of shape (steps, channels), much faster than step by step.

        Ctrl-C or `progress` can stop a long call, which then leaves the plan as it was.
        """
        call = self._call()
        given = call.input(sigma, "sigma")
        self._native.advance(given, call.output(given.shape, out), progress=progress)
        return call.result()

    def history(self, *, length: float | None = None, out: Output = None) -> tuple[Output, float]:
        """Return h and c, for which the next step's convolution is h + c sigma. Nothing changes."""
        pair: tuple[Output, float] | None = self._native.history_directly(
            self.channels, out, length
        )
        if pair is not None:
            return pair
        call = self._call()
        coefficient = self._native.history(call.output([self.channels], out), length)
        return call.result(), coefficient

    def commit(self, sigma: Input, *, length: float | None = None) -> None:
        """Take the step that `history` looked ahead to, with the samples that you solved for."""
        if self._native.commit_directly(sigma, length):
            return
        call = self._call()
        self._native.commit(call.input(sigma, "sigma"), length)
        call.result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which the C++ library reads too."""
        self._native.save(os.fspath(path))

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Continue from a checkpoint of the same kernel, dt, t_max and channels."""
        self._native.restore(os.fspath(path))

    def report(self) -> ConvolutionReport:
        """Return what the plan chose."""
        return ConvolutionReport(*self._native.report())

    def __repr__(self) -> str:
        return f"<{super().__repr__()} with {self.terms} terms, at t = {self.time:g}>"

    # A copy continues from a checkpoint, so it needs no fit, and no function of the kernel's.
    def __getstate__(self) -> dict[str, Any]:
        def named(value: object) -> object:
            return _Name(repr(value)) if isinstance(value, Kernel) else value

        keywords = {name: named(value) for name, value in self._keywords.items()}
        return super().__getstate__() | {"call": (list(map(named, self._arguments)), keywords)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["public"])
        self._arguments, self._keywords = state["call"]
        self._native = _core.soe.Convolution.resume(
            self.executor._native,
            self.dtype.char,
            state["memory"],
            bool(self._keywords.get("scan", True)),
        )

    def _memory(self) -> bytes:
        return bytes(self._native.snapshot())


@dataclass(frozen=True)
class _Name:
    """Stands for a kernel in the `repr` of a copy."""

    text: str

    def __repr__(self) -> str:
        return self.text
