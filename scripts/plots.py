"""Draw the plots in docs/ from the built programs, and from the benchmarks' last runs.

Needs NumPy and Matplotlib.
"""

import json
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


def kernfold(folder: str, words: str) -> dict[str, float]:
    """Run the command, and return its JSON."""
    command = [str(ROOT / "build/bin/kernfold"), *words.split(), "--json"]
    return dict(json.loads(subprocess.check_output(command, cwd=folder)))


def convergence() -> None:
    """Draw the FMM's error against its tolerance, and that of spheres against their cells."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    rng = np.random.default_rng(1)
    tolerances = np.logspace(-3, -12, 10).clip(1e-12)
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/rings.npy", rng.uniform(size=(20_000, 2)))
        np.save(f"{folder}/q.npy", rng.normal(size=(20_000, 4)))
        sums = []
        for option in ["--direct", *(f"--tol {tolerance}" for tolerance in tolerances)]:
            kernfold(folder, f"rings rings.npy --strengths q.npy {option} -o u.npy")
            sums.append(np.load(f"{folder}/u.npy"))
        errors = [np.linalg.norm(u - sums[0]) / np.linalg.norm(sums[0]) for u in sums[1:]]
        left.loglog(tolerances, errors, ".-", label="20,000 rings, random strengths")
        left.loglog(tolerances, tolerances, "k:", label="tolerance")

        sizes = (16, 24, 32, 48)
        for x, real, imaginary, exact, _ in np.loadtxt(
            ROOT / "tests/data/mie.csv", delimiter=",", skiprows=2
        ):
            errors = []
            for n in sizes:
                inside = ((2 * np.indices((n, n, n)) + 1 - n) ** 2).sum(axis=0) < n * n
                np.save(f"{folder}/eps.npy", np.where(inside, complex(real, imaginary) ** 2, 1))
                grid = (
                    f"--cell {np.cbrt(4 * np.pi / 3 / inside.sum())} --wavelength {2 * np.pi / x}"
                )
                found = kernfold(folder, f"scatter --uncorrected --permittivity eps.npy {grid}")[
                    "c_ext"
                ]
                errors.append(abs(found / np.pi / exact - 1))
            right.loglog(sizes, errors, ".-", label=f"x = {x:g}, m = {real:g} + {imaginary:g}i")
    left.set(xlabel="tolerance", ylabel="relative error of the FMM")
    right.set(xlabel="cells across a sphere", ylabel="error of extinction")
    right.set_xticks(sizes, [str(n) for n in sizes])
    right.set_xticks([], minor=True)
    for axis in (left, right):
        axis.legend(fontsize="x-small")
    figure.savefig(ROOT / "docs/convergence.png", dpi=100, metadata={"Software": None})


def speed() -> None:
    """Draw each workload's ratio to its best peer."""
    records = json.loads((ROOT / "build/bench.json").read_text())["targets"]
    own: tuple[str, ...] = (
        "S1's rate",
        "kernfold's g_0",
        "direct sum",
        "1e5 rings",
        "a product",
        "its FFTs",
    )
    own += ("32 real terms", "one material", "even panels", "rings 1e9 times nearer")
    peers = [each for each in records if "peer" in each and each["peer"] not in own]
    ratios = {
        f"{each['workload']}: {each['peer'].replace('`', '')}": each["ratio"]
        for each in reversed(peers)
        if each["ratio"] == min(x["ratio"] for x in peers if x["workload"] == each["workload"])
    }
    figure, axis = plt.subplots(figsize=(9, 7), layout="constrained")
    axis.bar_label(axis.barh(list(ratios), list(ratios.values()), log=True), fmt="%.3g", padding=2)
    axis.set(
        xlabel="the best peer's time over kernfold's",
        xlim=(min(1, *ratios.values()), 2 * max(ratios.values())),
    )
    figure.savefig(ROOT / "docs/speed.png", dpi=90, metadata={"Software": None})


def scattering() -> None:
    """Draw error against time, from the last run of scripts/bench-scattering."""
    cases = json.loads((ROOT / "build/scattering.json").read_text())
    figure, axes = plt.subplots(2, 4, figsize=(11, 5.5), layout="constrained", sharey=True)
    styles = {
        "adda": ("ADDA", "ks"),
        "grids": ("kernfold, one grid", "C0."),
        "scatter": ("kernfold, scatter", "C1o"),
    }
    for axis, (name, curves) in zip(axes.flat, cases.items(), strict=False):
        for key, (label, style) in styles.items():
            times, errors = ([run[part] for run in curves[key]] for part in ("seconds", "error"))
            axis.loglog(times, errors, style, label=label)
        axis.set(title=name, xlabel="seconds", xlim=(3e-4, 20), ylim=(1e-5, 1))
    for row in axes:
        row[0].set(ylabel="error of the extinction")
    axes.flat[0].legend()
    figure.savefig(ROOT / "docs/scattering.png", dpi=85, metadata={"Software": None})


if __name__ == "__main__":
    muscle_reflection()
    inclusion()
    convergence()
    speed()
    scattering()
