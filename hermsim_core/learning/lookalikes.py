"""Series that are no Hermite processes, but could be taken for them.

The test of fit learns to tell these from each order. They only add to its power: its level comes
from simulations of the order itself.
"""

import numpy as np
from scipy import signal

from hermsim_core.learning.summaries import standardised
from hermsim_core.support.arrays import Floats


def _with_noise(row: Floats, generator: np.random.Generator) -> Floats:
    """With white noise, whose tails are anything from very heavy to nearly Gaussian."""
    degrees = 1 / generator.uniform(0.02, 0.4)
    size = np.exp(generator.uniform(np.log(0.25), np.log(2)))
    return np.asarray(row + size * generator.standard_t(degrees, len(row)))


def _filtered(row: Floats, generator: np.random.Generator) -> Floats:
    """Behind an autoregression or a moving average, of either sign."""
    coefficient = generator.choice([-1, 1]) * generator.uniform(0.15, 0.6)
    if generator.random() < 0.5:
        return np.asarray(signal.lfilter([1], [1, -coefficient], row))
    return np.asarray(signal.lfilter([1, coefficient], [1], row))


def _transformed(row: Floats, generator: np.random.Generator) -> Floats:
    """A function of each value, which is skewed, folded or stretched in both tails."""
    strength = generator.uniform(0.2, 1)
    shape = generator.integers(3)
    if shape == 0:
        return np.asarray(np.exp(strength * row))
    if shape == 1:
        return np.asarray(np.abs(row + generator.uniform(0, 2)) ** (1 + 1.5 * strength))
    return np.asarray(np.sinh(1.5 * strength * row))


def _with_volatility(row: Floats, generator: np.random.Generator) -> Floats:
    """Times a volatility that has nothing to do with the level, as that of returns has not."""
    persistence = 1 - np.exp(generator.uniform(np.log(0.01), 0))
    shocks = np.sqrt(1 - persistence**2) * generator.standard_normal(len(row))
    log_volatility = signal.lfilter([1], [1, -persistence], shocks)
    return np.asarray(row * np.exp(generator.uniform(0.25, 0.8) * log_volatility))


def lookalikes(increments: Floats, order: int, generator: np.random.Generator) -> Floats:
    """Each row of a Hermite process of this order, changed in one way that is chosen at random."""
    changes = [_with_noise, _filtered]
    if order == 1:
        # These give Gaussian noise the heavy tails and the bursts of a higher order.
        changes += [_with_noise, _transformed, _transformed, _with_volatility]
    rows = standardised(increments)
    return np.array([changes[generator.integers(len(changes))](row, generator) for row in rows])
