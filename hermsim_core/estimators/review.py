"""Telling users what they should know before they use some estimates."""

import numpy as np

from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.regression import slope
from hermsim_core.estimators.running import normalised
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.support.arrays import Floats

_SHORTEST_TO_JUDGE = 32


def _apparent_kind(rows: Floats) -> str | None:
    """A path has a memory exponent above 1/2, and increments one below. None if it is unclear."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    size = rows.shape[1]
    if not len(rows) or size < _SHORTEST_TO_JUDGE:
        return None
    # A very rough path looks like persistent increments, but gives itself away by starting at 0.
    starts_at_zero = not rows[:, 0].any()
    # The taper keeps the estimate valid for series that are not stationary.
    rows = normalised(rows)
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * np.hanning(size)
    frequencies, power = periodogram(tapered, int(size**0.7))
    with np.errstate(all="ignore"):
        memory = slope(-2 * np.log(frequencies[1:]), np.log(power[:, 1:]))
    if not np.isfinite(memory).all():
        return None
    doubt = 0.08 + 2.5 / np.sqrt(power.size)  # the regression's bias, and its noise
    if memory.mean() > 0.5 + doubt:
        return "path"
    if memory.mean() < 0.5 - doubt and not starts_at_zero:
        return "increments"
    return None


def _review_failures(found: Floats, some_rows: Floats) -> None:
    failed = int(np.isnan(found).sum())
    if not failed:
        return
    if found.ndim:
        warn(
            f"{failed} of {found.size} series are constant or have NaN, and their estimate is NaN."
        )
    elif np.isfinite(some_rows).all() and np.ptp(some_rows) == 0:
        raise InputError("The series is constant, so it has no Hurst index. Check the data.")
    else:
        raise InputError(
            "The series has NaN or infinite values, or constant increments, so it has no Hurst "
            "index. Remove or fill such values, or check the data."
        )


def _review_range(estimator: Estimator, found: Floats) -> None:
    stuck = np.isin(found, estimator.search or ())
    if stuck.any():
        warn(
            f"{stuck.sum()} of {found.size} estimates are at an end of the range "
            f"{estimator.search} that {estimator.name} searches. The best fit is there or beyond."
        )
    outside = ((found <= 0) | (found >= 1)) & ~stuck
    if outside.any():
        warn(f"{outside.sum()} of {found.size} estimates are outside (0, 1). They are not clipped.")


def review(estimator: Estimator, found: Floats, some_rows: Floats, kind: str) -> None:
    """Raise or warn about these estimates, and about a sample of the series behind them."""
    _review_failures(found, some_rows)
    apparent = _apparent_kind(some_rows)
    if apparent not in (kind, None):
        looks = "a path" if apparent == "path" else "increments"
        warn(f"The data looks like {looks}, but kind = {kind!r}. If so, pass kind={apparent!r}.")
    _review_range(estimator, found)
