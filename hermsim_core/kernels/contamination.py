"""Whittle's contrast for the spectrum g = w^(-2 d) + theta, at the best theta for each d.

A mean over the frequencies is a weighted sum over a few nodes `logs`, which are rising values of
log w. `shares` has the weights of a plain mean, and `power` those of a mean against the
periodogram. `signal` is w^(-2 d) at the nodes, so its extremes are at its ends.
"""

import math

import numpy as np

from hermsim_core.kernels.compiler import inlined, inlined_sum, kernel
from hermsim_core.support.arrays import Floats, Ints

# Theta is scanned in these ratios. A term of the contrast takes a ratio of about 50 to change.
_RATIO = 3.0
# The scan passes the signal's range by this factor. Beyond it the contrast is nearly a parabola.
_MARGIN = 4.0
# A theta of this many times the largest signal stands for infinity.
_ENDLESS = 1e8
# The search for a turning point ends after this many steps, or when a step is this small.
_MOST_STEPS = 60
_TOLERANCE = 1e-11


@inlined_sum
def _descent(theta: float, signal: Floats, power: Floats, shares: Floats) -> float:
    """How fast the contrast falls with theta, times a factor that keeps it from fading."""
    ratio = 0.0
    ratio_over_g = 0.0
    over_g = 0.0
    for k in range(len(signal)):
        inverse = 1 / (signal[k] + theta)
        ratio += power[k] * inverse
        ratio_over_g += power[k] * inverse * inverse
        over_g += shares[k] * inverse
    return (ratio_over_g / ratio - over_g) / over_g**2


@inlined
def _turning_point(low: float, high: float, signal: Floats, power: Floats, shares: Floats) -> float:
    """The theta where the contrast stops falling, by the Illinois form of false position."""
    # The descent is nearly linear in the noise's share of theta + scale, also up to infinity.
    scale = max(low, min(high, _MARGIN * max(signal[0], signal[-1])) / _RATIO)
    older = low / (low + scale)
    newer = high / (high + scale)
    at_older = _descent(low, signal, power, shares)
    at_newer = _descent(high, signal, power, shares)
    theta = high
    for _ in range(_MOST_STEPS):
        step = at_newer * (newer - older) / (at_older - at_newer)
        if not abs(step) > _TOLERANCE:
            break
        share = newer + step
        theta = scale * share / (1 - share)
        at_share = _descent(theta, signal, power, shares)
        if (at_share > 0) != (at_newer > 0):
            older = newer
            at_older = at_newer
        else:
            at_older /= 2
        newer = share
        at_newer = at_share
    return theta


@inlined
def _contrast(
    theta: float, signal: Floats, power: Floats, shares: Floats, logs: Floats
) -> tuple[float, float]:
    """The value log mean(I / g) + mean(log g), and its derivative in d."""
    ratio = 0.0
    mean_log = 0.0
    ratio_change = 0.0
    mean_change = 0.0
    for k in range(len(signal)):
        g = signal[k] + theta
        change = -2 * logs[k] * signal[k] / g  # the derivative of log g
        ratio += power[k] / g
        mean_log += shares[k] * math.log(g)
        ratio_change += power[k] / g * change
        mean_change += shares[k] * change
    return math.log(ratio) + mean_log, mean_change - ratio_change / ratio


@inlined
def _profile(signal: Floats, power: Floats, shares: Floats, logs: Floats) -> tuple[float, float]:
    """The least of the contrast's minima over theta, and its derivative in d."""
    best = (math.inf, 0.0)
    is_falling = _descent(0.0, signal, power, shares) > 0
    if not is_falling:
        best = _contrast(0.0, signal, power, shares, logs)
    largest = max(signal[0], signal[-1])
    low = 0.0
    high = min(signal[0], signal[-1]) / _MARGIN
    while low < _ENDLESS * largest:
        was_falling = is_falling
        is_falling = _descent(high, signal, power, shares) > 0
        if was_falling and not is_falling:
            theta = _turning_point(low, high, signal, power, shares)
            found = _contrast(theta, signal, power, shares, logs)
            if found[0] < best[0]:
                best = found
        low = high
        high = _RATIO * low if low < _MARGIN * largest else _ENDLESS * largest
    if is_falling:
        found = _contrast(low, signal, power, shares, logs)
        if found[0] < best[0]:
            best = found
    return best


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], f8[::1], i8[::1], f8[::1])")
def profile_contrast(
    power: Floats, shares: Floats, logs: Floats, rows: Ints, memories: Floats
) -> Floats:
    """The values and the derivatives in d, for these rows of `power`, each at its own d."""
    found = np.empty((2, len(rows)))
    signal = np.empty(len(logs))
    for n in range(len(rows)):
        for k in range(len(logs)):
            signal[k] = math.exp(-2 * memories[n] * logs[k])
        found[0, n], found[1, n] = _profile(signal, power[rows[n]], shares, logs)
    return found
