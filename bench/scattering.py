"""Time scattering beside ADDA, at equal error. scripts/bench-scattering runs this.

ADDA gets the cheapest grid, formulation and residual that were found to stay within each error.
"""

import itertools
import json
import math
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import kernfold as kf

vie = kf.vie
EXECUTOR = kf.Executor.cpu(threads=1)
LADDER = (6, 7, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 34, 38, 42, 46, 54)
Result = TypeVar("Result")
Run = dict[str, float]


class Goal(NamedTuple):
    """An error of the extinction, and ADDA's cells along x and options for it."""

    error: float
    cells: int
    options: str = "-int fcd -pol fcd -eps 2"


class Case(NamedTuple):
    """A body of index m, whose widths are in radians of the wave, and its true extinction."""

    name: str
    m: complex
    width: float
    extinction: float  #: Over the area that faces the wave.
    goals: tuple[Goal, ...]
    depth: float | None = None  #: That of a box. Otherwise it is a sphere.

    def widths(self) -> list[float]:
        """Return those along x, y and z."""
        return [self.width, self.width, self.depth or self.width]

    def body(self) -> vie.Solid:
        """Return the solid."""
        return (vie.box if self.depth else vie.ellipsoid)(self.widths(), self.m)

    def error(self, extinction: float) -> float:
        """Return the relative error of a cross section."""
        area = self.width**2 * (1 if self.depth else math.pi / 4)
        return abs(extinction / area / self.extinction - 1)


# The spheres' values are from Mie's series. The boxes' are limits on which the two programs agree.
FINER = "-int fcd -pol fcd -eps 3"
CASES = (
    Case("glass sphere", 1.5, 6.734551818, 3.80744971, (Goal(0.01, 8), Goal(0.001, 24, FINER))),
    Case("ice sphere", 1.313, 16, 3.48361019, (Goal(0.01, 16), Goal(0.001, 24, "-eps 3"))),
    Case("soft sphere", 1.05, 40, 1.66478428, (Goal(0.01, 16),)),
    Case(
        "silicon sphere",
        3.5 + 0.01j,
        3,
        2.43334258,
        (Goal(0.015, 24, FINER), Goal(0.0085, 48, FINER)),
    ),
    Case("gold sphere", 0.47 + 2.4j, 0.8, 1.13052557, (Goal(0.125, 48),)),
    Case("ice plate", 1.313, 20, 0.3769, (Goal(0.01, 20, FINER),), depth=2),
    Case("ice cube", 1.313, 8, 4.0476, (Goal(0.01, 16), Goal(0.001, 40, FINER)), depth=8),
    Case("large ice cube", 1.313, 30, 4.3391, (Goal(0.001, 48, FINER),), depth=30),
)


def processor_seconds() -> float:
    """Return the time that this process and its finished children have taken."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """Return the best time of several runs, and the result."""
    times: list[float] = []
    while True:
        start = processor_seconds()
        result = work()
        times.append(processor_seconds() - start)
        if len(times) >= 2 and sum(times) > 0.3:
            return min(times), result


def by_adda(program: str, case: Case, goal: Goal) -> Run:
    """Time ADDA, less what its process takes to start. It solves once, by the body's symmetry."""
    shape = f"box 1 {case.depth / case.width}" if case.depth else "sphere"
    arguments = (
        f"-shape {shape} -size {case.width} -m {case.m.real} {case.m.imag} -grid {goal.cells} "
        f"-scat_matr none {goal.options}"
    )
    with tempfile.TemporaryDirectory() as folder:

        def run(words: str) -> str:
            return subprocess.check_output([program, *words.split()], cwd=folder, text=True)

        seconds, output = timed(lambda: run(arguments))
        seconds -= timed(lambda: run("-V"))[0]
    return {"seconds": seconds, "error": case.error(float(re.findall(r"Cext\s*= (.*)", output)[0]))}


def on_grid(case: Case, across: int, tolerance: float) -> float:
    """Return the error of one grid, which is set up and solved as a user of ADDA would."""
    widths = case.widths()
    cells = [math.ceil(across * width / case.width - 1e-9) for width in widths]
    sides = [width / count for width, count in zip(widths, cells, strict=True)]
    scatterer = vie.Scatterer(
        case.body(),
        cells=[count + 2 for count in cells],
        sides=sides,
        corner=[-width / 2 - side for width, side in zip(widths, sides, strict=True)],
        wavelength=2 * math.pi,
        tolerance=tolerance,
        single_precision=True,
        preconditioner=case.m.real > 1 and abs(case.m - 1) * min(widths) > 4,
        executor=EXECUTOR,
    )
    scatterer.solve()
    return case.error(scatterer.cross_sections().extinction)


def grids_for(case: Case) -> list[int]:
    """Return the cells across that can hold the wave."""
    return [across for across in LADDER if case.width / across < 2.2]


def by_one_grid(case: Case, goal: Goal) -> Run:
    """Time the first grid that is within the error, and whose successor is too."""
    tolerance = min(goal.error, 0.01)
    meets = (on_grid(case, across, tolerance) <= goal.error for across in grids_for(case))
    pairs = zip(grids_for(case), itertools.pairwise(meets), strict=False)
    across = next(across for across, both in pairs if all(both))
    seconds, error = timed(lambda: on_grid(case, across, tolerance))
    return {"seconds": seconds, "error": error}


def by_scatter(case: Case, goal: Goal) -> Run:
    """Time the call that the manual recommends."""
    seconds, result = timed(
        lambda: vie.scatter(case.body(), 2 * math.pi, accuracy=goal.error, executor=EXECUTOR)
    )
    return {"seconds": seconds, "error": case.error(result.sections.extinction)}


def compare(programs: list[str], case: Case) -> dict[str, list[Run]]:
    """Print a case's rows of the manual's table, and return its runs."""
    runs: dict[str, list[Run]] = {"adda": [], "grids": [], "scatter": []}
    for goal in case.goals:
        own = {"scatter": by_scatter(case, goal), "grids": by_one_grid(case, goal)}
        builds = [by_adda(program, case, goal) for program in programs]
        adda = min(builds, key=lambda run: run["seconds"], default=None)
        cells = [case.name, f"{case.m:g}", f"{case.width:.2g}", f"{100 * goal.error:g}%"]
        if adda:
            runs["adda"].append(adda)
            cells.append(f"{1e3 * adda['seconds']:.1f} ms, {adda['error']:.2%}")
        for way, run in own.items():
            runs[way].append(run)
            cells.append(f"{1e3 * run['seconds']:.1f} ms, {run['error']:.2%}")
            cells += [f"{adda['seconds'] / run['seconds']:.3g}x"] if adda else []
        print("|", " | ".join(cells), "|", flush=True)
    return runs


def main() -> None:
    """Take the file for the results, and any builds of ADDA, of which the quickest counts."""
    warnings.simplefilter("ignore")
    programs = [str(Path(path).resolve()) for path in sys.argv[2:]]
    results = {case.name: compare(programs, case) for case in CASES}
    Path(sys.argv[1]).write_text(json.dumps(results))


if __name__ == "__main__":
    main()
