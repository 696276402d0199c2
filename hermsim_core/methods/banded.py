"""The paper's simulation process."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.transform import sequences
from hermsim_core.grid import Grid
from hermsim_core.methods.base import WORKING_MEMORY, Demand, Method, Plan
from hermsim_core.methods.parts.band import (
    Band,
    BandKernel,
    nodes_per_cell,
    operations,
    tuple_count,
)
from hermsim_core.methods.parts.cells import (
    depth_of_level,
    path_scale,
    streaming_seconds,
    true_variance,
)
from hermsim_core.methods.parts.field import cell_quadrature
from hermsim_core.methods.parts.tiling import Cuts, Tile, snap, step_sums, windows
from hermsim_core.methods.projection import Projection
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_LEVEL
from hermsim_core.support.values import flag, in_open_interval, settle, whole
from hermsim_core.theory import moments
from hermsim_core.theory.covariances import joint_farima_matrix, symmetric_root
from hermsim_core.theory.quadratures import Run, variance_of_runs

MAX_WIDTH = 4096
# Tuples that spread further than this carry less than 1e-5 of the variance.
_ANALYSED_WIDTH = 32
# The gain of a band this wide is 1 to rounding.
_WIDTH_OF_FULL_GAIN = 256
# The Riemann sum of a step covers at most this many cells.
_CELLS_OF_A_STEP = 320


def _power_of_two(exponent: float) -> float:
    """2^exponent, where 0.3 * 10 and the like count as the whole numbers that they stand for."""
    if abs(exponent - round(exponent)) < 1e-12:
        exponent = round(exponent)
    return float(2.0**exponent)


@dataclass(frozen=True)
class Banded(Method):
    """S_J of (2.22) in the paper: a random walk that keeps the tuples of indices in a band.

    Parameters
    ----------
    level : int
        There are 2^level cells per unit of time. From 0 to 40.
    a : float
        In (1/2, 1). A tuple is kept if it lies at least 2^(-a level) inside [0, t].
    epsilon : float
        Above 0. A tuple is kept if it spreads over at most 2^(epsilon level) cells. The paper's
        figures have 1e-4, for which paths of order 3 come out 25% too large.
    interpolate : bool
        Whether the path is the piecewise linear (2.26), or the step function (2.25).

    Examples
    --------
    >>> hs.Banded(level=20).width
    16
    """

    level: int = 20
    a: float = 0.75
    epsilon: float = 0.2
    interpolate: bool = True

    name: ClassVar[str] = "banded"
    remedy: ClassVar[str] = f"Raise level or epsilon, or lower steps. {Method.remedy}"

    def __post_init__(self) -> None:
        settle(
            self,
            level=whole("level", self.level, 0, MAX_LEVEL),
            a=in_open_interval("a", self.a, 0.5, 1),
            epsilon=in_open_interval("epsilon", self.epsilon, 0, math.inf),
            interpolate=flag("interpolate", self.interpolate),
        )

    @property
    def width(self) -> int:
        """The band's width, floor(2^(epsilon level)), as in (2.19) of the paper."""
        exponent = min(self.epsilon * self.level, 62)  # no path has more cells
        return math.floor(_power_of_two(exponent))

    def demand(self, process: HermiteProcess, grid: Grid) -> Demand:
        walk = _Walk(self, process, grid)
        if walk.width > MAX_WIDTH:
            raise InputError(
                f"epsilon = {self.epsilon} at level = {self.level} makes a band of width "
                f"{walk.width:,}, and the limit is {MAX_WIDTH:,}. Lower epsilon, or use "
                "Projection, which has no band."
            )
        nodes = _CELLS_OF_A_STEP * nodes_per_cell(process.order)
        one_table = 8.0 * (walk.width + 1) * (2 * nodes + walk.width)
        tables = len(process.deltas) ** 2 + 3  # one for each pair of fields, and scratch copies
        seconds = streaming_seconds(process, grid, walk.cells, min(operations(process, walk.width)))
        return Demand(seconds, WORKING_MEMORY + tables * one_table)

    def plan(self, process: HermiteProcess, grid: Grid) -> Plan:
        return _Plan(_Walk(self, process, grid))

    def band_gain(self, process: HermiteProcess, grid: Grid) -> float:
        width = min(_Walk(self, process, grid).width, _WIDTH_OF_FULL_GAIN)
        return Band(process, width).gain()

    def variance_share(self, process: HermiteProcess, grid: Grid, start: int, stop: int) -> float:
        walk = _Walk(self, process, grid)
        true = true_variance(process, walk.cells * (stop - start) / grid.steps)
        return variance_of_runs(process, walk.runs(start, stop)) / true

    def error_share(self, process: HermiteProcess, grid: Grid) -> float:
        # The path lies in the space that X_J projects on, so its error splits in two.
        walk = _Walk(self, process, grid)
        last = math.floor(walk.cells) - walk.first_index
        runs = walk.runs(0, grid.steps)
        runs.append(Run(-1.0, cell_quadrature(process, nodes=8), range(-walk.first_index, last)))
        if walk.cells % 1:
            head = cell_quadrature(process, 0, walk.cells % 1, nodes=8)
            runs.append(Run(-1.0, head, range(last, last + 1)))
        from_projection = variance_of_runs(process, runs) / true_variance(process, walk.cells)
        return from_projection + Projection(self.level).error_share(process, grid)

    def step_shape(self, process: HermiteProcess, grid: Grid, step: int) -> tuple[float, float]:
        walk = _Walk(self, process, grid)
        begin, end = walk.positions(np.array([step, step + 1], float))
        count = math.ceil(end) - int(begin)
        if not 0 < count * tuple_count(process, walk.width) <= moments.MAX_NODES // 4:
            return moments.Shape()

        # The step is a sum of Wick products of FARIMA values: one for each tuple of each move.
        tuples = Band(process, walk.width).tuples()
        moves = int(begin) + np.arange(count)[:, None]
        shares = np.minimum(end, moves + 1) - np.maximum(begin, moves)
        exists = tuples.backs.max(axis=1) <= moves  # the first moves reach back less far
        weights = (shares * exists * tuples.weights).ravel()

        size = count + walk.width
        indices = np.arange(count)[:, None, None] + walk.width - tuples.backs
        indices = indices.reshape(-1, process.order).T
        root = symmetric_root(joint_farima_matrix(process.deltas, size))
        loadings = root[indices + size * np.array(process.labels)[:, None]]
        return moments.shape(moments.Vertex(weights, loadings, tuple(range(process.order))))


