"""`simulate` against stochastic-rs for paths of the same length, and against the normals alone."""

import functools
import itertools
import os
from collections.abc import Iterator
from typing import NamedTuple
from unittest import mock

import numpy as np
from stochastic_rs import PyFbm

import hermsim as hs
from benchmarks.measuring import Call, in_new_process, one_core, ratio, table, warm_seconds
from hermsim_core import sample
from hermsim_core.kernels.box_muller import fill_rows

ALL_STEPS = 2**20
# The peer's buffers are so large that glibc maps them afresh for each path. This stops that.
REUSE_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**30)}
_NORMALS_IN_CACHE = 2**12
_NEW_INDICES = 100
_SINGLE_CALLS = 300


class Case(NamedTuple):
    order: int
    hurst: float
    steps: int

    @property
    def paths(self) -> int:
        return ALL_STEPS // self.steps

    @property
    def normals_a_step(self) -> int:
        """One for each cell, and those of the innovations."""
        if self.order > 1:
            return hs.Lattice().oversample + 2
        return 1 if self.hurst >= 0.5 else 2


CASES = [
    Case(3, 0.7, 2**10),
    Case(3, 0.7, 2**14),
    Case(3, 0.7, 2**20),
    Case(2, 0.6, 2**12),
    Case(6, 0.8, 2**12),
    Case(1, 0.7, 2**12),
    Case(1, 0.1, 2**12),
]


def ours(case: Case, method: str) -> Call:
    process = hs.Hermite(case.order, case.hurst)
    return functools.partial(
        hs.simulate, process, case.steps, replicates=case.paths, method=method, rng=1
    )


def peers(case: Case) -> Call:
    """It is at its fastest when each path is dropped before the next is drawn."""
    peer = PyFbm(case.hurst, case.steps + 1, 1.0)

    def draw() -> None:
        for _ in range(case.paths):
            peer.sample()

    return draw


def floor(case: Case) -> Call:
    key = hs.Noise.from_seed(1, [0]).key
    rows = np.arange(ALL_STEPS * case.normals_a_step // _NORMALS_IN_CACHE)
    return functools.partial(fill_rows, key, rows, _NORMALS_IN_CACHE)


def over_the_peer(case: Case, method: str = "lattice") -> float:
    return ratio(ours(case, method), peers(case), 21 if method == "lattice" else 5)


def over_the_floor(case: Case) -> float:
    return ratio(ours(case, "lattice"), floor(case))


def nanoseconds_a_step(case: Case) -> float:
    return 1e9 * warm_seconds(ours(case, "lattice")) / ALL_STEPS


def with_new_indices(method: str = "lattice") -> float:
    """No index comes twice, so that no plan is remembered."""
    indices = (0.6 + 0.3 * (n * 0.5**0.5 % 1) for n in itertools.count())

    def draw() -> None:
        for hurst in itertools.islice(indices, _NEW_INDICES):
            sample(hs.Hermite(3, hurst), 2**10, method=method, rng=1)

    def draw_peer() -> None:
        for hurst in itertools.islice(indices, _NEW_INDICES):
            PyFbm(hurst, 2**10 + 1, 1.0).sample()

    return ratio(draw, draw_peer, 11 if method == "lattice" else 3)


def single_calls() -> float:
    """One labelled path to a call, each with a new seed."""
    process = hs.Hermite(3, 0.7)
    peer = PyFbm(0.7, 2**10 + 1, 1.0)

    def draw() -> None:
        for seed in range(_SINGLE_CALLS):
            hs.simulate(process, 2**10, method="lattice", rng=seed)

    def draw_peer() -> None:
        for _ in range(_SINGLE_CALLS):
            peer.sample()

    return ratio(draw, draw_peer)


def rows() -> Iterator[list[str]]:
    for case in CASES:
        found = in_new_process(over_the_peer, case)
        with mock.patch.dict(os.environ, REUSE_MEMORY):
            reusing = in_new_process(over_the_peer, case)
        yield [
            f"{case.order}, {case.hurst}",
            f"2^{case.steps.bit_length() - 1}",
            f"{found:.2f}",
            f"{reusing:.2f}",
            f"{over_the_floor(case):.1f}",
            f"{nanoseconds_a_step(case):.1f}",
            f"{in_new_process(over_the_peer, case, 'compensated'):.1f}",
        ]
    found = in_new_process(with_new_indices)
    with mock.patch.dict(os.environ, REUSE_MEMORY):
        reusing = in_new_process(with_new_indices)
    default = in_new_process(with_new_indices, "compensated")
    name = "3, a new H for each path"
    yield [name, "2^10", f"{found:.1f}", f"{reusing:.1f}", "", "", f"{default:.0f}"]
    found = in_new_process(single_calls)
    with mock.patch.dict(os.environ, REUSE_MEMORY):
        reusing = in_new_process(single_calls)
    yield ["3, 0.7, one path to a call", "2^10", f"{found:.1f}", f"{reusing:.1f}", "", "", ""]


if __name__ == "__main__":
    one_core()
    headings = ["`Lattice`", "with memory reused", "over the floor", "ns a step"]
    table("Time over the peer's", ["order, H", "steps", *headings, "`Compensated`"], rows())
