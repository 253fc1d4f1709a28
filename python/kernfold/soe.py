"""History convolution through sums of exponentials."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _core
from ._arrays import Input, Output, as_numpy, dense, is_on_device
from ._executor import Executor
from ._functions import OnArrays
from ._plan import REAL, Floats, Plan, Progress, choice, remembered
from ._recipe import Immutable, describe, weakly
from ._team import Communicator, collective, team_of

__all__ = [
    "Convolution",
    "ConvolutionReport",
    "Fit",
    "Kernel",
    "SpectrumFit",
    "caputo",
    "drude",
    "evaluate",
    "fit",
    "fit_moduli",
    "fit_permittivity",
    "fit_samples",
    "frequency_response",
    "from_density",
    "from_function",
    "from_laplace",
    "graded_steps",
    "havriliak_negami",
    "lorentz",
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
    kind = complex if maker is from_laplace else float
    given = (
        OnArrays(weakly(each), name, kind) if callable(each) else each
        for name, each in arguments.items()
    )
    native = getattr(_core.soe, maker.__name__)(*given)
    return Kernel(native, ((1, partial(maker, **arguments)),))


def _numbers(
    values: ArrayLike, name: str, column: bool = False, real: bool = True
) -> list[complex]:
    """Return a list of numbers, which may also come as one row, or if `column` as one column."""
    given = as_numpy(values, name)
    given = dense(given, np.float64 if real or given.dtype.kind != "c" else np.complex128, name)
    if given.size not in (given.shape if column else given.shape[-1:]) and given.ndim > 1:
        raise _core.InvalidArgument(f"{name} has shape {given.shape}; expected one axis")
    numbers: list[complex] = given.ravel().tolist()
    return numbers


def terms(rates: ArrayLike, weights: ArrayLike) -> Kernel:
    """Return the real part of the sum of weights exp(-rates t), which needs no fit.

    One complex entry stands for a conjugate pair. If you give both, they become one term.
    """
    return _kernel(
        terms,
        rates=_numbers(rates, "rates", real=False),
        weights=_numbers(weights, "weights", real=False),
    )


def lorentz(frequency: float, damping: float = 0) -> Kernel:
    """Return the kernel whose transform is w^2 / (s^2 + damping s + w^2), for w = frequency."""
    return _kernel(lorentz, frequency=frequency, damping=damping)


def drude(frequency: float, damping: float = 0) -> Kernel:
    """Return the kernel whose transform is w^2 / (s^2 + damping s), for w = frequency."""
    return _kernel(drude, frequency=frequency, damping=damping)


def havriliak_negami(alpha: float = 1, beta: float = 1, tau: float = 1) -> Kernel:
    """Return the kernel whose Laplace transform is (1 + (s tau)^alpha)^-beta."""
    return _kernel(havriliak_negami, alpha=alpha, beta=beta, tau=tau)


def power(alpha: float) -> Kernel:
    """Return t^(alpha - 1) / Gamma(alpha), the kernel of a fractional integral up to order 2."""
    return _kernel(power, alpha=alpha)


def caputo(alpha: float) -> Kernel:
    """Return the Caputo derivative of an order under 2, which is still given the signal itself."""
    return _kernel(caputo, alpha=alpha)


def from_function(kernel: Callable[[float], float], *, smooth: bool = False) -> Kernel:
    """Return the kernel with these values. It may have an integrable singularity at 0.

    A fit checks it at every step, and refuses a range of over 1e9 steps. `smooth` declares that no
    feature is narrower than 1e-5 of its time, which makes a range of any length quick.
    """
    return _kernel(from_function, kernel=kernel, smooth=bool(smooth))


def from_laplace(transform: Callable[[complex], complex]) -> Kernel:
    """Return the kernel with this transform, which off the negative real axis has only poles."""
    return _kernel(from_laplace, transform=transform)


def from_density(
    density: Callable[[float], float], lowest: float = 0, highest: float = math.inf
) -> Kernel:
    """Return the integral of density(s) exp(-s t) over s.

    The density is a function that its samples show. Give a discrete line to `terms`, or name a
    narrow line's place by ending the support there.
    """
    return _kernel(from_density, density=density, lowest=lowest, highest=highest)


def evaluate(kernel: Kernel, times: ArrayLike) -> Floats:
    """Return K at these times, in their shape."""
    given = dense(times, np.float64, "times")
    return np.reshape(_core.soe.evaluate(kernel._native, given.ravel()), given.shape)


def frequency_response(kernel: Kernel, omegas: ArrayLike) -> NDArray[np.complex128]:
    """Return the Laplace transform at s = i omega, in the shape of the angular frequencies."""
    given = dense(omegas, np.float64, "omegas")
    values = _core.soe.frequency_response(kernel._native, given.ravel())
    return np.reshape(values, given.shape)


class Fit(NamedTuple):
    """The real part of a sum of exponentials, and its largest error.

    The arrays are complex only if the sum has a conjugate pair.
    """

    rates: NDArray[Any]
    weights: NDArray[Any]
    error: float


class SpectrumFit(NamedTuple):
    """The same for a spectrum, with its limit at infinite frequency."""

    rates: NDArray[Any]
    weights: NDArray[Any]
    error: float
    instantaneous: float


def _fitted(native: Callable[..., Any], *data: object, **options: object) -> SpectrumFit:
    rates, weights, error, instantaneous = native(*data, **options)
    both = np.array([rates, weights], np.complex128)
    rates, weights = both if both.imag.any() else both.real.copy()
    return SpectrumFit(rates, weights, error, instantaneous)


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

    They are real if that is enough. With `first_step` a fast term stands for what they miss on
    [0, dt], so that `terms` of the result convolves as the kernel does.
    """
    rates, weights, error, _ = _fitted(
        _core.soe.fit,
        kernel._native,
        dt=dt,
        t_max=t_max,
        tolerance=tolerance,
        absolute=absolute,
        first_step=first_step,
        progress=progress,
    )
    return Fit(rates, weights, error)


