"""What the rest of hermsim knows about an estimator."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.checks import InputError


class Estimator(ABC):
    """Subclasses are frozen dataclasses whose fields are their options.

    They avoid BLAS, whose rounding depends on the batch, so a resumed store equals a clean one.
    """

    name: ClassVar[str]
    # Where an optimiser looks for H. An estimate at an end means "here or beyond".
    search: ClassVar[tuple[float, float] | None] = None

    @property
    @abstractmethod
    def shortest(self) -> int:
        """The fewest increments that these options can work with."""

    @abstractmethod
    def __call__(self, increments: Floats) -> Floats:
        """H for each row. The rows are finite, not constant, and of a size close to 1."""

    def check(self, size: int) -> None:
        if size < self.shortest:
            raise InputError(
                f"A series of {size} steps is too short for {self}, which needs at least "
                f"{self.shortest}. Give a longer series, or change the options."
            )


def slope(x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """The weighted least-squares slope of each row of `y` on `x`."""
    weights = np.ones(len(x)) if weights is None else weights
    centred = x - np.average(x, weights=weights)
    return np.asarray(np.sum(y * (weights * centred), axis=-1) / np.sum(weights * centred**2))
