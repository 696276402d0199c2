"""The expansion in Hermite polynomials of the function of a `Subordinated` sequence."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Flags, Floats, masked_as_nan
from hermsim_core.support.messages import explain, show

Function = Callable[..., Any]

# Integrals end where the normal density underflows, or earlier where the function overflows. It
# must be finite up to the least reach, which is beyond any value that is drawn.
_LEAST_REACH = 8.0
_MOST_REACH = 37.0
# The first nodes are at most 0.003 apart, so only a narrower spike can be missed.
_FIRST_PANEL = 1 / 32
_NODES_A_PANEL = 17
_MOST_HALVINGS = 38  # the nodes of a narrower panel would round to the same number
_MOST_PANELS = 2**12  # to be halved at once, which is also the most jumps
_PANEL_ERROR = 1e-13  # as a share of the variance
_ROUNDING = 1e-13  # a function that varies by less than this share of itself is constant
_SINGLE_ROUNDING = 1e-6
# The variance counts as infinite if more than `_MOST_DOUBT` of it comes from beside a pole, or from
# within `_EDGE` of the ends of the range.
_MOST_DOUBT = 1e-4
_EDGE = 0.5
# A smaller coefficient, in standard deviations of the function, counts as 0.
_ZERO_COEFFICIENT = 1e-7
_MOST_RANK = 64
_SERIES_ERROR = 1e-10  # of a covariance, as a share of the variance
_MOST_TERMS = 2**14  # the first panels still follow a Hermite polynomial of this degree


def evaluate(function: Function, x: Floats) -> Floats:
    """The user's function at a one-dimensional array of values, which it may change."""
    try:
        with np.errstate(all="ignore"):
            result = function(x)
    except Exception as error:
        raise InputError(
            f"The function of Subordinated failed ({explain(error)}). It is given one array, so "
            "write it with NumPy's functions, such as np.where."
        ) from error
    if np.shape(result) not in ((), x.shape) or np.asarray(result).dtype.kind not in "biuf":
        raise InputError(
            f"The function of Subordinated gave {show(result)} for {len(x):,} values. Return a "
            "real number for each value."
        )
    return np.broadcast_to(np.asarray(masked_as_nan(result), float), x.shape)


def sample_values(function: Function) -> Floats:
    """The function at a few values, by which a change to it is noticed."""
    return evaluate(function, np.linspace(-4, 4, 256))