class _Walk:
    """The random walk (2.25) against an output grid. Its steps are called moves here."""

    def __init__(self, method: Banded, process: HermiteProcess, grid: Grid) -> None:
        self.method = method
        self.process = process
        self.grid = grid
        self.cells = grid.cells(method.level)
        # The cells that (2.16) leaves out at each end of [0, t].
        self.margin = _power_of_two(method.level * (1 - method.a))
        self.first_index = math.ceil(self.margin)
        # A band cannot be wider than the path, and at order 1 there are no tuples to spread.
        self.width = 0 if process.order == 1 else min(method.width, math.ceil(self.cells))

    def positions(self, indices: Floats) -> Floats:
        """How many moves the walk has made at these indices of the grid."""
        cells = snap(self.cells / self.grid.steps * indices)
        made = cells - (self.margin + self.first_index - 1)
        if not self.method.interpolate:
            return np.maximum(np.floor(made), 0)
        # The first piece runs from time 0 to the knot m_0, whose value is 0 unless m_0 is kept.
        if self.margin % 1:
            return np.maximum(made, 0)
        return np.maximum(made, np.minimum(cells / (2 * self.margin), 1))

    def runs(self, start: int, stop: int) -> list[Run]:
        """An increment of the path, with the walk's first move at index 0."""
        band = Band(self.process, min(self.width, _ANALYSED_WIDTH), tolerance=1e-9)
        begin, end = self.positions(np.array([start, stop], float))
        low = int(begin)
        high = int(end)
        full_move = band.step(band.width)
        runs = [Run(1.0, full_move, range(max(low, band.width), high))]
        if low < min(high, band.width):  # some moves come before the band has its full width
            runs.append(Run(1.0, band.opening(min(high, band.width)), range(1)))
            if low:
                runs.append(Run(-1.0, band.opening(low), range(1)))
        # Interpolation takes a share of the moves in which the increment starts and ends.
        shares = {low: -(begin % 1)}
        shares[high] = shares.get(high, 0.0) + end % 1
        for n, share in shares.items():
            move = full_move if n >= band.width else band.step(n)
            runs.append(Run(share, move, range(n, n + 1)))
        return runs


class _Plan:
    def __init__(self, walk: _Walk) -> None:
        self.walk = walk
        self.farima = sequences(walk.process.deltas)
        self.kernel = BandKernel(Band(walk.process, walk.width))
        self.depth = depth_of_level(walk.method.level, walk.grid)
        self.scale = path_scale(walk.process, 2.0**-walk.method.level)

    def _tile(self, noise: Noise, start: int, count: int, cuts: Cuts) -> Tile:
        halo = self.walk.width
        z = self.farima.block(noise, self.depth, self.walk.first_index + start - halo, count + halo)
        moves = self.kernel(z, start, count)
        return Tile(moves, heads=cuts.fractions * moves[:, 0, cuts.cells])

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        cells_per_step = self.walk.cells / self.walk.grid.steps
        for window in windows(noise, start, stop, out, cells_per_step):
            positions = self.walk.positions(np.arange(window.first, window.last + 1.0))
            sums = step_sums(self._tile, window.noise, positions)
            np.multiply(sums[:, 0], self.scale, out=window.out)
