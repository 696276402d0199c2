"""The default method: the projection, plus noise for the details that it leaves out.

See "Compensated" in docs/mathematics.md.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.gaussian.noise import Noise, Stream, padded_normals
from hermsim_core.gaussian.transform import SPAN, depth_for, sequences
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import moving_sum
from hermsim_core.methods.base import Demand, Method, Plan
from hermsim_core.methods.parts.cells import (
    cells_per_step,
    oversampled_cells,
    path_scale,
    streaming_seconds,
    true_variance,
)
from hermsim_core.methods.parts.field import (
    OPERATIONS_A_FIELD,
    REACH,
    Field,
    cell_quadrature,
    midpoint_quadrature,
)
from hermsim_core.methods.parts.lattice_law import OWN_SHAPE_FROM, needs_own_volatility
from hermsim_core.methods.parts.residual import Volatility, gaussian_moving_average, moving_average
from hermsim_core.methods.parts.tiling import Cuts, Tile, step_sums, windows
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_OVERSAMPLE
from hermsim_core.support.values import settle, whole
from hermsim_core.theory import moments
from hermsim_core.theory.quadratures import Run, add, variance_of_runs

# From this many cells to a step the midpoint rule will do, as the noise is fitted to the rule.
_MIDPOINT_FROM = 8
# Innovations with less than this share of the noise's variance do not shape a step.
_NEGLIGIBLE_SHARE = 1e-6
# The volatility is judged as that of `Lattice` with this many cells, which is the same Hermite
# process's. The error is about as large, and more cells hardly lower it.
_JUDGED_CELLS = 4


@dataclass(frozen=True)
class Compensated(Method):
    """The projection on a few cells to a step, plus noise for the missing details.

    The covariance is exact at every lag. At order 1 the path is exact fractional Brownian motion.
    From order 3, exponents that are far apart get a warning, as they need `Lattice(16)`.

    Parameters
    ----------
    oversample : int
        Cells to a step. More bring the skewness and kurtosis of a step closer to the true ones, at
        a cost in proportion: 16 gives about 1% at H = 0.6. It plays no part at order 1.

    Examples
    --------
    >>> exact = hs.accuracy(hs.Hermite(2, 0.6), hs.Compensated(oversample=32))
    >>> round(exact.step_variance_share, 4)
    1.0
    """

    oversample: int = 16

    name: ClassVar[str] = "compensated"

    def __post_init__(self) -> None:
        settle(self, oversample=whole("oversample", self.oversample, 1, MAX_OVERSAMPLE))

    def demand(self, process: HermiteProcess, grid: Grid) -> Demand:
        cells = oversampled_cells(process, grid, self.oversample)
        operations = OPERATIONS_A_FIELD * len(process.deltas)
        return Demand(streaming_seconds(process, grid, cells, operations))

    def plan(self, process: HermiteProcess, grid: Grid) -> Plan:
        if process.order == 1:
            return _GaussianPlan(process, grid)
        return _Plan(process, grid, self.oversample)

    def variance_share(self, process: HermiteProcess, grid: Grid, start: int, stop: int) -> float:
        size = cells_per_step(process, self.oversample)
        steps = stop - start
        field = _field(process, size)
        true = true_variance(process, steps * size)
        lost = field.loss(0, steps * size) / true
        added = _noise_variance(field, size, steps) / true
        return 1 - lost + added

    def error_share(self, process: HermiteProcess, grid: Grid) -> float:
        # Three orthogonal parts: what X_J lacks, the rule's distance from X_J, and the noise.
        size = cells_per_step(process, self.oversample)
        cells = grid.steps * size
        exact = Field(process)
        used = _field(process, size)
        error = exact.loss(0, cells)
        if used.rule is not exact.rule:
            gap = add([exact.cell, used.cell.moved(0, factor=-1.0)])
            error += variance_of_runs(process, [Run(1.0, gap, range(cells))])
        error += _noise_variance(used, size, grid.steps)
        return error / true_variance(process, cells)

    def caveat(self, process: HermiteProcess) -> str | None:
        """A warning for the "Exponents that are far apart" of docs/methods.md."""
        if not needs_own_volatility(process, _JUDGED_CELLS):
            return None
        return (
            f"With {self}, a step of {process} may be off by more than 5% in its skewness or "
            "kurtosis, or by more than 0.007 in its distribution function. The exponents are far "
            f"apart, so more cells hardly help. Use Lattice({OWN_SHAPE_FROM})."
        )

    def step_shape(self, process: HermiteProcess, grid: Grid, step: int) -> tuple[float, float]:
        # The steps around it shape its noise, which makes about six nodes for each of its cells.
        if 6 * self.oversample * len(process.deltas) > moments.MAX_NODES:
            return moments.Shape()
        return _Plan(process, grid, self.oversample).step_shape()


def _field(process: HermiteProcess, oversample: int) -> Field:
    """The fields with the quadrature rule that suits this many cells to a step."""
    return Field(process, midpoint_quadrature if oversample >= _MIDPOINT_FROM else cell_quadrature)


def _noise_variance(field: Field, oversample: int, steps: int) -> float:
    """The variance that the noise adds over this many steps."""
    if field.process.order == 1:
        taps = gaussian_moving_average(field.process.hurst)
    else:
        taps = moving_average(field, oversample)
    # Past the length of the taps, each further step adds the square of their sum.
    near = min(steps, len(taps))
    return float(np.sum(np.convolve(taps, np.ones(near)) ** 2) + (steps - near) * taps.sum() ** 2)


def _depth(cells: int, halo: int) -> int:
    """A depth at which one root cell covers the path, and the root window its halo."""
    furthest = cells + halo + REACH + 2
    return depth_for(max(cells, math.ceil(furthest / SPAN)))


class _GaussianPlan:
    """At order 1 a cell's integral is linear in the FARIMA values, so it is one filter."""

    def __init__(self, process: HermiteProcess, grid: Grid) -> None:
        cell = cell_quadrature(process, nodes=8)
        scale = path_scale(process, grid.dt)
        self.farima = sequences(process.deltas)
        self.cell_taps = scale * (cell.weights @ cell.taps[0])
        self.taps = scale * gaussian_moving_average(process.hurst)
        self.depth = _depth(grid.steps, halo=0)

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        reach = len(self.taps) // 2
        for window in windows(noise, start, stop, out, cells_per_step=1):
            count = window.steps
            z = self.farima.block(window.noise, self.depth, window.first - REACH, count + 2 * REACH)
            projected = moving_sum(z.reshape(len(z), -1), self.cell_taps, count)
            white = padded_normals(
                window.noise, Stream.RESIDUAL, window.first - reach, count + 2 * reach
            )
            residual = moving_sum(white, self.taps, count)
            np.add(projected[:, :count], residual[:, :count], out=window.out)


