"""The number, the scale and the cost of the unit cells on which the methods work."""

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
    """The cells in a step. At order 1 one cell is exact, so more would only cost time."""
    return 1 if process.order == 1 else oversample


def oversampled_cells(process: HermiteProcess, grid: Grid, oversample: int) -> int:
    """The number of cells in a path and a few steps around it. Too many are an error."""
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
    """The estimated time for a path on Meyer's transform.

    `operations` is the number of multiplications that a cell takes after the transform.
    """
    normal = 4  # nanoseconds, like the figures below
    transform = 200 * len(process.deltas)
    per_cell = normal + (transform + operations) / 20  # multiplications in a nanosecond
    coarse_levels = 2000  # they cost as much as this many cells
    per_step = 10
    return 1e-9 * ((cells + coarse_levels) * per_cell + per_step * grid.steps)
