"""Steps of `Lattice`, one tile at a time, from the root's normals to the output.

A tile is in single precision, which doubles the lanes. Its rounding is a hundredth of the filters'
own error, and no product is fused with a sum, so every processor gives the same bits.

The field has unit variance here. The symbols are those of "Lattice" in docs/mathematics.md.
"""

from typing import Any

import numpy as np

from hermsim_core.kernels.box_muller import SPARE, fill_normals
from hermsim_core.kernels.compiler import compiled_once, inlined, kernel
from hermsim_core.kernels.lanes import SINGLE_LANES as LANES
from hermsim_core.kernels.lanes import (
    convert,
    fill_single,
    load,
    load_every,
    maximum,
    sqrt,
    store,
    store_alternating,
)
from hermsim_core.support.arrays import Floats, Ints, Singles, Words

Lanes = Any

# Streams from 0 up hold the details of each level.
ROOT_STREAM = -1
PLAIN_STREAM = -2  # the normals N, which enter the innovations as they are
SHAPED_STREAM = -3  # the normals N', which give the innovations their shape
# A tile's arrays fit into the second-level cache, and its coarse levels cost little.
_TILE_CELLS = 2**14
_FEWEST_TILE_STEPS = 128


@inlined
def _draw_root(root: Singles, white: Singles, start: int, count: int, out: Singles) -> None:
    """out[i] = sum_k root[k, start + i] white[k]"""
    for i in range(0, count, LANES):
        total = fill_single(0)
        for k in range(len(root)):
            total = total + white[k] * load(root, (k, start + i))
        store(out, i, total)


@inlined
def _refine(taps: Singles, coarse: Singles, white: Singles, count: int, out: Singles) -> None:
    """out[2i + p] = sum_k taps[k, 0, p] coarse[i + k] + taps[k, 1, p] white[i + k]"""
    for i in range(0, count, LANES):
        even = odd = fill_single(0)
        for k in range(len(taps)):
            z = load(coarse, i + k)
            e = load(white, i + k)
            even = even + (taps[k, 0, 0] * z + taps[k, 1, 0] * e)
            odd = odd + (taps[k, 0, 1] * z + taps[k, 1, 1] * e)
        store_alternating(out, 2 * i, even, odd)


@compiled_once
def draw_fields(
    key: Words,
    replicate: int,
    depth: int,
    start: int,
    count: int,
    root: Singles,
    taps: Singles,
    last_taps: Singles,
    bounds: Ints,
    white: Singles,
    levels: Singles,
) -> int:
    """Put `count` cells of each field into `levels[depth % 2]`, and give the position of `start`.

    The fields share their normals. The root and the taps have the field as their first axis.
    """
    fields = root.shape[0]
    root_normals = root.shape[1]
    # Level j needs the indices from low[j] up to high[j]: half of those of the next level, and
    # the neighbours that the filters reach.
    low = bounds[0]
    high = bounds[1]
    low[depth] = start
    high[depth] = start + count
    for j in range(depth, 0, -1):
        halo = (last_taps.shape[1] if j == depth else taps.shape[1]) - 1
        low[j - 1] = low[j] // 2
        high[j - 1] = (high[j] + 1) // 2 + halo

    if low[0] < 0 or high[0] > root_normals // fields:
        raise IndexError("the cells lie outside the root window")
    fill_normals(key, replicate, ROOT_STREAM, 0, root_normals, white)
    for f in range(fields):
        _draw_root(root[f], white, low[0], high[0] - low[0], levels[0, f])
    for j in range(depth):
        own = last_taps if j == depth - 1 else taps
        n = high[j] - low[j]
        at = fill_normals(key, replicate, j, low[j], n, white)
        # A refined row starts at an even index, which may be one before the first needed.
        skip = low[j] % 2 if j else 0
        pairs = n - own.shape[1] + 1
        for f in range(fields):
            _refine(own[f], levels[j % 2, f, skip:], white[at:], pairs, levels[(j + 1) % 2, f])
    return start % 2


@inlined
def _hermite(squared_roots: Singles, is_odd: bool, g: Lanes, square: Lanes) -> Lanes:
    """The Hermite polynomial He_d(g), as a product over its roots, in which nothing cancels."""
    product = g if is_odd else fill_single(1)
    for k in range(len(squared_roots)):
        product = product * (square - squared_roots[k])
    return product


@inlined
def _even_polynomial(coefficients: Floats, square: Lanes) -> Lanes:
    """A polynomial in x^2, by Horner's rule. Its terms cancel, so it is summed in doubles."""
    wide = convert(square, np.float64)
    total = coefficients[0] * wide + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * wide + coefficients[k]
    return convert(total, np.float32)


@inlined
def cell_volatility(volatility: Floats, square: Lanes) -> Lanes:
    """A cell's part of V, floored at 0."""
    if len(volatility) == 1:  # at order 2
        return fill_single(volatility[0])
    return maximum(_even_polynomial(volatility, square), 0.0)


@inlined
def cell_of_steps(values: Singles, step: int, cells: int, cell: int) -> Lanes:
    """The value in one cell of each step, from this step on."""
    at = step * cells + cell
    # The compiler does better with a stride that it knows, so it is told the default.
    return load_every(values, at, 4) if cells == 4 else load_every(values, at, cells)


