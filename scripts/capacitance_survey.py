"""Compare the results and estimates of pfft.capacitance and pfft.drag with the truth.

Each random model is solved to two accuracies and as given, each time triangulated and turned anew.
The truth is a closed form, or the same model in rectangles at a much finer accuracy. The survey
fails if an error is over its estimate, or over the accuracy with no warning. The constants of
host/pfft/tuning.hpp are fitted on the even seeds. docs/capacitance.md quotes what it prints.

Usage: capacitance_survey.py [MODELS]
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, NamedTuple

import kernfold as kf
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

Floats = NDArray[np.float64]

ACCURACIES = (0.03, 0.01)
FINE = 0.0025  # The accuracy of a truth that has no closed form.
UNIT_SPHERE = 4 * np.pi * 8.8541878128e-12


class Face(NamedTuple):
    """A rectangle. An interface has the conductor -1, and its normal faces `front`."""

    corners: Floats
    conductor: int = 0
    front: complex = 1
    behind: complex = 1


@dataclass
class Model:
    """Some faces, with their matrix if it has a closed form."""

    faces: list[Face]
    exact: float | None = None
    is_drag: bool = False
    options: dict[str, Any] = field(default_factory=dict)


def sheet(low: ArrayLike, high: ArrayLike, z: float) -> Floats:
    """Return a rectangle that faces up."""
    (x0, y0), (x1, y1) = np.asarray(low), np.asarray(high)
    return np.array([[x0, y0, z], [x1, y0, z], [x1, y1, z], [x0, y1, z]])


def box(centre: ArrayLike, sides: ArrayLike) -> Floats:
    """Return six rectangles that face outwards. The last two are the top and the bottom."""
    top = sheet((-0.5, -0.5), (0.5, 0.5), 0.5)
    unit = [np.roll(face, axis, 1) for axis in (1, 2, 0) for face in (top, top[::-1] * (1, 1, -1))]
    return np.asarray(np.array(unit) * np.asarray(sides, float) + np.asarray(centre, float))


def metal(rectangles: Floats, conductor: int = 0, medium: complex = 1) -> list[Face]:
    """Return the faces of a conductor."""
    return [Face(corners, conductor, medium) for corners in rectangles]


def spun(rectangles: Floats, angle: float) -> Floats:
    """Return rectangles that are turned about the z axis."""
    return np.asarray(rectangles @ Rotation.from_rotvec((0, 0, angle)).as_matrix().T)


def between(random: Generator, low: float, high: float) -> float:
    """Return a number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def closed_form(random: Generator) -> Model:
    """Return a cube (Hwang and Mascagni, 2004) or a square (Read, 1997)."""
    side = between(random, 0.1, 10)
    if random.random() < 0.5:
        return Model(metal(box(0, side)), 0.66067815 * UNIT_SPHERE * side)
    return Model([Face(sheet((0, 0), (side, side), 0))], 0.3667874 * UNIT_SPHERE * side)


def wire_over_plane(random: Generator) -> Model:
    """Return a thin wire at any angle over a sheet or a slab."""
    width, height, gap = (between(random, 0.002, 0.03) for _ in range(3))
    centre = (*random.uniform(-0.2, 0.2, 2), gap + height / 2)
    wire = box(centre, (random.uniform(0.3, 1.2), width, height))
    slab = box((0, 0, -0.005), (1.5, 1.5, 0.01))
    below = slab[4:5] if random.random() < 0.6 else slab
    return Model(metal(spun(wire, random.choice([0, random.uniform(0, 3)]))) + metal(below, 1))


def round_wire(random: Generator) -> Model:
    """Return a tube of many facets at any angle over a sheet."""
    radius, gap = between(random, 0.005, 0.1), between(random, 0.005, 0.1)
    angles = np.linspace(0, 2 * np.pi, random.integers(9, 17))
    ring = zip(radius * np.cos(angles), radius * (1 + np.sin(angles)) + gap, strict=True)
    tube = [[(-0.4, *a), (0.4, *a), (0.4, *b), (-0.4, *b)] for a, b in pairwise(ring)]
    plane = Face(sheet((-0.6, -0.6), (0.6, 0.6), 0), 1)
    return Model([*metal(spun(np.array(tube), random.uniform(0, 3))), plane])


def crossing(random: Generator) -> Model:
    """Return two long wires that cross closely."""
    width, height, gap = (between(random, 0.005, 0.05) for _ in range(3))
    first, second = (
        box((random.uniform(-0.3, 0.3), 0, z), (1, width, height)) for z in (0, height + gap)
    )
    return Model(metal(first) + metal(spun(second, random.uniform(0.3, np.pi / 2)), 1))


