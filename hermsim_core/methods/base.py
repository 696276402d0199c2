"""What the rest of hermsim knows about a method."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol

from hermsim_core.arrays import Floats
from hermsim_core.farima import depth_for
from hermsim_core.grid import Grid
from hermsim_core.noise import Noise
from hermsim_core.processes import Process

# The tiles, filters and tables of a method that streams, in bytes.
WORKING_MEMORY = 2**25


class Plan(Protocol):
    """All that can be computed before any noise is drawn."""

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        """Write steps `start` to `stop` of each replicate into `out`, over (replicate, step)."""


class Demand(NamedTuple):
    """What one path asks of a machine. The figures are a model, and the same everywhere."""

    seconds: float
    memory: float = WORKING_MEMORY
    streams: bool = True  # whether a window of a path costs only its own length


class Method(ABC):
    """A way to sample. Subclasses are frozen dataclasses whose fields are their options."""

    name: ClassVar[str]
    remedy: ClassVar[str] = "Use Compensated, the default, whose covariance is exact."

    @abstractmethod
    def demand(self, process: Process, grid: Grid) -> Demand:
        """Quickly estimate the cost, or raise `InputError` if this combination cannot be done."""

    @abstractmethod
    def plan(self, process: Process, grid: Grid) -> Plan: ...

    @abstractmethod
    def variance_share(self, process: Process, grid: Grid, start: int, stop: int) -> float:
        """The variance of the increment between two indices of the grid, over the true one."""

    def error_share(self, process: Process, grid: Grid) -> float:
        """E (path - X)^2 at t_max on one Brownian motion, over Var X. NaN if not known."""
        return math.nan

    def step_shape(self, process: Process, grid: Grid, step: int) -> tuple[float, float]:
        """The skewness and excess kurtosis of one step. NaN if not known."""
        return math.nan, math.nan

    def band_gain(self, process: Process, grid: Grid) -> float:
        return math.nan


def depth_of_level(level: int, grid: Grid) -> int:
    """How far a level lies below the root, whose one cell covers [0, 1] and [0, t_max]."""
    return level + depth_for(math.ceil(grid.t_max))


def streaming_seconds(process: Process, grid: Grid, cells: float, operations: float) -> float:
    """The time for a path of this many cells, each with these multiplications of its own."""
    per_cell = 4 + (200 * len(process._deltas) + operations) / 20
    return 1e-9 * ((cells + 2000) * per_cell + 10 * grid.steps)
