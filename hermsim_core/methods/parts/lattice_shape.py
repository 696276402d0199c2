"""The skewness and kurtosis of a step of `Lattice`.

Given the field, a step is A plus independent innovations. Their variances are polynomials but for
the floor, so Wick's formula gives what they add. Their third and fourth cumulants hold a root, and
are integrated over the cells of one step by fixed Sobol rules.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from hermsim_core.methods.parts.lattice_law import NORMAL_VALUES, NORMAL_WEIGHTS, Law, floored
from hermsim_core.support.arrays import Floats
from hermsim_core.theory import moments
from hermsim_core.theory.covariances import fgn_covariance, symmetric_root

_MOST_CELLS = 64
# The rule has these values of the standardised sum of G, each with this many of the other cells.
_TOTALS = np.linspace(-12, 12, 121)
_SOBOL_POINTS = 2**9
# Two rules are averaged. At high orders the tails can defeat them, and then they disagree.
_SCRAMBLINGS = (1, 2)
_LARGEST_DISAGREEMENT = 0.01
# Innovations with less than this share of the noise's variance do not shape a step.
_NEGLIGIBLE_SHARE = 1e-6


def _wick_power(x: Floats, variance: Floats | float, degree: int) -> Floats:
    deviation = np.sqrt(variance)
    return np.asarray(deviation**degree * special.eval_hermitenorm(degree, x / deviation))


class _Cumulants(NamedTuple):
    third: Floats
    fourth: Floats


def _finer_cumulants(law: Law, totals: Floats) -> _Cumulants:
    """Those of S / sd(S | G), at each standardised sum of G."""
    nodes, weights = hermite_e.hermegauss(2 * law.order + 1)
    weights = weights / weights.sum()
    shape = np.zeros((len(totals), len(nodes)))
    for r in range(2, law.order + 1):
        factor = law.finer_weights[r] * special.eval_hermitenorm(law.order - r, totals)
        shape += np.outer(factor, special.eval_hermitenorm(r, nodes))
    shape /= np.sqrt(shape**2 @ weights)[:, None]
    return _Cumulants(shape**3 @ weights, shape**4 @ weights - 3)


def _cells_of_a_step(law: Law, covariance: Floats, scrambling: int) -> Floats:
    """The rule's nodes, over (total, point, cell)."""
    from scipy.stats import qmc

    with_total = covariance.sum(axis=1) / math.sqrt(law.total_variance)
    values, vectors = np.linalg.eigh(covariance - np.outer(with_total, with_total))
    # The first coordinates of a Sobol rule are its best, so they get the widest directions.
    loadings = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    points = qmc.Sobol(law.cells, seed=scrambling).random(_SOBOL_POINTS)
    normals = special.ndtri(points)
    normals = np.concatenate([normals, -normals]) / np.sqrt(np.mean(normals**2))
    return np.asarray(_TOTALS[:, None, None] * with_total + normals @ loadings.T)


def _shaped_parts(law: Law, covariance: Floats, scrambling: int) -> _Cumulants:
    """What the innovations' own third and fourth cumulants add to the step's moments."""
    g = _cells_of_a_step(law, covariance, scrambling)
    variance = floored(law.volatility, g).sum(axis=2)
    finer = _finer_cumulants(law, _TOTALS)
    weights = np.exp(-0.5 * _TOTALS**2)
    weights /= weights.sum()
    third = law.share**3 * variance**1.5 * finer.third[:, None]
    fourth = law.share**4 * variance**2 * finer.fourth[:, None]

    with_powers = 0.0
    cells = np.arange(law.cells)
    for lag, tap in enumerate(law.taps, start=-(len(law.taps) // 2)):
        # Given the cells of a step at this lag, A's mean is the Wick power of its cells' means.
        across = fgn_covariance(law.field_hurst, np.subtract.outer(cells + lag * law.cells, cells))
        regression = np.linalg.lstsq(covariance, across, rcond=None)[0]
        explained = np.sum(regression * across, axis=0)
        if tap**2 > _NEGLIGIBLE_SHARE**0.5 * np.sum(law.taps**2):
            powers = _wick_power(g @ regression, explained, law.order).sum(axis=2)
            with_powers += tap**3 * weights @ np.mean(powers * third, axis=1)
    return _Cumulants(
        third=np.sum(law.taps**3) * weights @ third.mean(axis=1),
        fourth=np.sum(law.taps**4) * weights @ fourth.mean(axis=1) + 4 * with_powers,
    )


def step_shape(law: Law) -> moments.Shape:
    if law.cells > _MOST_CELLS:
        return moments.Shape()
    squares = law.taps**2
    skipped = int(np.argmax(squares >= _NEGLIGIBLE_SHARE * squares.sum()))
    shares = np.repeat(squares[skipped : len(squares) - skipped], law.cells)
    cells = np.arange(len(shares))
    covariance = fgn_covariance(law.field_hurst, np.subtract.outer(cells, cells))
    loadings = symmetric_root(covariance)[None]
    own = slice((len(cells) - law.cells) // 2, (len(cells) + law.cells) // 2)
    powers = moments.Vertex(np.ones(law.cells), loadings[:, own], (0,) * law.order)

    weighted = floored(law.volatility, NORMAL_VALUES) * NORMAL_WEIGHTS
    varying = []
    # The floor gives the variance terms of every degree, but they fall off quickly.
    for degree in range(2, 2 * law.order + 9, 2) if law.order > 2 else ():
        hermite = special.eval_hermitenorm(degree, NORMAL_VALUES)
        coefficient = weighted @ hermite / float(math.factorial(degree))
        varying.append(moments.Vertex(shares * coefficient, loadings, (0,) * degree))
    gaussian = moments.shape(powers, float(squares.sum()), varying)

    variance = moments.moment(powers, powers) + squares.sum()
    shaped = [_shaped_parts(law, covariance[own, own], each) for each in _SCRAMBLINGS]
    return moments.Shape(
        skewness=_agreed([gaussian.skewness + each.third / variance**1.5 for each in shaped]),
        excess_kurtosis=_agreed(
            [gaussian.excess_kurtosis + each.fourth / variance**2 for each in shaped]
        ),
    )


def _agreed(values: list[Any]) -> float:
    mean = float(np.mean(values))
    return mean if np.ptp(values) <= _LARGEST_DISAGREEMENT * abs(mean) else math.nan
