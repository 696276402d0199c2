"""The fields Y_f(u) = sum_k Z_f(k) Phi_f(u - k), and the integral of their Wick product.

That integral is the paper's sum (2.12) over all tuples: see "The methods" in docs/mathematics.md.
Lengths are in cells, and values are for the paper's kernel.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from hermsim_core.gaussian.meyer import fractional_scaling
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.transform import Farima, sequences
from hermsim_core.kernels.field import cell_integrals, weighted_integrals
from hermsim_core.kernels.lanes import PAD
from hermsim_core.kernels.wick import wick_program
from hermsim_core.methods.parts.cells import true_variance
from hermsim_core.methods.parts.tiling import Cuts
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import fgn_covariance
from hermsim_core.theory.quadratures import Quadrature, add, covariance, field_covariance

# Phi is cut off this many cells from its centre.
REACH = 24
# Beyond this lag the projection's covariance is the true one, to about 1e-7 of a cell's variance.
MEMORY = 48
# The multiplications that one field takes in a cell: four nodes of 49 taps, and the product.
OPERATIONS_A_FIELD = 220
_NODES = 4
# The head of a cell is integrated through a polynomial, which needs more nodes.
_FINE_NODES = 12
_NO_VOLATILITY = np.zeros((0, 0))


def _quadrature(process: HermiteProcess, at: Floats, weights: Floats, reach: int) -> Quadrature:
    shifts = reach - np.arange(2 * reach + 1)
    taps = np.stack([fractional_scaling(delta, at, shifts) for delta in process.deltas])
    # The translates of Phi add up to 1. Truncation must not change that, as Z has a large mean.
    taps += (1 - taps.sum(axis=2, keepdims=True)) / len(shifts)
    return Quadrature(weights, np.ascontiguousarray(taps), offset=-reach)


def cell_quadrature(
    process: HermiteProcess, low: float = 0.0, high: float = 1.0, nodes: int = _NODES
) -> Quadrature:
    """Gauss-Legendre over a part of cell 0."""
    points, weights = legendre.leggauss(nodes)
    half = (high - low) / 2
    return _quadrature(process, low + half * (points + 1), half * weights, REACH)


def midpoint_quadrature(process: HermiteProcess) -> Quadrature:
    """Two evenly spaced nodes and short filters: a quarter of the work, for sums of many cells.

    The fields are band-limited, so the rule's errors in neighbouring cells nearly cancel.
    """
    return _quadrature(process, np.array([0.25, 0.75]), np.full(2, 0.5), REACH // 2)


def node_covariance(process: HermiteProcess, cell: Quadrature) -> Floats:
    """E[Y_f Y_g] at each node: (node, f, g)."""
    fields = len(process.deltas)
    table = np.empty((len(cell.weights), fields, fields))
    for f in range(fields):
        for g in range(fields):
            (between_nodes,) = field_covariance(process.deltas, cell, cell, [0], f, g)
            table[:, f, g] = between_nodes.diagonal()
    return table


class Field:
    """The integral of the Wick product over cells: how to sample it, and what it misses."""

    def __init__(
        self,
        process: HermiteProcess,
        rule: Callable[[HermiteProcess], Quadrature] = cell_quadrature,
    ) -> None:
        self.process = process
        self.rule = rule
        self.cell = rule(process)
        self.covariance = node_covariance(process, self.cell)
        self.program = wick_program(len(process.deltas))

    @functools.cached_property
    def farima(self) -> Farima:
        return sequences(self.process.deltas)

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
        return cell_integrals(
            z,
            count,
            self.cell.taps,
            self.cell.weights,
            self.covariance,
            self.process.order,
            self.program,
            mixture,
            polynomial,
        )

    def residual(self) -> Floats:
        """The true autocovariance of the cells less the projection's, at lags 0 to `MEMORY`."""
        lags = np.arange(MEMORY + 1)
        true = self.process.kernel_variance * fgn_covariance(self.process.hurst, lags)
        return true - covariance(self.process, self.cell, self.cell, lags)

    def over(self, start: float, stop: float) -> Quadrature:
        """The quadrature rule for the integral from `start` to `stop`."""
        parts = []
        for n in range(math.floor(start), math.ceil(stop)):
            low = max(start - n, 0.0)
            high = min(stop - n, 1.0)
            part = self.cell if high - low == 1 else cell_quadrature(self.process, low, high)
            parts.append(part.moved(n))
        return add(parts)

    def loss(self, start: float, length: float) -> float:
        """E (X - X_J)^2 over an interval, which is the variance that the projection lacks."""
        residual = self.residual()
        start %= 1
        # Past `MEMORY`, each further cell adds the same amount, and nothing at order 1.
        further_cells = max(math.floor(length) - MEMORY, 0)
        per_cell = 0.0 if self.process.order == 1 else 2 * residual.sum() - residual[0]
        length -= further_cells

        if start == 0 and length % 1 == 0:
            pairs_at_lag = np.maximum(length - np.arange(MEMORY + 1), 0)
            near = 2 * pairs_at_lag @ residual - length * residual[0]
        else:
            part = self.over(start, start + length)
            near = true_variance(self.process, length) - covariance(self.process, part, part)[0]
        # Rounding can make either negative.
        return max(float(near), 0.0) + further_cells * max(float(per_cell), 0.0)


class CutCorrection:
    """The correction to linear interpolation where a step ends inside a cell.

    It is the integral from the start of the cell up to the cut, less the same fraction of the
    integral over the whole cell.
    """

    def __init__(self, field: Field) -> None:
        self.field = field
        self.fine = cell_quadrature(field.process, nodes=_FINE_NODES)
        self.covariance = node_covariance(field.process, self.fine)
        nodes, _ = legendre.leggauss(_FINE_NODES)
        # From values at the nodes to the coefficients of the Legendre series through them.
        to_series = np.linalg.inv(legendre.legvander(nodes, _FINE_NODES - 1))
        # The constant term integrates to the share, and the others to 0 over the whole cell.
        to_series[0] = 0
        self.antiderivatives = legendre.legint(to_series, lbnd=-1) / 2

    def __call__(self, z: Floats, cuts: Cuts) -> Floats:
        """The corrections over (replicate, cut), for a block of FARIMA values."""
        count = len(cuts.cells)
        weights = np.zeros((_FINE_NODES, count + PAD))
        weights[:, :count] = legendre.legval(2 * cuts.fractions - 1, self.antiderivatives)
        needed = np.add.outer(np.arange(self.fine.span), cuts.cells).ravel()
        gathered = z.take(np.pad(needed, (0, PAD)), axis=2)
        values = weighted_integrals(
            gathered,
            self.fine.taps,
            weights,
            self.covariance,
            self.field.process.order,
            self.field.program,
        )
        return values[:, :count]
