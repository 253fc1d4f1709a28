"""The peers that come from PyPI, on the workloads of the C++ benchmarks."""

import timeit
from collections.abc import Callable

import ducc0
import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal, special

Work = Callable[[], object]
Floats = NDArray[np.float64]


def gemv_chain(n: int) -> Work:
    """Return a three-level form as three convolutions and three matrix-vector products."""
    rng = np.random.default_rng(n)
    extent = 2 * n - 1
    symbol = rng.uniform(-1, 1, (extent * extent, extent))
    u, v = rng.uniform(-1, 1, (2, n))

    def run() -> object:
        first, second, third = (np.correlate(u, v, "full") for _ in range(3))
        return first @ ((symbol @ third).reshape(extent, extent) @ second)

    return run


def toeplitz_product(n: int, threads: int) -> Work:
    """Return a three-level Toeplitz product as the valid part of a convolution."""
    rng = np.random.default_rng(n)
    symbol = rng.uniform(-1, 1, 3 * (2 * n - 1,))
    x = rng.uniform(-1, 1, 3 * (n,))

    def run() -> object:
        with fft.set_workers(threads):
            return signal.fftconvolve(symbol, x, mode="valid")

    return run


def pruned_product(n: int, threads: int) -> Work:
    """Return the same by ducc0, one axis at a time, skipping lines that are zero or not wanted."""
    rng = np.random.default_rng(n)
    symbol = rng.uniform(-1, 1, 3 * (2 * n - 1,))
    x = rng.uniform(-1, 1, 3 * (n,))
    m = ducc0.fft.good_size(2 * n - 1, True)
    spectrum = fft.rfftn(symbol, 3 * (m,)) / m**3
    padded, lines = np.zeros((n, n, m)), np.empty((n, n, m))
    # Its rows are padded past the strides that would share cache sets.
    work = ducc0.misc.make_noncritical(np.zeros_like(spectrum))
    wanted = slice(n - 1, 2 * n - 1)

    def transform(part: NDArray[np.complex128], axis: int, forward: bool) -> None:
        ducc0.fft.c2c(part, (axis,), forward, out=part, nthreads=threads)

    def run() -> Floats:
        padded[:, :, :n] = x
        work[:n, n:] = work[n:] = 0
        ducc0.fft.r2c(padded, (2,), out=work[:n, :n], nthreads=threads)
        transform(work[:n], 1, True)
        transform(work, 0, True)
        np.multiply(work, spectrum, out=work)
        transform(work, 0, False)
        transform(work[wanted], 1, False)
        ducc0.fft.c2r(work[wanted, wanted], (2,), m, False, out=lines, nthreads=threads)
        return lines[:, :, wanted]

    np.testing.assert_allclose(run()[0, 0, 0], np.sum(symbol[:n, :n, :n] * x[::-1, ::-1, ::-1]))
    return run


def history_peers(threads: int) -> dict[str, Work]:
    """Return the convolution of 64 channels of 20,000 steps with 32 terms, in two ways."""
    sigma = np.random.default_rng(1).uniform(-1, 1, (64, 20_000))
    rates = np.geomspace(1e-6, 4, 32)
    decays = np.exp(-rates)
    weights = np.sqrt(rates)
    impulse_response = weights @ np.exp(-np.outer(rates, np.arange(sigma.shape[1])))

    def by_fft() -> object:
        with fft.set_workers(threads):
            return signal.fftconvolve(sigma, impulse_response[np.newaxis], axes=1)

    def by_filters() -> Floats:
        out = np.zeros_like(sigma)
        for decay, weight in zip(decays, weights, strict=True):
            out += signal.lfilter([weight, weight], [1, -decay], sigma)
        return out

    return {"S1/fftconvolve": by_fft, "S1/lfilter": by_filters}


def elliptic_peers() -> dict[str, Work]:
    """Return `ellipkm1` alone on ready arguments, and with the rest of g_0 around it."""
    r, z, rp, zp = np.random.default_rng(2).uniform(0, 1, (4, 10_000))
    out = np.empty_like(r)

    def parameter() -> tuple[Floats, Floats]:
        near = (r - rp) ** 2 + (z - zp) ** 2
        far = near + 4 * r * rp
        return near / far, far

    def mode_zero() -> object:
        m, far = parameter()
        return special.ellipkm1(m) / (2 * np.pi**2 * np.sqrt(far))

    ready, _ = parameter()
    return {"K1/ellipkm1": lambda: special.ellipkm1(ready, out=out), "K1/scipy": mode_zero}


def normal_equations(count: int, rows: int, columns: int) -> Work:
    """Return a batch of Tikhonov solves by B' B + alpha I, which squares the condition number."""
    rng = np.random.default_rng(rows)
    matrices, rhs = rng.uniform(-1, 1, (count, rows, columns)), rng.uniform(size=(count, rows, 1))
    transposed, shift = matrices.transpose(0, 2, 1), 1e-6 * np.eye(columns)
    return lambda: np.linalg.solve(transposed @ matrices + shift, transposed @ rhs)


def workloads(threads: int) -> dict[str, Work]:
    """Return each peer by its name in the table."""
    toeplitz = {f"T1/numpy/{n}": gemv_chain(n) for n in (10, 32)}
    toeplitz |= {f"T4/fftconvolve/{n}": toeplitz_product(n, threads) for n in (64, 100)}
    toeplitz |= {f"T4/ducc0/{n}": pruned_product(n, threads) for n in (64, 100)}
    others = {"T2/numpy/200": gemv_chain(200), "K2/numpy/tall": normal_equations(512, 200, 8)}
    return toeplitz | others | history_peers(threads) | elliptic_peers()


def seconds(work: Work, least_time: float) -> float:
    """Return the mean time of `work` over about `least_time`, after one run to warm it."""
    number = max(1, int(least_time / timeit.timeit(work, number=1)))
    return timeit.timeit(work, number=number) / number