def thin_gap(random: Generator) -> Model:
    """Return a pad close over a plate, which it may overhang, or close beside it."""
    gap = between(random, 0.001, 0.1)
    low, size = random.uniform(0, 0.8, 2), random.uniform(0.1, 0.6, 2)
    if random.random() < 0.3:
        pad = sheet((1 + gap, low[1]), (1 + gap + size[0], low[1] + size[1]), 0)
    else:
        pad = spun(sheet(low, low + size, gap), random.choice([0, random.uniform(0, 0.5)]))
    return Model([Face(pad), Face(sheet((0, 0), (1, 1), 0), 1)])


def layered(random: Generator) -> Model:
    """Return two strips in the middle one of three layers."""
    levels = np.cumsum([0, *(between(random, 0.02, 0.3) for _ in range(3))])
    media = [1, *random.uniform(2, 12, 3), 1]
    faces = [
        Face(sheet((-1, -1), (1, 1), z), -1, media[k + 1], media[k]) for k, z in enumerate(levels)
    ]
    for k, (low, high) in enumerate(pairwise(levels)):
        walls = box((0, 0, (low + high) / 2), (2, 2, high - low))[:4]
        faces += [Face(wall, -1, 1, media[k + 1]) for wall in walls]
    width, gap = (between(random, 0.03, 0.3) for _ in range(2))
    z = levels[1] + random.uniform(0.2, 0.8) * (levels[2] - levels[1])
    for k, y in enumerate((gap / 2, -gap / 2 - width)):
        faces.append(Face(sheet((-0.5, y), (0.5, y + width), z), k, media[2]))
    return Model(faces)


def coated(random: Generator) -> Model:
    """Return a block in a coat, which may be thin, lossy or of a high contrast."""
    sides = np.array([between(random, 0.3, 1) for _ in range(3)])
    medium = between(random, 1.5, 100) * complex(1, -random.choice([0, 0.001, 0.3]))
    coat = box(0, sides + 2 * between(random, 0.005, 0.5))
    return Model(metal(box(0, sides), 0, medium) + [Face(face, -1, 1, medium) for face in coat])


def blocks(random: Generator, count: int) -> Iterator[Floats]:
    """Yield blocks of unlike sizes, each turned within its own cell of a lattice."""
    for cell in random.permutation(list(product((0, 1), repeat=3)))[:count]:
        sides = np.array([between(random, 0.05, 1) for _ in range(3)])
        block = box(0, sides) @ Rotation.random(random_state=random).as_matrix()
        yield cell + block * random.uniform(0.2, 0.49) / np.abs(block).max()


def cluster(random: Generator) -> Model:
    """Return a few conductors, whose couplings may each be asked for to a relative accuracy."""
    bodies = enumerate(blocks(random, int(random.integers(2, 5))))
    faces = [face for k, block in bodies for face in metal(block, k)]
    return Model(faces, options={"relative": random.random() < 0.5})


def drag(random: Generator) -> Model:
    """Return a block or a sheet in a flow, or two blocks that move as one."""
    sides = [between(random, 0.05, 1) for _ in range(3)]
    shapes = [box(0, sides), box(0, sides)[4:5], np.concatenate(list(blocks(random, 2)))]
    return Model(metal(shapes[random.integers(3)]), is_drag=True)


KINDS: tuple[Callable[[Generator], Model], ...] = (
    closed_form,
    wire_over_plane,
    crossing,
    thin_gap,
    layered,
    coated,
    cluster,
    drag,
    round_wire,
)


def remeshed(face: Face, style: int, fineness: int, random: Generator) -> list[Face]:
    """Return a face whole, as two triangles, as a grid of rectangles, or as random triangles."""
    if style == 0:
        return [face]
    if style == 2:
        us, vs = (np.linspace(0, 1, random.integers(2, 8) * fineness) for _ in range(2))
        cells = [sheet((a, c), (b, d), 0)[:, :2] for a, b in pairwise(us) for c, d in pairwise(vs)]
    else:
        count = 0 if style == 1 else random.integers(1, 20) * fineness**2
        outline = np.roll(sheet((0, 0), (1, 1), 0)[:, :2], random.integers(4), 0)
        points = np.vstack([outline, random.uniform(0.02, 0.98, (count, 2))])
        cells = [np.vstack([t, [np.nan, np.nan]]) for t in points[Delaunay(points).simplices]]
    a, b, _, d = face.corners
    return [face._replace(corners=a + cell @ np.array([b - a, d - a])) for cell in cells]


