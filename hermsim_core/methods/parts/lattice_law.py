"""The law of a step of `Lattice`: its ingredients, and the skewness and kurtosis that they give.

Each field has unit variance on unit cells. The symbols, and the numbers in comments, are those of
the construction under "Lattice" in docs/mathematics.md. With unequal exponents, G is the mixture of
the fields.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from hermsim_core.gaussian.joint_noise import cross_covariance
from hermsim_core.methods.parts.residual import centred, spectral_root, summed_to_steps
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory import cumulants, moments
from hermsim_core.theory.covariances import (
    fgn_covariance,
    kernel_constant,
    permanent,
    symmetric_root,
)

# What the cells lack falls like lag^-2 or faster, and is negligible beyond this many of them.
_LAGS = np.arange(256)
# The autocovariance that the steps lack is kept at this many lags.
_STEP_LAGS = 33
# Means of even functions of a standard normal are sums over these. A floor rules out Gauss's nodes.
_SPACING = 0.005
_NORMAL_VALUES = (np.arange(3000) + 0.5) * _SPACING
_NORMAL_WEIGHTS = 2 * _SPACING * np.exp(-0.5 * _NORMAL_VALUES**2) / math.sqrt(2 * math.pi)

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


@functools.cache
def _hermite_in_squares(half_degree: int) -> Floats:
    """He_(2 half_degree)(x), in rising powers of x^2."""
    return np.asarray(hermite_e.herme2poly([0] * 2 * half_degree + [1])[::2])


@functools.cache
def squared_roots(degree: int) -> Floats:
    """The squares of the positive roots of He_degree."""
    roots = hermite_e.hermegauss(degree)[0]
    return np.asarray(roots[len(roots) - degree // 2 :] ** 2)


def finer_share(order: int, hurst: float, cells: int) -> float:
    """The weight `a` of the finer details' shape in an innovation.

    The formula is fitted to the exact moments of a step. It restores all the skewness that is
    missing at order 2, and about two thirds of it, or of the kurtosis, above. Restoring all of it
    there makes the distribution worse.
    """
    memory = hurst - 0.5
    with_one_cell = 1.53 * memory**0.46 if order < 4 else 1.31 * memory**0.35
    return float(min(with_one_cell * cells**-0.145, 0.75))


@dataclass(frozen=True, eq=False)
class Law:
    """The constants from which `Lattice` makes a step, for one process and number of cells."""

    order: int
    cells: int  # to a step
    field_hursts: tuple[float, ...]  # rising, with a field for each distinct exponent
    labels: tuple[int, ...]  # the field behind each factor of the Wick product
    mixture: Floats  # the weight of each field in G
    total_variance: float  # of the sum of G over a step
    step_variance: float  # the true one
    missing: Floats  # the autocovariance that the steps' sums lack
    taps: Floats
    volatility: Floats  # a cell's part of V before its floor, in rising powers of G^2
    share: float  # a
    finer_weights: Floats  # of He_(d-r)(standardised mean of G) He_r(N') in S, for r from 0


def _taps(missing: Floats, cells: int) -> Floats:
    """The filter of the innovations, whose autocovariance is nearly `missing`."""
    taps = centred(spectral_root(missing), reach=max(3, 12 // cells))
    # Cutting the taps short must not change the variance of a long sum.
    at_zero = math.sqrt(max(2 * missing.sum() - missing[0], 0.0))
    return np.asarray(taps + (at_zero - taps.sum()) / len(taps))


def _floored(volatility: Floats, g: Floats) -> Floats:
    """A cell's part of V, where the field has these values."""
    return np.asarray(np.maximum(polynomial.polyval(g**2, volatility), 0))


def _volatility(order: int, gaps: dict[int, Floats], cells: int) -> Floats:
    """The polynomial (4), scaled so that a step's floored values add up to 1 on average."""
    powers = np.zeros(order - 1)
    for r, gap in gaps.items():
        # Near H = 1 nothing is missing, and rounding decides the sign.
        total_gap = max(2 * gap.sum() - gap[0], 1e-30)
        size = math.comb(order, r) ** 2 * math.factorial(r) * total_gap
        powers[: order - r + 1] += size * _hermite_in_squares(order - r)
    mean = np.sum(_floored(powers, _NORMAL_VALUES) * _NORMAL_WEIGHTS)
    return np.asarray(powers / (cells * mean))


