"""One series, as the checks see it."""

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
class Subject:
    values: Floats  # finite, and not constant
    kind: str
    where: Callable[[int], str] = _position  # what the user calls an index of `values`
    company: int = 1  # the number of series that it was given with
    dates: Dates | None = None  # one for each value, in order, by the local clock

    @functools.cached_property
    def scaled(self) -> Floats:
        """The values over their largest, so that their powers stay in range."""
        return np.asarray(self.values / self.size)

    @functools.cached_property
    def size(self) -> float:
        return float(np.abs(self.values).max())

    @functools.cached_property
    def increments(self) -> Floats:
        """Those of the scaled values."""
        return np.diff(self.scaled) if self.kind == "path" else self.scaled

    @property
    def caution(self) -> float:
        """What a threshold with an exponential tail is multiplied by, as many series are tried."""
        return 1 + math.log(self.company) / 6
