"""Simulated series that are like the data: in their H, or in their estimate."""

from collections.abc import Callable
from typing import Generic

import numpy as np

from hermsim_core.inference.simulated import Simulated, SomeSummaries

_POINTS_AN_INTERVAL = 6


class FineTable(Generic[SomeSummaries]):
    """The summaries of each replicate on a fine grid of H."""

    def __init__(self, simulated: Simulated[SomeSummaries]) -> None:
        self.named: Callable[..., SomeSummaries] = type(simulated.summaries)
        count = len(simulated.hursts)
        places = np.linspace(0, count - 1, _POINTS_AN_INTERVAL * (count - 1) + 1)
        self.hursts = np.interp(places, np.arange(count), simulated.hursts)
        curves = [simulated.between(each) for each in simulated.summaries]
        self.table = np.array([curve(self.hursts) for curve in curves])  # (summary, H, replicate)
        self.estimates = np.maximum.accumulate(self.named(*self.table).estimate)

    def covering(self, low: float, high: float) -> SomeSummaries:
        """Over (hurst, replicate), for the fewest values of H that reach from `low` to `high`."""
        first = max(np.searchsorted(self.hursts, low, "right") - 1, 0)
        last = np.searchsorted(self.hursts, high)
        return self.named(*self.table[:, first : last + 1])

    def twins(self, estimate: float) -> SomeSummaries:
        """Each replicate at the H at which it has this estimate, or else at the nearer end.

        So twins vary as much as the doubt about H makes them. Series at one fitted H would not.
        """
        replicates = np.arange(self.estimates.shape[1])
        after = np.sum(self.estimates < estimate, axis=0).clip(1, len(self.hursts) - 1)
        low = self.estimates[after - 1, replicates]
        rise = self.estimates[after, replicates] - low
        along = ((estimate - low) / np.maximum(rise, 1e-12)).clip(0, 1)
        before = self.table[:, after - 1, replicates]
        return self.named(*(before + along * (self.table[:, after, replicates] - before)))
