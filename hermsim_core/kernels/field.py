"""Integrals of the Wick product of the fields over cells."""

import numpy as np

from hermsim_core.kernels.compiler import inlined, kernel
from hermsim_core.kernels.lanes import LANES, PAD, fill, fma, load, maximum, store
from hermsim_core.kernels.wick import wick
from hermsim_core.support.arrays import Floats, Ints


@inlined
def _fields_at_nodes(z: Floats, row: int, i: int, stride: int, taps: Floats, y: Floats) -> None:
    """y[node, f] = sum_k taps[f, node, k] z[row, f, i + stride k], for an even number of nodes."""
    for f in range(taps.shape[0]):
        # Two nodes at a time, so that each value that is loaded is used twice.
        for node in range(0, taps.shape[1], 2):
            first = second = fill(0.0)
            for k in range(taps.shape[2]):
                value = load(z, (row, f, i + stride * k))
                first = fma(taps[f, node, k], value, first)
                second = fma(taps[f, node + 1, k], value, second)
            store(y, (node, f, 0), first)
            store(y, (node + 1, f, 0), second)


@kernel(
    "f8[:, :, ::1](f8[:, :, ::1], i8, f8[:, :, ::1], f8[::1], f8[:, :, ::1], i8, i8[:, ::1],"
    " f8[:, ::1], f8[:, ::1])"
)
def cell_integrals(
    z: Floats,
    count: int,
    taps: Floats,
    weights: Floats,
    covariance: Floats,
    order: int,
    program: Ints,
    mixture: Floats,
    polynomial: Floats,
) -> Floats:
    """Values over (replicate, channel, cell), in padded rows.

    Channel 0 is the integral of the Wick product. If `polynomial` has columns, channel 1 is the
    sum over nodes of max(0, polynomial[node](x^2)), with x = mixture[node] . Y(node).
    """
    fields, nodes, span = taps.shape
    if z.shape[2] < count + span - 1 + LANES:
        raise IndexError("the FARIMA block is too short")
    terms = polynomial.shape[1]
    out = np.empty((len(z), 2 if terms else 1, count + PAD))
    y = np.empty((nodes, fields, LANES))
    slots = np.empty((len(program) + 1, LANES))
    for row in range(len(z)):
        for i in range(0, count, LANES):
            _fields_at_nodes(z, row, i, 1, taps, y)
            integral = variance = fill(0.0)
            for node in range(nodes):
                product = wick(y, node, covariance, node, order, program, slots)
                integral = fma(weights[node], product, integral)
                if terms:
                    x = local = fill(0.0)
                    for f in range(fields):
                        x = fma(mixture[node, f], load(y, (node, f, 0)), x)
                    for power in range(terms - 1, -1, -1):
                        local = fma(local, x * x, polynomial[node, power])
                    variance = variance + maximum(local, 0.0)
            store(out, (row, 0, i), integral)
            if terms:
                store(out, (row, 1, i), variance)
    return out


@kernel("f8[:, ::1](f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], i8, i8[:, ::1])")
def weighted_integrals(
    windows: Floats, taps: Floats, weights: Floats, covariance: Floats, order: int, program: Ints
) -> Floats:
    """Integrals over scattered cells, each with its own weights[node, cell], in padded rows.

    `windows[replicate, f]` holds the first FARIMA value of every cell, then the second, and so on.
    """
    fields, nodes, span = taps.shape
    count = weights.shape[1] - PAD
    if windows.shape[2] < count * span + LANES:
        raise IndexError("the FARIMA windows are too short")
    out = np.empty((len(windows), count + PAD))
    y = np.empty((nodes, fields, LANES))
    slots = np.empty((len(program) + 1, LANES))
    for row in range(len(windows)):
        for i in range(0, count, LANES):
            _fields_at_nodes(windows, row, i, count, taps, y)
            integral = fill(0.0)
            for node in range(nodes):
                product = wick(y, node, covariance, node, order, program, slots)
                integral = fma(load(weights, (node, i)), product, integral)
            store(out, (row, i), integral)
    return out
