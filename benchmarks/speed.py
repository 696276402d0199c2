"""`simulate` against stochastic-rs, and against one normal draw for each cell."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any

from stochastic_rs import PyFbm

import hermsim as hs
from benchmarks.measuring import one_core, ratio, table, warm_seconds
from hermsim_core.farima import TILE
from hermsim_core.noise import Noise

PAPER, THIRD = hs.Banded(level=20, a=0.75, epsilon=1e-4), hs.Hermite(3, 0.7)
GENERALIZED, DEFAULT = hs.GeneralizedHermite((0.8, 0.85, 0.9)), hs.Compensated()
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


def rows() -> Iterator[tuple[str, ...]]:
    for name, (process, method, steps, count, cells, aim) in CASES.items():
        ours = functools.partial(
            hs.simulate, process, steps, replicates=count, method=method, rng=1
        )
        found = ratio(ours, functools.partial(draw_peer, PyFbm(0.7, cells + 1, 1.0), count))
        floor = ratio(ours, functools.partial(draw_normals, count * cells), 7)
        yield name, f"{found:.2f}", str(aim), f"{floor:.1f}", f"{1e3 * warm_seconds(ours):.0f}"


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    table("Speed", ["hermsim", "over the peer", "aim", "over the floor", "ms"], rows())
    floor = ratio(lambda: draw_normals(2**20), PyFbm(0.7, 2**20 + 1, 1.0).sample)
    print(f"\nThe floor is {floor:.3f} of the peer.")
