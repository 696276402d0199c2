"""The fields Y_f(u) = sum_k Z_f(k) Phi_f(u - k), and the integral of their Wick product.

Lengths are in cells, and values are for the paper's kernel.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from hermsim_core.arrays import Floats, Ints
from hermsim_core.farima import Farima, sequences
from hermsim_core.kernels.field import cell_integrals, weighted_integrals
from hermsim_core.kernels.lanes import PAD
from hermsim_core.kernels.wick import wick_program
from hermsim_core.meyer import fractional_scaling
from hermsim_core.noise import Noise
from hermsim_core.processes import Process
from hermsim_core.theory.covariances import fgn_covariance
from hermsim_core.theory.quadratures import Quadrature, add, covariance, field_covariance

REACH = 24
# Beyond this lag the projection's covariance is the true one, to about 1e-7 of a cell's variance.
MEMORY = 48
_NODES = 4
_FINE_NODES = 12
_NO_VOLATILITY = np.zeros((0, 0))


def _quadrature(process: Process, at: Floats, weights: Floats, reach: int) -> Quadrature:
    shifts = reach - np.arange(2 * reach + 1)
    taps = np.stack([fractional_scaling(delta, at, shifts) for delta in process._deltas])
    # The translates of Phi add up to 1. Truncation must not change that, as Z has a large mean.
    taps += (1 - taps.sum(axis=2, keepdims=True)) / taps.shape[2]
    return Quadrature(weights, np.ascontiguousarray(taps), -reach)


def cell_quadrature(
    process: Process, low: float = 0.0, high: float = 1.0, nodes: int = _NODES
) -> Quadrature:
    """Gauss-Legendre over a part of cell 0."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    half = (high - low) / 2
    return _quadrature(process, low + half * (points + 1), half * weights, REACH)


def midpoint_quadrature(process: Process) -> Quadrature:
    """Two evenly spaced nodes and short filters: a quarter of the work, for sums of many cells.

    The fields are band-limited, so the rule's errors in neighbouring cells nearly cancel.
    """
    return _quadrature(process, np.array([0.25, 0.75]), np.full(2, 0.5), REACH // 2)


def node_covariance(process: Process, cell: Quadrature) -> Floats:
    """E[Y_f Y_g] at each node: (node, f, g)."""
    fields = range(len(process._deltas))
    entry = functools.partial(field_covariance, process._deltas, cell, cell, [0])
    table = np.array([[entry(f, g)[0].diagonal() for g in fields] for f in fields])
    return np.ascontiguousarray(table.transpose(2, 0, 1))


class Field:
    """The integral of the Wick product over cells: how to sample it, and what it misses."""

    def __init__(
        self, process: Process, rule: Callable[[Process], Quadrature] = cell_quadrature
    ) -> None:
        self.process, self.rule = process, rule
        self.cell = rule(process)
        self.covariance = node_covariance(process, self.cell)
        self.program = wick_program(len(process._deltas))

    @functools.cached_property
    def farima(self) -> Farima:
        return sequences(self.process._deltas)

    def block(self, noise: Noise, depth: int, start: int, count: int) -> Floats:
        """The FARIMA values behind `count` cells from `start`."""
        return self.farima.block(noise, depth, start + self.cell.offset, count + self.cell.span - 1)

    def integrals(
        self,
        z: Floats,
        count: int,
        mixture: Floats = _NO_VOLATILITY,
        polynomial: Floats = _NO_VOLATILITY,
    ) -> Floats:
        """The integrals over the cells of a block, as `cell_integrals` gives them."""
        cell, order = self.cell, self.process.order
        return cell_integrals(
            z,
            count,
            cell.taps,
            cell.weights,
            self.covariance,
            order,
            self.program,
            mixture,
            polynomial,
        )

    def residual(self) -> Floats:
        """The true autocovariance of the cells less the projection's, at lags 0 to `MEMORY`."""
        lags = np.arange(MEMORY + 1)
        true = self.process._kernel_variance * fgn_covariance(self.process.hurst, lags)
        return true - covariance(self.process, self.cell, self.cell, lags)

    def over(self, start: float, stop: float) -> Quadrature:
        """The integral from `start` to `stop`."""
        parts = []
        for n in range(math.floor(start), math.ceil(stop)):
            low, high = max(start - n, 0.0), min(stop - n, 1.0)
            part = self.cell if high - low == 1 else cell_quadrature(self.process, low, high)
            parts.append(part.moved(n))
        return add(parts)

    def loss(self, start: float, length: float) -> float:
        """E (X - X_J)^2 over an interval, which is the variance that the projection lacks."""
        process, residual = self.process, self.residual()
        # Each further cell of a long interval adds the same amount, and nothing at order 1.
        slope = 0.0 if process.order == 1 else max(2 * residual.sum() - residual[0], 0.0)
        extra = max(math.floor(length) - MEMORY, 0)
        start, length = start % 1, length - extra
        if start == 0 and length % 1 == 0:
            counts = np.maximum(length - np.arange(MEMORY + 1), 0)
            short = 2 * counts @ residual - length * residual[0]
        else:
            part = self.over(start, start + length)
            true = process._kernel_variance * length ** (2 * process.hurst)
            short = true - covariance(process, part, part)[0]
        return max(float(short), 0.0) + extra * float(slope)


class Bulge:
    """How far the integral over the head of a cell is from its share of the whole cell's."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.fine = cell_quadrature(field.process, nodes=_FINE_NODES)
        self.covariance = node_covariance(field.process, self.fine)
        legendre = np.polynomial.legendre
        basis = np.linalg.inv(
            legendre.legvander(legendre.leggauss(_FINE_NODES)[0], _FINE_NODES - 1)
        )
        # The constant term integrates to the share, and the others to 0 over the whole cell.
        basis[0] = 0
        self.antiderivatives = legendre.legint(basis, lbnd=-1) / 2

    def __call__(self, z: Floats, cells: Ints, fractions: Floats) -> Floats:
        """Values over (replicate, entry), for these cells of a block."""
        weights = np.zeros((_FINE_NODES, len(cells) + PAD))
        weights[:, : len(cells)] = np.polynomial.legendre.legval(
            2 * fractions - 1, self.antiderivatives
        )
        gather = np.pad(np.add.outer(np.arange(self.fine.span), cells).ravel(), (0, PAD))
        order, program = self.field.process.order, self.field.program
        values = weighted_integrals(
            z.take(gather, axis=2), self.fine.taps, weights, self.covariance, order, program
        )
        return values[:, : len(cells)]
