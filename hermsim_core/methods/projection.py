"""The paper's approximation process."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats, Ints
from hermsim_core.checks import MAX_LEVEL, whole
from hermsim_core.field import Bulge, Field
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Demand, Method, Plan, depth_of_level, streaming_seconds
from hermsim_core.noise import Noise
from hermsim_core.processes import Process
from hermsim_core.theory import moments
from hermsim_core.tiling import snap, step_sums, windows


@dataclass(frozen=True)
class Projection(Method):
    """X_J, the orthogonal projection of the process on 2^level cells per unit of time.

    One seed is one Brownian motion at every level, so this is the method for measuring pathwise
    convergence. From order 2 it lacks a share of the variance that falls only like
    2^(-level (2H - 1)). Steps need not fall on cell borders.

    >>> Projection(level=12)
    Projection(level=12)
    """

    level: int = 16

    name: ClassVar[str] = "projection"
    remedy: ClassVar[str] = f"Raise level or lower steps. {Method.remedy}"

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", whole("level", self.level, 0, MAX_LEVEL))

    def demand(self, process: Process, grid: Grid) -> Demand:
        cells = grid.cells(self.level)
        if (cells / grid.steps) % 1:
            cells += 16 * grid.steps
        return Demand(streaming_seconds(process, grid, cells, 220 * len(process._deltas)))

    def plan(self, process: Process, grid: Grid) -> Plan:
        return _Plan(process, grid, self.level)

    def _interval(self, grid: Grid, start: int, stop: int) -> tuple[float, float]:
        """Where an increment starts within its cell, and its length."""
        per_step = grid.cells(self.level) / grid.steps
        begin, length = snap(per_step * np.array([start, stop - start]))
        return begin % 1, length

    def variance_share(self, process: Process, grid: Grid, start: int, stop: int) -> float:
        return 1 - self._lost_share(process, *self._interval(grid, start, stop))

    def error_share(self, process: Process, grid: Grid) -> float:
        return self._lost_share(process, *self._interval(grid, 0, grid.steps))

    def _lost_share(self, process: Process, start: float, length: float) -> float:
        true = process._kernel_variance * length ** (2 * process.hurst)
        return min(float(Field(process).loss(start, length) / true), 1.0)

    def step_shape(self, process: Process, grid: Grid, step: int) -> tuple[float, float]:
        start, length = self._interval(grid, step, step + 1)
        field = Field(process)
        if length * len(field.cell.weights) * len(process._deltas) > moments.MAX_NODES:
            return math.nan, math.nan
        part = field.over(start, start + length)
        loadings = moments.loadings(process._deltas, part)
        return moments.shape(moments.Vertex(part.weights, loadings, process._labels))


class _Plan:
    def __init__(self, process: Process, grid: Grid, level: int) -> None:
        self.field = Field(process)
        self.bulge = Bulge(self.field)
        self.depth = depth_of_level(level, grid)
        self.per_step = grid.cells(level) / grid.steps
        self.scale = process._scale(2.0**-level)

    def _tile(
        self, noise: Noise, start: int, count: int, split: Ints, fractions: Floats
    ) -> tuple[Floats, Floats | None]:
        z = self.field.block(noise, self.depth, start, count)
        cells = self.field.integrals(z, count)
        if not len(split):
            return cells, None
        return cells, fractions * cells[:, 0, split] + self.bulge(z, split, fractions)

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        for rows, first, last in windows(noise, start, stop, self.per_step):
            positions = snap(self.per_step * np.arange(first, last + 1.0))
            sums = step_sums(self._tile, noise[rows], positions)
            np.multiply(sums[:, 0], self.scale, out=out[rows, first - start : last - start])
