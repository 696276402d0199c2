"""Whether data is what it is taken for: a path or increments, with time along its last axis."""

import math

import numpy as np

from hermsim_core.estimators.regression import slope
from hermsim_core.estimators.running import normalised
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.support.arrays import Floats

# With fewer values than this along an axis, nothing is concluded about that axis.
_SHORTEST_TO_JUDGE = 32
# Only this many rows and columns are looked at to find the axis of time.
_CORNER = 512
# Series shorter than this are suspect if there are many more of them than they have values.
_SHORT = 32
_ADVICE = (
    "A path wanders, like a price. Increments vary about a fixed level, like returns or a "
    "river's yearly flow."
)
_STRONG_SHORT_MEMORY = (
    "But increments with strong short memory look like a path too, and taking them as one gives a "
    "plausible but wrong H. If the series keeps returning to a level, it is increments: use the "
    "overall interval of `fit`, which allows for short memory."
)


def _memory_exponent(rows: list[Floats], series_count: int) -> tuple[float, float]:
    """The exponent d of the spectrum near 0, and how far it may be off.

    A path has d above 1/2, and increments have d below it.
    """
    size = min(map(len, rows))
    if size < _SHORTEST_TO_JUDGE:
        return 0.5, math.inf
    # The taper keeps the estimate valid for series that are not stationary.
    scaled = normalised(np.array([row[:size] for row in rows]))
    tapered = (scaled - scaled.mean(axis=1, keepdims=True)) * np.hanning(size)
    frequencies, power = periodogram(tapered, int(size**0.7))
    with np.errstate(all="ignore"):
        memory = slope(-2 * np.log(frequencies[1:]), np.log(power[:, 1:])).mean()
    # The margin has a fixed part for the bias of the regression, and a part for its noise, which
    # shrinks with the number of ordinates and widens when many series are judged.
    bias = 0.08
    noise = (2.5 + math.log(series_count) / 3) / math.sqrt(power.size)
    return (float(memory), bias + noise) if np.isfinite(memory) else (0.5, math.inf)


def kind_warning(
    rows: list[Floats], kind: str, is_stated: bool, series_count: int = 1
) -> str | None:
    """A warning if the rows may not be of this kind, "path" or "increments", or else None.

    If the user did not state the kind, the rows must clearly be a path to pass without a warning.
    """
    memory, margin = _memory_exponent(rows, series_count)
    is_path = memory > 0.5 + margin
    is_increments = memory < 0.5 - margin
    # A very rough path looks like persistent increments, but gives itself away by starting at 0.
    starts_at_zero = not any(row[0] for row in rows)
    # So may differences whose first was filled in, so one series also needs some memory.
    is_rough_path = starts_at_zero and (len(rows) > 1 or not is_increments)
    if kind == "increments":
        other = "a path, but kind = 'increments'. If so, pass kind='path'."
        advice = f"{_ADVICE} {_STRONG_SHORT_MEMORY}"
        return f"The data looks like {other} {advice}" if is_path else None
    if is_increments and not starts_at_zero:
        other = "increments, but kind = 'path'. If so, pass kind='increments'."
        return f"The data looks like {other} {_ADVICE}"
    if is_stated or is_path or is_rough_path:
        return None
    return (
        "The data is taken as a path, but it is not clearly one. If it is not, this H is wrong: "
        f"pass kind='increments', or else kind='path'. {_ADVICE}"
    )


def _serial_dependence(values: Floats) -> float:
    """How far neighbours along the last axis are from being independent: 0 if they are."""
    near = np.abs(np.diff(values))
    far = np.abs(values - np.roll(values, values.shape[1] // 2, axis=1))
    return float(abs(np.log(np.nanmean(near) / np.nanmean(far))))


def runs_down_the_rows(values: Floats) -> bool:
    """Whether a table of (series, time) looks more like one of (time, series)."""
    series, length = values.shape
    if series < _SHORTEST_TO_JUDGE or not values[:, 0].any():
        return False
    corner = values[:_CORNER, :_CORNER]
    if not np.isfinite(corner).all():
        return False
    with np.errstate(all="ignore"):
        down = _serial_dependence(corner.T)
        along = _serial_dependence(corner)
    # The chance variation of either measure shrinks like the root of the number of values.
    noise = 8 / math.sqrt(corner.size)
    if down > 2 * along + noise:
        return series > length or not values[0].any()
    # Independent values show no dependence either way, so only the shape is left to judge by.
    return along < noise and length < _SHORT and series > 8 * length
