"""The default method: the projection, plus noise for the details that it leaves out."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats, Ints
from hermsim_core.checks import MAX_CELLS, InputError, whole
from hermsim_core.farima import SPAN, depth_for, sequences
from hermsim_core.field import REACH, Field, cell_quadrature, midpoint_quadrature
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import moving_sum
from hermsim_core.methods.base import Demand, Method, Plan, streaming_seconds
from hermsim_core.noise import RESIDUAL_STREAM, Noise
from hermsim_core.processes import Process
from hermsim_core.residual import Volatility, gaussian_moving_average, moving_average
from hermsim_core.theory import moments
from hermsim_core.theory.quadratures import add, variance_of_runs
from hermsim_core.tiling import step_sums, windows

MAX_OVERSAMPLE = 2**20
# From this many cells to a step the midpoint rule will do, as the noise is fitted to the rule.
_MIDPOINT_FROM = 8


@dataclass(frozen=True)
class Compensated(Method):
    """The projection on `oversample` cells to a step, plus noise for the missing details.

    The covariance is exact at every lag. More cells bring the skewness and kurtosis of a step
    closer to the true ones, at a cost in proportion: 16 gives about 1% at H = 0.6. At order 1 the
    path is exact fractional Brownian motion, and `oversample` plays no part.

    >>> Compensated()
    Compensated(oversample=16)
    """

    oversample: int = 16

    name: ClassVar[str] = "compensated"

    def __post_init__(self) -> None:
        oversample = whole("oversample", self.oversample, 1, MAX_OVERSAMPLE)
        object.__setattr__(self, "oversample", oversample)

    def _cells_per_step(self, process: Process) -> int:
        return 1 if process.order == 1 else self.oversample

    def demand(self, process: Process, grid: Grid) -> Demand:
        cells = (grid.steps + 8) * self._cells_per_step(process)
        if cells > MAX_CELLS:
            raise InputError(
                f"oversample = {self.oversample} with steps = {grid.steps} makes {cells:.3g} "
                f"cells, and the limit is 2^{MAX_CELLS.bit_length() - 1}. Lower one of them."
            )
        return Demand(streaming_seconds(process, grid, cells, 220 * len(process._deltas)))

    def plan(self, process: Process, grid: Grid) -> Plan:
        if process.order == 1:
            return _GaussianPlan(process, grid)
        return _Plan(process, grid, self.oversample)

    def variance_share(self, process: Process, grid: Grid, start: int, stop: int) -> float:
        size, steps = self._cells_per_step(process), stop - start
        field, true = _field(process, size), _true_variance(process, steps * size)
        return 1 - field.loss(0, steps * size) / true + _noise_variance(field, size, steps) / true

    def error_share(self, process: Process, grid: Grid) -> float:
        # Three orthogonal parts: what X_J lacks, the rule's distance from X_J, and the noise.
        size = self._cells_per_step(process)
        cells, exact, used = grid.steps * size, Field(process), _field(process, size)
        error, true = exact.loss(0, cells), _true_variance(process, cells)
        if used.rule is not exact.rule:
            gap = add([exact.cell, used.cell.moved(0, -1.0)])
            error += variance_of_runs(process, [(1.0, gap, range(cells))])
        return error / true + _noise_variance(used, size, grid.steps) / true

    def step_shape(self, process: Process, grid: Grid, step: int) -> tuple[float, float]:
        size = self.oversample
        if 12 * size * len(process._deltas) > 2 * moments.MAX_NODES:
            return math.nan, math.nan
        plan = _Plan(process, grid, size)
        squares, middle = plan.taps**2, len(plan.taps) // 2
        reach = middle - int(np.argmax(squares >= 1e-6 * squares.sum()))
        around = plan.field.over(-reach * size, (reach + 1) * size)
        loadings = moments.loadings(process._deltas, around)
        nodes = size * len(plan.field.cell.weights)
        own = slice(reach * nodes, (reach + 1) * nodes)
        projected = moments.Vertex(around.weights[own], loadings[:, own], process._labels)
        varying = []
        if plan.volatility is not None:
            cells = (2 * reach + 1) * size
            mixture = np.tile(plan.volatility.mixture, (cells, 1))
            standardised = np.einsum("nf,fnk->nk", mixture, loadings)[None]
            shares = np.repeat(squares[middle - reach : middle + reach + 1], size) / size
            # The floor gives the variance terms of every degree, but they fall off quickly.
            for degree in range(2, 2 * process.order + 9, 2):
                weights = np.outer(shares, plan.volatility.hermite_coefficients(degree)).ravel()
                varying.append(moments.Vertex(weights, standardised, (0,) * degree))
        return moments.shape(projected, float(squares.sum()), varying)


def _field(process: Process, oversample: int) -> Field:
    return Field(process, midpoint_quadrature if oversample >= _MIDPOINT_FROM else cell_quadrature)


def _true_variance(process: Process, cells: int) -> float:
    return float(process._kernel_variance * float(cells) ** (2 * process.hurst))


def _noise_variance(field: Field, oversample: int, steps: int) -> float:
    """The variance that the noise adds over this many steps."""
    taps = (
        gaussian_moving_average(field.process.hurst)
        if field.process.order == 1
        else moving_average(field, oversample)
    )
    # Past the length of the taps, each further step adds the square of their sum.
    short = min(steps, len(taps))
    return float(np.sum(np.convolve(taps, np.ones(short)) ** 2) + (steps - short) * taps.sum() ** 2)


def _depth(cells: int, halo: int) -> int:
    """A depth at which one root cell covers the path, and the root window its halo."""
    return depth_for(max(cells, -(-(cells + halo + REACH + 2) // SPAN)))


class _GaussianPlan:
    def __init__(self, process: Process, grid: Grid) -> None:
        cell, scale = cell_quadrature(process, nodes=8), process._scale(grid.t_max / grid.steps)
        self.farima = sequences(process._deltas)
        self.cell_taps = scale * (cell.weights @ cell.taps[0])
        self.taps = scale * gaussian_moving_average(process.hurst)
        self.depth = _depth(grid.steps, 0)

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        reach = len(self.taps) // 2
        for rows, first, last in windows(noise, start, stop, 1):
            count = last - first
            z = self.farima.block(noise[rows], self.depth, first - REACH, count + 2 * REACH)
            white = noise[rows].normals(RESIDUAL_STREAM, first - reach, count + 2 * reach)
            np.add(
                moving_sum(z.reshape(len(z), -1), self.cell_taps, count)[:, :count],
                moving_sum(white, self.taps, count)[:, :count],
                out=out[rows, first - start : last - start],
            )


class _Plan:
    def __init__(self, process: Process, grid: Grid, oversample: int) -> None:
        self.field, self.oversample = _field(process, oversample), oversample
        self.taps = moving_average(self.field, oversample)
        self.volatility = Volatility(self.field) if process.order > 2 else None
        self.depth = _depth(grid.steps * oversample, len(self.taps) // 2 * oversample)
        self.scale = process._scale(grid.t_max / (grid.steps * oversample))

    def _tile(
        self, noise: Noise, start: int, count: int, _: Ints, __: Floats
    ) -> tuple[Floats, None]:
        z, v = self.field.block(noise, self.depth, start, count), self.volatility
        extra = () if v is None else (v.mixture, v.polynomial)
        return self.field.integrals(z, count, *extra), None

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        reach = len(self.taps) // 2
        # The innovations on both sides of a window need the fields too, if their variance varies.
        halo, channels = (0, 1) if self.volatility is None else (reach, 2)
        for rows, first, last in windows(noise, start, stop, self.oversample):
            count = last - first
            positions = self.oversample * np.arange(first - halo, last + halo + 1.0)
            sums = step_sums(self._tile, noise[rows], positions, channels)
            white = noise[rows].normals(RESIDUAL_STREAM, first - reach, count + 2 * reach)
            if self.volatility is not None:
                white[:, : count + 2 * reach] *= np.sqrt(sums[:, 1] / self.oversample)
            total = sums[:, 0, halo : halo + count] + moving_sum(white, self.taps, count)[:, :count]
            np.multiply(total, self.scale, out=out[rows, first - start : last - start])
