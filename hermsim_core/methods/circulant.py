"""The usual baseline: Hermite polynomials of fractional Gaussian noise."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.arrays import Floats
from hermsim_core.checks import InputError, whole
from hermsim_core.grid import Grid
from hermsim_core.methods.base import WORKING_MEMORY, Demand, Method, Plan
from hermsim_core.methods.compensated import MAX_OVERSAMPLE
from hermsim_core.noise import CIRCULANT_STREAM, Noise
from hermsim_core.processes import Process
from hermsim_core.theory import moments
from hermsim_core.theory.covariances import fgn_covariance, symmetric_root

_MAX_CELLS = 2**30


@dataclass(frozen=True)
class Circulant(Method):
    """Sums of He_order of Davies-Harte noise, scaled to the exact variance at `t_max`.

    It is exact at order 1, where `oversample` plays no part. Above, it is here for comparison: at
    H = 0.6 a step of 16 cells has twice the true excess kurtosis at order 3. It needs equal `h`,
    and holds whole paths in memory.

    >>> Circulant(oversample=4)
    Circulant(oversample=4)
    """

    oversample: int = 16

    name: ClassVar[str] = "circulant"
    remedy: ClassVar[str] = f"Raise oversample. {Method.remedy}"

    def __post_init__(self) -> None:
        oversample = whole("oversample", self.oversample, 1, MAX_OVERSAMPLE)
        object.__setattr__(self, "oversample", oversample)

    def _cells_per_step(self, process: Process) -> int:
        return 1 if process.order == 1 else self.oversample

    def demand(self, process: Process, grid: Grid) -> Demand:
        if len(process._deltas) > 1:
            raise InputError(
                f"h = {process.h} is unequal, which Circulant cannot do. {Method.remedy}"
            )
        cells = grid.steps * self._cells_per_step(process)
        if cells > _MAX_CELLS:
            raise InputError(
                f"steps = {grid.steps} makes {cells:.3g} cells, and Circulant holds at most 2^30 "
                "in memory. Use Compensated, which streams."
            )
        return Demand(5e-5 + 7e-8 * cells, WORKING_MEMORY + 128 * cells, streams=False)

    def plan(self, process: Process, grid: Grid) -> Plan:
        return _Plan(process, grid, self._cells_per_step(process))

    def variance_share(self, process: Process, grid: Grid, start: int, stop: int) -> float:
        size = self._cells_per_step(process)
        part, total = (_sum_variance(process, n * size) for n in (stop - start, grid.steps))
        return float(part / total * (grid.steps / (stop - start)) ** (2 * process.hurst))

    def step_shape(self, process: Process, grid: Grid, step: int) -> tuple[float, float]:
        if self.oversample > moments.MAX_NODES:
            return math.nan, math.nan
        cells = np.arange(self.oversample)
        root = symmetric_root(fgn_covariance(process.h[0], np.subtract.outer(cells, cells)))
        return moments.shape(moments.Vertex(np.ones(len(cells)), root[None], process._labels))


def _sum_variance(process: Process, cells: int) -> float:
    """The variance of a sum of He_order of the noise."""
    if process.order == 1:
        return float(cells ** (2 * process.hurst))
    total = float(cells)
    for start in range(1, cells, 2**16):
        lags = np.arange(start, min(start + 2**16, cells))
        total += 2 * np.sum((cells - lags) * fgn_covariance(process.h[0], lags) ** process.order)
    return math.factorial(process.order) * total


class _Plan:
    def __init__(self, process: Process, grid: Grid, size: int) -> None:
        from scipy.fft import next_fast_len

        self.order, self.size, cells = process.order, size, grid.steps * size
        half = next_fast_len(cells, real=True)
        row = fgn_covariance(process.h[0], np.arange(half + 1))
        eigenvalues = np.fft.rfft(np.concatenate([row, row[-2:0:-1]])).real
        # The first and last frequencies are real, so their one normal carries all the variance.
        eigenvalues[[0, -1]] *= 2
        self.amplitudes = np.sqrt(np.maximum(eigenvalues, 0) * half)
        self.scale = math.sqrt(process.variance(grid.t_max) / _sum_variance(process, cells))

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        count = 2 * len(self.amplitudes)
        for row in range(len(noise)):
            white = noise[row : row + 1].normals(CIRCULANT_STREAM, 0, count)[0, :count]
            cells = np.fft.irfft(white.view(complex) * self.amplitudes)
            cells = special.eval_hermitenorm(
                self.order, cells[start * self.size : stop * self.size]
            )
            out[row] = self.scale * cells.reshape(-1, self.size).sum(axis=1)
