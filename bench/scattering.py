"""Time scattering at ADDA's errors, beside a model of ADDA. scripts/bench-scattering runs this.

ADDA's grids, steps and errors were measured with ADDA 1.5, and are the cheapest that stay within
each error. Its time is modelled as those steps at the first release's time per step on that grid.
"""

import json
import math
import subprocess
import sys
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


class Adda(NamedTuple):
    """One run. With no count of steps, the release's on the same grid stands in."""

    extinction_error: float
    cells: int
    steps: int | None
    absorption_error: float = math.inf


class Case(NamedTuple):
    """A body of index m, whose width is in radians of the wave, and its true efficiencies."""

    name: str
    is_cube: bool
    m: complex
    width: float
    extinction: float
    absorption: float
    runs: tuple[Adda, ...]

    def body(self) -> vie.Solid:
        """Return the solid."""
        return (vie.box if self.is_cube else vie.ellipsoid)(self.width, self.m)

    def errors(self, found: vie.CrossSections) -> tuple[float, float]:
        """Return the relative errors of extinction and of absorption."""
        area = self.width**2 * (1 if self.is_cube else math.pi / 4)
        lost = abs(found.absorption / area / self.absorption - 1) if self.absorption else 0
        return abs(found.extinction / area / self.extinction - 1), lost

    def meets(self, found: vie.CrossSections, run: Adda) -> bool:
        """Return whether a result is as good as ADDA's."""
        extinction, absorption = self.errors(found)
        return extinction <= run.extinction_error and absorption <= run.absorption_error


CASES = (
    Case(
        "glass sphere",
        False,
        1.5,
        6.734551818,
        3.80744971,
        0,
        (Adda(0.01, 8, 17), Adda(0.001, 24, 18)),
    ),
    Case("ice sphere", False, 1.313, 16, 3.48361019, 0, (Adda(0.01, 16, 40), Adda(0.001, 24, 39))),
    Case(
        "silicon sphere",
        False,
        3.5 + 0.01j,
        3,
        2.43334258,
        0.16833432,
        (Adda(0.008, 48, 56, 0.06),),
    ),
    Case(
        "gold sphere", False, 0.47 + 2.4j, 0.8, 1.13052557, 0.88033909, (Adda(0.12, 48, 60, 0.15),)
    ),
    Case(
        "low-loss gold sphere",
        False,
        0.18 + 3.4j,
        0.8,
        0.24631694,
        0.09400455,
        (Adda(0.41, 32, 251, 0.94),),
    ),
    Case("ice cube", True, 1.313, 8, 4.0476, 0, (Adda(0.01, 16, 17), Adda(0.001, 40, 20))),
    Case("large ice cube", True, 1.313, 30, 4.3391, 0, (Adda(0.0004, 48, None),)),
)


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    """Return the best time of several runs, and the result."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if len(times) >= 2 and sum(times) > 0.3:
            return min(times), result


def on_grid(case: Case, across: int, tolerance: float, *, single: bool) -> vie.CrossSections:
    """Set up and solve on one grid, as a user of ADDA does."""
    side = case.width / across
    scatterer = vie.Scatterer(
        case.body(),
        cells=[across + 2] * 3,
        sides=side,
        corner=[-case.width / 2 - side] * 3,
        wavelength=2 * math.pi,
        tolerance=tolerance,
        single_precision=single,
        preconditioner=case.m.real > 1 and abs(case.m - 1) * case.width > 4,
        executor=EXECUTOR,
    )
    scatterer.solve()
    return scatterer.cross_sections()


def cheapest_grid(case: Case, run: Adda, tolerance: float) -> int:
    """Return the first grid that is as good as ADDA's, and whose successor is too."""
    good = None
    for across in (each for each in LADDER if case.width / each < 2.2):
        if not case.meets(on_grid(case, across, tolerance, single=True), run):
            good = None
        elif good:
            return good
        else:
            good = across
    sys.exit(f"no grid is fine enough for the {case.name}")


def adda_seconds(step: str, case: Case, run: Adda) -> float:
    """Return ADDA's modelled time. A step costs the same for any body, so a mild one is timed."""
    body = (1.3, 1.0) if run.steps else (case.m.real, case.width)
    output = subprocess.check_output([step, str(run.cells), *map(str, body)])
    seconds, steps = map(float, output.split())
    return seconds * (run.steps or steps)


def refined(case: Case, accuracy: float, *, single: bool | None) -> dict[str, float]:
    """Time the whole of `scatter`."""
    seconds, result = timed(
        lambda: vie.scatter(
            case.body(), 2 * math.pi, accuracy=accuracy, single_precision=single, executor=EXECUTOR
        )
    )
    return {"seconds": seconds, "error": case.errors(result.sections)[0], "estimate": result.error}


def compare(step: str, case: Case, run: Adda) -> dict[str, float]:
    """Time ADDA's model and kernfold in turn, and print the ratios."""
    tolerance = min(run.extinction_error, 0.01)
    across = cheapest_grid(case, run, tolerance)
    adda = adda_seconds(step, case, run)
    double, found = timed(lambda: on_grid(case, across, tolerance, single=False))
    single, _ = timed(lambda: on_grid(case, across, tolerance, single=True))
    whole = refined(case, min(run.extinction_error, 0.5), single=None)
    adda = min(adda, adda_seconds(step, case, run))
    print(
        f"{case.name:21} {run.extinction_error:6.2%} ADDA {adda:8.4f} s | {across} across: "
        f"{case.errors(found)[0]:6.3%} {double:7.4f} s {adda / double:6.1f}x, float "
        f"{adda / single:6.1f}x | scatter: {whole['error']:6.3%} ({whole['estimate']:.3%}) "
        f"{whole['seconds']:7.4f} s {adda / whole['seconds']:6.1f}x",
        flush=True,
    )
    return {"seconds": adda, "error": run.extinction_error}


def curves(step: str, case: Case) -> dict[str, list[dict[str, float]]]:
    """Return the errors and times that the manual plots."""
    grids = []
    for across in (each for each in (6, 10, 14, 22, 30, 46) if case.width / each < 2.2):
        seconds, found = timed(lambda n=across: on_grid(case, n, 1e-3, single=False))  # type: ignore[misc]
        grids.append({"seconds": seconds, "error": case.errors(found)[0]})
    return {
        "adda": [compare(step, case, run) for run in case.runs],
        "grids": grids,
        "scatter": [refined(case, accuracy, single=None) for accuracy in (0.03, 0.01, 0.003)],
    }


def main() -> None:
    """Print the table, and write the curves."""
    warnings.simplefilter("ignore")
    results = {case.name: curves(sys.argv[1], case) for case in CASES}
    Path(sys.argv[2]).write_text(json.dumps(results))


if __name__ == "__main__":
    main()
