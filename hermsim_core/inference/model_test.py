"""Whether a series looks like the simulated ones of an order."""

from typing import NamedTuple

import numpy as np

from hermsim_core.inference.simulated import Simulated
from hermsim_core.inference.summaries import Summaries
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


def two_sided(observed: Floats, simulated: Floats) -> float:
    """The Monte Carlo p-value among (hurst, replicate). Each tail takes the kindest H."""
    as_low = np.sum(simulated <= observed, axis=1).max()
    as_high = np.sum(simulated >= observed, axis=1).max()
    return float(2 * (min(as_low, as_high) + 1) / (simulated.shape[1] + 1))


def model_test(
    observed: Summaries, plausible: Summaries, simulated: Simulated[Summaries]
) -> Verdict:
    """For one series, with Bonferroni's correction for the features.

    The features' laws change quickly with H. So a feature must be extreme at each H of the
    interval, whose simulations are `plausible`, and not only at the fitted one.
    """
    own = _features(observed)
    theirs = _features(plausible)
    p_values = {name: len(own) * two_sided(own[name], theirs[name]) for name in own}
    # This is small only if the estimate is extreme at every H, and so if no interval exists.
    p_values["estimate"] = two_sided(observed.estimate, simulated.summaries.estimate)
    misfit = min(p_values, key=p_values.__getitem__)
    return Verdict(min(p_values[misfit], 1.0), misfit)
