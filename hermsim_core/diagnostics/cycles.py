"""A cycle, such as a season."""

import numpy as np
from scipy import ndimage

from hermsim_core.diagnostics.subject import Subject
from hermsim_core.estimators.regression import slope
from hermsim_core.estimators.spectral import periodogram
from hermsim_core.support.arrays import Floats

# Long memory alone makes fewer waves than this look like a cycle.
_FEWEST_WAVES = 5
_NEIGHBOURS = 41
# Over the level that the highest of as many exponential values reaches on average.
_MARGIN = 1.7
_ADDED = 7.0
# Ordinates at the lowest frequencies have the heavy tails of the process itself.
_LOW_FREQUENCY_MARGIN = 8.0


def log_background(frequencies: Floats, power: Floats) -> Floats:
    """The logarithm of the spectrum that lies under a periodogram's peaks."""
    logs = np.log(power + 1e-30 * power.max())
    # A running median follows the spectrum best once the power law is out of it.
    log_frequencies = np.log(np.sin(frequencies / 2))
    power_law = slope(log_frequencies, logs) * log_frequencies
    median = ndimage.median_filter(logs - power_law, _NEIGHBOURS, mode="mirror")
    # The median of an exponential value is log 2 times its mean.
    return np.asarray(power_law + median - np.log(np.log(2)))


def cycle(subject: Subject) -> str | None:
    steps = subject.increments
    frequencies, (power,) = periodogram(steps[None] - steps.mean(), len(steps) // 2)
    background = np.exp(log_background(frequencies, power))
    waves = np.arange(1, len(power) + 1)
    allowed = (_MARGIN * np.log(len(power)) + _ADDED) * (1 + _LOW_FREQUENCY_MARGIN / waves)
    excess = power / (background * allowed * subject.caution)
    peaks = np.flatnonzero((excess > 1) & (waves >= _FEWEST_WAVES))
    if not len(peaks):
        return None
    period = len(steps) / waves[peaks[np.argmax(power[peaks])]]
    return (
        f"has a cycle of about {float(f'{period:.3g}'):g} steps, which is mistaken for memory or "
        "hides it. Subtract the mean of each phase of the cycle (--season P in the command, with "
        "its exact period in steps), or sum over whole cycles (--sum P)."
    )
