"""Time `kernfold capacitance` and FastCap 2 on one panel file, each as a whole process."""

import argparse
import json
import os
import subprocess
import sys
import time

import numpy as np
from numpy.typing import NDArray

FASTCAP = """
import json, sys, fastcap2
problem = fastcap2.Problem()
problem.expansion_order = 4
problem.load(sys.argv[1])
print(json.dumps({"farads": problem.solve()}))
"""


def run(command: list[str]) -> tuple[float, float, NDArray[np.float64]]:
    """Return the seconds, the peak megabytes and the matrix."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{command[0]} failed")
    farads = np.array(json.loads(output)["farads"])
    return time.perf_counter() - start, usage.ru_maxrss * 1024e-6, farads


def main() -> None:
    """Print a Markdown table. Errors are against a solve at tolerance 1e-6."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the path of kernfold")
    parser.add_argument("panels", help="a FastCap panel file")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()

    ours = [arguments.binary, "capacitance", arguments.panels, "--json", "--backend=cpu"]
    _, _, exact = run([*ours, "--tol=1e-6"])
    print("| solver | time | peak memory | largest error over its row's diagonal |")
    print("|---|---|---|---|")
    for name, command in {
        "kernfold, 1 thread": [*ours, "--threads=1"],
        "FastCap 2, order 4": [sys.executable, "-c", FASTCAP, arguments.panels],
    }.items():
        runs = (run(command) for _ in range(arguments.rounds))
        seconds, megabytes, farads = min(runs, key=lambda result: result[0])
        error = np.max(np.abs(farads - exact) / np.diag(exact)[:, np.newaxis])
        print(f"| {name} | {seconds:.3g} s | {megabytes:.0f} MB | {error:.1e} |")


if __name__ == "__main__":
    main()
