"""The global minimum of a contrast that may have several local ones."""

from collections.abc import Callable

import numpy as np

from hermsim_core.support.arrays import Flags, Floats, Ints

# From the numbers of some rows and an H for each, the values of their contrasts and the slopes.
Contrast = Callable[[Ints, Floats], tuple[Floats, Floats]]

# This many halvings narrow a cell of 0.1 to 6e-6, over which the slope is a straight line to about
# 1e-10.
_HALVINGS = 14
# What is known of a point, along the first axis of an array of points.
_HURST, _VALUE, _SLOPE = range(3)


def _points(contrast: Contrast, rows: Ints, hursts: Floats) -> Floats:
    """An array whose three rows are H, the value of the contrast and its slope."""
    return np.array([hursts, *contrast(rows, hursts)])


def _holds_a_minimum(left: Floats, right: Floats) -> Flags:
    """Whether the contrast must dip between two points: it falls from the lower of them."""
    is_left_lower = left[_VALUE] < right[_VALUE]
    falls_from_lower = np.where(is_left_lower, left[_SLOPE] < 0, right[_SLOPE] > 0)
    return np.asarray(falls_from_lower | _turns(left, right))


def _turns(left: Floats, right: Floats) -> Flags:
    """Whether the slope changes from negative to positive between two points."""
    return np.asarray((left[_SLOPE] < 0) & (right[_SLOPE] >= 0))


def _local_minima(contrast: Contrast, rows: Ints, left: Floats, right: Floats) -> Floats:
    """The H of a minimum between each pair of points."""
    for _ in range(_HALVINGS):
        middle = _points(contrast, rows, (left[_HURST] + right[_HURST]) / 2)
        # Close to a minimum the values differ only by rounding, so a turn of the slope decides.
        is_on_left = _turns(left, middle) | (
            _holds_a_minimum(left, middle) & ~_turns(middle, right)
        )
        left = np.where(is_on_left, left, middle)
        right = np.where(is_on_left, middle, right)
    share = np.full(len(rows), 0.5)
    np.divide(left[_SLOPE], left[_SLOPE] - right[_SLOPE], out=share, where=_turns(left, right))
    return np.asarray(left[_HURST] + share * (right[_HURST] - left[_HURST]))


def global_minimum(contrast: Contrast, count: int, grid: Floats) -> Floats:
    """For each of `count` rows, the H within the ends of `grid` at which its contrast is least.

    Every cell of the grid that shows a dip is searched, as the best point of the grid need not lie
    beside the deepest dip.
    """
    every_row = np.arange(count)
    on_grid = _points(contrast, every_row.repeat(len(grid)), np.tile(grid, count))
    on_grid = on_grid.reshape(3, count, len(grid))
    rows, cells = np.nonzero(_holds_a_minimum(on_grid[..., :-1], on_grid[..., 1:]))
    minima = _local_minima(contrast, rows, on_grid[:, rows, cells], on_grid[:, rows, cells + 1])

    # A minimum takes the place of its cell's left end. The grid's own points stay in the running,
    # since the least value may be at an end of the range.
    candidates = np.concatenate([on_grid, on_grid], axis=2)
    candidates[:, rows, cells] = _points(contrast, rows, minima)
    best = candidates[:, every_row, candidates[_VALUE].argmin(axis=1)]
    return np.where(np.isfinite(best[_VALUE]), best[_HURST], np.nan)
