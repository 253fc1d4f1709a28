"""The CUDA jobs of scripts/counts, timed on this machine's GPU beside the cost model's times."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

SIMULATE = Path(__file__).resolve().parent.parent / "scripts/simulate"


def _counts(command: list[str | Path], words: list[str], profile: str = "a100") -> dict[str, Any]:
    """Return what kernfold_counts writes. It exits with 1 if a kernel breaks a rule of ours."""
    with tempfile.NamedTemporaryFile("r") as file:
        run = subprocess.run(
            [*command, file.name, *words],
            env=os.environ | {"PTXSIM_DEVICE": profile},
            stdout=subprocess.DEVNULL,
            check=False,
        )
        if run.returncode not in (0, 1):
            sys.exit(f"{' '.join(map(str, command))} failed")
        return dict(json.load(file))


def beside_the_model(folder: Path, words: list[str]) -> dict[str, Any]:
    """Print each job's measured and modelled times, and return both with the model's counts."""
    program = folder / "kernfold_counts"
    measured = _counts([program, "measure"], words)
    profile = "l40" if measured["slow_double"] else "a100"
    print(
        f"\nModelling the GPU's jobs as on an {profile.upper()}. This takes some minutes.",
        flush=True,
    )
    modelled = _counts([SIMULATE, program, "model"], words, profile)
    print(
        f"\n| job | measured µs, on {measured['device']} | modelled µs | measured over modelled "
        "| bound by, in the model |\n|---|---|---|---|---|"
    )
    for job, timed in zip(modelled["jobs"], measured["jobs"], strict=True):
        seconds = job["measured_seconds"] = timed["seconds"]
        print(
            f"| {job['name']} | {1e6 * seconds:.1f} | {1e6 * job['seconds']:.1f} "
            f"| {seconds / job['seconds']:.2f} | {job['bound']} |"
        )
    return {"device": measured["device"], "profile": profile, "jobs": modelled["jobs"]}
