"""Simulated series that have the same estimate as the data.

Each replicate's noise gives that estimate at some H of its own. Its other summaries are read off
there. So they vary as much as the doubt about H makes them, which those at one fitted H would not.
"""

from typing import NamedTuple

import numpy as np

from hermsim_core.inference.simulated import Simulated
from hermsim_core.inference.summaries import Summaries
from hermsim_core.support.arrays import Floats

_POINTS_AN_INTERVAL = 6
# A replicate whose estimate hardly moves with H must not outweigh all the others.
_LEAST_SLOPE = 0.2
# A replicate that has the estimate at no H is taken at the nearer end, and counts this much.
_WEIGHT_AT_AN_END = 1e-3


class Twins(NamedTuple):
    summaries: Summaries
    # With these, the twins have the law of a series given its estimate, if any H is as likely as
    # another. They have the mean 1.
    weights: Floats


class TwinTable:
    def __init__(self, simulated: Simulated) -> None:
        count = len(simulated.hursts)
        places = np.linspace(0, count - 1, _POINTS_AN_INTERVAL * (count - 1) + 1)
        self.hursts = np.interp(places, np.arange(count), simulated.hursts)
        # Over (summary, hurst, replicate).
        self.table = np.array(
            [simulated.between(each)(self.hursts) for each in simulated.summaries]
        )
        self.estimates = np.maximum.accumulate(Summaries(*self.table).estimate)

    def twins(self, estimate: float) -> Twins:
        replicates = np.arange(self.estimates.shape[1])
        after = np.sum(self.estimates < estimate, axis=0).clip(1, len(self.hursts) - 1)
        low = self.estimates[after - 1, replicates]
        rise = self.estimates[after, replicates] - low
        along = (estimate - low) / np.maximum(rise, 1e-12)
        before = self.table[:, after - 1, replicates]
        values = before + along.clip(0, 1) * (self.table[:, after, replicates] - before)

        slope = np.maximum(rise / np.diff(self.hursts)[after - 1], _LEAST_SLOPE)
        weights = np.where((along >= 0) & (along <= 1), 1, _WEIGHT_AT_AN_END) / slope
        return Twins(Summaries(*values), weights / weights.mean())
