"""The Kolmogorov distance of a method's steps from a reference that shares no noise with them."""

import functools
import warnings
from typing import NamedTuple

import numpy as np

import hermsim as hs
from hermsim_core import sample
from hermsim_core.support.arrays import Floats

# Paths are short, as the steps of one path say much the same when H is large.
STEPS = 8
PATHS = 10**6
REFERENCE = hs.Compensated(64)
_SHARES = (np.arange(2000) + 0.5) / 2000


class Laws(NamedTuple):
    """Something of a step, and of the difference of two steps in a row."""

    step: Floats
    difference: Floats


class Distances(NamedTuple):
    step: float
    difference: float


def _draw(
    process: hs.Process, method: hs.Method, seed: int, paths: int, steps: int = STEPS
) -> Laws:
    """Sorted values, for steps of unit variance."""
    with warnings.catch_warnings(action="ignore", category=hs.AccuracyWarning):
        drawn = sample(process, steps, replicates=paths, method=method, rng=seed)
    increments = np.diff(drawn) * steps**process.hurst
    return Laws(np.sort(increments, axis=None), np.sort(np.diff(increments), axis=None))


@functools.cache
def true_quantiles(process: hs.Process, paths: int) -> Laws:
    drawn = _draw(process, REFERENCE, 1, paths)
    step, difference = (values[(_SHARES * len(values)).astype(int)] for values in drawn)
    if process.order == 2:
        step = np.asarray(process.ppf(_SHARES))
    return Laws(step, difference)


def distances(
    process: hs.Process, method: hs.Method, paths: int = PATHS, steps: int = STEPS
) -> Distances:
    """Longer paths are fewer, so that the method draws as many steps in all."""
    gaps = []
    drawn = _draw(process, method, 2, paths * STEPS // steps, steps)
    for values, quantiles in zip(drawn, true_quantiles(process, paths), strict=True):
        below = values.searchsorted(quantiles) / len(values)
        gaps.append(float(np.abs(below - _SHARES).max()))
    return Distances(*gaps)
