"""The few numbers of a series that inference rests on."""

from typing import NamedTuple

import numpy as np

from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.running import apply
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.support.arrays import Floats

# The sums of blocks must be enough for Whittle's estimator.
SHORTEST = 50


class Summaries(NamedTuple):
    """One of each for every series. Only `mean` and `deviation` change with location and scale."""

    estimate: Floats
    mean: Floats
    deviation: Floats
    skewness: Floats
    kurtosis: Floats
    # Whittle's estimate from sums of blocks, less that from the steps. Self-similarity makes it 0.
    scale_gap: Floats


def block_length(steps: int) -> int:
    """Long enough to lose short memory, and short enough to leave many blocks."""
    return max(2, round(steps ** (1 / 3) / 1.6))


def summarise(increments: Floats, estimator: Estimator) -> Summaries:
    """For rows of moderate size, whose fourth powers are floats."""
    rows, steps = increments.shape
    mean = increments.mean(axis=1)
    centred = increments - mean[:, None]
    squares = centred * centred
    variance = squares.mean(axis=1)

    whittle = apply(Whittle(), centred, "increments")
    block = block_length(steps)
    sums = np.einsum("rbk->rb", centred[:, : steps - steps % block].reshape(rows, -1, block))
    return Summaries(
        estimate=whittle if estimator == Whittle() else apply(estimator, increments, "increments"),
        mean=mean,
        deviation=np.sqrt(variance),
        skewness=np.einsum("rs,rs->r", squares, centred) / steps / variance**1.5,
        kurtosis=np.einsum("rs,rs->r", squares, squares) / steps / variance**2,
        scale_gap=apply(Whittle(), sums, "increments") - whittle,
    )
