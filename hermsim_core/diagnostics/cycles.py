"""A cycle, such as a season."""

import numpy as np
from scipy import ndimage

from hermsim_core.diagnostics.subject import Subject
from hermsim_core.estimators.regression import slope
from hermsim_core.estimators.spectral import periodogram

# Long memory alone makes fewer waves than this look like a cycle.
_FEWEST_WAVES = 5
_NEIGHBOURS = 41
# Over the level that the highest of as many exponential values reaches on average.
_MARGIN = 1.7
_ADDED = 7.0
# Ordinates at the lowest frequencies have the heavy tails of the process itself.
_LOW_FREQUENCY_MARGIN = 8.0


def cycle(subject: Subject) -> str | None:
    steps = subject.increments
    frequencies, (power,) = periodogram(steps[None] - steps.mean(), len(steps) // 2)
    logs = np.log(power + 1e-30 * power.max())
    # A running median follows the spectrum best once the power law is out of it.
    log_frequencies = np.log(np.sin(frequencies / 2))
    logs -= slope(log_frequencies, logs) * log_frequencies
    background = ndimage.median_filter(logs, _NEIGHBOURS, mode="mirror") - np.log(np.log(2))
    waves = np.arange(1, len(power) + 1)
    allowed = (_MARGIN * np.log(len(power)) + _ADDED) * (1 + _LOW_FREQUENCY_MARGIN / waves)
    excess = np.exp(logs - background) / (allowed * subject.caution)
    peaks = np.flatnonzero((excess > 1) & (waves >= _FEWEST_WAVES))
    if not len(peaks):
        return None
    period = len(steps) / waves[peaks[np.argmax(power[peaks])]]
    return (
        f"has a cycle of about {float(f'{period:.3g}'):g} steps, which is mistaken for memory or "
        "hides it. Subtract the mean of each phase of the cycle, or sum over whole cycles."
    )
