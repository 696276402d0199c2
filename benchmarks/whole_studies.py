"""Two studies that take two minutes in the last release, on two workers and with start-up."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.measuring import seconds, table
from benchmarks.release import RELEASE, ROOT, environment, unpacked

SECONDS = 120
# A run of so few is nearly all start-up. The first one also fills the caches of kernels and
# of bytecode.
_FEW_REPLICATES = 100
_PILOT_REPLICATES = 20_000
# A longer study hides more of the start-up, so one that misses `SECONDS` by this share is resized.
_MOST_MISS = 0.05
_MOST_SIZES = 3
_ROUNDS = 3

COMMON = """
seed = 1
replicates = {}
grid = {{ steps = 4096 }}
"""
GENERALIZED = """
process = { h = [0.8, 0.85, 0.9] }
record = { paths = false, estimators = ["whittle"] }
"""
WELLS = """
process = { order = 2, hurst = 0.7 }
method = { name = "lattice" }
record = { paths = false, statistics = ["maximum"] }

[model]
name = "sde"
drift = "wells:drift"
"""
DRIFT = """
def drift(t, x):
    return x - x**3
"""


class Case(NamedTuple):
    """A study, in the fastest form that has the right law in each version."""

    name: str
    before: str
    now: str


CASES = [
    Case(
        "Whittle's estimator, h = (0.8, 0.85, 0.9)",
        before=GENERALIZED + 'method = { name = "compensated" }',
        now=GENERALIZED + 'method = { name = "lattice" }',
    ),
    Case("the maximum of an SDE, order 2", before=WELLS, now=WELLS + "jit = true"),
]


def study_seconds(root: Path, study: str, replicates: int) -> float:
    """The time of the whole command, with the code that is under `root`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(COMMON.format(replicates) + study)
        Path(folder, "wells.py").write_text(DRIFT)
        command = [sys.executable, "-m", "hermsim", "run", "study.toml", "--store", "results"]
        command += ["--workers", "2"]
        # An installed package has its bytecode, whatever this machine says about writing it.
        variables = environment(root) | {"PYTHONDONTWRITEBYTECODE": ""}
        options = {"cwd": folder, "env": variables, "capture_output": True}
        return seconds(functools.partial(subprocess.run, command, check=True, **options))


class Sized(NamedTuple):
    replicates: int
    seconds: float


def sized(root: Path, study: str) -> Sized:
    """A run that takes about `SECONDS`. Each size follows from the time of the run before it."""
    study_seconds(root, study, _FEW_REPLICATES)
    start_up = study_seconds(root, study, _FEW_REPLICATES)
    last = Sized(_PILOT_REPLICATES, study_seconds(root, study, _PILOT_REPLICATES))
    for _ in range(_MOST_SIZES):
        rate = (last.replicates - _FEW_REPLICATES) / (last.seconds - start_up)
        replicates = int(round(rate * (SECONDS - start_up), -3))
        last = Sized(replicates, study_seconds(root, study, replicates))
        if abs(last.seconds / SECONDS - 1) <= _MOST_MISS:
            break
    return last


def row(old: Path, case: Case) -> list[str]:
    replicates, before = sized(old, case.before)
    study_seconds(ROOT, case.now, _FEW_REPLICATES)
    now = median(study_seconds(ROOT, case.now, replicates) for _ in range(_ROUNDS))
    return [case.name, f"{replicates:,}", f"{before:.0f}", f"{now:.1f}", f"{before / now:.1f}"]


if __name__ == "__main__":
    with unpacked(RELEASE) as old:
        rows = (row(old, case) for case in CASES)
        headings = ["study", "replicates", RELEASE, "now", "speed-up"]
        table("Whole studies, in seconds", headings, rows)
