"""Compare the estimated errors of vie.scatter with its true ones, on random spheres.

It fails if an error is over three times its estimate. docs/scattering.md quotes what it prints.
"""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import kernfold as kf
import numpy as np
from numpy.typing import NDArray
from scipy.special import spherical_jn, spherical_yn

ACCURACIES = (1e-2, 3e-3)


def mie(index: complex, size: float) -> NDArray[np.float64]:
    """Return the efficiencies of extinction, absorption and scattering."""
    n = np.arange(1, int(size + 4 * size ** (1 / 3) + 8))
    inside = index * size
    slope = 1 / inside + spherical_jn(n, inside, True) / spherical_jn(n, inside)
    regular, irregular = (
        size * np.array([bessel(n, size), bessel(n, size) / size + bessel(n, size, True)])
        for bessel in (spherical_jn, spherical_yn)
    )
    outgoing = regular + 1j * irregular
    terms = np.array(
        [
            (s * regular[0] - regular[1]) / (s * outgoing[0] - outgoing[1])
            for s in (slope / index, slope * index)
        ]
    )
    extinction, scattering = (((2 * n + 1) * part).sum() for part in (terms.real, abs(terms) ** 2))
    return np.array([extinction, extinction - scattering, scattering], np.float64) * (2 / size**2)


def spheres() -> list[tuple[complex, float]]:
    """Return indices and size parameters: of light dielectrics, of dense ones, and of metals."""
    random = np.random.default_rng(1908)
    found = []
    for _ in range(20):
        for low, high, largest in ((1.05, 2, 10), (2, 4, 5), (4, 9, 4)):
            index = complex(random.uniform(low, high), random.choice([0.001, 0.05, 0.7]))
            found.append((index, random.uniform(0.3, largest) / index.real))
        found.append(
            (complex(random.uniform(0.05, 1), random.uniform(1.2, 6)), random.uniform(0.1, 1.5))
        )
    return found


def trial(sphere: tuple[complex, float]) -> list[tuple[float, float, float, bool]]:
    """Return, for each accuracy, that accuracy, the error, its estimate and whether it warned."""
    index, size = sphere
    exact = mie(index, size)
    rows = []
    for accuracy in ACCURACIES:
        result = kf.vie.scatter(
            kf.vie.sphere(2 * size, index),
            2 * np.pi,
            accuracy=accuracy,
            max_bytes=250_000_000,
            executor=kf.Executor.cpu(threads=1),
        )
        error = abs(np.array(result.efficiencies) - exact).max() / exact[0]
        if error > 3 * result.error or (error > accuracy and not result.warnings):
            print(f"index {index:.3f}, size {size:.3f}, accuracy {accuracy}:", end=" ")
            print(f"the error is {error:.1e}, and the estimate {result.error:.1e}")
        rows.append((accuracy, error, result.error, bool(result.warnings)))
    return rows


def main() -> None:
    """Print how often the estimate is too small or too large."""
    warnings.simplefilter("ignore")
    with ThreadPoolExecutor(2) as pool:
        accuracy, error, estimate, warned = np.concatenate(list(pool.map(trial, spheres()))).T
    ratio = error / estimate
    print(f"{len(ratio)} runs, of which {warned.sum():.0f} warned")
    print(
        f"errors over the accuracy, with no warning: {((error > accuracy) & (warned == 0)).sum()}"
    )
    print(f"error over estimate: median {np.median(ratio):.2f}, largest {ratio.max():.2f}")
    print(f"under a third: {(3 * ratio < 1).sum()}; under a tenth: {(10 * ratio < 1).sum()}")
    sys.exit(int(ratio.max() > 3))


if __name__ == "__main__":
    main()
