"""The least-squares slope, with which the estimators that regress on a log scale end."""

import numpy as np

from hermsim_core.support.arrays import Floats


def slope(x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """The weighted least-squares slope of each row of `y` on `x`."""
    if weights is None:
        weights = np.ones(len(x))
    centred = x - np.average(x, weights=weights)
    return np.asarray(np.sum(y * (weights * centred), axis=-1) / np.sum(weights * centred**2))
