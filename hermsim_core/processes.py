"""Hermite processes and their exact laws. Nothing here knows how a path is sampled."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core import checks
from hermsim_core.arrays import Floats
from hermsim_core.checks import InputError, show
from hermsim_core.theory import cumulants, marginal


class Process:
    """A self-similar process with stationary increments, in the Wiener chaos of one order."""

    order: int
    hurst: float
    h: tuple[float, ...]
    normalize: bool

    @property
    def _deltas(self) -> tuple[float, ...]:
        """The exponent of each Gaussian field: one field if all of `h` are equal, else `order`."""
        deltas = tuple(h - 0.5 for h in self.h)
        return deltas if len(set(deltas)) > 1 else deltas[:1]

    @property
    def _labels(self) -> tuple[int, ...]:
        """The field behind each factor of the Wick product."""
        return tuple(range(self.order)) if len(self._deltas) > 1 else (0,) * self.order

    @property
    def _kernel_variance(self) -> float:
        """Var X(1) with the paper's kernel."""
        return cumulants.variance(self._deltas, self._labels, self.hurst)

    def _scale(self, cell: float) -> float:
        """The factor from an integral over unit cells to the path, for cells of this length."""
        return float(cell**self.hurst / math.sqrt(self._kernel_variance if self.normalize else 1))

    def variance(self, t: ArrayLike = 1.0) -> Any:
        """Var X(t): t^(2H), times the variance of the paper's kernel if not normalised."""
        times = np.asarray(t, dtype=float)
        if not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError(f"t = {show(t)} is not allowed. Give finite times from 0 up.")
        return (1.0 if self.normalize else self._kernel_variance) * times ** (2 * self.hurst)

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Any:
        """E[X(s) X(t)], which is that of fractional Brownian motion at every order."""
        ends = self.variance(s) + self.variance(t)
        return 0.5 * (ends - self.variance(np.abs(np.subtract(s, t))))

    def skewness(self) -> float:
        """The skewness of X(t), and of every increment. It is 0 at odd orders."""
        return (
            cumulants.third(self._deltas, self._labels) / self._kernel_variance**1.5
            if self.order % 2 == 0
            else 0.0
        )

    def excess_kurtosis(self) -> float:
        """The excess kurtosis of X(t), and of every increment.

        It is computed at every order for equal `h`, and up to order 3 for unequal `h`.
        """
        if len(self._deltas) > 3:
            raise NotImplementedError(
                f"The excess kurtosis is not known to hermsim at order {self.order} with unequal "
                "h. It is for equal h, and up to order 3."
            )
        return cumulants.standardised_fourth(self._deltas, self._labels, self._kernel_variance)

    def _marginal(self, t: float) -> tuple[marginal.Law, float]:
        if self.order > 2:
            raise NotImplementedError(
                f"No formula is known for the distribution at order {self.order}, only at orders "
                "1 and 2. Use skewness() and excess_kurtosis(), or simulate it."
            )
        law = marginal.law(tuple(self._deltas[label] for label in self._labels))
        return law, math.sqrt(self.variance(checks.between("t", t, 0, math.inf)))

    def cdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        """P(X(t) <= x), at orders 1 and 2."""
        law, deviation = self._marginal(t)
        return law.cdf(np.asarray(x, dtype=float) / deviation)

    def pdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        """The density of X(t), at orders 1 and 2."""
        law, deviation = self._marginal(t)
        return law.pdf(np.asarray(x, dtype=float) / deviation) / deviation

    def ppf(self, q: ArrayLike, t: float = 1.0) -> Any:
        """The quantile of X(t) at probability `q`, at orders 1 and 2."""
        law, deviation = self._marginal(t)
        shares: Floats = np.asarray(q, dtype=float)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError(f"q = {show(q)} is not a probability. Give values from 0 to 1.")
        return law.ppf(shares) * deviation


@dataclass(frozen=True, init=False)
class Hermite(Process):
    """The Hermite process: fractional Brownian motion at order 1, Rosenblatt's at order 2.

    `hurst` is in (0, 1) at order 1 and in (1/2, 1) above. With `normalize`, Var X(1) = 1; without,
    the process has the kernel of Ayache, Hamonier and Loosveldt's definition.

    >>> round(Hermite(order=2, hurst=0.75).skewness(), 3)
    2.348
    """

    order: int
    hurst: float
    normalize: bool

    def __init__(self, order: int, hurst: float, normalize: bool = True) -> None:
        order = checks.whole("order", order, 1, checks.MAX_ORDER)
        hurst = checks.exponent("hurst", hurst, 0.5 * (order > 1), 1, f" for order {order}")
        h = (1 + (hurst - 1) / order if order > 1 else hurst,) * order
        vars(self).update(
            order=order, hurst=hurst, h=h, normalize=checks.flag("normalize", normalize)
        )


@dataclass(frozen=True, init=False)
class GeneralizedHermite(Process):
    """The generalized Hermite process, with one exponent for each factor of its kernel.

    Each of `h` is in (1/2, 1), and the Hurst index sum(h) - len(h) + 1 must exceed 1/2.

    >>> round(GeneralizedHermite(h=(0.8, 0.85, 0.9)).hurst, 2)
    0.55
    """

    h: tuple[float, ...]
    normalize: bool

    def __init__(self, h: ArrayLike, normalize: bool = True) -> None:
        listed = h.tolist() if isinstance(h, np.ndarray) else h
        most = checks.MAX_GENERALIZED_ORDER
        if not isinstance(listed, list | tuple) or not 2 <= len(listed) <= most:
            raise InputError(
                f"h = {show(h)} is not allowed. Give a list of 2 to {most} numbers, such as "
                "[0.8, 0.9], or use order and hurst."
            )
        values = tuple(checks.exponent(f"h[{i}]", x, 0.5, 1) for i, x in enumerate(listed))
        order, total = len(values), math.fsum(values)
        if total < order - 0.5 + 0.999 * checks.MARGIN:
            raise InputError(
                f"h = {values} sums to {total:.10g}, but order {order} needs more than "
                f"{order - 0.5}. Raise one of them."
            )
        hurst = math.fsum([*values, 1 - order])
        vars(self).update(
            order=order, hurst=hurst, h=values, normalize=checks.flag("normalize", normalize)
        )
