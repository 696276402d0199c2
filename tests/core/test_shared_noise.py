"""The manual's figures for how far paths at two values of H share their Brownian motion."""

import re
from pathlib import Path

import numpy as np
from scipy import integrate

from hermsim_core import Hermite, sample

MANUAL = Path(__file__).parents[2] / "docs" / "randomness.md"
REPLICATES = 20_000


def covariance_on_one_brownian_motion(first, second):
    """The covariance at time 1 of two integrals of Mandelbrot and Van Ness's kernels."""

    def kernel(hurst, past):
        return (1 + past) ** (hurst - 0.5) - past ** (hurst - 0.5)

    def product(past):
        return kernel(first, past) * kernel(second, past)

    return 1 / (first + second) + integrate.quad(product, 0, np.inf, limit=500)[0]


def test_the_manual_gives_the_correlations_across_h():
    rows = re.findall(
        r"^\| (0\.\d+) \| (0\.\d+) \| (0\.\d+) \| (0\.\d+) \|", MANUAL.read_text(), re.M
    )
    assert len(rows) == 3
    for row in rows:
        first, second, ours, exact = map(float, row)
        rounding = 0.5 * 10.0 ** -len(row[-1].removeprefix("0."))
        ends = [
            sample(Hermite(1, h), 1, replicates=REPLICATES, rng=1)[:, 1] for h in (first, second)
        ]
        error = (1 - ours**2) / np.sqrt(REPLICATES)
        assert abs(np.corrcoef(ends)[0, 1] - ours) < rounding + 4 * error

        variances = [covariance_on_one_brownian_motion(h, h) for h in (first, second)]
        correlation = covariance_on_one_brownian_motion(first, second) / np.sqrt(np.prod(variances))
        assert abs(correlation - exact) < rounding