def fit_samples(
    times: ArrayLike,
    values: ArrayLike,
    *,
    tolerance: float = 1e-3,
    absolute: bool = False,
    progress: Progress | None = None,
    terms: int = 0,
) -> Fit:
    """Return a Prony series for measured values. The tolerance must be above their noise.

    If `terms` is positive, return the best fit with at most that many, whatever its error.
    """
    rates, weights, error, _ = _fitted(
        _core.soe.fit_samples,
        _numbers(times, "times", column=True),
        _numbers(values, "values", column=True),
        tolerance=tolerance,
        absolute=absolute,
        progress=progress,
        terms=terms,
    )
    return Fit(rates, weights, error)


def fit_permittivity(
    omegas: ArrayLike,
    permittivity: ArrayLike,
    *,
    tolerance: float = 1e-3,
    absolute: bool = False,
    progress: Progress | None = None,
    terms: int = 0,
    instantaneous: float | None = None,
) -> SpectrumFit:
    """Return a passive model of a complex permittivity at angular frequencies.

    D is `instantaneous` times E, plus the convolution of the terms with E. Unless you give it,
    `instantaneous` is fitted, and is at least 1. The loss may have either sign. The other options
    are those of `fit_samples`.
    """
    return _fitted(
        _core.soe.fit_permittivity,
        _numbers(omegas, "omegas", column=True),
        _numbers(permittivity, "permittivity", column=True, real=False),
        instantaneous=instantaneous,
        tolerance=tolerance,
        absolute=absolute,
        progress=progress,
        terms=terms,
    )


def fit_moduli(
    omegas: ArrayLike,
    storage: ArrayLike,
    loss: ArrayLike,
    *,
    tolerance: float = 1e-3,
    absolute: bool = False,
    progress: Progress | None = None,
    terms: int = 0,
) -> SpectrumFit:
    """Return the Prony series of the relaxation modulus, from moduli at angular frequencies.

    The stress is its convolution with the strain rate. The weights are positive, and their sum is
    `instantaneous`. The options are those of `fit_samples`.
    """
    return _fitted(
        _core.soe.fit_moduli,
        _numbers(omegas, "omegas", column=True),
        _numbers(storage, "storage", column=True),
        _numbers(loss, "loss", column=True),
        tolerance=tolerance,
        absolute=absolute,
        progress=progress,
        terms=terms,
    )


def graded_steps(alpha: float, t_max: float, steps: int) -> Floats:
    """Return growing step lengths for a solution that starts as t^alpha. Use the first as dt.

    It warns if the first step cannot be short enough for the accuracy of the others.
    """
    lengths, floor = _core.soe.graded_steps(alpha, t_max, steps)
    if floor > 0:
        warnings.warn(
            f"at alpha = {alpha:g}, the first values will be off by about {floor:.1e} of the "
            "solution's change, however many steps you take, since the first step cannot be "
            f"under {lengths[0]:.1e}",
            RuntimeWarning,
            stacklevel=2,
        )
    return np.array(lengths)


class ConvolutionReport(NamedTuple):
    """The number of exponentials, their error up to t_max, and whether `advance` may scan."""

    terms: int
    error: float
    t_max: float
    scans: bool


def _indices(materials: ArrayLike, channels: int | None) -> NDArray[np.int64]:
    """Return one index per channel. A grid of them is flattened by rows."""
    given = as_numpy(materials, "materials")
    indices = dense(given if given.size else given.astype(int), np.int64, "materials").ravel()
    if channels not in (None, indices.size):
        raise _core.InvalidArgument(
            f"materials has {indices.size} entries; expected {channels}, one per channel"
        )
    return indices


