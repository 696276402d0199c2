"""The ingredients of a step of `Lattice`.

Each field has unit variance on unit cells. The symbols, and the numbers in comments, are those of
the construction under "Lattice" in docs/mathematics.md. With unequal exponents, G is the mixture of
the fields.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import hermite_e, polynomial

from hermsim_core.gaussian.joint_noise import cross_covariance
from hermsim_core.methods.parts.residual import centred, spectral_root, summed_to_steps
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats
from hermsim_core.theory import cumulants
from hermsim_core.theory.covariances import fgn_covariance, kernel_constant, permanent
from hermsim_core.theory.diagrams import Labels

# What the cells lack falls like lag^-2 or faster, and is negligible beyond this many of them.
_LAGS = np.arange(256)
# The autocovariance that the steps lack is kept at this many lags.
_STEP_LAGS = 33
# With unequal exponents and fewer cells than this, the innovations are shaped as for equal ones.
OWN_SHAPE_FROM = 16
# Means of even functions of a standard normal are sums over these. A floor rules out Gauss's nodes.
_SPACING = 0.005
NORMAL_VALUES = (np.arange(3000) + 0.5) * _SPACING
NORMAL_WEIGHTS = 2 * _SPACING * np.exp(-0.5 * NORMAL_VALUES**2) / math.sqrt(2 * math.pi)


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
    labels: Labels  # the field behind each factor of the Wick product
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


def floored(volatility: Floats, g: Floats) -> Floats:
    """A cell's part of V, where the field has these values."""
    return np.asarray(np.maximum(polynomial.polyval(g**2, volatility), 0))


def _total(gap: Floats) -> float:
    """The sum of an autocovariance that the cells lack, over the lags of both signs."""
    # Near H = 1 nothing is missing, and rounding decides the sign.
    return float(max(2 * gap.sum() - gap[0], 1e-30))


def _finer_deviation(alpha: float, cells: int) -> float:
    """The deviation of the details of a field's next two levels, over that of a step's mean."""
    return math.sqrt(math.expm1(alpha * math.log(4)) * cells**alpha)


def _volatility(order: int, sizes: dict[int, float], cells: int) -> Floats:
    """The polynomial (4), scaled so that a step's floored values add up to 1 on average."""
    powers = np.zeros(order - 1)
    for r, size in sizes.items():
        powers[: order - r + 1] += size * _hermite_in_squares(order - r)
    mean = np.sum(floored(powers, NORMAL_VALUES) * NORMAL_WEIGHTS)
    return np.asarray(powers / (cells * mean))


@functools.lru_cache(maxsize=64)
def law(order: int, hurst: float, cells: int) -> Law:
    """The constants of a step for equal exponents. The order must be at least 2."""
    alpha = 2 * (1 - hurst) / order

    def cell_covariance(r: int) -> Floats:
        """C_r, the autocovariance of cells under the kernel |u - v|^(-r alpha)."""
        index = 1 - r * alpha / 2
        return np.asarray(fgn_covariance(index, _LAGS) / (index * (2 * index - 1)))

    field = cell_covariance(1)
    true = {r: cell_covariance(r) / field[0] ** r for r in range(2, order + 1)}
    gaps = {r: each - (field / field[0]) ** r for r, each in true.items()}
    missing = summed_to_steps(math.factorial(order) * gaps[order], cells, _STEP_LAGS)  # (3)
    sizes = {r: math.comb(order, r) ** 2 * math.factorial(r) * _total(gaps[r]) for r in gaps}  # (4)

    sigma = _finer_deviation(alpha, cells)  # (5)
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
        volatility=_volatility(order, sizes, cells),
        share=finer_share(order, hurst, cells),
        finer_weights=np.array([0.0, 0.0, *weights]),
    )


class _Fields:
    """The fields of a process with unequal exponents, and what cells lack of their products."""

    def __init__(self, hursts: tuple[float, ...], cells: int) -> None:
        self.hursts = hursts
        reach = max(len(_LAGS), cells) - 1
        self.covariance = cross_covariance(hursts, reach)[:, :, reach:]  # at lags from 0
        self.missing_variance = functools.cache(self._missing_variance)

    def hurst(self, factors: Labels) -> float:
        """The Hurst index of the process that integrates the Wick product of these fields."""
        return math.fsum([*(self.hursts[f] for f in factors), 1 - len(factors)])

    def true_variance(self, factors: Labels) -> float:
        """The variance of that process over one cell."""
        deltas = tuple(hurst - 0.5 for hurst in self.hursts)
        variance = cumulants.variance(deltas, factors, self.hurst(factors))
        # The paper's kernel does not give a field's mean over a cell the variance 1.
        for f in factors:
            variance *= self.hursts[f] * 2 * deltas[f] / kernel_constant(deltas[f], deltas[f])
        return variance

    def gap(self, factors: Labels) -> Floats:
        """The autocovariance that the cells lack of that process."""
        true = self.true_variance(factors) * fgn_covariance(self.hurst(factors), _LAGS)
        kept = permanent(factors, factors, lambda f, g: self.covariance[f, g, : len(_LAGS)])
        return np.asarray(true - kept)

    def _missing_variance(self, factors: Labels) -> float:
        return _total(self.gap(factors))


