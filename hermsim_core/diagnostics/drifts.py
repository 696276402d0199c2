"""Finding a trend or a shift in the mean of the increments, beyond what long memory explains.

The better of the two is fitted and taken out. Its size is then set against the standard error that
fractional noise would give it, at the H of what is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hermsim_core.diagnostics.series import CheckedSeries
from hermsim_core.estimators.running import apply
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.support.arrays import Floats

# A shift is not sought within this share of either end, where one part has too few values.
_TRIM = 0.05
# A drift is reported beyond this many standard errors. Heavy tails raise the threshold, by the
# second figure times the square root of the excess kurtosis.
_THRESHOLD = 6.5
_FOR_HEAVY_TAILS = 2.5


class _Drift(NamedTuple):
    mean: Floats  # as fitted
    contrast: float  # the weighted sum of the increments that it rests on
    variance: Callable[[float], float]  # of that sum for a process on [0, 1], given H
    message: str


def _trend(series: CheckedSeries, centred: Floats) -> _Drift:
    """The least-squares line through the centred increments."""
    position = (np.arange(len(centred)) + 0.5) / len(centred) - 0.5
    contrast = float(np.sum(position * centred))
    rise = contrast / np.sum(position**2)
    return _Drift(
        rise * position,
        contrast,
        lambda h: (1 - h) / (2 * (1 + h) * (1 + 2 * h)),
        f"has a trend: the mean of its increments changes by {rise * series.magnitude:.3g} from "
        "end to end. That is mistaken for memory. Subtract a fitted line from the increments, or "
        "use the estimator local_whittle_shifts, which allows for a trend, or wavelet, which "
        "ignores a linear one.",
    )


def _shift(series: CheckedSeries, centred: Floats) -> _Drift:
    """The single change of mean that fits the centred increments best."""
    count = len(centred)
    before = np.arange(int(_TRIM * count) + 1, int((1 - _TRIM) * count))
    sums = np.cumsum(centred)[before - 1]
    best = np.argmax(sums**2 / (before * (count - before)))
    at = int(before[best])
    t = at / count
    jump = -sums[best] / (count * t * (1 - t))
    return _Drift(
        jump * ((np.arange(count) >= at) - (1 - t)),
        float(sums[best]),
        lambda h: t ** (2 * h) + t**2 - t * (t ** (2 * h) + 1 - (1 - t) ** (2 * h)),
        f"has a shift: the mean of its increments changes by {jump * series.magnitude:.3g} near "
        f"{series.where(at)}. That is mistaken for memory. Subtract each part's own mean, take "
        "the parts one at a time, or use the estimator local_whittle_shifts, which allows for "
        "shifts.",
    )


def drift(series: CheckedSeries) -> str | None:
    """A warning if the increments have a trend or a shift, or else None."""
    centred = series.increments - series.increments.mean()
    both = (_trend(series, centred), _shift(series, centred))
    found = max(both, key=lambda each: float(np.sum(each.mean**2)))
    rest = centred - found.mean
    hurst = float(apply(Whittle(), rest, "increments"))
    if not hurst < 1:  # what is not stationary may drift by any amount
        return None
    # Unlike the sample variance, that of the differences loses nothing to long memory.
    step_variance = np.mean(np.diff(rest) ** 2) / (4 - 4**hurst)
    error = np.sqrt(step_variance * found.variance(hurst)) * len(rest) ** hurst
    squares = rest**2
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 - 3
    allowed = (_THRESHOLD + _FOR_HEAVY_TAILS * np.sqrt(max(kurtosis, 0))) * series.threshold_factor
    return found.message if abs(found.contrast) > allowed * error else None
