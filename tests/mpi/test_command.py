"""kernfold-mpi against kernfold, as a user runs them."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

BIN = Path(os.environ["KERNFOLD_BIN"])
MPIRUN = os.environ["KERNFOLD_MPIRUN"]


@pytest.fixture(autouse=True)
def rng(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return np.random.default_rng(2005)


def command(ranks, line):
    start = [MPIRUN, "-n", str(ranks), BIN / "kernfold-mpi"] if ranks else [BIN / "kernfold"]
    return [*start, *line.split(), "--backend", "cpu", "--threads", "1"]


def run(ranks, line):
    return subprocess.run(
        command(ranks, line), capture_output=True, text=True, timeout=120, check=False
    )


def both(ranks, line, *files):
    """Return what each of the two prints, and then the arrays that it writes."""
    results = []
    for count in (ranks, 0):
        done = run(count, line + " --json")
        assert done.returncode == 0, done.stderr
        read = (np.load(f) if f.endswith("npy") else np.loadtxt(f, delimiter=",") for f in files)
        results.append([json.loads(done.stdout), *read])
    assert results[0][0].keys() == results[1][0].keys()
    return list(zip(*results, strict=True))


@pytest.mark.parametrize(
    ("ranks", "symbol", "x", "more"),
    [
        (2, (9, 7, 5), (4, 4, 3), "--hankel 2"),
        (5, (3, 6), (2, 6), "--circulant 2"),
        (3, 90, 41, ""),
    ],
)
def test_matvec(rng, ranks, symbol, x, more):
    np.save("a.npy", np.asfortranarray(rng.uniform(-1, 1, symbol)))
    np.save("x.npy", rng.uniform(-1, 1, x) * (1j if ranks == 2 else 1))
    output = "y.npy" if ranks == 2 else "y.csv"
    printed, arrays = both(ranks, f"matvec --symbol a.npy --x x.npy {more} -o {output}", output)
    assert printed[0] == printed[1]
    assert_allclose(*arrays, atol=1e-13)


def test_convolve(rng):
    np.savetxt("s.csv", np.c_[np.arange(50) ** 1.2, rng.uniform(size=(50, 2))], header="t a b")
    line = "convolve s.csv --time-column 1 --kernel power --alpha 0.5 -o y.csv"
    assert_allclose(*both(3, line, "y.csv")[1], rtol=1e-13)


def test_rings(rng):
    np.save("r.npy", rng.uniform(size=(7, 2)))
    np.save("q.npy", rng.uniform(size=(7, 3)))
    line = "rings r.npy --strengths q.npy --wavenumber 2 --gradients g.npy -o u.npy"
    for arrays in both(4, line, "u.npy", "g.npy")[1:]:
        assert_allclose(*arrays, atol=1e-11)


def test_capacitance():
    plates = (f"Q {z} 0 0 {z} 1 0 {z} 1 1 {z} 0 1 {z}" for z in (1, 2, 4))
    Path("plates.qui").write_text("\n".join(["0 plates", *plates]))
    shared, alone = both(2, "capacitance plates.qui --accuracy 0.02 --csv c.csv")[0]
    assert_allclose(shared["farads"], alone["farads"], atol=0.02 * alone["farads"][0][0])


def test_scatter():
    line = "scatter --shape sphere --size 1 --index 1.5 0.1 --wavelength 3 --csv c.csv -o e.npy"
    (shared, alone), fields = both(3, line, "e.npy")
    assert shared["cells"] == alone["cells"]
    # Each solve stops within a residual of an eighth of the accuracy.
    assert_allclose(shared["c_ext"], alone["c_ext"], rtol=4 * 0.01 / 8)
    assert_allclose(*fields, atol=4 * 0.01 / 8 * np.abs(fields[1]).max())


def test_scatter_on_one_grid(rng):
    np.save("eps.npy", 2 + rng.random((5, 3, 2)))
    np.save("x.npy", rng.normal(size=(9, 3)))
    line = (
        "scatter --permittivity eps.npy --cell 0.2 --wavelength 4 --tol 1e-11 -o e.npy --vtk e.vtk"
        " --as-given --points x.npy --point-field p.npy --directions x.npy --far-field f.npy"
    )
    _, *pairs = both(3, line, "e.npy", "p.npy", "f.npy")
    for shared, alone in pairs:
        # The residual, times a condition number under 100, for each of the two.
        assert_allclose(shared, alone, rtol=0, atol=2e-9)
    alone = Path("e.vtk").read_text().split()
    assert run(2, line).returncode == 0
    for got, word in zip(Path("e.vtk").read_text().split(), alone, strict=True):
        assert got == word or float(got) == pytest.approx(float(word), abs=1e-6)


def test_the_first_rank_runs_other_commands_alone():
    Path("p.csv").write_text("1,0,2,0\n")
    assert_allclose(*both(2, "green --pairs p.csv --modes 2 -o g.npy", "g.npy")[1], rtol=0)
    assert run(2, "matvec --help").stdout.count("Usage") == 1


def test_bad_input_that_one_rank_reads():
    np.save("a.npy", np.ones((11, 3)))
    np.save("x.npy", np.where(np.arange(12).reshape(6, 2) == 7, np.nan, 1))
    Path("y.csv").write_text("old")
    line = "matvec --symbol a.npy --x x.npy -o y.csv"
    shared, alone = run(3, line), run(0, line)
    assert shared.returncode == alone.returncode == 2
    assert shared.stderr.count(alone.stderr) == 1
    assert Path("y.csv").read_text() == "old"
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize("victim", [0, 1])
def test_a_rank_that_is_killed(victim):
    line = "scatter --shape sphere --size 3 --index 2 --wavelength 1 --accuracy 1e-6 --csv c.csv"
    Path("c.csv").write_text("old")
    with subprocess.Popen(command(2, line), stderr=subprocess.DEVNULL) as job:
        children = Path(f"/proc/{job.pid}/task/{job.pid}/children")

        def is_writing(pid):
            folder = Path(f"/proc/{pid}/fd")
            return any(str(Path.cwd()) in os.path.realpath(fd) for fd in folder.iterdir())

        while not any(map(is_writing, ranks := children.read_text().split())) or len(ranks) < 2:
            assert job.poll() is None
            time.sleep(0.05)
        os.kill(int(ranks[victim]), signal.SIGKILL)
        assert job.wait(timeout=60) != 0
    assert [path.name for path in Path().iterdir()] == ["c.csv"]
    assert Path("c.csv").read_text() == "old"


@pytest.mark.skipif("ptxsim" not in os.environ.get("LD_PRELOAD", ""), reason="it logs contexts")
@pytest.mark.parametrize("backend", ["cuda", "cpu"])
def test_each_rank_opens_only_its_own_device_and_before_mpi_starts(backend):
    np.save("a.npy", np.ones((7, 7)))
    np.save("x.npy", np.ones((4, 4)))
    rank = "${OMPI_COMM_WORLD_LOCAL_RANK:-$MPI_LOCALRANKID}"
    line = f"matvec --symbol a.npy --x x.npy -o y.npy --backend {backend}"
    script = f'touch log{rank}; PTXSIM_LOG=log{rank} exec "$0" "$@"'
    start = [MPIRUN, "-n", "2", "sh", "-c", script, BIN / "kernfold-mpi"]
    # The first is refused before it takes an executor, so only the early choice shows.
    for words, status in (([*line.split(), "--no-such-option"], 2), (line.split(), 0)):
        done = subprocess.run([*start, *words], capture_output=True, timeout=120, check=False)
        assert done.returncode == status, done.stderr
        for own, log in enumerate(map(Path, ("log0", "log1"))):
            contexts = [row for row in log.read_text().splitlines() if row.startswith("context")]
            assert contexts == ([f"context {own}"] if backend == "cuda" else [])
            log.unlink()
