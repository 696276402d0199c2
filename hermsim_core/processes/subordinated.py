"""Functions of fractional Gaussian noise.

See "Subordinated sequences" in docs/processes.md.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import ArrayLike

from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code, is_code
from hermsim_core.gaussian.fractional_noise import fractional_noise, mean_variance
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.methods.lattice import Lattice
from hermsim_core.processes.base import Demand, Plan, Process
from hermsim_core.processes.hermite import Hermite
from hermsim_core.processes.hermite_expansion import (
    Function,
    Series,
    evaluate,
    hermite_series,
    sample_values,
)
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MARGIN, MAX_STEPS
from hermsim_core.support.messages import show
from hermsim_core.support.values import exponent, flag, settle, whole
from hermsim_core.theory.covariances import fgn_covariance

if TYPE_CHECKING:
    from hermsim_core.methods.base import Method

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
        if not np.array_equal(sample_values(self.function), self._series.samples, equal_nan=True):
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
