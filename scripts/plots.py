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


def inclusion() -> None:
    """Draw the total and the scattered field of the inclusion example, in its plane of symmetry."""
    with tempfile.NamedTemporaryFile() as table:
        subprocess.run([ROOT / "build/bin/inclusion", table.name], check=True)
        x, y, *fields = np.loadtxt(table.name, delimiter=",", unpack=True)
    shape = (np.unique(y).size, np.unique(x).size)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained", sharey=True)
    for axis, field, title in zip(axes, fields, ("total", "scattered"), strict=True):
        decades = np.log10(np.maximum(field, 1e-9)).reshape(shape)
        image = axis.pcolormesh(x.reshape(shape), y.reshape(shape), decades, vmin=-1, vmax=2)
        axis.plot([-0.2, 0.2, 0.2, -0.2, -0.2], [0.15, 0.15, 0.35, 0.35, 0.15], "w", linewidth=1)
        axis.plot(0, 0.075, "r+")
        axis.set(title=f"{title} field", xlabel="x (wavelengths)", aspect="equal")
    axes[0].set_ylabel("height over the plane")
    figure.colorbar(image, ax=axes, label="log10 |E|", shrink=0.8)
    figure.savefig(ROOT / "docs/inclusion.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    muscle_reflection()
    inclusion()
