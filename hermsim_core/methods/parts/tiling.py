"""Streaming cells into steps, a cache-sized tile at a time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.transform import TILE
from hermsim_core.kernels.sums import add_to_steps
from hermsim_core.support.arrays import Floats, Ints

# The cells that a replicate's filters need besides its own.
_HALO = 256


class Window(NamedTuple):
    """Steps `first` up to `last` of some replicates."""

    noise: Noise
    first: int
    last: int
    out: Floats  # where their increments go

    @property
    def steps(self) -> int:
        return self.last - self.first


class Cuts(NamedTuple):
    """Where steps end inside the cells of a tile."""

    cells: Ints  # counted from the tile's first
    fractions: Floats


class Tile(NamedTuple):
    """Integrals over consecutive cells.

    The head of a cell is the part from its start up to a cut, where a step ends inside the cell.
    """

    cells: Floats  # (replicate, channel, cell), in padded rows
    heads: Floats | None = None  # (replicate, cut): from the start of its cell up to each cut


# Makes the tile of these replicates that has this first cell and this many cells.
MakeTile = Callable[[Noise, int, int, Cuts], Tile]


def windows(
    noise: Noise, start: int, stop: int, out: Floats, cells_per_step: float
) -> Iterator[Window]:
    """Batches of replicates and runs of steps whose working arrays have a bounded size."""
    # Shorter runs keep their arrays in the cache, and cost nothing once a run is several tiles.
    length = TILE if cells_per_step < 8 else TILE // 4
    for first in range(start, stop, length):
        last = min(first + length, stop)
        cells = (last - first) * max(cells_per_step, 1) + _HALO
        batch = max(1, round(TILE / cells))
        for row in range(0, len(noise), batch):
            rows = slice(row, row + batch)
            yield Window(noise[rows], first, last, out[rows, first - start : last - start])


def step_sums(make_tile: MakeTile, noise: Noise, positions: Floats, channels: int = 1) -> Floats:
    """Integrals between successive `positions`, given in cells: (replicate, channel, step)."""
    borders = np.floor(positions).astype(np.int64)
    fractions = positions - borders
    cutting = np.flatnonzero(fractions)  # the positions that lie inside a cell
    cut_cells = borders[cutting]
    sums = np.zeros((len(noise), channels, len(borders) - 1))
    heads = np.zeros((len(noise), len(borders) if len(cutting) else 0))

    begin = int(borders[0])
    end = math.ceil(positions[-1])
    # Tiles have equal lengths, so that a short remainder does not pay for all the coarse levels.
    tiles = max(1, round((end - begin) / TILE))
    length = max(1, 2 * math.ceil((end - begin) / (2 * tiles)))
    for start in range(begin, end, length):
        stop = min(start + length, end)
        here = cutting[cut_cells.searchsorted(start) : cut_cells.searchsorted(stop)]
        tile = make_tile(noise, start, stop - start, Cuts(borders[here] - start, fractions[here]))
        first_step = int(borders.searchsorted(start, "right")) - 1
        add_to_steps(tile.cells, start, stop, borders, first_step, sums)
        if len(here):
            heads[:, here] = tile.heads
    if len(cutting):
        # A step gains the head of the cell that it ends in, and loses that of its first.
        sums[:, 0] += np.diff(heads)
    return sums


def snap(positions: Floats) -> Floats:
    """Move positions that miss a cell border by rounding alone onto it."""
    nearest = np.round(positions)
    return np.where(np.abs(positions - nearest) <= 1e-15 * nearest, nearest, positions)
