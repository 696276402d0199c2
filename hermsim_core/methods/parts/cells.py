"""Going between unit cells, on which methods work, and time."""

import math

from hermsim_core.checks import InputError
from hermsim_core.gaussian.transform import depth_for
from hermsim_core.grid import Grid
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.limits import MAX_CELLS


def path_scale(process: HermiteProcess, cell_length: float) -> float:
    """The factor from an integral over unit cells to the path: 2^(-JH) in (2.22) of the paper."""
    variance = process.kernel_variance if process.normalize else 1.0
    return float(cell_length**process.hurst / math.sqrt(variance))


def true_variance(process: HermiteProcess, cells: float) -> float:
    """The variance of the true integral over this many unit cells, for the paper's kernel."""
    return float(process.kernel_variance * float(cells) ** (2 * process.hurst))


def depth_of_level(level: int, grid: Grid) -> int:
    """How far a level lies below the root, whose one cell covers [0, 1] and [0, t_max]."""
    return level + depth_for(math.ceil(grid.t_max))


def cells_per_step(process: HermiteProcess, oversample: int) -> int:
    """At order 1 a step is exact with one cell, so oversampling would only cost time."""
    return 1 if process.order == 1 else oversample


def oversampled_cells(process: HermiteProcess, grid: Grid, oversample: int) -> int:
    """The cells of a path and of its halo of a few steps, if they are within the limit."""
    cells = (grid.steps + 8) * cells_per_step(process, oversample)
    if cells > MAX_CELLS:
        raise InputError(
            f"oversample = {oversample} with steps = {grid.steps} makes {cells:.3g} "
            f"cells, and the limit is 2^{MAX_CELLS.bit_length() - 1}. Lower one of them."
        )
    return cells


def streaming_seconds(
    process: HermiteProcess, grid: Grid, cells: float, operations: float
) -> float:
    """The time for a path on Meyer's transform, whose cells each take these multiplications."""
    normal = 4  # nanoseconds, like the figures below
    transform = 200 * len(process.deltas)
    per_cell = normal + (transform + operations) / 20  # multiplications in a nanosecond
    coarse_levels = 2000  # they cost as much as this many cells
    per_step = 10
    return 1e-9 * ((cells + coarse_levels) * per_cell + per_step * grid.steps)
