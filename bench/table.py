"""Run kernfold and its peers in turns, and print each target with its ratio as Markdown.

The machine may be shared, so every workload is timed in several rounds and keeps its best time.
"""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass

ROUND_SECONDS = 0.05


@dataclass(frozen=True)
class Timing:
    """The time of one run, and the items that it counts: bytes, flops or samples."""

    seconds: float
    items: float = 1.0


@dataclass(frozen=True)
class Row:
    """One comparison. A share compares items a second; anything else compares times."""

    workload: str
    ours: str
    peer_label: str
    peers: tuple[str, ...]
    target: float | None = None
    share: bool = False
    at_most: bool = False

    def format(self, timings: dict[str, Timing]) -> str:
        """Return the row of the table, against the fastest of the peers."""
        ours = timings[self.ours]
        peer = min((timings[name] for name in self.peers), key=lambda t: t.seconds / t.items)
        if self.share:
            ratio = (ours.items / ours.seconds) / (peer.items / peer.seconds)
            unit = "GB/s" if "bandwidth" in self.peer_label else "GFLOP/s"
            theirs = f"{peer.items / peer.seconds / 1e9:.1f} {unit}"
        else:
            ratio = ours.seconds / peer.seconds if self.at_most else peer.seconds / ours.seconds
            theirs = duration(peer.seconds)
        target = ""
        if self.target is not None:
            met = ratio <= self.target if self.at_most else ratio >= self.target
            target = ("under " if self.at_most else "") + self.show(self.target)
            target += "" if met else ", **missed**"
        cells = (self.ours[:2], self.workload, duration(ours.seconds), self.peer_label, theirs)
        return "| " + " | ".join((*cells, self.show(ratio), target)) + " |"

    def show(self, ratio: float) -> str:
        """Return a ratio as this row states it."""
        return f"{ratio:.0%}" if self.share else f"{ratio:.{2 if ratio < 10 else 3}g}x"


def duration(seconds: float) -> str:
    """Return a time to three digits."""
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def rows() -> list[Row]:
    """Return the table's rows, in order."""
    fma = ("machine/fma",)
    read = ("machine/read/1", "machine/read/4")
    update = ("machine/update/1", "machine/update/4")
    table = []
    for n in (10, 32):
        form = (f"form, p = 3, n = {n}", f"T1/kernfold/{n}")
        table.append(Row(*form, "FFTW route", (f"T1/fftw/{n}",), 50))
        table.append(Row(*form, "NumPy gemv chain", (f"T1/numpy/{n}",), 3))
    large = ("form, p = 3, n = 200", "T2/kernfold/200")
    block = ("32 terms, 64 channels, 20,000 steps", "S1/kernfold")
    mode_zero = ("g_0, 10,000 pairs", "K1/kernfold/1")
    table += [
        Row(*large, "read bandwidth", read, 0.9, share=True),
        Row(*large, "NumPy gemv chain", ("T2/numpy/200",)),
        Row("1024 (u, v), n = 16", "T3/kernfold/16", "FMA peak", fma, 0.7, share=True),
    ]
    for n in (64, 100):
        product = (f"product, {n}³", f"T4/kernfold/{n}")
        table.append(Row(*product, "padded FFTW", (f"T4/fftw/{n}",), 1.5))
        table.append(Row(*product, "`fftconvolve`", (f"T4/fftconvolve/{n}",), 4))
    table += [
        Row(*block, "FMA peak", fma, 0.6, share=True),
        Row(*block, "`fftconvolve`", ("S1/fftconvolve",), 10),
        Row(*block, "bank of `lfilter`", ("S1/lfilter",), 50),
        Row("1e6 channels, one step", "S2/kernfold", "update bandwidth", update, 0.85, share=True),
        Row("1 channel, 1e7 steps", "S3/kernfold", "S1's rate", (block[1],), 0.5, share=True),
        Row(*mode_zero, "`ellipkm1` alone", ("K1/ellipkm1",), 5),
        Row(*mode_zero, "g_0 through `ellipkm1`", ("K1/scipy",)),
        Row("32 modes", "K1/kernfold/32", "kernfold's g_0", (mode_zero[1],), 8, at_most=True),
    ]
    for p in (32, 64):
        solves = (f"4096 Tikhonov solves, p = {p}", f"K2/kernfold/{p}")
        table.append(Row(*solves, "LAPACK `dgels`", (f"K2/dgels/{p}",), 3))
        table.append(Row(*solves, "LAPACK `dtpqrt`", (f"K2/dtpqrt/{p}",)))
        table.append(Row(*solves, "LAPACK `dgesdd`", (f"K2/dgesdd/{p}",), 8))
    return table


def run_binary(command: list[str], names: set[str], repeats: int) -> list[tuple[str, Timing]]:
    """Run the named C++ benchmarks."""
    options = [
        f"--benchmark_filter=^({'|'.join(sorted(names))})/real_time",
        f"--benchmark_min_time={ROUND_SECONDS}",
        f"--benchmark_repetitions={repeats}",
        "--benchmark_enable_random_interleaving=true",
        "--benchmark_format=json",
    ]
    output = subprocess.run(command + options, check=True, stdout=subprocess.PIPE).stdout
    results = []
    for run in json.loads(output)["benchmarks"]:
        if run["run_type"] != "iteration":
            continue
        if run.get("difference", 0) > 1e-9:
            sys.exit(f"{run['name']} differs from kernfold by {run['difference']}")
        seconds = run["real_time"] * 1e-6
        name = run["run_name"].removesuffix("/real_time")
        results.append((name, Timing(seconds, run["items_per_second"] * seconds)))
    return results


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="the path of kernfold_bench")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--only", default="", help="rows whose name begins so, such as T or S1")
    arguments = parser.parse_args()

    os.environ["OPENBLAS_NUM_THREADS"] = str(arguments.threads)
    import peers  # NumPy reads that variable as it loads.

    table = [row for row in rows() if row.ours.startswith(arguments.only)]
    names = {name for row in table for name in (row.ours, *row.peers)}
    python = {k: work for k, work in peers.workloads(arguments.threads).items() if k in names}
    slow = {name for name in names if name.startswith("K2/d")}
    command = [arguments.binary, f"--threads={arguments.threads}"]
    best: dict[str, Timing] = {}
    for _ in range(arguments.rounds):
        results = run_binary(command, names - slow, 3)
        results += run_binary(command, slow, 1) if slow else []
        for name, work in 3 * list(python.items()):
            results.append((name, Timing(peers.seconds(work, ROUND_SECONDS))))
        for name, timing in results:
            best[name] = min(best.get(name, timing), timing, key=lambda t: t.seconds)

    print("| row | workload | kernfold | against | its figure | ratio | target |")
    print("|---|---|---|---|---|---|---|")
    for row in table:
        print(row.format(best))


if __name__ == "__main__":
    main()
