"""The skewness and kurtosis of a step of `Lattice`, computed from its law with no sampling."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from hermsim_core.gaussian.joint_noise import cross_covariance
from hermsim_core.methods.parts.lattice_law import NORMAL_VALUES, NORMAL_WEIGHTS, Law, floored
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory import moments
from hermsim_core.theory.covariances import symmetric_root
from hermsim_core.theory.diagrams import Labels

# The shape of a step is not computed for more cells than this.
_MOST_CELLS = 64
# The rule has these values of the standardised sum of G, each with this many of the other cells.
_TOTALS = np.linspace(-12, 12, 121)
_SOBOL_POINTS = 2**9
# Two rules are averaged. At high orders the tails can defeat them, and then they disagree.
_SCRAMBLINGS = (1, 2)
_LARGEST_DISAGREEMENT = 0.01
# Innovations with less than this share of the noise's variance do not shape a step.
_NEGLIGIBLE_SHARE = 1e-6


def _wick_product(values: Floats, covariance: Floats, labels: Labels) -> Floats:
    """The Wick product of `values[label]` over the labels, whose covariance is over (f, g, ...)."""

    @functools.cache
    def product(factors: Labels) -> Any:
        if not factors:
            return 1.0
        f = factors[0]
        rest = factors[1:]
        total = values[f] * product(rest)
        for g in set(rest):
            at = rest.index(g)
            total -= rest.count(g) * covariance[f, g] * product(rest[:at] + rest[at + 1 :])
        return total

    return np.asarray(product(labels))


class _Cumulants(NamedTuple):
    third: Floats
    fourth: Floats


def _finer_cumulants(law: Law, totals: Floats) -> _Cumulants:
    """The third and fourth cumulants of S / sd(S | G), at each standardised sum of G."""
    nodes, weights = hermite_e.hermegauss(2 * law.order + 1)
    weights = weights / weights.sum()
    shape = np.zeros((len(totals), len(nodes)))
    for r in range(2, law.order + 1):
        factor = law.finer_weights[r] * special.eval_hermitenorm(law.order - r, totals)
        shape += np.outer(factor, special.eval_hermitenorm(r, nodes))
    shape /= np.sqrt(shape**2 @ weights)[:, None]
    return _Cumulants(shape**3 @ weights, shape**4 @ weights - 3)


def _cells_of_a_step(law: Law, covariance: Floats, scrambling: int) -> Floats:
    """The values of G at the nodes of a Sobol rule, over (total, point, cell)."""
    from scipy.stats import qmc

    with_total = covariance.sum(axis=1) / math.sqrt(law.total_variance)
    values, vectors = np.linalg.eigh(covariance - np.outer(with_total, with_total))
    # The first coordinates of a Sobol rule are its best, so they get the widest directions.
    loadings = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    points = qmc.Sobol(law.cells, seed=scrambling).random(_SOBOL_POINTS)
    normals = special.ndtri(points)
    normals = np.concatenate([normals, -normals]) / np.sqrt(np.mean(normals**2))
    return np.asarray(_TOTALS[:, None, None] * with_total + normals @ loadings.T)


def _field_covariance(law: Law, rows: Ints, columns: Ints) -> Floats:
    """The covariance of the fields in some cells with those in others: (f, g, row, column)."""
    lags = np.subtract.outer(rows, columns)
    reach = int(np.abs(lags).max())
    return cross_covariance(law.field_hursts, reach)[:, :, reach + lags]


def _shaped_parts(law: Law, scrambling: int) -> _Cumulants:
    """What the innovations' own third and fourth cumulants add to the step's moments."""
    cells = np.arange(law.cells)
    within_step = _field_covariance(law, cells, cells)
    covariance = np.einsum("f,fgij,g->ij", law.mixture, within_step, law.mixture)
    g = _cells_of_a_step(law, covariance, scrambling)
    variance = floored(law.volatility, g).sum(axis=2)
    finer = _finer_cumulants(law, _TOTALS)
    weights = np.exp(-0.5 * _TOTALS**2)
    weights /= weights.sum()
    third = law.share**3 * variance**1.5 * finer.third[:, None]
    fourth = law.share**4 * variance**2 * finer.fourth[:, None]

    with_powers = 0.0
    for lag, tap in enumerate(law.taps, start=-(len(law.taps) // 2)):
        if tap**2 <= _NEGLIGIBLE_SHARE**0.5 * np.sum(law.taps**2):
            continue
        # Given G over a step at this lag, A's mean is the Wick product of its fields' means.
        between_steps = _field_covariance(law, cells + lag * law.cells, cells)
        across = np.einsum("f,fgij->gij", law.mixture, between_steps)
        regression = np.array([np.linalg.lstsq(covariance, each, rcond=None)[0] for each in across])
        explained = np.einsum("fij,gij->fgj", regression, across)
        # A cell at a time, as the partial products of many fields take much memory.
        powers = sum(
            _wick_product(np.inner(regression[:, :, n], g), explained[:, :, n], law.labels)
            for n in cells
        )
        with_powers += tap**3 * weights @ np.mean(powers * third, axis=1)
    return _Cumulants(
        third=np.sum(law.taps**3) * weights @ third.mean(axis=1),
        fourth=np.sum(law.taps**4) * weights @ fourth.mean(axis=1) + 4 * with_powers,
    )


def shape_of_step(law: Law) -> moments.Shape:
    """The skewness and excess kurtosis of a step, or NaN where they cannot be computed.

    Given the field, a step is A plus independent innovations. Their variances are polynomials but
    for the floor, so Wick's formula gives what they add. Their third and fourth cumulants hold a
    root, and are integrated over the cells of one step by fixed Sobol rules.
    """
    if law.cells > _MOST_CELLS:
        return moments.Shape()
    squares = law.taps**2
    skipped = int(np.argmax(squares >= _NEGLIGIBLE_SHARE * squares.sum()))
    shares = np.repeat(squares[skipped : len(squares) - skipped], law.cells)
    if len(shares) * len(law.mixture) > moments.MAX_NODES:
        return moments.Shape()
    cells = np.arange(len(shares))
    covariance = np.block([list(row) for row in _field_covariance(law, cells, cells)])
    loadings = symmetric_root(covariance).reshape(len(law.mixture), len(cells), -1)
    mixed = np.tensordot(law.mixture, loadings, 1)[None]
    own = slice((len(cells) - law.cells) // 2, (len(cells) + law.cells) // 2)
    powers = moments.Vertex(np.ones(law.cells), loadings[:, own], law.labels)

    weighted = floored(law.volatility, NORMAL_VALUES) * NORMAL_WEIGHTS
    varying = []
    # The floor gives the variance terms of every degree, but they fall off quickly.
    for degree in range(2, 2 * law.order + 9, 2) if law.order > 2 else ():
        hermite = special.eval_hermitenorm(degree, NORMAL_VALUES)
        coefficient = weighted @ hermite / float(math.factorial(degree))
        varying.append(moments.Vertex(shares * coefficient, mixed, (0,) * degree))
    gaussian = moments.shape(powers, float(squares.sum()), varying)

    variance = moments.moment(powers, powers) + squares.sum()
    shaped = [_shaped_parts(law, each) for each in _SCRAMBLINGS]
    return moments.Shape(
        skewness=_mean_if_agreed(
            [gaussian.skewness + each.third / variance**1.5 for each in shaped]
        ),
        excess_kurtosis=_mean_if_agreed(
            [gaussian.excess_kurtosis + each.fourth / variance**2 for each in shaped]
        ),
    )


def _mean_if_agreed(values: list[Any]) -> float:
    """The mean of the Sobol rules' results, or NaN if they disagree."""
    mean = float(np.mean(values))
    return mean if np.ptp(values) <= _LARGEST_DISAGREEMENT * abs(mean) else math.nan
