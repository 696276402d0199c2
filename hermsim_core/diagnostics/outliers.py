"""Values that stand apart from all the others, such as a code for "missing"."""

import numpy as np

from hermsim_core.diagnostics.series import CheckedSeries
from hermsim_core.support.arrays import Ints

# The absolute deviations from the median are sorted, and outliers are those above a wide gap. A gap
# is the ratio of two neighbours, and is compared with the spread of this many below it.
_TAIL = 20
# At most this share of the values can be called outliers.
_MOST_OUTLIERS = 0.2
# The warning lists at most this many of them.
_SHOWN = 3
# The logarithm of a gap may be this many times the spread. But a ratio below the first bound is
# always allowed, and for a single series one above the second never is.
_SPREADS = 7.0
_LEAST_GAP = 2.2
_LARGEST_GAP = 8.0


def _outlying_steps(series: CheckedSeries) -> Ints:
    """The indices of the increments that lie above a wide gap in the sorted deviations."""
    steps = series.increments
    deviations = np.abs(steps - np.median(steps))
    ordered = np.sort(deviations)[::-1]
    most = min(int(_MOST_OUTLIERS * len(steps)), int(np.count_nonzero(ordered)) - _TAIL - 1)
    if most < 1:
        return np.zeros(0, np.int64)
    logs = np.log(ordered[: most + _TAIL + 1])
    gaps = logs[:most] - logs[1 : most + 1]
    # Hill's estimator, which says how heavy the tail below each gap is.
    spreads = np.convolve(logs[1:-1], np.ones(_TAIL) / _TAIL, "valid") - logs[_TAIL + 1 :]
    allowed = np.clip(_SPREADS * spreads, np.log(_LEAST_GAP), np.log(_LARGEST_GAP))
    too_wide = np.flatnonzero(gaps > allowed * series.threshold_factor**0.7)
    if not len(too_wide):
        return too_wide
    return np.flatnonzero(deviations >= ordered[too_wide[-1]])


def _outlying_values(series: CheckedSeries, steps: Ints) -> list[int]:
    """The indices of the values that caused these outlying steps.

    One wrong value of a path spoils the steps on both sides of it.
    """
    if series.kind != "path":
        return [int(step) for step in steps]
    distance = np.abs(series.scaled - np.median(series.scaled))
    ends = np.where(distance[steps] > distance[steps + 1], steps, steps + 1)
    return [int(end) for end in np.unique(ends)]


def outliers(series: CheckedSeries) -> str | None:
    """A warning that lists the outliers of the series, or None if it has none."""
    found = _outlying_values(series, _outlying_steps(series))
    if not found:
        return None
    listed = ", ".join(f"{series.values[at]:g} at {series.where(at)}" for at in found[:_SHOWN])
    more = f", and {len(found) - _SHOWN:,} more" if len(found) > _SHOWN else ""
    if series.kind == "path":
        # A spike is a step and its reverse, whose spectrum is that of H = 0. A jump is one large
        # step, whose spectrum is flat.
        what = "outliers or jumps"
        effect = "An outlier in a path pulls H towards 0, and a lasting jump pulls it towards 1/2."
    else:
        what = "outliers"
        effect = "Lone outliers among increments pull H towards 1/2."
    return (
        f"has {what} far beyond its other values: {listed}{more}. {effect} If they are errors, or "
        "a code for missing values, correct them or use a stretch without them."
    )
