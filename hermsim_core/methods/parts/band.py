"""One step of the paper's random walk (2.25): the tuples of (2.19) whose largest index is m.

A product of `order` scaling functions is band-limited, by (2.6). So its integral over the line in
(2.22) is exactly a Riemann sum with more than 2 order / 3 nodes to a cell. That serves every order.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from hermsim_core.gaussian.meyer import fractional_scaling
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory.quadratures import Quadrature

# The product of scaling functions is negligible this many cells from the newest of them.
_CELLS_AFTER = 64
_MOST_CELLS_BEFORE = 256
_OPENING_MARGIN = 16
_TUPLES_AT_ONCE = 256


class Tuples(NamedTuple):
    """The tuples of a step."""

    backs: Ints  # (tuple, factor): how far each index lies before m
    weights: Floats  # the integral, times the number of orderings that a row stands for


def nodes_per_cell(order: int) -> int:
    return 2 * order // 3 + 1


def tuple_count(process: HermiteProcess, width: int) -> int:
    """The number of tuples in a step, counting the orderings of one as one if `h` are equal."""
    order = process.order
    if process.has_equal_h:
        return math.comb(width + order - 1, order - 1)
    return int((width + 1) ** order - width**order)


def _scaling_functions(process: HermiteProcess, shifts: Ints) -> Floats:
    """Phi_f(node + shift) over (field, node, column), for `shifts` over (cell, column)."""
    per_cell = nodes_per_cell(process.order)
    at = np.arange(per_cell) / per_cell
    values = np.stack([fractional_scaling(delta, at, shifts.ravel()) for delta in process.deltas])
    return values.reshape(len(process.deltas), -1, shifts.shape[1])


class Band:
    """The scaling functions of a step at the nodes of the Riemann sum: taps[field, node, back]."""

    def __init__(self, process: HermiteProcess, width: int, tolerance: float = 1e-14) -> None:
        self.process = process
        self.width = width
        self.weight = 1 / nodes_per_cell(process.order)
        if process.order == 1:
            # The only tuple is (m), and a scaling function integrates to 1.
            self.width = 0
            self.taps = np.ones((1, 1, 1))
            return
        cells = np.arange(-min(width + _CELLS_AFTER, _MOST_CELLS_BEFORE), _CELLS_AFTER)
        taps = _scaling_functions(process, np.add.outer(cells, np.arange(width + 1)))
        # Keep the nodes at which the product can exceed the tolerance. One factor is the newest.
        size = np.abs(taps).max(axis=0)
        bound = size[:, 0] * size.sum(axis=1) ** (process.order - 1)
        self.taps = np.ascontiguousarray(taps[:, bound > tolerance])

    def gain(self) -> float:
        """The sum of the integrals that a step keeps. It is 1 for an unlimited band."""
        factors = self.taps[list(self.process.labels)]
        with_newest = factors.sum(axis=2).prod(axis=0)
        without_newest = factors[:, :, 1:].sum(axis=2).prod(axis=0)
        return float(self.weight * (with_newest - without_newest).sum())

    def integrals(self, backs: Ints) -> Floats:
        """The integral of prod_l Phi_l(s + backs[l]) over the line, for rows that hold a 0."""
        by_back = self.taps.transpose(0, 2, 1)
        found = []
        for part in np.array_split(backs, 1 + len(backs) // _TUPLES_AT_ONCE):
            product = np.ones((len(part), by_back.shape[2]))
            for factor, field in enumerate(self.process.labels):
                product *= by_back[field, part[:, factor]]
            found.append(self.weight * product.sum(axis=1))
        return np.concatenate(found)

    def tuples(self) -> Tuples:
        """Every tuple of a step. If `h` are equal, one ordering stands for all."""
        order = self.process.order
        any_back = range(self.width + 1)
        rows: list[tuple[int, ...]] = []
        if not self.process.has_equal_h:
            # List each tuple once, by the first of its factors that is at m.
            for first in range(order):
                choices = [any_back[1:]] * first + [range(1)] + [any_back] * (order - 1 - first)
                rows.extend(itertools.product(*choices))
            backs = np.array(rows)
            return Tuples(backs, self.integrals(backs))
        for rest in itertools.combinations_with_replacement(any_back, order - 1):
            rows.append((0, *rest))
        repeats = [math.prod(math.factorial(row.count(back)) for back in set(row)) for row in rows]
        backs = np.array(rows)
        return Tuples(backs, self.integrals(backs) * math.factorial(order) / repeats)

    def step(self, reach: int) -> Quadrature:
        """Step m = 0, when it reaches back `reach` values: all tuples less those without m."""
        with_newest = self.taps[:, :, reach::-1]
        without_newest = with_newest * (np.arange(reach + 1) < reach)
        weights = np.repeat([self.weight, -self.weight], with_newest.shape[1])
        taps = np.concatenate([with_newest, without_newest], axis=1)
        return Quadrature(weights, taps, offset=-reach)

    def opening(self, count: int) -> Quadrature:
        """The sum of steps 0 to `count`, while the band still holds every tuple."""
        cells = np.arange(-_OPENING_MARGIN, count + _OPENING_MARGIN)
        taps = _scaling_functions(self.process, np.subtract.outer(cells, np.arange(count)))
        return Quadrature(np.full(taps.shape[1], self.weight), taps, offset=0)
