"""Whether a series looks like the simulated ones of an order."""

from typing import NamedTuple

import numpy as np

from hermsim_core.inference.simulated import Simulated
from hermsim_core.inference.summaries import Summaries
from hermsim_core.inference.twins import Twins
from hermsim_core.support.arrays import Floats


class Verdict(NamedTuple):
    p_value: float
    misfit: str  # what is least like the simulations


def _features(summaries: Summaries) -> dict[str, Floats]:
    return {
        # A Rosenblatt process upside down is one too, so the sign says nothing.
        "skewness": np.abs(summaries.skewness),
        "kurtosis": summaries.kurtosis,
        "scaling": summaries.scale_gap,
    }


def _two_sided(observed: Floats, simulated: Floats, weights: Floats | float = 1.0) -> float:
    """The Monte Carlo p-value. Of several rows of simulations, each tail takes the kindest."""
    as_low = np.sum(weights * (simulated <= observed), axis=-1).max()
    as_high = np.sum(weights * (simulated >= observed), axis=-1).max()
    # Where few simulations have any weight, the observed series counts for as much as one of them.
    own = np.mean(np.square(weights))
    return float(2 * (min(as_low, as_high) + own) / (simulated.shape[-1] + own))


def model_test(observed: Summaries, twins: Twins, simulated: Simulated) -> Verdict:
    """For one series, with Bonferroni's correction for the features."""
    own = _features(observed)
    theirs = _features(twins.summaries)
    p_values = {name: len(own) * _two_sided(own[name], theirs[name], twins.weights) for name in own}
    # This is small only if the estimate is extreme at every H, and so if no interval exists.
    p_values["estimate"] = _two_sided(observed.estimate, simulated.summaries.estimate)
    misfit = min(p_values, key=p_values.__getitem__)
    return Verdict(min(p_values[misfit], 1.0), misfit)