@inlined
def _sum_cells(
    field: Singles,
    steps: int,
    cells: int,
    is_odd: bool,
    squared_roots: Singles,
    volatility: Floats,
    sums: Singles,
) -> None:
    """Over the cells of each step: the sums of He_d(G), of the floored volatility, and of G."""
    for i in range(0, steps, LANES):
        powers = variances = values = fill_single(0)
        for cell in range(cells):
            g = cell_of_steps(field, i, cells, cell)
            square = g * g
            values = values + g
            powers = powers + _hermite(squared_roots, is_odd, g, square)
            variances = variances + cell_volatility(volatility, square)
        store(sums, (0, i), powers)
        store(sums, (1, i), variances)
        store(sums, (2, i), values)


@inlined
def _finer_shape(mean: Lanes, normal: Lanes, weights: Singles) -> Lanes:
    """S / sd(S | G), where S is the sum over r from 2 of weights[r] He_(d-r)(mean) He_r(normal).

    Clenshaw's recurrence sums it from r = d down, as the degree in the standardised mean rises.
    """
    order = len(weights) - 1
    lower_hermite = fill_single(1)
    hermite = mean
    latest = fill_single(0)
    later = fill_single(weights[order])
    variance = later * later
    for r in range(order - 1, 1, -1):
        term = weights[r] * hermite
        variance = variance * (r + 1) + term * term  # He_r has the variance r!
        current = term + normal * later - (r + 1) * latest
        latest = later
        later = current
        higher_hermite = mean * hermite - (order - r) * lower_hermite
        lower_hermite = hermite
        hermite = higher_hermite
    # The recurrence's last two rounds, whose terms are 0.
    shape = (normal * normal - 1) * later - 2 * normal * latest
    return shape / sqrt(2 * variance)


@inlined
def make_innovations(
    sums: Singles,
    steps: int,
    plain: Singles,
    shaped: Singles,
    share: float,
    total_variance: float,
    weights: Singles,
) -> None:
    """Turn the volatility in `sums` into the innovations eta."""
    rest = np.sqrt(1 - share * share)
    standardising = 1 / np.sqrt(total_variance)
    for i in range(0, steps, LANES):
        shape = _finer_shape(standardising * load(sums, (2, i)), load(shaped, i), weights)
        mixed = share * shape + rest * load(plain, i)
        store(sums, (1, i), sqrt(load(sums, (1, i))) * mixed)


@inlined
def finish_steps(
    own: Singles, innovations: Singles, taps: Singles, scale: float, scratch: Singles, out: Floats
) -> None:
    """out[i] = scale (own[i] + sum_k taps[k] innovations[i + k])"""
    for i in range(0, len(out), LANES):
        total = fill_single(0)
        for k in range(len(taps)):
            total = total + taps[k] * load(innovations, i + k)
        store(scratch, i, total)
    for i in range(len(out)):
        out[i] = scale * (np.float64(own[i]) + scratch[i])


@inlined
def tile_length(steps: int, cells: int) -> int:
    """The steps in a tile, for a window of this many steps."""
    # Tiles have equal lengths, so that a short remainder does not pay for all the coarse levels.
    longest = max(_TILE_CELLS // cells, _FEWEST_TILE_STEPS)
    tiles = max(1, round(steps / longest))
    return -(-steps // tiles)  # rounded up


@kernel(
    "void(u8[::1], i8[::1], i8, i8, f8[:, :], f4[:, ::1], f4[:, :, ::1], f4[:, :, ::1], i8, f8,"
    " f4[::1], f4[::1], f8[::1], f8, f8, f4[::1])"
)
def lattice_steps(
    key: Words,
    replicates: Ints,
    depth: int,
    start: int,
    out: Floats,
    root: Singles,
    taps: Singles,
    last_taps: Singles,
    cells: int,
    scale: float,
    residual_taps: Singles,
    squared_roots: Singles,
    volatility: Floats,
    share: float,
    total_variance: float,
    weights: Singles,
) -> None:
    """Write the steps from `start` on into `out`, over (replicate, step).

    Step i has the `cells` cells from (i + reach) cells, so that no index is negative.
    """
    order = len(weights) - 1
    reach = len(residual_taps) // 2
    length = tile_length(out.shape[1], cells)
    most_steps = length + 2 * reach + 2 * LANES
    room = most_steps * cells + root.shape[1] + SPARE
    # Spare lanes read what lies past the values, and stray denormal numbers would slow them.
    levels = np.zeros((2, 1, room), np.float32)
    white = np.zeros(room, np.float32)
    shaped = np.zeros(most_steps + SPARE, np.float32)
    sums = np.zeros((3, most_steps), np.float32)
    bounds = np.empty((2, depth + 1), np.int64)
    # There is one field, so its axis has the length 1.
    roots = root.reshape((1, *root.shape))
    early = taps.reshape((1, *taps.shape))
    last = last_taps.reshape((1, *last_taps.shape))

    for row in range(len(replicates)):
        replicate = replicates[row]
        for begin in range(0, out.shape[1], length):
            target = out[row, begin : begin + length]
            first = start + begin
            steps = len(target) + 2 * reach  # with the innovations on both sides
            at = draw_fields(
                key, replicate, depth, first * cells, steps * cells,
                roots, early, last, bounds, white, levels,
            )  # fmt: skip
            field = levels[depth % 2, 0, at:]
            plain = white
            if len(residual_taps):
                skipped = fill_normals(key, replicate, PLAIN_STREAM, first, steps, white)
                plain = white[skipped:]
            own = field[reach:]
            if order > 1:
                skipped = fill_normals(key, replicate, SHAPED_STREAM, first, steps, shaped)
                _sum_cells(field, steps, cells, order % 2 == 1, squared_roots, volatility, sums)
                finer = shaped[skipped:]
                make_innovations(sums, steps, plain, finer, share, total_variance, weights)
                own = sums[0, reach:]
                plain = sums[1]
            finish_steps(own, plain, residual_taps, scale, sums[2], target)
