"""Sums of cells over steps, and moving averages."""

import numpy as np

from hermsim_core.kernels.compiler import kernel
from hermsim_core.kernels.lanes import LANES, PAD, fill, fma, load, store
from hermsim_core.support.arrays import Floats, Ints


@kernel("void(f8[:, :, ::1], i8, i8, i8[::1], i8, f8[:, :, ::1])")
def add_to_steps(
    cells: Floats, start: int, stop: int, borders: Ints, first: int, out: Floats
) -> None:
    """Add cells `start` to `stop` to their steps, beginning with step `first`.

    Step i has the cells from borders[i] to borders[i + 1]. They are added one by one in order, so
    the sum is the same however the cells were cut into tiles.
    """
    for row in range(cells.shape[0]):
        for channel in range(cells.shape[1]):
            for step in range(first, len(borders) - 1):
                if borders[step] >= stop:
                    break
                total = out[row, channel, step]
                for cell in range(max(borders[step], start), min(borders[step + 1], stop)):
                    total += cells[row, channel, np.uint64(cell - start)]
                out[row, channel, step] = total


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], i8)")
def moving_sum(rows: Floats, taps: Floats, count: int) -> Floats:
    """out[r, i] = sum_k taps[k] rows[r, i + k], from and to padded rows."""
    if rows.shape[1] < count + len(taps) - 1 + LANES:
        raise IndexError("the rows are too short")
    out = np.empty((len(rows), count + PAD))
    for row in range(len(rows)):
        for i in range(0, count, LANES):
            total = fill(0.0)
            for k in range(len(taps)):
                total = fma(taps[k], load(rows, (row, i + k)), total)
            store(out, (row, i), total)
    return out
