"""Whether a series shows any memory, whatever the distribution of its values.

Above order 1 the networks read H partly from the skewness and the tails. So they find long memory
in independent values that are skewed, and the test of fit often lets those pass.
"""

import numpy as np
from scipy import fft, special, stats

from hermsim_core.support.arrays import Floats


def independence_p_value(increments: Floats) -> float:
    """Test that the increments are independent, against H > 1/2.

    This is the score test of fractional noise at H = 1/2, on the normal scores of the ranks. The
    ranks of independent values are in random order, so its level holds for any distribution.
    """
    steps = len(increments)
    scores = special.ndtri(stats.rankdata(increments) / (steps + 1))
    scores -= scores.mean()
    size = fft.next_fast_len(2 * steps, real=True)
    products = fft.irfft(np.abs(fft.rfft(scores, size)) ** 2, size)
    correlations = products[1:steps] / products[0]

    # The derivative in H of fractional noise's correlation at each lag from 1.
    lags = np.arange(steps + 1)
    weights = np.diff(special.xlogy(lags, lags), 2)
    # In a random order the correlations have these means, and nearly these variances.
    pairs = steps - lags[1:-1]
    means = -pairs / (steps * (steps - 1))
    variances = pairs / steps**2

    score = np.sum(weights * (correlations - means))
    return float(special.ndtr(-score / np.sqrt(np.sum(weights**2 * variances))))