def _require_pointwise(function: Function) -> None:
    """Refuse a function such as `np.cumsum`, whose result at one value depends on the others."""
    x = np.linspace(-3, 4, 24)
    together = evaluate(function, x.copy())[::-2]
    apart = evaluate(function, x[::-2].copy())
    if not np.allclose(together, apart, rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(
            "The function of Subordinated gives different results for the same value in two "
            "calls. Give a function of each value alone, and give np.vectorize otypes=[float]. A "
            "function of a whole path is a model."
        )


def _root_density(x: Floats) -> Floats:
    """The square root of the normal density, which keeps the squares of large values in range."""
    return np.asarray(np.exp(-(x**2) / 4) / (2 * math.pi) ** 0.25)


def _reach(function: Function, side: int) -> float:
    """How far to integrate on one side. A function such as `t.ppf(norm.cdf(x))` overflows early."""
    distances = np.arange(_LEAST_REACH, _MOST_REACH, _FIRST_PANEL)
    is_finite = np.isfinite(evaluate(function, side * distances))
    if is_finite.all():
        return _MOST_REACH
    return float(distances[max(int(np.argmin(is_finite)) - 1, 0)])


def _lobatto_rule(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]. Both ends are nodes, so no jump can hide beside an end."""
    highest = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1.0], special.roots_jacobi(count - 2, 1, 1)[0], [1.0]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * highest(nodes) ** 2)


class Quadrature(NamedTuple):
    """A rule for integrals over the line that is refined around a function's jumps and kinks."""

    nodes: Floats
    weights: Floats
    values: Floats  # of the function
    is_doubtful: Flags  # the nodes at the edge of the range, or beside a pole


def _adapted_quadrature(function: Function) -> Quadrature:
    """Halve each panel until a polynomial describes the function on it."""
    unit_nodes, unit_weights = _lobatto_rule(_NODES_A_PANEL)
    # These give the highest two Legendre coefficients of the polynomial through a panel's values.
    to_highest = np.linalg.inv(legendre.legvander(2 * unit_nodes - 1, _NODES_A_PANEL - 1))[-2:].T
    low, high = -_reach(function, -1), _reach(function, 1)
    width = _FIRST_PANEL
    # The offset keeps the nodes off round numbers, where a function such as log|x| is infinite.
    starts = np.arange(low, high - 1.5 * width, width) + width / math.pi
    parts = []
    for halvings in range(_MOST_HALVINGS + 1):
        nodes = starts[:, None] + width * unit_nodes
        values = evaluate(function, nodes.flatten()).reshape(nodes.shape)
        if not np.isfinite(values).all():
            nearest = min(nodes[~np.isfinite(values)], key=abs)
            raise InputError(
                f"The function of Subordinated is not finite at {nearest:.6g}. Give one that is "
                "defined for all real numbers and has a finite variance."
            )
        weights = np.broadcast_to(width * unit_weights, nodes.shape)
        density = _root_density(nodes) ** 2
        if halvings == 0:
            typical = np.median(values[np.abs(nodes) < 1])
            spread = np.sum(weights * np.abs(values - typical) * density)
        roughness = np.abs(values @ to_highest).sum(axis=1)
        is_rounding = roughness <= _ROUNDING * np.abs(values).max(axis=1)
        # A large value counts for more, as the variance has its square.
        importance = ((spread + np.abs(values - typical)) * density).max(axis=1)
        is_rough = ~is_rounding & (width * roughness * importance > _PANEL_ERROR * spread**2)
        if is_rough.sum() > _MOST_PANELS:  # the function may be in single precision
            is_rough &= roughness > _SINGLE_ROUNDING * np.abs(values).max(axis=1)
        is_last = halvings == _MOST_HALVINGS or is_rough.sum() > _MOST_PANELS
        is_at_edge = (starts < low + _EDGE) | (starts > high - _EDGE)
        is_doubtful = np.broadcast_to((is_rough | is_at_edge)[:, None], nodes.shape)
        kept = ~is_rough | is_last
        parts.append([each[kept].ravel() for each in (nodes, weights, values, is_doubtful)])
        if kept.all():
            break
        width /= 2
        starts = np.concatenate([starts[is_rough], starts[is_rough] + width])
    return Quadrature(*(np.concatenate(each) for each in zip(*parts, strict=True)))


class Series(NamedTuple):
    """G(X) = mean + the sum of c_k He_k(X) / sqrt(k!) from k = 1, for a standard normal X."""

    mean: float
    variance: float
    rank: int
    leading_coefficient: float
    squares: Floats  # c_k^2 by k, with 0 for k = 0
    is_linear: bool
    samples: Floats


def hermite_series(function: Function, correlation: float) -> Series:
    """The expansion of a function, as far as it matters at correlations up to this one."""
    _require_pointwise(function)
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow is refused below
        rule = _adapted_quadrature(function)
        root_weights = np.sqrt(rule.weights) * _root_density(rule.nodes)
        mean = float(np.sum(root_weights**2 * rule.values) / np.sum(root_weights**2))
        centred = (rule.values - mean) * root_weights
        variance = float(np.sum(centred**2))
        doubtful = np.sum(centred[rule.is_doubtful] ** 2)
    if math.sqrt(variance) <= _ROUNDING * abs(mean) < math.inf:
        raise InputError(
            f"The function of Subordinated is constant, at {mean:g}, so every path would be 0. "
            "Give one that varies over the usual values of a standard normal."
        )
    if not doubtful <= _MOST_DOUBT * variance < math.inf:
        raise InputError(
            "The function of Subordinated has an infinite variance at a standard normal, or one "
            "that cannot be computed. Give one that grows more slowly, and has no pole."
        )

    # The rounding of a function with a large mean must not pass for a term.
    zero = max(_ZERO_COEFFICIENT * math.sqrt(variance), _ROUNDING * abs(mean))
    coefficients = [0.0]
    rank = 0
    remainder = variance
    for degree, hermite in enumerate(_hermite_polynomials(rule.nodes, root_weights), 1):
        coefficients.append(float(np.sum(centred * hermite)))
        remainder -= coefficients[-1] ** 2
        if not rank and abs(coefficients[-1]) > zero:
            rank = degree
        if rank and remainder * abs(correlation) ** degree < _SERIES_ERROR * variance:
            break
        if not rank and degree == _MOST_RANK:
            raise InputError(
                f"The function of Subordinated has a Hermite rank above {_MOST_RANK}. Give one of "
                "lower rank."
            )
        if degree == _MOST_TERMS:
            raise InputError(
                "gaussian_hurst is too close to 1 to compute the variance of sums of a function "
                "with jumps or poles. Lower it to 0.999."
            )
    beyond_linear = centred - coefficients[1] * rule.nodes * root_weights
    is_linear = math.sqrt(np.sum(beyond_linear**2)) <= zero
    squares = np.square(coefficients)
    return Series(
        mean, variance, rank, coefficients[rank], squares, is_linear, sample_values(function)
    )


def _hermite_polynomials(x: Floats, factor: Floats) -> Iterator[Floats]:
    """factor He_k(x) / sqrt(k!) for k from 1 up. The factor keeps high degrees from overflowing."""
    lower = factor
    current = x * factor
    for degree in itertools.count(1):
        yield current
        higher = (x * current - math.sqrt(degree) * lower) / math.sqrt(degree + 1)
        lower = current
        current = higher
