"""Compare the estimated errors of vie.scatter with its true ones, on random bodies of many kinds.

It fails if a result is outside its accuracy with no warning. The constants of host/vie/tuning.hpp
were fitted to other bodies than it draws by default. docs/scattering.md quotes what it prints.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import kernfold as kf
import numpy as np
from kernfold import vie
from numpy.random import Generator
from scattering_references import Reals, cluster, layered_sphere, small_ellipsoid
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

#: A larger grid is left untried, and its body counts as one that warned.
MAX_BYTES = 60_000_000
#: The bodies before this number were fitted to, and as many after it judge the fit.
HALF = 352
ALONG_X = np.array([1.0, 0, 0])
ALONG_Z = np.array([0, 0, 1.0])


class Case(NamedTuple):
    """A body in a wave of wavenumber 1, its cross sections, and how uncertain those are."""

    body: list[vie.Solid]
    exact: Reals
    doubt: float = 0
    field: Reals = ALONG_X
    direction: Reals = ALONG_Z


def solve(case: Case, accuracy: float) -> vie.Scattering:
    """Return the library's result."""
    return vie.scatter(
        case.body,
        2 * np.pi,
        accuracy=accuracy,
        wave=vie.PlaneWave(case.direction.tolist(), case.field.tolist()),
        max_bytes=MAX_BYTES,
        executor=kf.Executor.cpu(threads=1),
    )


def spread(random: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())


def dielectric(random: Generator, low: float = 1.1, high: float = 2) -> complex:
    """Draw an index."""
    return complex(random.uniform(low, high), random.choice([0, 0.01, 0.1, 0.7]))


def metal(random: Generator) -> complex:
    """Draw an index whose permittivity is negative."""
    return complex(random.uniform(0.1, 1.2), random.uniform(1.5, 5))


def any_index(random: Generator) -> complex:
    """Draw that of a light dielectric, a dense one or a metal."""
    return [dielectric(random), dielectric(random), dielectric(random, 2, 3.5), metal(random)][
        random.integers(4)
    ]


def turn(random: Generator) -> Reals:
    """Draw a rotation."""
    return np.array(Rotation.from_quat(random.normal(size=4)).as_matrix())


def concentric(random: Generator, radii: list[float], indices: list[complex]) -> Case:
    """Return a layered sphere, lit along an axis or from anywhere."""
    axes = turn(random) if random.random() < 0.5 else np.eye(3)
    body = [vie.sphere(2 * radius, index) for radius, index in zip(radii, indices, strict=True)]
    return Case(body, layered_sphere(radii, indices), 0, axes[0], axes[2])


def soft_sphere(random: Generator) -> Case:
    """Draw a sphere of many wavelengths, such as a cell in water."""
    index = complex(1 + spread(random, 0.01, 0.2), random.choice([0, 0, 0.002, 0.02]))
    return concentric(random, [random.uniform(2, 24 - 60 * abs(index - 1))], [index])


def light_sphere(random: Generator) -> Case:
    """Draw a sphere such as one of ice or glass, or a bubble."""
    index = dielectric(random, 0.7, 2)
    return concentric(random, [random.uniform(0.3, 11) / max(index.real, 1)], [index])


def dense_sphere(random: Generator) -> Case:
    """Draw a sphere of a semiconductor or a ceramic, up to its first resonances."""
    index = complex(spread(random, 2, 8), random.choice([0.001, 0.05, 0.7]))
    return concentric(
        random, [random.uniform(0.3, 5.5 if index.real < 4 else 4) / index.real], [index]
    )


def metal_sphere(random: Generator) -> Case:
    """Draw one."""
    return concentric(random, [random.uniform(0.1, 1.5)], [metal(random)])


def coated(random: Generator, core: float) -> Case:
    """Draw a coated sphere, whose core has this share of the radius and may be empty."""
    indices = [any_index(random), 1 if random.random() < 0.15 else any_index(random)]
    radius = spread(random, 0.1, 5) / max(map(abs, indices))
    return concentric(random, [radius, core * radius], indices)


def thick_coat(random: Generator) -> Case:
    """Draw a coat of a tenth of the radius or more."""
    return coated(random, random.uniform(0.15, 0.9))


def thin_coat(random: Generator) -> Case:
    """Draw a coat that is thinner than a cell."""
    return coated(random, 1 - spread(random, 0.003, 0.1))


def hull(points: Reals) -> Reals:
    """Return the triangles round some points. They face both ways."""
    return np.array(points[ConvexHull(points).simplices])


def round_mesh(count: int = 1500) -> Reals:
    """Return triangles that stand for a sphere of diameter 1, and have its volume."""
    height = (2 * np.arange(count) + 1) / count - 1
    across = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    points = np.stack([across.real, across.imag, height], -1)
    return hull(points * (np.pi / 6 / ConvexHull(points).volume) ** (1 / 3))


def ellipsoid(random: Generator) -> Case:
    """Draw a tiny ellipsoid, disc or needle. Half of them are turned meshes."""
    widths = 1e-3 * np.array([1, spread(random, 0.15, 1), spread(random, 0.05, 1)])
    index, axes = any_index(random), turn(random)
    exact = small_ellipsoid(widths, index, axes[0])
    if random.random() < 0.5:
        return Case([vie.ellipsoid(widths, index)], exact, 0, axes[0], axes[2])
    return Case([vie.mesh(round_mesh() * widths @ axes.T, index)], exact, 3e-4)