def _mixture(fields: _Fields, labels: Labels) -> Floats:
    """The weight of each field in G, which has unit variance.

    A factor scales the details that the product of the other factors lacks, and is weighted by
    their size. At order 2 the weights play no part.
    """
    sizes = np.ones(len(labels))
    if len(labels) > 2:
        others = [labels[:n] + labels[n + 1 :] for n in range(len(labels))]
        sizes = np.sqrt([fields.missing_variance(factors) for factors in others])
    weights = np.bincount(labels, sizes)
    return np.asarray(weights / math.sqrt(weights @ fields.covariance[:, :, 0] @ weights))


def _volatility_sizes(fields: _Fields, labels: Labels, correlations: Floats) -> dict[int, float]:
    """For each r, the coefficient of He_(2(d - r))(G) in the mean of V given G.

    Each set of r factors lacks some details, which the other factors multiply. The details of all
    such sets come from one white noise, so their deviations are added, and not their variances.
    """
    order = len(labels)
    sizes = {}
    for r in range(2, order + 1):
        deviation = 0.0
        for chosen in itertools.combinations(range(order), r):
            missing = fields.missing_variance(tuple(labels[n] for n in chosen))
            deviation += math.sqrt(missing) * np.delete(correlations, chosen).prod()
        sizes[r] = deviation**2
    return sizes


def _finer_weights(h: tuple[float, ...], correlations: Floats, cells: int) -> Floats:
    """The weights of (5), where each factor is its mean given G plus its own finer details."""
    weights = np.ones(1)
    for exponent, correlation in zip(h, correlations, strict=True):
        weights = np.convolve(weights, [correlation, _finer_deviation(2 - 2 * exponent, cells)])
    weights[:2] = 0
    return weights


@functools.lru_cache(maxsize=64)
def _unequal_law(h: tuple[float, ...], cells: int) -> Law:
    """The constants of a step for sorted unequal exponents, with the process's own shape."""
    fields = _Fields(tuple(sorted(set(h))), cells)
    labels = tuple(fields.hursts.index(exponent) for exponent in h)
    hurst = fields.hurst(labels)
    missing = summed_to_steps(fields.gap(labels), cells, _STEP_LAGS)
    mixture = _mixture(fields, labels)
    of_mixture = np.einsum("f,fgk,g->k", mixture, fields.covariance, mixture)
    correlations = np.take(fields.covariance[:, :, 0] @ mixture, labels)  # of each factor with G
    return Law(
        order=len(h),
        cells=cells,
        field_hursts=fields.hursts,
        labels=labels,
        mixture=mixture,
        total_variance=float(summed_to_steps(of_mixture, cells, 1)[0]),
        step_variance=fields.true_variance(labels) * cells ** (2 * hurst),
        missing=missing,
        taps=_taps(missing, cells),
        volatility=_volatility(len(h), _volatility_sizes(fields, labels, correlations), cells),
        share=finer_share(len(h), hurst, cells),
        finer_weights=_finer_weights(h, correlations, cells),
    )


def law_of(process: HermiteProcess, cells: int) -> Law:
    """The constants of a step of any process from order 2."""
    hermite = law(process.order, process.hurst, cells)
    if process.has_equal_h:
        return hermite
    own = _unequal_law(tuple(sorted(process.h)), cells)
    if cells >= OWN_SHAPE_FROM:
        return own
    # The Hermite process's volatility varies less. With few cells that gives the closer
    # distribution, unless the exponents are far apart, and it is the one that `Compensated` has.
    return replace(own, volatility=hermite.volatility, finer_weights=hermite.finer_weights)


def volatility_error(process: HermiteProcess, cells: int) -> float:
    """The mean error in V that comes of taking the Hermite process's, over a step's variance."""
    used = law_of(process, cells)
    own = _unequal_law(tuple(sorted(process.h)), cells)
    gaps = floored(used.volatility, NORMAL_VALUES) - floored(own.volatility, NORMAL_VALUES)
    noise_share = used.missing[0] / used.step_variance
    return float(noise_share * cells * np.abs(gaps) @ NORMAL_WEIGHTS)


def needs_own_volatility(process: HermiteProcess, cells: int) -> bool:
    """Whether the exponents are so far apart that the Hermite process's V spoils a step's law."""
    # At order 2, V is a constant.
    if process.order < 3 or process.has_equal_h:
        return False
    # A nearly constant factor gives the density a sharp peak, which a wrong volatility blunts.
    has_constant_factor = 1 - max(process.h) < 0.02 * (1 - process.hurst)
    allowed = 0.01 if has_constant_factor else 0.07
    # Near H = 1/2 the kurtosis is small, so the same error in V is a larger share of it.
    return volatility_error(process, cells) > min(allowed, process.hurst - 0.5)
