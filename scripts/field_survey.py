"""Compare the fields and the Mueller matrices of vie.scatter with Mie's series, on random bodies.

The bodies are spheres, coated spheres and turned meshes, lit from any direction. It fails if a
result is outside its accuracy with no warning. The constants in host/vie/tuning.hpp were fitted on
the even trials, and docs/scattering.md quotes the odd ones. Its argument is the number of trials.
"""

import sys
import warnings
from typing import NamedTuple

import kernfold as kf
import numpy as np
from mie_fields import Complexes, Floats, Sphere
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

ANGLES = np.linspace(0, 180, 19)
TRIALS = 120


class Trial(NamedTuple):
    """A body with k = 1, in a frame whose rows are the polarisation, its normal and the wave."""

    body: list[kf.vie.Solid]
    exact: Sphere
    frame: Floats
    points: Floats  #: In that frame. Without any, the trial is of angles and far fields.
    accuracy: float


class Outcome(NamedTuple):
    """The largest relative error, and the largest ratio of an error to its own estimate."""

    error: float
    ratio: float
    accuracy: float
    warned: bool


def faceted_sphere(radius: float, random: np.random.Generator) -> Floats:
    """Return 4000 triangles, turned at random, that enclose a sphere's volume."""
    i = np.arange(2002) + 0.5
    z, azimuth = 1 - i / 1001, i * np.pi * (1 + 5**0.5)
    corners = np.stack([np.cos(azimuth), np.sin(azimuth), z / np.sqrt(1 - z * z)], axis=1)
    corners *= np.sqrt(1 - z * z)[:, None]
    hull = ConvexHull(corners @ Rotation.random(None, random).as_matrix())
    scale = radius * (4 * np.pi / 3 / hull.volume) ** (1 / 3)
    triangles: Floats = scale * hull.points[hull.simplices]
    return triangles


def material(kind: int, random: np.random.Generator) -> tuple[complex, float]:
    """Return the index and the size parameter of a light dielectric, a dense one or a metal."""
    if kind == 2:
        return complex(random.uniform(0.2, 1), random.uniform(2, 4)), random.uniform(0.1, 0.8)
    low, high, largest = ((1.05, 1.8, 7), (1.8, 3.5, 3.5))[kind]
    index = complex(random.uniform(low, high), random.choice([0.001, 0.05, 0.5]))
    return index, random.uniform(0.4, largest) / index.real


def draw(number: int) -> Trial:
    """Return a trial. Each even one and the next are of the same kind."""
    random = np.random.default_rng([2718, number])
    has_points, shape, kind = number // 2 % 2 == 0, number // 4 % 5, number // 20 % 3
    index, radius = material(kind, random)
    radii, indices = [radius], [index]
    if shape == 4:
        body = [kf.vie.mesh(faceted_sphere(radius, random), index)]
    else:
        if shape >= 2:
            radii.append(radius * random.uniform(1.3, 1.8))
            indices.append(complex(random.uniform(1.2, 1.6)))
        body = [kf.vie.sphere(2 * r, m) for r, m in zip(radii[::-1], indices[::-1], strict=True)]
    # The facets' own fields fade within a tenth of the radius.
    depths = 10 ** random.uniform(-1 if shape == 4 else -3, -0.1, 4) * [1, 1, -1, 5]
    units = Rotation.random(4, random).as_matrix()[:, 0]
    points = units * (random.choice(radii, 4) * (1 + depths))[:, None]
    frame = Rotation.random(None, random).as_matrix()
    accuracy = random.choice([0.01, 0.03] if has_points else [0.01, 0.02])
    return Trial(body, Sphere(radii, indices), frame, points[: 4 * has_points], accuracy)


def far_fields(trial: Trial) -> tuple[Floats, Complexes]:
    """Return three directions in the plane across the polarisation, and F along them."""
    angles = np.radians([40, 110, 170])
    directions = np.stack([0 * angles, np.sin(angles), np.cos(angles)], axis=1)
    fields = np.array([[1j * trial.exact.amplitudes(angle)[0], 0, 0] for angle in angles])
    return directions @ trial.frame, fields @ trial.frame


def run(trial: Trial) -> Outcome:
    """Solve a trial, and measure its errors as the accuracy does."""
    has_points = len(trial.points) > 0
    directions, far = far_fields(trial)
    result = kf.vie.scatter(
        trial.body,
        2 * np.pi,
        accuracy=trial.accuracy,
        wave=kf.vie.PlaneWave(trial.frame[2], trial.frame[0]),
        points=trial.points @ trial.frame,
        angles=() if has_points else ANGLES,
        directions=() if has_points else directions,
        max_bytes=150_000_000,
        executor=kf.Executor.cpu(threads=1),
    )
    if has_points:
        exact = np.array([trial.exact.field(x) for x in trial.points]) @ trial.frame
        errors = np.linalg.norm(result.fields - exact, axis=1)
        sizes = np.maximum(np.linalg.norm(exact, axis=1), 1) / 2
        estimates = result.field_errors
    else:
        matrices = np.array([trial.exact.mueller(angle) for angle in np.radians(ANGLES)])
        errors = np.append(
            abs(result.mueller - matrices).max(axis=(1, 2)),
            np.linalg.norm(result.far_fields - far, axis=1),
        )
        faintest = 0.1 * np.sqrt(result.sections.scattering / (4 * np.pi))
        sizes = np.append(matrices[:, 0, 0], np.maximum(np.linalg.norm(far, axis=1), faintest) / 2)
        estimates = np.append(result.mueller_errors, result.far_field_errors)
    error, ratio = (errors / sizes).max(), (errors / estimates).max()
    return Outcome(error, ratio, trial.accuracy, bool(result.warnings))


def main() -> None:
    """Print how the errors compare with the accuracies and the estimates, for each half."""
    warnings.simplefilter("ignore")
    numbers = np.arange(int(sys.argv[1]) if len(sys.argv) > 1 else TRIALS)
    error, ratio, accuracy, warned = np.array([run(draw(int(number))) for number in numbers]).T
    missed = (error > accuracy) & (warned == 0)
    for kind, what in enumerate(("points", "angles")):
        for half, name in enumerate(("even", "odd")):
            own = numbers % 4 == 2 * kind + half
            worst = (error / accuracy)[own & (warned == 0)].max(initial=0)
            print(
                f"{what}, {name}: {own.sum()} trials, {warned[own].sum():.0f} warned;",
                f"largest error over accuracy {worst:.2f};",
                f"over its own estimate: median {np.median(ratio[own]):.2f},",
                f"largest {ratio[own].max():.2f}",
            )
    print("outside the accuracy with no warning:", numbers[missed].tolist())
    sys.exit(int(missed.any()))


if __name__ == "__main__":
    main()
