"""Spoil each CUDA kernel in turn on the simulator, and show that some test then fails.

A first pass runs every CUDA test alone, to learn which kernels it launches. Each kernel's stores of
floating-point numbers are then given a small relative error, and its tests are run again from the
quickest on, until one fails. Arguments choose kernels by words in their names.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
SIMULATE = str(ROOT / "scripts/simulate")
ALONE = (SIMULATE, str(ROOT / "build/bin/kernfold_tests"))
ON_RANKS = ("mpirun", "-n", "2", SIMULATE, str(ROOT / "build/bin/kernfold_mpi_tests"))
# Some kernels serve only devices whose double is slow, and some only several ranks.
SUITES = (
    (ALONE, "a100", "*/cuda"),
    (ALONE, "smallest", "*Tikhonovs*/cuda:*Convolutions*/cuda"),
    (ON_RANKS, "a100", "Products.*/cuda"),
)
ERROR_IN_DOUBLE = 1e-5
ERROR_IN_FLOAT = 1e-3
# The first one's sums only meet a threshold, and the second one's results are rounded to float.
OTHER_ERRORS = {"BetaCheck": 1e6, "InvertSpectrum": ERROR_IN_FLOAT}


class Test(NamedTuple):
    """A test of the cuda back end, the device that the simulator poses as, and what runs it."""

    name: str
    device: str
    program: tuple[str, ...]

    def __str__(self) -> str:
        """Return both in words."""
        return f"{self.name} on {self.device}"


class Survey(NamedTuple):
    """What one test does when nothing is spoiled. Kernels have their mangled names."""

    seconds: float
    test: Test
    registered: set[str]
    launched: set[str]
    stored: set[str]


def passes(test: Test, **variables: str) -> bool:
    """Run one test on the simulator, with these variables in its environment."""
    command = [*test.program, f"--gtest_filter={test.name}"]
    variables["PTXSIM_DEVICE"] = test.device
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, check=False)
    return run.returncode == 0


def cuda_tests(program: tuple[str, ...], device: str, pattern: str) -> list[Test]:
    """Return the tests of one suite."""
    listing = subprocess.check_output(
        [*program[-2:], "--gtest_list_tests", f"--gtest_filter={pattern}"], text=True
    )
    tests, suite = [], ""
    for line in listing.splitlines():
        if line.startswith(" "):
            tests.append(Test(suite + line.split()[0], device, program))
        elif line:
            suite = line.split()[0]
    return tests


def survey(test: Test) -> Survey:
    """Run a test, and read the simulator's log of it."""
    start = time.perf_counter()
    with tempfile.NamedTemporaryFile("r") as log:
        if not passes(test, PTXSIM_LOG=log.name):
            sys.exit(f"{test} fails with nothing spoiled")
        lines = [line.split() for line in log]
    kernels = (
        {name for word, name in lines if word == event and name.startswith("_ZN8kernfold")}
        for event in ("registered", "launched", "stored")
    )
    return Survey(time.perf_counter() - start, test, *kernels)


def verdict(kernel: str, name: str, surveys: list[Survey]) -> tuple[bool, str]:
    """Return whether a kernel is guarded by a test, and how."""
    if not any(kernel in each.launched for each in surveys):
        return False, "no test launches it"
    tests = [each.test for each in sorted(surveys) if kernel in each.stored]
    if not tests:
        return True, "it stores only integers and copied bits"
    error = ERROR_IN_FLOAT if "float" in name else ERROR_IN_DOUBLE
    error = next((other for word, other in OTHER_ERRORS.items() if word in name), error)
    for test in tests:
        if not passes(test, PTXSIM_SPOIL=f"{kernel} {error}"):
            return True, f"{error:g} fails {test}"
    return False, f"{error:g} passes all its tests: {', '.join(map(str, tests))}"


def main() -> None:
    """Print a line per kernel, and fail if any is not guarded."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        surveys = list(pool.map(survey, [test for suite in SUITES for test in cuda_tests(*suite)]))
        kernels = sorted({kernel for each in surveys for kernel in each.registered})
        names = subprocess.check_output(["c++filt", "--no-params", *kernels], text=True)
        chosen = {
            kernel: name.replace("kernfold::kernels::", "").replace("(anonymous namespace)::", "")
            for kernel, name in zip(kernels, names.splitlines(), strict=True)
            if any(word in name for word in sys.argv[1:] or [""])
        }
        verdicts = pool.map(lambda kernel: verdict(kernel, chosen[kernel], surveys), chosen)
        unguarded = 0
        for name, (guarded, how) in zip(chosen.values(), verdicts, strict=True):
            print(f"{'ok' if guarded else 'FAILED'}: {name}: {how}", flush=True)
            unguarded += not guarded
    if unguarded or not chosen:
        sys.exit(f"{unguarded} of {len(chosen)} kernels are not guarded by a test")
    print(f"All {len(chosen)} kernels are guarded by a test.")


if __name__ == "__main__":
    main()
