"""A series in which `local_whittle_noise` cannot tell the signal from the noise."""

import math

from hermsim_core.diagnostics.series import CheckedSeries
from hermsim_core.estimators.contaminated import LocalWhittleNoise
from hermsim_core.estimators.local_whittle import LocalWhittle
from hermsim_core.estimators.running import apply

# The slope of the spectrum must be this many standard errors from flat.
_STANDARD_ERRORS = 3.0


def whiteness(series: CheckedSeries, estimator: LocalWhittleNoise) -> str | None:
    """A warning if the spectrum is nearly flat at low frequencies, or else None.

    Any H fits a flat spectrum, with a signal that is weak enough.
    """
    bandwidth = estimator.frequency_count(len(series.increments))
    hurst = float(apply(LocalWhittle(bandwidth), series.increments, "increments"))
    standard_error = 1 / (2 * math.sqrt(bandwidth))
    if abs(hurst - 0.5) > _STANDARD_ERRORS * standard_error:
        return None
    return (
        f"is too like white noise for {estimator.name}, which then cannot tell the signal from the "
        f"noise and may give any H. With no allowance for noise, local_whittle gives {hurst:.2f} "
        "on the same frequencies."
    )
