"""Whether the steps of the noise are short enough for a drift.

The noise is taken as straight within a step. A solution that forgets its past within a step never
sees the noise's roughness there, so its variance is too small, however well it is solved. What
matters is the *stiffness*: the size of the drift's slope in x, times the length of a step.
"""

import functools
import math

import numpy as np
from scipy import special

from hermsim_core.processes import Process, is_hermite
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import fgn_covariance

# A path that lacks more than this share of its variance is complained of.
_MOST_ERROR = 0.02
# The limits to choose from. Beyond 1 the Runge-Kutta rule itself is inexact.
_LIMITS = np.geomspace(1, 0.01, 49)


def linear_variance_share(hurst: float, stiffness: float) -> float:
    """The stationary variance of dX = -rate X dt + dZ on straight noise, over the true one."""
    lags = np.arange(1, math.ceil(30 / stiffness) + 1)
    correlations = 1 + 2 * np.sum(np.exp(-stiffness * lags) * fgn_covariance(hurst, lags))
    found = special.exprel(-stiffness) ** 2 * correlations / -math.expm1(-2 * stiffness)
    true = stiffness ** (-2 * hurst) * hurst * math.gamma(2 * hurst)
    return float(found / true)


@functools.lru_cache(maxsize=256)
def stiffness_limit(hurst: float) -> float:
    """The most stiffness at which a linear equation has its variance within `_MOST_ERROR`."""
    for limit in _LIMITS:
        if abs(1 - linear_variance_share(hurst, limit)) <= _MOST_ERROR:
            break
    return float(limit)


def needed_substeps(stiffness: Floats, hurst: float, substeps: int) -> int:
    """The substeps that would do for all paths, or 0 if those that were used are enough.

    `stiffness` is over (replicate, step of the noise).
    """
    # A sequence that is not stationary may have an H that fractional noise cannot have.
    limit = stiffness_limit(hurst if 0 < hurst < 1 else 0.5)
    worst = 0.0
    for row in np.flatnonzero(stiffness.max(axis=1) > limit):
        steps = stiffness[row]
        # The error grows like the square of the stiffness, until all the variance is lost. The
        # mean over time lets a path pass through a steep region, as heavy tails make some do.
        errors = np.minimum(_MOST_ERROR * (steps / limit) ** 2, 1)
        if errors.mean() > _MOST_ERROR:
            worst = max(worst, float(np.median(steps[steps > limit])))
    # Half of the limit leaves room for other replicates.
    return math.ceil(substeps * worst / (limit / 2))


def stiffness_complaint(model: object, process: Process, substeps: int) -> str:
    """The warning that a model needs this many substeps."""
    remedy = f"Give substeps = {substeps} or more."
    if not is_hermite(process):  # it cannot have substeps
        remedy = f"Make the steps of the grid {substeps} times shorter."
    return (
        f"The drift of {model!r} is too stiff for the steps of the noise, so the variance of the "
        f"paths can be off by {_MOST_ERROR:.0%} or far more. {remedy}"
    )
