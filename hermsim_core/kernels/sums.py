"""Sums along rows: from cells to steps, from increments to paths, and filters.

In a running sum each value waits for the one before it. So those kernels take four rows together,
and the processor works on the other three meanwhile. If fewer are left, the last row is repeated.
"""

import numpy as np

from hermsim_core.kernels.compiler import kernel
from hermsim_core.kernels.lanes import LANES, PAD, fill, fma, load, make_load, store
from hermsim_core.support.arrays import Floats, Ints

# The steps that `long_filter` takes at once. It is fixed, for the same bits on every processor.
FILTER_BLOCK = 16
_load_block = make_load(FILTER_BLOCK)


@kernel("void(f8[:, ::1])")
def running_sums(rows: Floats) -> None:
    """What `np.cumsum` gives along each row, to the last bit, in place."""
    last = len(rows) - 1
    for first in range(0, len(rows), 4):
        a = rows[first]
        b = rows[min(first + 1, last)]
        c = rows[min(first + 2, last)]
        d = rows[min(first + 3, last)]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for i in range(rows.shape[1]):
            sum_a += a[i]
            sum_b += b[i]
            sum_c += c[i]
            sum_d += d[i]
            a[i] = sum_a
            b[i] = sum_b
            c[i] = sum_c
            d[i] = sum_d


@kernel("void(f8[:, ::1], f8, f8, f8, f8, i8, f8[:, ::1])")
def decaying_sums(
    increments: Floats,
    decay: float,
    weight: float,
    start: float,
    mean: float,
    stride: int,
    out: Floats,
) -> None:
    """Run the recursion x <- decay x + weight increment along each row, from x = `start`.

    `out` gets mean + x at every `stride`-th step, ending with the last. The steps before the first
    of those are a run-in, and are not kept.
    """
    last = len(out) - 1
    run_in = increments.shape[1] - (out.shape[1] - 1) * stride
    for first in range(0, len(out), 4):
        rows = (first, min(first + 1, last), min(first + 2, last), min(first + 3, last))
        a = increments[rows[0]]
        b = increments[rows[1]]
        c = increments[rows[2]]
        d = increments[rows[3]]
        x_a = x_b = x_c = x_d = start
        column = 0
        due = run_in  # the index at which the next value is kept
        for i in range(len(a) + 1):
            if i == due:
                out[rows[0], column] = mean + x_a
                out[rows[1], column] = mean + x_b
                out[rows[2], column] = mean + x_c
                out[rows[3], column] = mean + x_d
                column += 1
                due += stride
            if i < len(a):
                x_a = decay * x_a + weight * a[i]
                x_b = decay * x_b + weight * b[i]
                x_c = decay * x_c + weight * c[i]
                x_d = decay * x_d + weight * d[i]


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


@kernel("f8[:, ::1](f8[:, :], f8[::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def long_filter(
    rows: Floats, recent: Floats, from_sums: Floats, into_sums: Floats, decays: Floats
) -> Floats:
    """Filter each row from rest, with weights that are a sum of exponentials at long lags.

    The inputs of a block and of the one before it get their weights from `recent`, which is over
    the lags from `-FILTER_BLOCK` up. Older ones are held in one decaying sum for each exponential.
    `from_sums` is over (sum, step of the block), and `into_sums` over (step of the block, sum).
    The rows that it gives are padded to whole blocks.
    """
    count = rows.shape[1]
    out = np.empty((len(rows), count + -count % FILTER_BLOCK))
    sums = np.empty(len(decays))
    inputs = np.zeros(FILTER_BLOCK + out.shape[1])  # the first block is the rest before the start
    for row in range(len(rows)):
        sums[:] = 0.0
        for i in range(count):
            inputs[FILTER_BLOCK + i] = rows[row, i]
        for start in range(0, count, FILTER_BLOCK):
            earlier = inputs[start:]
            current = inputs[start + FILTER_BLOCK :]
            # There are two totals, so that one addition need not wait for the one before it.
            of_current = of_past = 0.0 * _load_block(recent, 0)
            for i in range(FILTER_BLOCK):
                of_current = of_current + current[i] * _load_block(recent, FILTER_BLOCK - i)
                of_past = of_past + earlier[i] * _load_block(recent, 2 * FILTER_BLOCK - i)
            for j in range(len(from_sums)):
                of_past = of_past + sums[j] * _load_block(from_sums, (j, 0))
            store(out, (row, start), of_current + of_past)

            for j in range(0, len(sums), FILTER_BLOCK):
                updated = _load_block(decays, j) * _load_block(sums, j)
                for i in range(FILTER_BLOCK):
                    updated = updated + earlier[i] * _load_block(into_sums, (i, j))
                store(sums, j, updated)
    return out
