"""All the checks of one series."""

import numpy as np

from hermsim_core.diagnostics.cycles import cycle
from hermsim_core.diagnostics.drifts import drift
from hermsim_core.diagnostics.filling import filling
from hermsim_core.diagnostics.outliers import outliers
from hermsim_core.diagnostics.rounding import rounding
from hermsim_core.diagnostics.seasons import season
from hermsim_core.diagnostics.subject import Subject

# Below this many values, chance looks like any fault.
SHORTEST = 64


def faults(subject: Subject) -> list[str]:
    """Sentences about what is wrong, each without its subject."""
    if len(subject.values) < SHORTEST:
        return []
    with np.errstate(all="ignore"):
        found = [outliers(subject), rounding(subject) or filling(subject)]
        # Those faults distort the spectrum that these are judged by.
        if not any(found):
            found = [season(subject) or cycle(subject) or drift(subject)]
    return [each for each in found if each]
