"""Values that have too few digits."""

import numpy as np

from hermsim_core.diagnostics.series import CheckedSeries

# Rounding adds white noise. At this share of a step's variance it moves H by about 0.01.
_HARMFUL_SHARE = 0.01
# Gaps below this are the floats' own rounding, also if they were single precision on the way.
_FINEST = 1e-6
# This many of the smallest gaps between values are tested for being multiples of the smallest.
_GAPS_TRIED = 50


def resolution(series: CheckedSeries) -> float:
    """The spacing of the grid that the scaled values lie on, or 0 if there is none."""
    gaps = np.diff(np.sort(series.scaled))
    # The scaled values are at most 1, so smaller gaps than this lie between values that are equal.
    gaps = np.sort(gaps[gaps > 1e-13])
    if not len(gaps) or gaps[0] < _FINEST * series.increments.std():
        return 0.0
    multiples = gaps[:_GAPS_TRIED] / gaps[0]
    # A path with a strong drift lies near a grid too, but only as near as its steps vary.
    tolerance = 0.05 * min(1, series.increments.std() / gaps[0])
    is_on_grid = np.abs(multiples - multiples.round()) < tolerance
    # A few values may lie off the grid, so nine gaps in ten are enough.
    return float(gaps[0]) if is_on_grid.mean() > 0.9 else 0.0


def rounding(series: CheckedSeries) -> str | None:
    """A warning if the values are rounded coarsely enough to move H, or else None."""
    spacing = resolution(series)
    roundings_a_step = 2 if series.kind == "path" else 1
    # A rounding error is uniform, with the variance spacing^2 / 12.
    share = roundings_a_step * spacing**2 / 12 / series.increments.var()
    if share <= _HARMFUL_SHARE:
        return None
    deviation = series.increments.std() * series.magnitude
    return (
        f"is rounded to multiples of {spacing * series.magnitude:.3g}, which is coarse beside its "
        f"increments' deviation of {deviation:.2g}. Rounding adds noise, which distorts H. Use "
        "more digits, or longer steps."
    )
