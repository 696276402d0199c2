"""Time and peak memory of long paths and large sweeps, on two workers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import hermsim as hs
from benchmarks.measuring import table
from benchmarks.runs import measure

THIRD = hs.Hermite(3, 0.7)


def studies() -> Iterator[tuple[str, dict[str, Any]]]:
    for method in (hs.Banded(30, epsilon=1e-4), hs.Projection(30)):
        study = {"process": THIRD, "grid": {"steps": 2**16}, "method": method}
        yield f"order 3, `{type(method).__name__}` at level 30", study
    for name, steps in (("2^28 / 10", 2**28 // 10), ("2^28", 2**28)):
        yield f"order 3, one path of {name} steps", {"process": THIRD, "grid": {"steps": steps}}
    short = {"process": hs.Hermite(1, 0.7), "grid": {"steps": 16}}
    for power in (6, 7):
        yield f"order 1, 10^{power} replicates of 16 steps", short | {"replicates": 10**power}
    for power in (3, 4):
        sweep = {"order": 1, "hurst": np.linspace(0.1, 0.9, 10**power)}
        yield f"order 1, 10^{power} points of 16 steps", short | {"process": sweep}


def rows() -> Iterator[tuple[str, ...]]:
    for name, study in studies():
        run = measure(study)
        peaks = (f"{peak / 1e6:.0f}" for peak in (run.worker_peak, run.client_peak))
        yield name, f"{run.running:.0f}", *peaks, f"{run.tasks:,}", f"{run.files:,}"


if __name__ == "__main__":
    for method in (hs.Compensated(), hs.Banded(16), hs.Projection(16)):
        hs.simulate(hs.Hermite(3, 0.9), 4, method=method)  # the compiler's memory is not counted
    table("Scale", ["study", "seconds", "worker MB", "client MB", "tasks", "files"], rows())
