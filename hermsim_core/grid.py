"""The times at which a path is given."""

from dataclasses import dataclass

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.checks import MAX_CELLS, MAX_STEPS, InputError, between, whole


@dataclass(frozen=True)
class Grid:
    """`steps + 1` evenly spaced times from 0 to `t_max`."""

    steps: int = 1024
    t_max: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", whole("steps", self.steps, 1, MAX_STEPS))
        object.__setattr__(self, "t_max", between("t_max", self.t_max, 1e-100, 1e100))

    def times(self, start: int = 0, stop: int | None = None) -> Floats:
        """The times with indices from `start` up to `stop`, all of them by default."""
        indices = np.arange(start, self.steps + 1 if stop is None else stop, dtype=float)
        return indices / self.steps * self.t_max

    def cells(self, level: int) -> float:
        """The length of [0, t_max] in cells of this level."""
        cells = self.t_max * 2.0**level
        if max(cells, self.t_max) > MAX_CELLS:
            raise InputError(
                f"level = {level} with t_max = {self.t_max:g} makes {cells:.3g} cells, and the "
                f"limit is 2^{MAX_CELLS.bit_length() - 1}. Lower one of them."
            )
        if cells < 1e-3:
            raise InputError(
                f"level = {level} puts only {cells:.3g} of a cell before t_max = {self.t_max:g}. "
                "Raise one of them."
            )
        return cells
