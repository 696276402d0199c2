"""`simulate` against stochastic-rs, and against one normal draw for each cell."""

import functools
import os
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

from stochastic_rs import PyFbm

import hermsim as hs
from benchmarks.measuring import in_new_process, one_core, ratio, table, warm_seconds
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.transform import TILE

PAPER, THIRD = hs.Banded(level=20, a=0.75, epsilon=1e-4), hs.Hermite(3, 0.7)
GENERALIZED, DEFAULT = hs.GeneralizedHermite((0.8, 0.85, 0.9)), hs.Compensated()
# The peer's buffers are so large that glibc maps them afresh for each path. This stops that.
REUSE_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**30)}
# What is drawn: its process, method, steps and replicates. Then the cells of a path, and the aim.
CASES: dict[str, tuple[Any, ...]] = {
    "`Banded`, order 2, the paper's settings": (hs.Hermite(2, 0.7), PAPER, 2**16, 1, 2**20, 1),
    "`Banded`, order 3, the paper's settings": (THIRD, PAPER, 2**16, 1, 2**20, 0.35),
    "the same, h = (0.8, 0.85, 0.9)": (GENERALIZED, PAPER, 2**16, 1, 2**20, 1),
    "`Banded`, order 3, default `epsilon`": (THIRD, hs.Banded(20), 2**16, 1, 2**20, 1.5),
    "`Compensated`, order 3, 2^16 steps": (THIRD, DEFAULT, 2**16, 1, 2**20, 0.5),
    "the same at order 6": (hs.Hermite(6, 0.7), DEFAULT, 2**16, 1, 2**20, 0.75),
    "`Compensated`, order 1, 2^20 steps": (hs.Hermite(1, 0.7), DEFAULT, 2**20, 1, 2**20, 1),
    "`Compensated`, order 3, 200 paths of 1,024 steps": (THIRD, DEFAULT, 1024, 200, 2**14, 1.5),
}


def draw_normals(count: int) -> None:
    noise = Noise.from_seed(1, [0])
    for start in range(0, count, TILE):
        noise.normals(0, start, TILE)


def draw_peer(peer: Any, count: int) -> None:
    for _ in range(count):
        peer.sample()


def measure(name: str) -> tuple[float, float, float]:
    """The time over the peer's, over the floor's, and in seconds."""
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    process, method, steps, count, cells, _ = CASES[name]
    ours = functools.partial(hs.simulate, process, steps, replicates=count, method=method, rng=1)
    found = ratio(ours, functools.partial(draw_peer, PyFbm(0.7, cells + 1, 1.0), count))
    return found, ratio(ours, functools.partial(draw_normals, count * cells), 7), warm_seconds(ours)


def rows() -> Iterator[tuple[str, ...]]:
    for name, case in CASES.items():
        found, floor, took = in_new_process(measure, name)
        with mock.patch.dict(os.environ, REUSE_MEMORY):
            reusing = in_new_process(measure, name)[0]
        yield (
            name,
            str(case[-1]),
            f"{found:.2f}",
            f"{reusing:.2f}",
            f"{floor:.1f}",
            f"{1e3 * took:.0f}",
        )


if __name__ == "__main__":
    one_core()
    headings = ["aim", "over the peer", "with memory reused", "over the floor", "ms"]
    table("Speed", ["hermsim", *headings], rows())
