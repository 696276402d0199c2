"""Functions of fractional Gaussian noise, and their expansions in Hermite polynomials.

See "Subordinated sequences" in docs/processes.md.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import ArrayLike
from scipy import special

from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code, is_code
from hermsim_core.functions.evaluation import masked_as_nan
from hermsim_core.gaussian.fractional_noise import fractional_noise, mean_variance
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.methods.lattice import Lattice
from hermsim_core.processes.base import Demand, Plan, Process
from hermsim_core.processes.hermite import Hermite
from hermsim_core.support.arrays import Flags, Floats
from hermsim_core.support.limits import MARGIN, MAX_STEPS
from hermsim_core.support.messages import explain, show
from hermsim_core.support.values import exponent, flag, settle, whole
from hermsim_core.theory.covariances import fgn_covariance

if TYPE_CHECKING:
    from hermsim_core.methods.base import Method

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
_LAGS_SUMMED = 2**12  # from here, a sum over lags equals its integral to about 1e-9
_VALUES_AT_ONCE = 2**15  # so few that they stay in the cache


@dataclass(frozen=True, repr=False)
class Subordinated(Process):
    """Running sums of G(X) - E G(X), where X is fractional Gaussian noise of variance 1.

    If G has the Hermite rank m, the limit is the Hermite process of order m with
    H = 1 - m (1 - gaussian_hurst). If that is not above 1/2, the limit is Brownian motion, unless G
    is linear.

    Parameters
    ----------
    function : callable or str
        G, or "module:function". It gets an array, and acts on each value alone. It may have jumps
        and kinks, and must have a finite variance.
    gaussian_hurst : float
        The index of X, in (0, 1).
    normalize : bool
        Whether to scale the path so that its end has exactly the variance t_max^(2H).

    Attributes
    ----------
    rank : int
        The lowest degree m from 1 up whose Hermite polynomial is correlated with G.
    order, hurst : int, float
        Those of the limit.

    Examples
    --------
    >>> process = hs.Subordinated(np.abs, gaussian_hurst=0.9)
    >>> process.rank, process.limit
    (2, Hermite(order=2, hurst=0.8, normalize=True))
    """

    function: Callable[..., Any]
    gaussian_hurst: float
    normalize: bool = True
    rank: int = field(init=False)

    name: ClassVar[str] = "subordinated"

    def __post_init__(self) -> None:
        if not is_code(self.function):
            raise InputError(
                f"function = {show(self.function)} is not a function. Give one such as np.abs, "
                'which a file spells "numpy:abs".'
            )
        settle(
            self,
            function=Code.of(self.function, "function").load("function"),
            gaussian_hurst=exponent("gaussian_hurst", self.gaussian_hurst, 0, 1),
            normalize=flag("normalize", self.normalize),
        )
        rank = self._series.rank
        # Rounding gives 0.8 for rank 2 and 0.9, so that results can be selected by their H.
        hurst = round(1 - rank * (1 - self.gaussian_hurst), 14)
        if self._series.is_linear:
            # Below 1/2 the noise's covariances sum to 0, and no other term gives a Brownian part.
            settle(self, rank=1, order=1, hurst=self.gaussian_hurst)
        elif hurst < 0.5 + MARGIN:
            settle(self, rank=rank, order=1, hurst=0.5)
        else:
            settle(self, rank=rank, order=rank, hurst=hurst)

    def __repr__(self) -> str:
        function = getattr(self.function, "__name__", type(self.function).__name__)
        options = f"gaussian_hurst={self.gaussian_hurst}, normalize={self.normalize}"
        return f"{type(self).__name__}({function}, {options})"

    @functools.cached_property
    def _series(self) -> "Series":
        return hermite_series(self.function, float(fgn_covariance(self.gaussian_hurst, 1)))

    @property
    def limit(self) -> Process:
        """The process that normalised paths tend to as `steps` grows.

        It is a `Hermite`. If the order is even and the leading Hermite coefficient is negative, it
        is minus a `Hermite`, and has the same methods for its law.
        """
        hermite = Hermite(self.order, self.hurst)
        # At odd orders, a Hermite process and its negative have the same law.
        if self.order % 2 == 0 and self._series.leading_coefficient < 0:
            return Negated(hermite)
        return hermite

    def sum_variance(self, steps: int) -> float:
        """The variance of a sum of G(X), before it is normalised.

        Parameters
        ----------
        steps : int
            The number of terms.

        Returns
        -------
        float
            By Mehler's formula, which gives the covariance of two terms from that of X.

        Examples
        --------
        >>> round(hs.Subordinated(np.square, gaussian_hurst=0.5).sum_variance(10), 6)
        20.0
        """
        steps = whole("steps", steps, 1, MAX_STEPS)
        series = self._series
        # The linear term is summed in closed form, as its covariances may nearly cancel.
        linear = series.squares[1] * steps ** (2 * self.gaussian_hurst)
        if series.is_linear:
            return float(linear)
        lags, weights = _lags_and_weights(steps)
        correlations = fgn_covariance(self.gaussian_hurst, lags)
        covariances = polynomial.polyval(correlations, [0, 0, *series.squares[2:]])
        at_lag_zero = steps * (series.variance - series.squares[1])
        return float(linear + at_lag_zero + 2 * np.sum(weights * (steps - lags) * covariances))

    def _scale(self, grid: Grid) -> float:
        if not self.normalize:
            return 1.0
        return float(grid.t_max**self.hurst / math.sqrt(self.sum_variance(grid.steps)))

    def step_variance(self, grid: Grid) -> float:
        return self._scale(grid) ** 2 * self._series.variance

    def demand(self, grid: Grid, method: "Method") -> Demand:
        return Demand(seconds=2e-6 + 1.5e-8 * grid.steps)

    def plan(self, grid: Grid, method: "Method") -> Plan:
        if not np.array_equal(_samples(self.function), self._series.samples, equal_nan=True):
            raise InputError(
                f"The function of {self} has changed since its mean and rank were found, perhaps "
                "through a global variable. Make the process again."
            )
        unit_steps = Grid(grid.steps, t_max=grid.steps)
        gaussian: Any = Lattice().plan(Hermite(1, self.gaussian_hurst), unit_steps)
        # The filters' variance is off by up to 1e-5. That would give G a mean, and a long path a
        # drift, so it is divided out.
        filters = fractional_noise(self.gaussian_hurst)
        variance = mean_variance(filters, gaussian.depth) + np.sum(filters.rough_taps**2)
        return _Plan(gaussian, variance**-0.5, self.function, self._series.mean, self._scale(grid))


class _Plan(NamedTuple):
    gaussian: Plan
    gaussian_scale: float
    function: Function
    mean: float
    scale: float

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        batch = max(1, _VALUES_AT_ONCE // max(stop - start, 1))
        for first in range(0, len(noise), batch):
            rows = slice(first, first + batch)
            for begin in range(0, stop - start, _VALUES_AT_ONCE):
                tile = out[rows, begin : begin + _VALUES_AT_ONCE]
                self._fill(noise[rows], start + begin, tile)

    def _fill(self, noise: Noise, start: int, out: Floats) -> None:
        x = np.empty(out.shape)
        self.gaussian.increments(noise, start, start + out.shape[1], x)
        x *= self.gaussian_scale
        np.subtract(evaluate(self.function, x.ravel()).reshape(out.shape), self.mean, out=out)
        out *= self.scale
        if not np.isfinite(out).all():
            raise InputError(
                "The function of Subordinated was not finite at a value that was drawn. Define it "
                "for all real numbers: for log|x|, use np.log(np.abs(x) + 1e-12)."
            )


@dataclass(frozen=True)
class Negated(Process):
    """Minus a Hermite process."""

    process: Hermite

    def __post_init__(self) -> None:
        settle(self, order=self.process.order, hurst=self.process.hurst)

    @property
    def underlying(self) -> Process:
        return self.process

    def plan(self, grid: Grid, method: "Method") -> Plan:
        return _NegatedPlan(self.process.plan(grid, method))

    def demand(self, grid: Grid, method: "Method") -> Demand:
        return self.process.demand(grid, method)

    def step_variance(self, grid: Grid) -> float:
        return self.process.step_variance(grid)

    def variance(self, t: ArrayLike = 1.0) -> Any:
        return self.process.variance(t)

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Any:
        return self.process.covariance(s, t)

    def skewness(self) -> float:
        return -self.process.skewness()

    def excess_kurtosis(self) -> float:
        return self.process.excess_kurtosis()

    def cdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        return 1 - self.process.cdf(np.negative(x), t)

    def pdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        return self.process.pdf(np.negative(x), t)

    def ppf(self, q: ArrayLike, t: float = 1.0) -> Any:
        return -self.process.ppf(np.subtract(1, q), t)


class _NegatedPlan(NamedTuple):
    plan: Plan

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        self.plan.increments(noise, start, stop, out)
        out *= -1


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


def _samples(function: Function) -> Floats:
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
    return Series(mean, variance, rank, coefficients[rank], squares, is_linear, _samples(function))


def _hermite_polynomials(x: Floats, factor: Floats) -> Iterator[Floats]:
    """factor He_k(x) / sqrt(k!) for k from 1 up. The factor keeps high degrees from overflowing."""
    lower = factor
    current = x * factor
    for degree in itertools.count(1):
        yield current
        higher = (x * current - math.sqrt(degree) * lower) / math.sqrt(degree + 1)
        lower = current
        current = higher


def _lags_and_weights(count: int) -> tuple[Floats, Floats]:
    """A rule for the sum of a smooth function over the lags from 1 to `count` - 1."""
    near = np.arange(1.0, min(count, _LAGS_SUMMED))
    if count <= _LAGS_SUMMED:
        return near, np.ones(len(near))
    # Further lags are the midpoints of an integral, which is taken over the logarithm of the lag.
    nodes, weights = legendre.leggauss(64)
    span = math.log((count - 0.5) / (_LAGS_SUMMED - 0.5))
    far = (_LAGS_SUMMED - 0.5) * np.exp(span * (nodes + 1) / 2)
    return np.append(near, far), np.append(np.ones(len(near)), far * weights * span / 2)
