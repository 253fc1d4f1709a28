"""Time `kernfold rings --angles` and FMM3D on a million points of a torus, and print both errors.

Needs `fmm3dpy` from PyPI. kernfold's time is its whole process, files included.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

RINGS = 700
ANGLES = 1440
CHECKED = 200


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", type=Path, help="the path of kernfold")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = str(arguments.threads)
    import fmm3dpy  # These read that variable as they load.
    import numpy as np

    section = 2 * np.pi * np.arange(RINGS) / RINGS
    rings = np.column_stack([2 + np.cos(section), np.sin(section)])
    turns = np.outer(rings[:, 0], np.exp(2j * np.pi * np.arange(ANGLES) / ANGLES)).ravel()
    points = np.array([turns.real, turns.imag, np.repeat(rings[:, 1], ANGLES)])
    rng = np.random.default_rng(3)
    charges = rng.uniform(-1, 1, RINGS * ANGLES)
    checked = rng.choice(charges.size, CHECKED, replace=False)
    exact = np.empty(CHECKED)
    for k, i in enumerate(checked):
        distances = np.linalg.norm(points - points[:, i, None], axis=0)
        distances[i] = np.inf
        exact[k] = np.sum(charges / distances) / (4 * np.pi)

    results = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "rings.npy"), rings)
        np.save(Path(folder, "q.npy"), charges.reshape(RINGS, ANGLES))
        words = "rings rings.npy --strengths q.npy --angles --tol 1e-8 -o u.npy --backend cpu"
        command = [arguments.command.resolve(), *words.split(), f"--threads={arguments.threads}"]
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True)
        seconds = time.perf_counter() - start
        results.append(("kernfold, tolerance 1e-8", seconds, np.load(Path(folder, "u.npy"))))
    for eps in (1e-6, 1e-8):
        start = time.perf_counter()
        potentials = fmm3dpy.lfmm3d(eps=eps, sources=points, charges=charges, pg=1).pot
        results.append((f"FMM3D, eps {eps:g}", time.perf_counter() - start, potentials))

    print("| solver | time | relative error |\n|---|---|---|")
    for name, seconds, potentials in results:
        error = np.linalg.norm(potentials.ravel()[checked] - exact) / np.linalg.norm(exact)
        print(f"| {name} | {seconds:.3g} s | {error:.1e} |")


if __name__ == "__main__":
    main()
