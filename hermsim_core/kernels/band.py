"""Steps of the paper's random walk, from FARIMA values that start a band's width before them."""

import numpy as np

from hermsim_core.kernels.compiler import kernel
from hermsim_core.kernels.lanes import LANES, PAD, fill, fma, load, store
from hermsim_core.kernels.wick import wick
from hermsim_core.support.arrays import Floats, Ints


@kernel("f8[:, :, ::1](f8[:, :, ::1], i8, i8, f8, i8[:, ::1], i8[:, ::1], f8[::1])")
def band_by_polynomial(
    z: Floats, count: int, width: int, constant: float, groups: Ints, at: Ints, weights: Floats
) -> Floats:
    """Each step as a polynomial in the FARIMA values: (replicate, 1, step), in padded rows.

    Entry t stands for the value of field at[t, 0] that lies at[t, 1] into the step's window. A
    group (a, b, c) is the sum of entries a to b, with their weights, times entries b to c.
    """
    if z.shape[2] < count + width + LANES:
        raise IndexError("the FARIMA block is too short")
    out = np.empty((len(z), 1, count + PAD))
    for row in range(len(z)):
        for i in range(0, count, LANES):
            total = fill(constant)
            for group in range(len(groups)):
                first_summed = groups[group, 0]
                first_shared = groups[group, 1]
                end = groups[group, 2]
                term = fill(0.0)
                for t in range(first_summed, first_shared):
                    term = fma(weights[t], load(z, (row, at[t, 0], i + at[t, 1])), term)
                for t in range(first_shared, end):
                    term = term * load(z, (row, at[t, 0], i + at[t, 1]))
                total = total + term
            store(out, (row, 0, i), total)
    return out


@kernel("f8[:, :, ::1](f8[:, :, ::1], i8, i8, f8[:, :, ::1], f8, f8[:, :, ::1], i8, i8[:, ::1])")
def band_by_quadrature(
    z: Floats,
    first: int,
    count: int,
    taps: Floats,
    weight: float,
    covariance: Floats,
    order: int,
    program: Ints,
) -> Floats:
    """Each step as the fields' Wick product with the newest value, less the product without it.

    Step n of the walk reaches back min(n, width) values, and `first` is the first step's n. The
    first axis of `covariance` runs over (reach, node, with or without the newest value). Its other
    two axes are over the fields.
    """
    fields, nodes, size = taps.shape
    width = size - 1
    if z.shape[2] < count + width + LANES:
        raise IndexError("the FARIMA block is too short")
    out = np.empty((len(z), 1, count + PAD))
    y = np.empty((2, fields, LANES))  # the fields with the newest value, and without
    slots = np.empty((len(program) + 1, LANES))
    for row in range(len(z)):
        i = 0
        while i < count:
            reach = min(first + i, width)
            total = fill(0.0)
            for node in range(nodes):
                for f in range(fields):
                    older = fill(0.0)
                    for back in range(1, reach + 1):
                        older = fma(taps[f, node, back], load(z, (row, f, i + width - back)), older)
                    store(y, (0, f, 0), fma(taps[f, node, 0], load(z, (row, f, i + width)), older))
                    store(y, (1, f, 0), older)
                entry = 2 * (reach * nodes + node)
                with_newest = wick(y, 0, covariance, entry, order, program, slots)
                without_newest = wick(y, 1, covariance, entry + 1, order, program, slots)
                total = total + (with_newest - without_newest)
            store(out, (row, 0, i), weight * total)
            # While the band is still growing, only the first lane has the right reach.
            i += LANES if reach == width else 1
    return out
