"""Steps of `Lattice` for unequal exponents: a Wick product of several fields in each cell.

The fields and the innovations are drawn as in `lattice`, in single precision and with no product
fused with a sum. The symbols are those of "Unequal exponents" in docs/mathematics.md.
"""

from typing import Any

import numpy as np

from hermsim_core.kernels.box_muller import SPARE, fill_normals
from hermsim_core.kernels.compiler import inlined, kernel
from hermsim_core.kernels.lanes import SINGLE_LANES as LANES
from hermsim_core.kernels.lanes import fill_single, load, store
from hermsim_core.kernels.lattice import (
    PLAIN_STREAM,
    SHAPED_STREAM,
    cell_of_steps,
    cell_volatility,
    draw_fields,
    finish_steps,
    make_innovations,
    tile_length,
)
from hermsim_core.support.arrays import Floats, Ints, Singles, Words

Lanes = Any


@inlined
def _wick(fields: Singles, at: int, covariance: Singles, program: Ints, slots: Singles) -> Lanes:
    """The Wick product in the cells from `at`, by the instructions of `wick_program`."""
    value = fill_single(1)
    for step in range(len(program)):
        source = load(slots, (program[step, 1], 0))
        f = program[step, 2]
        g = program[step, 3]
        value = load(fields, (f, at)) * source if g < 0 else value - covariance[f, g] * source
        store(slots, (program[step, 0], 0), value)
    return value


@inlined
def _combine_fields(
    fields: Singles,
    start: int,
    count: int,
    covariance: Singles,
    program: Ints,
    mixture: Singles,
    slots: Singles,
    out: Singles,
) -> None:
    """Put the Wick product of `count` cells into `out[0]`, and their mixture G into `out[1]`."""
    for i in range(0, count, LANES):
        mixed = fill_single(0)
        for f in range(len(mixture)):
            mixed = mixed + mixture[f] * load(fields, (f, start + i))
        store(out, (0, i), _wick(fields, start + i, covariance, program, slots))
        store(out, (1, i), mixed)


@inlined
def _sum_cells(
    products: Singles, mixed: Singles, steps: int, cells: int, volatility: Floats, sums: Singles
) -> None:
    """Over the cells of each step: the sums of the product, of the floored volatility, and of G."""
    for i in range(0, steps, LANES):
        total = variances = values = fill_single(0)
        for cell in range(cells):
            total = total + cell_of_steps(products, i, cells, cell)
            g = cell_of_steps(mixed, i, cells, cell)
            values = values + g
            variances = variances + cell_volatility(volatility, g * g)
        store(sums, (0, i), total)
        store(sums, (1, i), variances)
        store(sums, (2, i), values)


@kernel(
    "void(u8[::1], i8[::1], i8, i8, f8[:, :], f4[:, :, ::1], f4[:, :, :, ::1], f4[:, :, :, ::1],"
    " f4[:, ::1], i8[:, ::1], f4[::1], i8, f8, f4[::1], f8[::1], f8, f8, f4[::1])"
)
def generalized_steps(
    key: Words,
    replicates: Ints,
    depth: int,
    start: int,
    out: Floats,
    root: Singles,
    taps: Singles,
    last_taps: Singles,
    covariance: Singles,
    program: Ints,
    mixture: Singles,
    cells: int,
    scale: float,
    residual_taps: Singles,
    volatility: Floats,
    share: float,
    total_variance: float,
    weights: Singles,
) -> None:
    """Write the steps from `start` on into `out`, over (replicate, step). It needs two fields.

    Step i has the `cells` cells from (i + reach) cells, so that no index is negative.
    """
    reach = len(residual_taps) // 2
    length = tile_length(out.shape[1], cells)
    most_steps = length + 2 * reach + 2 * LANES
    room = most_steps * cells + max(root.shape[1], root.shape[2]) + SPARE
    # Spare lanes read what lies past the values, and stray denormal numbers would slow them.
    levels = np.zeros((2, len(mixture), room), np.float32)
    white = np.zeros(room, np.float32)
    shaped = np.zeros(most_steps + SPARE, np.float32)
    sums = np.zeros((3, most_steps), np.float32)
    slots = np.ones((len(program) + 1, LANES), np.float32)  # slot 0 keeps its 1
    bounds = np.empty((2, depth + 1), np.int64)
    fields = levels[depth % 2]
    # The level above the fields is spent once they are drawn, so its rows are used again.
    combined = levels[(depth + 1) % 2]

    for row in range(len(replicates)):
        replicate = replicates[row]
        for begin in range(0, out.shape[1], length):
            target = out[row, begin : begin + length]
            first = start + begin
            steps = len(target) + 2 * reach  # with the innovations on both sides
            count = steps * cells
            at = draw_fields(
                key, replicate, depth, first * cells, count,
                root, taps, last_taps, bounds, white, levels,
            )  # fmt: skip
            _combine_fields(fields, at, count, covariance, program, mixture, slots, combined)
            _sum_cells(combined[0], combined[1], steps, cells, volatility, sums)

            skipped = fill_normals(key, replicate, PLAIN_STREAM, first, steps, white)
            plain = white[skipped:]
            skipped = fill_normals(key, replicate, SHAPED_STREAM, first, steps, shaped)
            finer = shaped[skipped:]
            make_innovations(sums, steps, plain, finer, share, total_variance, weights)
            finish_steps(sums[0, reach:], sums[1], residual_taps, scale, sums[2], target)