class _Plan:
    """The plan from order 2: the projection summed over each step, plus the residual noise."""

    def __init__(self, process: HermiteProcess, grid: Grid, oversample: int) -> None:
        self.field = _field(process, oversample)
        self.oversample = oversample
        self.taps = moving_average(self.field, oversample)
        self.reach = len(self.taps) // 2
        # At order 2 the missing details have a constant variance.
        self.volatility = Volatility(self.field) if process.order > 2 else None
        self.depth = _depth(grid.steps * oversample, halo=self.reach * oversample)
        self.scale = path_scale(process, grid.t_max / (grid.steps * oversample))

    def _tile(self, noise: Noise, start: int, count: int, cuts: Cuts) -> Tile:
        z = self.field.block(noise, self.depth, start, count)
        if self.volatility is None:
            return Tile(self.field.integrals(z, count))
        volatility = self.volatility
        return Tile(self.field.integrals(z, count, volatility.mixture, volatility.polynomial))

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        varies = self.volatility is not None
        # The innovations on both sides of a window need the fields too, if their variance varies.
        halo = self.reach if varies else 0
        for window in windows(noise, start, stop, out, self.oversample):
            count = window.steps
            borders = np.arange(window.first - halo, window.last + halo + 1.0)
            sums = step_sums(self._tile, window.noise, self.oversample * borders, 1 + varies)
            projected = sums[:, 0, halo : halo + count]

            drawn = count + 2 * self.reach
            white = padded_normals(window.noise, Stream.RESIDUAL, window.first - self.reach, drawn)
            if varies:
                white[:, :drawn] *= np.sqrt(sums[:, 1] / self.oversample)
            residual = moving_sum(white, self.taps, count)[:, :count]
            np.multiply(projected + residual, self.scale, out=window.out)

    def step_shape(self) -> moments.Shape:
        """The exact shape of a step, whose noise is Gaussian given the fields."""
        process = self.field.process
        size = self.oversample
        squares = self.taps**2
        skipped = int(np.argmax(squares >= _NEGLIGIBLE_SHARE * squares.sum()))
        reach = self.reach - skipped
        around = self.field.over(-reach * size, (reach + 1) * size)
        loadings = moments.loadings(process.deltas, around)
        nodes = size * len(self.field.cell.weights)
        own = slice(reach * nodes, (reach + 1) * nodes)
        projected = moments.Vertex(around.weights[own], loadings[:, own], process.labels)

        varying = []
        if self.volatility is not None:
            mixture = np.tile(self.volatility.mixture, ((2 * reach + 1) * size, 1))
            standardised = np.einsum("nf,fnk->nk", mixture, loadings)[None]
            shares = np.repeat(squares[skipped : len(squares) - skipped], size) / size
            # The floor gives the variance terms of every degree, but they fall off quickly.
            for degree in range(2, 2 * process.order + 9, 2):
                weights = np.outer(shares, self.volatility.hermite_coefficients(degree)).ravel()
                varying.append(moments.Vertex(weights, standardised, (0,) * degree))
        return moments.shape(projected, float(squares.sum()), varying)