def block(random: Generator, widths: Reals, index: complex) -> Case:
    """Return a box or its mesh, turned or not. Rooftops on its voxels give the reference."""
    axes = turn(random)
    counts = np.ceil(widths / widths.max() * 4 - 0.3).clip(1).astype(int)
    voxels = vie.voxels(np.full(counts, index**2), widths / counts)
    known = vie.scatter(
        voxels,
        2 * np.pi,
        accuracy=2e-3,
        wave=vie.PlaneWave(axes[2].tolist(), axes[0].tolist()),
        max_bytes=MAX_BYTES // 2,
        executor=kf.Executor.cpu(threads=1),
    )
    exact = np.array(known.sections)
    surface = hull(np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * widths)
    if random.random() < 0.4:
        return Case([vie.mesh(surface @ axes.T, index)], exact, known.error / 2)
    solid = vie.box(widths, index) if random.random() < 0.5 else vie.mesh(surface, index)
    return Case([solid], exact, known.error / 2, axes[0], axes[2])


def box(random: Generator) -> Case:
    """Draw a box."""
    index = dielectric(random, 1.1, 2.5)
    return block(random, spread(random, 1, 12) / abs(index) * random.uniform(0.4, 1, 3), index)


def plate(random: Generator) -> Case:
    """Draw a thin plate, such as one of ice."""
    index = dielectric(random, 1.1, 1.8)
    shape = np.array([1, random.uniform(0.5, 1), spread(random, 0.02, 0.2)])
    return block(random, spread(random, 3, 30) / abs(index) * shape, index)


def spheres(random: Generator, count: int, index: complex, gap: float) -> Case:
    """Return a chain of spheres, whose gaps are this share of the smaller radius."""
    radii = random.uniform(0.2, 2) / abs(index) * random.uniform(0.6, 1, count)
    centres = np.zeros((count, 3))
    onward = ALONG_X if random.random() < 0.4 else turn(random)[0]
    for i in range(1, count):
        step = radii[i - 1] + radii[i] + gap * min(radii[i - 1], radii[i])
        centres[i] = centres[i - 1] + step * onward
        onward = onward + 0.9 * turn(random)[0]
        onward /= np.linalg.norm(onward)
    exact, doubt = cluster(centres, radii, index, ALONG_X, 14 if count == 2 and gap < 1 else 7)
    body = [vie.sphere(2 * r, index, centre=at) for r, at in zip(radii, centres, strict=True)]
    return Case(body, exact, doubt)


def close_pair(random: Generator) -> Case:
    """Draw two spheres with a narrow gap."""
    index = any_index(random)
    return spheres(random, 2, index, spread(random, 0.01 if abs(index) < 2 else 0.15, 0.6))


def chain(random: Generator) -> Case:
    """Draw three or four spheres, near each other or far apart."""
    return spheres(random, int(random.integers(3, 5)), any_index(random), spread(random, 0.4, 100))


KINDS: list[Callable[[Generator], Case]] = [
    soft_sphere,
    light_sphere,
    dense_sphere,
    metal_sphere,
    thick_coat,
    thin_coat,
    ellipsoid,
    box,
    plate,
    close_pair,
    chain,
]


def draw(number: int) -> Case:
    """Return a body that depends on its number alone."""
    return KINDS[number % len(KINDS)](np.random.default_rng([1908, number]))


def trial(number: int) -> tuple[float, float, float, bool]:
    """Return a body's accuracy, its error, the estimate, and whether it warned."""
    case = draw(number)
    accuracy = (0.01, 0.03, 0.01, 0.003)[number // len(KINDS) % 4]
    result = solve(case, accuracy)
    error = max(abs(np.array(result.sections) - case.exact).max() / case.exact[0] - case.doubt, 0)
    if error > result.error:
        kind = KINDS[number % len(KINDS)].__name__
        print(f"body {number}, a {kind}, to {accuracy}: the error is {error:.2e},", end=" ")
        print(f"and the estimate {result.error:.2e}", *result.warnings)
    return accuracy, error, result.error, bool(result.warnings)


def summarise(name: str, rows: Reals) -> None:
    """Print one row of the table."""
    accuracy, error, estimate, warned = rows.T
    ratio = error / estimate
    missed = ((error > accuracy) & (warned == 0)).sum()
    print(f"{name:14}{len(rows):7}{warned.sum():8.0f}{missed:8}", end="")
    print(f"{np.median(ratio):8.2f}{ratio.max():9.2f}")


def main() -> None:
    """Print how the errors compare with their estimates, by kind."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=HALF, help="the number of the first body")
    parser.add_argument("--count", type=int, default=HALF, help="how many bodies to draw")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    numbers = np.arange(options.first, options.first + options.count)
    rows = np.array([trial(number) for number in numbers.tolist()])
    print(f"{'':14} bodies  warned  missed  error over estimate: median, largest")
    for kind in np.unique(numbers % len(KINDS)):
        summarise(KINDS[kind].__name__, rows[numbers % len(KINDS) == kind])
    summarise("all", rows)
    accuracy, error, _, warned = rows.T
    sys.exit(int(((error > accuracy) & (warned == 0)).any()))


if __name__ == "__main__":
    main()
