"""What ARFIMA and subordinated sequences cost beside `Lattice` at order 1."""

import functools
from collections.abc import Iterator

import numpy as np

import hermsim as hs
from benchmarks.measuring import one_core, ratio, table

# Steps and replicates, with 2^20 values in each.
SHAPES = [(2**8, 2**12), (2**10, 2**10), (2**14, 2**6), (2**20, 1)]
PROCESSES = {
    "`ARFIMA(0.3)`": hs.ARFIMA(0.3),
    "`ARFIMA(0.3, ar=(0.5,), ma=(0.4,))`": hs.ARFIMA(0.3, ar=(0.5,), ma=(0.4,)),
    "`ARFIMA(0.3, ar=(0.999,))`": hs.ARFIMA(0.3, ar=(0.999,)),
    "`ARFIMA(0.3, stationary=False)`": hs.ARFIMA(0.3, stationary=False),
    '`ARFIMA(0.3, innovations="laplace")`': hs.ARFIMA(0.3, innovations="laplace"),
    "`Subordinated(np.abs, 0.9)`, with its function": hs.Subordinated(np.abs, 0.9),
}


def ratios() -> Iterator[list[str]]:
    for label, process in PROCESSES.items():
        cells = []
        for steps, replicates in SHAPES:
            draw = functools.partial(hs.simulate, steps=steps, replicates=replicates, rng=1)
            lattice = functools.partial(draw, hs.Hermite(1, 0.8), method="lattice")
            cells.append(f"{ratio(functools.partial(draw, process), lattice):.1f}")
        yield [label, *cells]


if __name__ == "__main__":
    one_core()
    headings = ["process", *(f"{steps:,} steps" for steps, _ in SHAPES)]
    table("Time over that of `Lattice` at order 1", headings, ratios())