class Convolution(Plan):
    """The integral from 0 to t of K(t - s) sigma(s) ds, for `channels` signals sigma.

    The signals are taken as linear between their samples, which are at least `dt` apart. The kernel
    is fitted up to `t_max`. The work per step and the memory do not grow with t.

    With a list of kernels, channel i uses `kernel[materials[i]]`, or by default `kernel[i]`. If
    `signal` is "constant", a sample holds over the step that ends there. "noise" is the same, but
    keeps the variance of white noise under a singular kernel.
    """

    @remembered
    def __init__(
        self,
        kernel: Kernel | Sequence[Kernel],
        *,
        dt: float,
        t_max: float = 0,
        channels: int | None = None,
        tolerance: float | None = None,
        absolute: bool = False,
        scan: bool = True,
        dtype: DTypeLike = np.float64,
        executor: Executor | None = None,
        progress: Progress | None = None,
        materials: ArrayLike | None = None,
        signal: str = "linear",
    ) -> None:
        super().__init__(executor, dtype, REAL)
        kernels = [kernel] if isinstance(kernel, Kernel) else list(kernel)
        if not all(isinstance(each, Kernel) for each in kernels):
            raise TypeError("kernel must be a Kernel, or a list of them")
        if materials is None and not isinstance(kernel, Kernel):
            materials = np.arange(len(kernels))
        indices = None if materials is None else _indices(materials, channels)
        if channels is None:
            channels = 1 if indices is None else indices.size
        self.channels = channels  #: The number of signals.
        self._has_materials = indices is not None
        self._make(
            _core.soe.Convolution,
            [each._native for each in kernels],
            materials=indices,
            signal=choice("signal", signal, ("linear", "constant", "noise")),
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
        """The number of exponentials, of the kernel that has most. A pair counts as one."""
        return int(self._native.state()[1])

    @property
    def error(self) -> float:
        """The fit's error."""
        return float(self._native.state()[2])

    def start(self, sigma: Input, slopes: Input | None = None) -> None:
        """Forget the history, and take the signals' values at t = 0.

        A Caputo derivative of an order above 1 also needs their slopes, which are 0 by default.
        """
        call = self._call()
        given = [] if slopes is None else [call.input(slopes, "slopes")]
        self._native.start(call.input(sigma, "sigma"), *given)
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

    def history(self, *, length: float | None = None, out: Output = None) -> tuple[Output, Any]:
        """Return h and c, for which the next step's convolution is h + c sigma. Nothing changes.

        With materials, c is an array like h. Otherwise it is a number.
        """
        pair: tuple[Output, float] | None = self._native.history_directly(
            self.channels, out, length
        )
        if pair is None:
            call = self._call()
            coefficient = self._native.history(call.output([self.channels], out), length)
            pair = call.result(), coefficient
        if not self._has_materials:
            return pair
        call = self._call(is_on_device(pair[0]))
        self._native.coefficients(call.output([self.channels], None), length)
        return pair[0], call.result()

    def commit(self, sigma: Input, *, length: float | None = None) -> None:
        """Take the step that `history` looked ahead to, with the samples that you solved for.

        Its length is by default the one that `history` was last given.
        """
        if self._native.commit_directly(sigma, length):
            return
        call = self._call()
        self._native.commit(call.input(sigma, "sigma"), length)
        call.result()

    @collective
    def save(self, path: str | os.PathLike[str], *, comm: Communicator | None = None) -> None:
        """Write a checkpoint, which the C++ library reads too.

        With `comm`, it has the channels of all the ranks in order, and any number can restore it.
        """
        self._native.save(os.fspath(path), team_of(comm))

    @collective
    def restore(self, path: str | os.PathLike[str], *, comm: Communicator | None = None) -> None:
        """Continue from a checkpoint of the same kernels, channels, dt, t_max and signal."""
        self._native.restore(os.fspath(path), team_of(comm))

    def report(self) -> ConvolutionReport:
        """Return what the plan chose."""
        return ConvolutionReport(*self._native.report())

    def __repr__(self) -> str:
        return f"<{super().__repr__()} with {self.terms} terms, at t = {self.time:g}>"

    # A copy continues from a checkpoint, so it needs no fit, and no function of the kernel's.
    def __getstate__(self) -> dict[str, Any]:
        def named(value: object) -> object:
            if isinstance(value, Kernel):
                return _Name(repr(value))
            many = isinstance(value, Iterable) and not isinstance(value, str)
            return _Name(describe(value)) if many else value

        keywords = {name: named(value) for name, value in self._keywords.items()}
        call = list(map(named, self._arguments)), keywords
        return super().__getstate__() | {"call": call, "materials": self._has_materials}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["public"])
        self._arguments, self._keywords = state["call"]
        self._has_materials = state["materials"]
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
