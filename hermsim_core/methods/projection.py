"""The paper's approximation process."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Demand, Method, Plan
from hermsim_core.methods.parts.cells import (
    depth_of_level,
    path_scale,
    streaming_seconds,
    true_variance,
)
from hermsim_core.methods.parts.field import OPERATIONS_A_FIELD, CutCorrection, Field
from hermsim_core.methods.parts.tiling import Cuts, Tile, snap, step_sums, windows
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_LEVEL
from hermsim_core.support.values import settle, whole
from hermsim_core.theory import moments

# A step that ends inside a cell costs as much as this many more cells.
_COST_OF_A_CUT = 16


class _Interval(NamedTuple):
    """An increment, in cells."""

    start: float  # within its first cell
    length: float


@dataclass(frozen=True)
class Projection(Method):
    """X_J of (2.12) in the paper: the orthogonal projection of the process on a level's cells.

    One seed is one Brownian motion at every level, so this is the method for measuring pathwise
    convergence. From order 2 it lacks a share of the variance that falls only like
    2^(-level (2H - 1)). Steps need not fall on cell borders.

    Parameters
    ----------
    level : int
        There are 2^level cells per unit of time. From 0 to 40.

    Examples
    --------
    >>> hs.simulate(hs.Hermite(2, 0.9), steps=16, method=hs.Projection(level=12), rng=1).shape
    (17,)
    """

    level: int = 16

    name: ClassVar[str] = "projection"
    remedy: ClassVar[str] = f"Raise level or lower steps. {Method.remedy}"

    def __post_init__(self) -> None:
        settle(self, level=whole("level", self.level, 0, MAX_LEVEL))

    def demand(self, process: HermiteProcess, grid: Grid) -> Demand:
        cells = grid.cells(self.level)
        if (cells / grid.steps) % 1:
            cells += _COST_OF_A_CUT * grid.steps
        operations = OPERATIONS_A_FIELD * len(process.deltas)
        return Demand(streaming_seconds(process, grid, cells, operations))

    def plan(self, process: HermiteProcess, grid: Grid) -> Plan:
        return _Plan(process, grid, self.level)

    def _interval(self, grid: Grid, start: int, stop: int) -> _Interval:
        per_step = grid.cells(self.level) / grid.steps
        begin, length = snap(per_step * np.array([start, stop - start]))
        return _Interval(begin % 1, length)

    def variance_share(self, process: HermiteProcess, grid: Grid, start: int, stop: int) -> float:
        return 1 - _lost_share(process, self._interval(grid, start, stop))

    def error_share(self, process: HermiteProcess, grid: Grid) -> float:
        # The projection is orthogonal, so its error is the variance that it lacks.
        return _lost_share(process, self._interval(grid, 0, grid.steps))

    def step_shape(self, process: HermiteProcess, grid: Grid, step: int) -> tuple[float, float]:
        interval = self._interval(grid, step, step + 1)
        field = Field(process)
        if interval.length * len(field.cell.weights) * len(process.deltas) > moments.MAX_NODES:
            return moments.Shape()
        part = field.over(interval.start, interval.start + interval.length)
        loadings = moments.loadings(process.deltas, part)
        return moments.shape(moments.Vertex(part.weights, loadings, process.labels))


def _lost_share(process: HermiteProcess, interval: _Interval) -> float:
    """The share of an increment's true variance that the projection lacks."""
    lost = Field(process).loss(interval.start, interval.length)
    return min(float(lost / true_variance(process, interval.length)), 1.0)


class _Plan:
    def __init__(self, process: HermiteProcess, grid: Grid, level: int) -> None:
        self.field = Field(process)
        self.cut_correction = CutCorrection(self.field)
        self.depth = depth_of_level(level, grid)
        self.cells_per_step = grid.cells(level) / grid.steps
        self.scale = path_scale(process, 2.0**-level)

    def _tile(self, noise: Noise, start: int, count: int, cuts: Cuts) -> Tile:
        z = self.field.block(noise, self.depth, start, count)
        cells = self.field.integrals(z, count)
        if not len(cuts.cells):
            return Tile(cells)
        shares = cuts.fractions * cells[:, 0, cuts.cells]
        return Tile(cells, heads=shares + self.cut_correction(z, cuts))

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        for window in windows(noise, start, stop, out, self.cells_per_step):
            positions = snap(self.cells_per_step * np.arange(window.first, window.last + 1.0))
            sums = step_sums(self._tile, window.noise, positions)
            np.multiply(sums[:, 0], self.scale, out=window.out)
