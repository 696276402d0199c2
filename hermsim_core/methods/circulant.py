"""The usual baseline: Hermite polynomials of fractional Gaussian noise."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise, Stream, padded_normals
from hermsim_core.grid import Grid
from hermsim_core.methods.base import WORKING_MEMORY, Demand, Method, Plan, require_support
from hermsim_core.methods.parts.cells import cells_per_step
from hermsim_core.processes import HermiteProcess, Process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_OVERSAMPLE
from hermsim_core.support.values import settle, whole
from hermsim_core.theory import moments
from hermsim_core.theory.covariances import fgn_covariance, symmetric_root

_MAX_CELLS = 2**30
_BYTES_A_CELL = 128
_LAGS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Circulant(Method):
    """Sums of He_order of Davies-Harte noise, scaled to the exact variance at `t_max`.

    It is exact at order 1. Above, it is here for comparison: at H = 0.6 a step of 16 cells has
    twice the true excess kurtosis at order 3. It needs equal `h`, and holds whole paths in memory.

    Parameters
    ----------
    oversample : int
        Cells to a step. It plays no part at order 1.

    Examples
    --------
    >>> hs.simulate(hs.Hermite(1, 0.3), steps=16, method=hs.Circulant(), rng=1).shape
    (17,)
    """

    oversample: int = 16

    name: ClassVar[str] = "circulant"
    remedy: ClassVar[str] = f"Raise oversample. {Method.remedy}"

    def __post_init__(self) -> None:
        settle(self, oversample=whole("oversample", self.oversample, 1, MAX_OVERSAMPLE))

    def supports(self, process: Process) -> bool:
        return isinstance(process, HermiteProcess) and process.has_equal_h

    def demand(self, process: HermiteProcess, grid: Grid) -> Demand:
        require_support(process, self)
        cells = grid.steps * cells_per_step(process, self.oversample)
        if cells > _MAX_CELLS:
            raise InputError(
                f"steps = {grid.steps} makes {cells:.3g} cells, and Circulant holds at most 2^30 "
                "in memory. Use Compensated, which streams."
            )
        memory = WORKING_MEMORY + _BYTES_A_CELL * cells
        return Demand(seconds=5e-5 + 7e-8 * cells, memory=memory, streams=False)

    def plan(self, process: HermiteProcess, grid: Grid) -> Plan:
        return _Plan(process, grid, cells_per_step(process, self.oversample))

    def variance_share(self, process: HermiteProcess, grid: Grid, start: int, stop: int) -> float:
        size = cells_per_step(process, self.oversample)
        part = _sum_variance(process, (stop - start) * size)
        total = _sum_variance(process, grid.steps * size)
        true_total_over_part = (grid.steps / (stop - start)) ** (2 * process.hurst)
        return float(part / total * true_total_over_part)

    def step_shape(self, process: HermiteProcess, grid: Grid, step: int) -> tuple[float, float]:
        if self.oversample > moments.MAX_NODES:
            return moments.Shape()
        cells = np.arange(self.oversample)
        root = symmetric_root(fgn_covariance(process.h[0], np.subtract.outer(cells, cells)))
        return moments.shape(moments.Vertex(np.ones(len(cells)), root[None], process.labels))


def _sum_variance(process: HermiteProcess, cells: int) -> float:
    """The variance of a sum of He_d of the noise: d! times the sum of its correlations^d."""
    if process.order == 1:
        return float(cells ** (2 * process.hurst))
    total = float(cells)
    for start in range(1, cells, _LAGS_AT_ONCE):
        lags = np.arange(start, min(start + _LAGS_AT_ONCE, cells))
        total += 2 * np.sum((cells - lags) * fgn_covariance(process.h[0], lags) ** process.order)
    return math.factorial(process.order) * total


class _Plan:
    """Davies and Harte's embedding of the covariance in a circulant matrix."""

    def __init__(self, process: HermiteProcess, grid: Grid, cells_per_step: int) -> None:
        from scipy.fft import next_fast_len

        self.order = process.order
        self.cells_per_step = cells_per_step
        cells = grid.steps * cells_per_step
        half = next_fast_len(cells, real=True)
        row = fgn_covariance(process.h[0], np.arange(half + 1))
        eigenvalues = np.fft.rfft(np.concatenate([row, row[-2:0:-1]])).real
        # The first and last frequencies are real, so their one normal carries all the variance.
        eigenvalues[[0, -1]] *= 2
        self.amplitudes = np.sqrt(np.maximum(eigenvalues, 0) * half)
        self.scale = math.sqrt(process.variance(grid.t_max) / _sum_variance(process, cells))

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        count = 2 * len(self.amplitudes)
        wanted = slice(start * self.cells_per_step, stop * self.cells_per_step)
        for row in range(len(noise)):
            white = padded_normals(noise[row : row + 1], Stream.CIRCULANT, 0, count)[0, :count]
            gaussian = np.fft.irfft(white.view(complex) * self.amplitudes)
            cells = special.eval_hermitenorm(self.order, gaussian[wanted])
            out[row] = self.scale * cells.reshape(-1, self.cells_per_step).sum(axis=1)
