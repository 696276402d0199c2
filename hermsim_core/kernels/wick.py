"""The Wick product of Gaussian values at any order, which is (2.9) of the paper."""

import functools
from typing import Any

import numpy as np

from hermsim_core.kernels.compiler import inlined
from hermsim_core.kernels.lanes import fill, fma, load, store
from hermsim_core.support.arrays import Floats, Ints


@functools.cache
def wick_program(fields: int) -> Ints:
    """Instructions for :Y_f W: = Y_f :W: - sum_g E[Y_f Y_g] :W without Y_g:.

    A row (target, source, f, g) sets a slot to Y_f times the source if g < 0, and else subtracts
    E[Y_f Y_g] times the source. Slot 0 holds 1, and the last row finishes the whole product.
    """
    slots: dict[tuple[int, ...], int] = {(): 0}
    rows: list[tuple[int, int, int, int]] = []

    def slot(factors: tuple[int, ...]) -> int:
        if factors not in slots:
            f, *rest = factors
            sources = [(slot(tuple(x for x in rest if x != g)), g) for g in (-1, *rest)]
            slots[factors] = len(slots)
            rows.extend((slots[factors], source, f, g) for source, g in sources)
        return slots[factors]

    slot(tuple(range(fields)))
    return np.array(rows, np.int64)


def wick_program_of(labels: tuple[int, ...]) -> Ints:
    """The instructions for a product in which factor n is the field `labels[n]`."""
    program = wick_program(len(labels)).copy()
    factors = program[:, 2:]
    factors[:] = np.where(factors < 0, -1, np.take(labels, factors))
    return program


@inlined
def wick(
    y: Floats, row: int, covariance: Floats, entry: int, order: int, program: Ints, slots: Floats
) -> Any:
    """The Wick product of the lanes `y[row, f]`, whose covariance is `covariance[entry]`.

    One field stands for `order` equal factors, whose product is a Hermite polynomial.
    """
    if y.shape[1] == 1:
        x = load(y, (row, 0, 0))
        variance = covariance[entry, 0, 0]
        previous = fill(1.0)
        current = x
        for n in range(1, order):  # :x^(n+1): = x :x^n: - n variance :x^(n-1):
            following = fma(x, current, (-n * variance) * previous)
            previous = current
            current = following
        return current
    value = fill(1.0)
    store(slots, (0, 0), value)
    for step in range(len(program)):
        target = program[step, 0]
        source = load(slots, (program[step, 1], 0))
        f = program[step, 2]
        g = program[step, 3]
        if g < 0:
            value = load(y, (row, f, 0)) * source
        else:
            value = fma(-covariance[entry, f, g], source, value)
        store(slots, (target, 0), value)
    return value