class Solved(NamedTuple):
    """A matrix, and what the solver said of it."""

    matrix: NDArray[Any]
    errors: NDArray[Any]  #: Of each entry. The real and the imaginary parts have their own.
    error: float
    warned: bool


def solve(model: Model, faces: list[Face], turn: Floats, accuracy: float) -> Solved:
    """Solve a model on these faces, turned by a rotation. An accuracy of 0 keeps the mesh."""
    corners, conductors, front, behind = (np.array(column) for column in zip(*faces, strict=True))
    options: dict[str, Any] = {"accuracy": accuracy or 0.01, "as_given": not accuracy}
    options |= {"executor": kf.Executor.cpu(threads=1), **model.options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        if model.is_drag:
            flow = kf.pfft.drag(corners @ turn.T, **options)
            errors = flow.error * diagonal_means(flow.resistance)
            return Solved(flow.resistance, errors, flow.error, bool(flow.warnings))
        found = kf.pfft.capacitance(
            corners @ turn.T, conductors, permittivity=front, permittivity_behind=behind, **options
        )
    losses = 0 if found.imaginary_errors is None else found.imaginary_errors
    return Solved(found.farads, found.entry_errors + 1j * losses, found.error, bool(found.warnings))


def diagonal_means(matrix: NDArray[Any]) -> Floats:
    """Return, for each entry, the geometric mean of the diagonal entries of its row and column."""
    roots = np.sqrt(np.abs(np.diag(matrix)) + 1e-100)
    return np.asarray(np.outer(roots, roots))


def truth_of(model: Model) -> Solved:
    """Return the closed form, or a much finer solution."""
    if model.exact is not None:
        return Solved(np.array([[model.exact]]), np.zeros((1, 1)), 0, warned=False)
    return solve(model, model.faces, np.eye(3), FINE)


class Trial(NamedTuple):
    """One result beside the truth."""

    seed: int
    kind: str
    accuracy: float  #: It is 0 for a mesh as given.
    error: float
    estimate: float
    worst_entry: float  #: The largest ratio of an entry's error, or a loss's, to its own estimate.
    warned: bool

    @property
    def fails(self) -> bool:
        """Whether the result is not what the solver promised."""
        missed = self.error > (self.accuracy or 0.01) and not self.warned
        return missed or self.error > self.estimate or self.worst_entry > 1


def trials(seed: int) -> Iterator[Trial]:
    """Yield the trials of one random model."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed // 2 % len(KINDS)]
    model = kind(random)
    truth = truth_of(model)
    for accuracy in (*ACCURACIES, 0):
        style = int(random.integers(4))
        fineness = random.choice([1, 1, int(np.ceil(np.sqrt(80 / len(model.faces))))])
        faces = [part for face in model.faces for part in remeshed(face, style, fineness, random)]
        turn = Rotation.random(random_state=random).as_matrix()
        found = solve(model, faces, turn, accuracy)
        both = np.kron(np.eye(2), turn)
        miss = found.matrix - (both @ truth.matrix @ both.T if model.is_drag else truth.matrix)
        relative = model.options.get("relative") and accuracy
        scale = np.abs(found.matrix) if relative else diagonal_means(found.matrix)
        error = max(np.max(np.abs(part(miss)) / scale) for part in (np.real, np.imag))
        worst = max(
            np.max(np.abs(part(miss)) / (part(found.errors) + 1e-300))
            for part in (np.real, np.imag)
        )
        yield Trial(seed, kind.__name__, accuracy, error, found.error, worst, found.warned)


def main() -> int:
    """Print the figures of each half, and every failure."""
    found = [t for seed in range(int(sys.argv[1]) if sys.argv[1:] else 216) for t in trials(seed)]
    print("half    mesh      results  error / estimate: median  largest  largest of any entry")
    for (half, name), refined in product(enumerate(("fitted", "judged")), (True, False)):
        rows = [t for t in found if t.seed % 2 == half and bool(t.accuracy) == refined]
        ratios = [t.error / t.estimate for t in rows]
        mesh = "refined " if refined else "as given"
        print(
            f"{name}  {mesh}  {len(rows):7}  {np.median(ratios):24.2f}"
            f"  {max(ratios):7.2f}  {max(t.worst_entry for t in rows):20.2f}"
        )
    failures = [t for t in found if t.fails]
    for failure in failures:
        print("FAILED", failure)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
