"""Increments that are spoilt as real data is."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise, Stream, padded_normals
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import running_sums
from hermsim_core.models.base import Failures, Model, failures_in
from hermsim_core.processes import Process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import in_closed_interval, settle


@dataclass(frozen=True)
class Contaminated(Model):
    """The process, with faults added to its increments.

    Sizes are in standard deviations of a step. The faults' randomness comes from the seed, for
    each replicate, so a larger share of outliers keeps those of a smaller one.

    Parameters
    ----------
    trend : float
        How far the mean of the increments rises, in a straight line, over the whole length.
    shift : float
        A jump in that mean.
    shift_at : float
        The share of the length at which it jumps. It is a share of the whole path, so a short
        prefix, such as a study's `sizes` take, may end before the jump.
    outliers : float
        The probability that an increment is an outlier.
    noise : float
        The standard deviation of Gaussian white noise on each increment.
    outlier_size : float
        What an outlier gains or loses, each with probability 1/2.

    Examples
    --------
    >>> options = {"steps": 4, "t_max": 4, "rng": 1}
    >>> clean = hs.simulate(hs.Hermite(2, 0.7), **options)
    >>> spoilt = hs.simulate(hs.Hermite(2, 0.7), model=hs.Contaminated(shift=2), **options)
    >>> (spoilt - clean).values.round(9).tolist()
    [0.0, 0.0, 0.0, 2.0, 4.0]
    """

    trend: float = 0.0
    shift: float = 0.0
    shift_at: float = 0.5
    outliers: float = 0.0
    noise: float = 0.0
    outlier_size: float = 10.0

    name: ClassVar[str] = "contaminated"

    def __post_init__(self) -> None:
        settle(
            self,
            trend=in_closed_interval("trend", self.trend),
            shift=in_closed_interval("shift", self.shift),
            shift_at=in_closed_interval("shift_at", self.shift_at, 0, 1),
            outliers=in_closed_interval("outliers", self.outliers, 0, 1),
            noise=in_closed_interval("noise", self.noise, 0),
            outlier_size=in_closed_interval("outlier_size", self.outlier_size),
        )

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        if not math.isfinite(process.step_variance(grid)):
            raise InputError(
                f"Contaminated sizes its faults by the variance of a step, which {process} does "
                "not give. Use another process, or give its class step_variance(self, grid)."
            )
        return grid

    def central_start(self) -> float:
        return 0.0

    def noise_scale(self, times: Floats, paths: Floats) -> Floats:
        return np.ones(len(paths))

    def drive(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Failures:
        unit = math.sqrt(process.step_variance(grid))
        position = np.arange(grid.steps) / grid.steps
        increments += unit * (self.trend * position + self.shift * (position >= self.shift_at))

        def normals(stream: Stream) -> Floats:
            return padded_normals(noise, stream, 0, grid.steps)[:, : grid.steps]

        if self.noise:
            increments += unit * self.noise * normals(Stream.ADDED_NOISE)
        if self.outliers:
            # Each tail of one normal holds half of the outliers, and gives them their sign.
            draws = normals(Stream.OUTLIERS)
            is_outlier = np.abs(draws) >= -special.ndtri(self.outliers / 2)
            increments += unit * self.outlier_size * np.sign(draws) * is_outlier
        out[:, 0] = 0
        out[:, 1:] = increments
        running_sums(out)
        return failures_in(out)
