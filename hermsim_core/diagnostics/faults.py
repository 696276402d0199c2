"""Running the checks for faults on one series, in an order that avoids false alarms."""

import numpy as np

from hermsim_core.diagnostics.cycles import cycle, season
from hermsim_core.diagnostics.drifts import drift
from hermsim_core.diagnostics.filling import filling
from hermsim_core.diagnostics.outliers import outliers
from hermsim_core.diagnostics.rounding import rounding
from hermsim_core.diagnostics.series import CheckedSeries

# Below this many values, chance looks like any fault.
SHORTEST = 64


def faults(series: CheckedSeries) -> list[str]:
    """A warning for each fault that is found. The caller puts the series' name before each."""
    if len(series.values) < SHORTEST:
        return []
    with np.errstate(all="ignore"):
        found = [outliers(series), rounding(series) or filling(series)]
        # Outliers, rounding and filling distort the spectrum, which the other checks rely on.
        if not any(found):
            found = [season(series) or cycle(series) or drift(series)]
    return [each for each in found if each]
