"""Streaming cells into steps, a cache-sized tile at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from hermsim_core.arrays import Floats, Ints
from hermsim_core.farima import TILE
from hermsim_core.kernels.sums import add_to_steps
from hermsim_core.noise import Noise

# Gives values over (replicate, channel, cell) for a first cell and a count. If it is also given
# cells of that tile and fractions, it gives the integrals over those heads of cells as well.
Tile = Callable[[Noise, int, int, Ints, Floats], tuple[Floats, Floats | None]]

_HALO = 256


def windows(
    noise: Noise, start: int, stop: int, cells_per_step: float
) -> Iterator[tuple[slice, int, int]]:
    """Batches of replicates and runs of steps whose working arrays have a bounded size."""
    # Shorter runs keep their arrays in the cache, and cost nothing once a run is several tiles.
    length = TILE if cells_per_step < 8 else TILE // 4
    for first in range(start, stop, length):
        last = min(first + length, stop)
        batch = max(1, round(TILE / ((last - first) * max(cells_per_step, 1) + _HALO)))
        for row in range(0, len(noise), batch):
            yield slice(row, row + batch), first, last


def step_sums(tile: Tile, noise: Noise, positions: Floats, channels: int = 1) -> Floats:
    """Integrals between successive `positions`, given in cells: (replicate, channel, step)."""
    borders = np.floor(positions).astype(np.int64)
    fractions = positions - borders
    inside = np.flatnonzero(fractions)
    split = borders[inside]
    sums = np.zeros((len(noise), channels, len(borders) - 1))
    heads = np.zeros((len(noise), len(borders) if len(inside) else 0))
    begin, end = int(borders[0]), int(np.ceil(positions[-1]))
    # Tiles have equal lengths, so that a short remainder does not pay for all the coarse levels.
    tiles = max(1, round((end - begin) / TILE))
    length = 2 * -(-(end - begin) // (2 * tiles))
    for start in range(begin, end, max(length, 1)):
        stop = min(start + length, end)
        here = inside[slice(*np.searchsorted(split, (start, stop)))]
        cells, partial = tile(noise, start, stop - start, borders[here] - start, fractions[here])
        add_to_steps(
            cells, start, stop, borders, int(borders.searchsorted(start, "right")) - 1, sums
        )
        if len(here):
            heads[:, here] = partial
    if len(inside):
        sums[:, 0] += np.diff(heads)
    return sums


def snap(positions: Floats) -> Floats:
    """Move positions that miss a cell border by rounding alone onto it."""
    nearest = np.round(positions)
    return np.where(np.abs(positions - nearest) <= 1e-15 * nearest, nearest, positions)
