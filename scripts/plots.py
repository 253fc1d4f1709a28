"""Draw the plots in docs/ from the built examples. Needs NumPy and Matplotlib."""

import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

ROOT = Path(__file__).resolve().parent.parent


def muscle_reflection() -> None:
    """Draw the FDTD example's reflection coefficient beside the exact one."""
    with tempfile.NamedTemporaryFile() as table:
        subprocess.run([ROOT / "build/bin/muscle_reflection", table.name], check=True)
        hertz, measured, exact, error = np.loadtxt(table.name, delimiter=",", unpack=True)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    left.plot(hertz / 1e9, exact, label="exact")
    left.plot(hertz / 1e9, measured, ".", label="FDTD")
    left.set(xlabel="frequency (GHz)", ylabel="|reflection coefficient|")
    left.legend()
    right.semilogy(hertz / 1e9, error, ".-")
    right.set(xlabel="frequency (GHz)", ylabel="error of the complex coefficient")
    figure.savefig(ROOT / "docs/muscle-reflection.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    muscle_reflection()
