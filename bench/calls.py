"""kernfold as it is called from Python and from a shell, and NumPy on the same work."""

import subprocess
import sys
from pathlib import Path

import kernfold as kf
import numpy as np
from peers import Work

BY_FFT = """
import sys
import numpy as np
sigma = np.load(sys.argv[1])
steps = len(sigma)
response = np.sqrt(np.arange(1, steps + 1)) - np.sqrt(np.arange(steps))
spectrum = np.fft.rfft(sigma, 2 * steps, axis=0) * np.fft.rfft(response, 2 * steps)[:, np.newaxis]
np.save(sys.argv[2], np.fft.irfft(spectrum, axis=0)[:steps])
"""


def form(n: int, executor: kf.Executor) -> Work:
    """Return a three-level form, from its symbol and its vectors."""
    rng = np.random.default_rng(n)
    symbol = rng.uniform(-1, 1, 3 * (2 * n - 1,))
    us, vs = (3 * [vector] for vector in rng.uniform(-1, 1, (2, n)))
    return lambda: kf.toeplitz.form(symbol, us, vs, executor=executor)


def single_steps(executor: kf.Executor) -> dict[str, Work]:
    """Return one step of one channel with 32 terms, by kernfold and as the same update in NumPy."""
    rates = np.geomspace(1e-6, 4, 32)
    weights, decays, state = np.sqrt(rates), np.exp(-rates), np.zeros(32)
    plan = kf.soe.Convolution(kf.soe.terms(rates, weights), dt=1.0, executor=executor)
    plan.start(0.0)

    def by_numpy() -> object:
        np.multiply(state, decays, out=state)
        np.add(state, 0.5, out=state)
        return weights.dot(state)

    return {"S5/python": lambda: plan.step(0.5), "S5/numpy": by_numpy}


def whole_files(command: Path, folder: Path, threads: int) -> dict[str, Work]:
    """Return two processes that take the half integral of a 64 MB file of 64 channels."""
    signal, result = folder / "signal.npy", folder / "result.npy"
    np.save(signal, np.random.default_rng(4).uniform(-1, 1, (1 << 17, 64)))
    options = "--kernel power --alpha 0.5 --dt 1 --backend cpu"

    def process(*words: str | Path) -> Work:
        return lambda: subprocess.run(words, check=True, capture_output=True)

    ours = process(
        command, "convolve", signal, *options.split(), f"--threads={threads}", "-o", result
    )
    return {"S6/command": ours, "S6/numpy": process(sys.executable, "-c", BY_FFT, signal, result)}


def workloads(command: Path, folder: Path, threads: int) -> dict[str, Work]:
    """Return each by its name in the table. `folder` is for their files."""
    executor = kf.Executor.cpu(threads=threads)
    forms = {f"T1/python/{n}": form(n, executor) for n in (10, 32)}
    return forms | single_steps(executor) | whole_files(command, folder, threads)
