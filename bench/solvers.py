"""The peers that are whole solvers: FMM3D and FastCap 2, from PyPI."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from timing import Timing

FASTCAP = """
import json, sys, fastcap2
problem = fastcap2.Problem()
problem.expansion_order = int(sys.argv[2])
problem.load(sys.argv[1])
print(json.dumps({"farads": problem.solve()}))
"""


def fmm3d_on_torus(rings: int = 700, angles: int = 1440) -> Timing:
    """Return FMM3D's time on K3's points, and its error at the first eight."""
    import fmm3dpy

    section = 2 * np.pi * np.arange(rings) / rings
    turns = np.outer(2 + np.cos(section), np.exp(2j * np.pi * np.arange(angles) / angles)).ravel()
    points = np.array([turns.real, turns.imag, np.repeat(np.sin(section), angles)])
    charges = np.random.default_rng(3).uniform(-1, 1, rings * angles)
    start = time.perf_counter()
    potentials = fmm3dpy.lfmm3d(eps=1e-8, sources=points, charges=charges, pg=1).pot
    seconds = time.perf_counter() - start
    exact = np.empty(8)
    for i in range(8):
        distances = np.linalg.norm(points - points[:, i, None], axis=0)
        distances[i] = np.inf
        exact[i] = np.sum(charges / distances) / (4 * np.pi)
    return Timing(seconds, 1, {"error": np.abs(potentials[:8] - exact).max() / np.abs(exact).max()})


def _process(command: list[str]) -> tuple[float, float, NDArray[np.float64]]:
    """Return the seconds, the peak bytes and the matrix."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{command[0]} failed")
    farads = np.array(json.loads(output)["farads"])
    return time.perf_counter() - start, usage.ru_maxrss * 1024, farads


def _fastcap(panels: Path, order: int) -> list[str]:
    return [sys.executable, "-c", FASTCAP, str(panels), str(order)]


def fastcap_on_cube(digits: int) -> Timing:
    """Return FastCap's time and error on an even mesh of the unit cube, for 3 or 4 digits.

    These meshes and orders are the cheapest that were found. The second falls a little short.
    """
    n, order = {3: (31, 2), 4: (170, 4)}[digits]
    lines = ["0 cube"]
    for axis, side, i, j in itertools.product(range(3), (0, n), range(n), range(n)):
        corners = [[side, i, j], [side, i + 1, j], [side, i + 1, j + 1], [side, i, j + 1]]
        lines.append("Q 1 " + " ".join(map(str, np.roll(corners, axis, axis=1).ravel() / n)))
    with tempfile.NamedTemporaryFile("w", suffix=".qui") as file:
        print(*lines, sep="\n", file=file, flush=True)
        runs = [_process(_fastcap(Path(file.name), order)) for _ in range(3 if digits == 3 else 1)]
    seconds, _, farads = min(runs, key=lambda run: run[0])
    return Timing(seconds, 1, {"error": abs(farads[0, 0] / 73.51036e-12 - 1)})


def capacitances(binary: Path, panels: Path, threads: int) -> Iterator[tuple[str, Timing]]:
    """Yield whole processes on one file, with errors against FastCap's own matrix at order 6.

    A child's peak memory is at least this process's, so call this before making large arrays.
    """
    ours = [str(binary), "capacitance", str(panels), "--as-given", "--json", "--backend=cpu"]
    exact = np.array(
        json.loads(panels.with_name("expected.json").read_text())[panels.name]["farads"]
    )
    own = [
        ("P1/kernfold", [*ours, f"--threads={threads}"]),
        ("P1/kernfold@2", [*ours, f"--threads={2 * threads}"]),
    ]
    for name, command in [*3 * own, ("P1/fastcap", _fastcap(panels, 4))]:
        seconds, peak, farads = _process(command)
        error = np.max(np.abs(farads - exact) / np.diag(exact)[:, np.newaxis])
        yield name, Timing(seconds, 1, {"error": error, "bytes": peak})
