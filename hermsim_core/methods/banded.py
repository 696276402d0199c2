"""The paper's simulation process."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats, Ints
from hermsim_core.band import Band, BandKernel, nodes_per_cell, operations, tuple_count
from hermsim_core.checks import MAX_LEVEL, InputError, between, flag, whole
from hermsim_core.farima import sequences
from hermsim_core.field import cell_quadrature
from hermsim_core.grid import Grid
from hermsim_core.methods.base import (
    WORKING_MEMORY,
    Demand,
    Method,
    Plan,
    depth_of_level,
    streaming_seconds,
)
from hermsim_core.methods.projection import Projection
from hermsim_core.noise import Noise
from hermsim_core.processes import Process
from hermsim_core.theory import moments
from hermsim_core.theory.covariances import joint_farima_matrix, symmetric_root
from hermsim_core.theory.quadratures import Run, variance_of_runs
from hermsim_core.tiling import snap, step_sums, windows

MAX_WIDTH = 4096
# Tuples that spread further than this carry less than 1e-5 of the variance.
_ANALYSED_WIDTH = 32


def _power_of_two(exponent: float) -> float:
    """2^exponent, where 0.3 * 10 and the like count as the whole numbers that they stand for."""
    return 2.0 ** (round(exponent) if abs(exponent - round(exponent)) < 1e-12 else exponent)


@dataclass(frozen=True)
class Banded(Method):
    """S_J of Ayache, Hamonier and Loosveldt, on 2^level cells per unit of time.

    It keeps the tuples of indices that spread over at most 2^(epsilon level) cells and lie at
    least 2^(-a level) inside [0, t]. `a` is in (1/2, 1). With `interpolate` the path is the paper's
    piecewise linear one, and without it the step function. The paper's figures have
    `epsilon=1e-4`, for which paths of order 3 come out 25% too large.

    >>> Banded(level=20).width
    16
    """

    level: int = 20
    a: float = 0.75
    epsilon: float = 0.2
    interpolate: bool = True

    name: ClassVar[str] = "banded"
    remedy: ClassVar[str] = f"Raise level or epsilon, or lower steps. {Method.remedy}"

    def __post_init__(self) -> None:
        vars(self).update(
            level=whole("level", self.level, 0, MAX_LEVEL),
            a=between("a", self.a, 0.5, 1),
            epsilon=between("epsilon", self.epsilon, 0, math.inf),
            interpolate=flag("interpolate", self.interpolate),
        )

    @property
    def width(self) -> int:
        """The band's width, floor(2^(epsilon level))."""
        return math.floor(_power_of_two(min(self.epsilon * self.level, 62)))

    @property
    def _margin(self) -> float:
        """How many cells are left out at each end of [0, t]."""
        return _power_of_two(self.level * (1 - self.a))

    def _useful_width(self, process: Process, grid: Grid) -> int:
        return 0 if process.order == 1 else min(self.width, math.ceil(grid.cells(self.level)))

    def _positions(self, grid: Grid, indices: Floats) -> Floats:
        """How many steps of the walk the path has taken at these indices of the grid."""
        margin, cells = self._margin, snap(grid.cells(self.level) / grid.steps * indices)
        taken = cells - (margin + math.ceil(margin) - 1)
        if not self.interpolate:
            return np.maximum(np.floor(taken), 0)
        # The first piece runs from time 0 to the knot m_0, whose value is 0 unless m_0 is kept.
        return np.maximum(taken, np.minimum(cells / (2 * margin), 1) if margin % 1 == 0 else 0)

    def demand(self, process: Process, grid: Grid) -> Demand:
        cells, width = grid.cells(self.level), self._useful_width(process, grid)
        if width > MAX_WIDTH:
            raise InputError(
                f"epsilon = {self.epsilon} at level = {self.level} makes a band of width "
                f"{width:,}, and the limit is {MAX_WIDTH:,}. Lower epsilon, or use Projection, "
                "which has no band."
            )
        nodes = 320 * nodes_per_cell(process.order)
        tables = 8.0 * (width + 1) * (2 * nodes + width) * (len(process._deltas) ** 2 + 3)
        seconds = streaming_seconds(process, grid, cells, min(operations(process, width)))
        return Demand(seconds, WORKING_MEMORY + tables)

    def plan(self, process: Process, grid: Grid) -> Plan:
        return _Plan(self, process, grid)

    def band_gain(self, process: Process, grid: Grid) -> float:
        return Band(process, min(self._useful_width(process, grid), 256)).gain()

    def _runs(self, process: Process, grid: Grid, start: int, stop: int) -> list[Run]:
        """An increment of the path, with the walk's first step at index 0."""
        band = Band(process, min(self._useful_width(process, grid), _ANALYSED_WIDTH), 1e-9)
        begin, end = self._positions(grid, np.array([start, stop], float))
        low, high, full = int(begin), int(end), band.step(band.width)
        runs: list[Run] = [(1.0, full, range(max(low, band.width), high))]
        if low < min(high, band.width):
            runs.append((1.0, band.opening(min(high, band.width)), range(1)))
            runs += [(-1.0, band.opening(low), range(1))] if low else []
        heads = {low: -(begin % 1)}
        heads[high] = heads.get(high, 0.0) + end % 1
        for n, factor in heads.items():
            runs.append((factor, full if n >= band.width else band.step(n), range(n, n + 1)))
        return runs

    def _true_variance(self, process: Process, grid: Grid, steps: int) -> float:
        length = grid.cells(self.level) * steps / grid.steps
        return float(process._kernel_variance * length ** (2 * process.hurst))

    def variance_share(self, process: Process, grid: Grid, start: int, stop: int) -> float:
        variance = variance_of_runs(process, self._runs(process, grid, start, stop))
        return variance / self._true_variance(process, grid, stop - start)

    def error_share(self, process: Process, grid: Grid) -> float:
        # The path lies in the space that X_J projects on, so its error splits in two.
        cells, first = grid.cells(self.level), math.ceil(self._margin)
        last = math.floor(cells) - first
        runs = self._runs(process, grid, 0, grid.steps)
        runs.append((-1.0, cell_quadrature(process, nodes=8), range(-first, last)))
        if cells % 1:
            runs.append((-1.0, cell_quadrature(process, 0, cells % 1, 8), range(last, last + 1)))
        inside = variance_of_runs(process, runs) / self._true_variance(process, grid, grid.steps)
        return inside + Projection(self.level).error_share(process, grid)

    def step_shape(self, process: Process, grid: Grid, step: int) -> tuple[float, float]:
        begin, end = self._positions(grid, np.array([step, step + 1], float))
        width, count = self._useful_width(process, grid), math.ceil(end) - int(begin)
        if not 0 < count * tuple_count(process, width) <= moments.MAX_NODES // 4:
            return math.nan, math.nan
        backs, weights = Band(process, width).tuples()
        n = int(begin) + np.arange(count)[:, None]
        shares = (np.minimum(end, n + 1) - np.maximum(begin, n)) * (backs.max(axis=1) <= n)
        indices = (np.arange(count)[:, None, None] + width - backs).reshape(-1, process.order)
        root = symmetric_root(joint_farima_matrix(process._deltas, count + width))
        loadings = root[indices.T + (count + width) * np.array(process._labels)[:, None]]
        labels = tuple(range(process.order))
        return moments.shape(moments.Vertex((shares * weights).ravel(), loadings, labels))


class _Plan:
    def __init__(self, method: Banded, process: Process, grid: Grid) -> None:
        self.method, self.grid = method, grid
        self.farima = sequences(process._deltas)
        self.kernel = BandKernel(Band(process, method._useful_width(process, grid)))
        self.depth = depth_of_level(method.level, grid)
        self.scale = process._scale(2.0**-method.level)

    def _tile(
        self, noise: Noise, start: int, count: int, split: Ints, fractions: Floats
    ) -> tuple[Floats, Floats | None]:
        halo, first = self.kernel.band.width, math.ceil(self.method._margin)
        z = self.farima.block(noise, self.depth, first + start - halo, count + halo)
        steps = self.kernel(z, start, count)
        return steps, fractions * steps[:, 0, split]

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        per_step = self.grid.cells(self.method.level) / self.grid.steps
        for rows, first, last in windows(noise, start, stop, per_step):
            positions = self.method._positions(self.grid, np.arange(first, last + 1.0))
            sums = step_sums(self._tile, noise[rows], positions)
            np.multiply(sums[:, 0], self.scale, out=out[rows, first - start : last - start])