@functools.lru_cache(maxsize=64)
def law(order: int, hurst: float, cells: int) -> Law:
    """The constants of a step with this many cells. The order must be at least 2."""
    alpha = 2 * (1 - hurst) / order

    def cell_covariance(r: int) -> Floats:
        """C_r, the autocovariance of cells under the kernel |u - v|^(-r alpha)."""
        index = 1 - r * alpha / 2
        return np.asarray(fgn_covariance(index, _LAGS) / (index * (2 * index - 1)))

    field = cell_covariance(1)
    true = {r: cell_covariance(r) / field[0] ** r for r in range(2, order + 1)}
    gaps = {r: each - (field / field[0]) ** r for r, each in true.items()}
    missing = summed_to_steps(math.factorial(order) * gaps[order], cells, _STEP_LAGS)  # (3)

    # (5). The details of the next two levels have this deviation, over that of a step's mean.
    sigma = math.sqrt(math.expm1(alpha * math.log(4)) * cells**alpha)
    weights = [math.comb(order, r) * sigma ** (r - 2) for r in range(2, order + 1)]
    field_hurst = 1 - alpha / 2
    return Law(
        order=order,
        cells=cells,
        field_hursts=(field_hurst,),
        labels=(0,) * order,
        mixture=np.ones(1),
        total_variance=float(cells ** (2 * field_hurst)),
        step_variance=math.factorial(order) * true[order][0] * cells ** (2 * hurst),  # (2)
        missing=missing,
        taps=_taps(missing, cells),
        volatility=_volatility(order, gaps, cells),
        share=finer_share(order, hurst, cells),
        finer_weights=np.array([0.0, 0.0, *weights]),
    )


@functools.lru_cache(maxsize=64)
def _unequal_law(h: tuple[float, ...], hurst: float, cells: int) -> Law:
    """The constants for unequal exponents, which must be sorted."""
    hursts = tuple(sorted(set(h)))
    labels = tuple(hursts.index(each) for each in h)
    reach = max(len(_LAGS), cells) - 1
    table = cross_covariance(hursts, reach)

    # The paper's kernel gives the mean of each field over a cell a variance, which is divided out.
    deltas = tuple(each - 0.5 for each in hursts)
    units = [kernel_constant(each - 0.5, each - 0.5) / (each * (2 * each - 1)) for each in h]
    cell_variance = cumulants.variance(deltas, labels, hurst) / math.prod(units)
    kept = permanent(labels, labels, lambda f, g: table[f, g, reach + _LAGS])
    gap = cell_variance * fgn_covariance(hurst, _LAGS) - kept
    missing = summed_to_steps(gap, cells, _STEP_LAGS)

    counts = np.bincount(labels)
    mixture = counts / math.sqrt(counts @ table[:, :, reach] @ counts)
    of_mixture = np.einsum("f,fgk,g->k", mixture, table[:, :, reach:], mixture)
    # The volatility and the finer shape are those of the Hermite process with this order and H.
    return replace(
        law(len(h), hurst, cells),
        field_hursts=hursts,
        labels=labels,
        mixture=mixture,
        total_variance=float(summed_to_steps(of_mixture, cells, 1)[0]),
        step_variance=cell_variance * cells ** (2 * hurst),
        missing=missing,
        taps=_taps(missing, cells),
    )


def law_of(process: HermiteProcess, cells: int) -> Law:
    """The constants of a step of any process from order 2."""
    if process.has_equal_h:
        return law(process.order, process.hurst, cells)
    return _unequal_law(tuple(sorted(process.h)), process.hurst, cells)


def _wick_product(values: Floats, covariance: Floats, labels: tuple[int, ...]) -> Floats:
    """The Wick product of `values[label]` over the labels, whose covariance is over (f, g, ...)."""

    @functools.cache
    def product(factors: tuple[int, ...]) -> Any:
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
    variance = _floored(law.volatility, g).sum(axis=2)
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
    cells = np.arange(len(shares))
    covariance = np.block([list(row) for row in _field_covariance(law, cells, cells)])
    loadings = symmetric_root(covariance).reshape(len(law.mixture), len(cells), -1)
    mixed = np.tensordot(law.mixture, loadings, 1)[None]
    own = slice((len(cells) - law.cells) // 2, (len(cells) + law.cells) // 2)
    powers = moments.Vertex(np.ones(law.cells), loadings[:, own], law.labels)

    weighted = _floored(law.volatility, _NORMAL_VALUES) * _NORMAL_WEIGHTS
    varying = []
    # The floor gives the variance terms of every degree, but they fall off quickly.
    for degree in range(2, 2 * law.order + 9, 2) if law.order > 2 else ():
        hermite = special.eval_hermitenorm(degree, _NORMAL_VALUES)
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
