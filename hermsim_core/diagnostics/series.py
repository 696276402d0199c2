"""One series of a user's data, with what the checks for faults need to know about it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hermsim_core.support.arrays import Floats

Dates = NDArray[np.datetime64]


def _position(index: int) -> str:
    return f"position {index}"


@dataclass(frozen=True, eq=False)
class CheckedSeries:
    """The values of one series, and the rescaled forms of them that the checks share."""

    values: Floats  # finite, and not constant
    kind: str
    where: Callable[[int], str] = _position  # what the user calls an index of `values`
    series_count: int = 1  # how many series the user gave at once, with this one
    dates: Dates | None = None  # one for each value, in order, by the local clock

    @functools.cached_property
    def scaled(self) -> Floats:
        """The values divided by `magnitude`, so that their powers do not overflow."""
        return np.asarray(self.values / self.magnitude)

    @functools.cached_property
    def magnitude(self) -> float:
        """The largest absolute value."""
        return float(np.abs(self.values).max())

    @functools.cached_property
    def increments(self) -> Floats:
        """The increments of the scaled values."""
        return np.diff(self.scaled) if self.kind == "path" else self.scaled

    @property
    def threshold_factor(self) -> float:
        """The factor that raises a threshold when many series are checked at once.

        More series give more chances of a false alarm. For a statistic with an exponential tail, a
        threshold that grows with the logarithm of their number makes up for that.
        """
        return 1 + math.log(self.series_count) / 6
