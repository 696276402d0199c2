"""Hermite processes and their exact laws. A method draws their paths.

"The paper" is Ayache, Hamonier and Loosveldt's, here and throughout the package.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core.checks import InputError
from hermsim_core.grid import Grid
from hermsim_core.processes.base import Demand, Plan, Process
from hermsim_core.support import limits, values
from hermsim_core.support.messages import show
from hermsim_core.theory import cumulants, marginal

if TYPE_CHECKING:
    from hermsim_core.methods.base import Method

# With more fields than this, the diagrams of the fourth cumulant take minutes.
_MOST_FIELDS_FOR_KURTOSIS = 3


class HermiteProcess(Process):
    """What `Hermite` and `GeneralizedHermite` share. `Process` documents the laws.

    Such a process is self-similar, has stationary increments, and lies in one Wiener chaos. It is
    the integral over time of a Wick product of `order` Gaussian fields.

    Attributes
    ----------
    h : tuple of float
        The exponent of each factor of the kernel.
    normalize : bool
        Whether Var X(1) = 1.
    """

    h: tuple[float, ...]
    normalize: bool

    @property
    def underlying(self) -> Process:
        return self

    def plan(self, grid: Grid, method: "Method") -> Plan:
        return method.plan(self, grid)

    def demand(self, grid: Grid, method: "Method") -> Demand:
        return method.demand(self, grid)

    def step_variance(self, grid: Grid) -> float:
        return float(self.variance(grid.dt))

    @property
    def deltas(self) -> tuple[float, ...]:
        deltas = tuple(h - 0.5 for h in self.h)
        if len(set(deltas)) == 1:
            return deltas[:1]
        return deltas

    @property
    def kernel_variance(self) -> float:
        return cumulants.variance(self.deltas, self.labels, self.hurst)

    def variance(self, t: ArrayLike = 1.0) -> Any:
        times = np.asarray(t, dtype=float)
        if not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError(f"t = {show(t)} is not allowed. Give finite times from 0 up.")
        at_one = 1.0 if self.normalize else self.kernel_variance
        return at_one * times ** (2 * self.hurst)

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Any:
        ends = self.variance(s) + self.variance(t)
        gap = self.variance(np.abs(np.subtract(s, t)))
        return 0.5 * (ends - gap)

    def skewness(self) -> float:
        if self.order % 2:
            return 0.0
        return float(cumulants.third(self.deltas, self.labels) / self.kernel_variance**1.5)

    def excess_kurtosis(self) -> float:
        if len(self.deltas) > _MOST_FIELDS_FOR_KURTOSIS:
            raise NotImplementedError(
                f"The excess kurtosis is not known to hermsim at order {self.order} with unequal "
                "h. It is for equal h, and up to order 3."
            )
        return cumulants.standardised_fourth(self.deltas, self.labels, self.kernel_variance)

    def _law(self) -> marginal.Law:
        """The law of X(t) over its standard deviation."""
        if self.order > 2:
            raise NotImplementedError(
                f"No formula is known for the distribution at order {self.order}, only at orders "
                "1 and 2. Use skewness() and excess_kurtosis(), or simulate it."
            )
        return marginal.law(tuple(self.deltas[label] for label in self.labels))

    def _deviation(self, t: float) -> float:
        return math.sqrt(self.variance(values.in_open_interval("t", t, 0, math.inf)))

    def cdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        return self._law().cdf(np.asarray(x, dtype=float) / self._deviation(t))

    def pdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        law = self._law()
        deviation = self._deviation(t)
        return law.pdf(np.asarray(x, dtype=float) / deviation) / deviation

    def ppf(self, q: ArrayLike, t: float = 1.0) -> Any:
        law = self._law()
        shares = np.asarray(q, dtype=float)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError(f"q = {show(q)} is not a probability. Give values from 0 to 1.")
        return law.ppf(shares) * self._deviation(t)


@dataclass(frozen=True, init=False)
class Hermite(HermiteProcess):
    """The Hermite process: fractional Brownian motion at order 1, Rosenblatt's at order 2.

    Parameters
    ----------
    order : int
        From 1 to 16.
    hurst : float
        In (0, 1) at order 1, and in (1/2, 1) above.
    normalize : bool
        Whether Var X(1) = 1. If not, the process has the kernel (2.3) of the paper.

    See Also
    --------
    Process : The exact laws.

    Examples
    --------
    >>> rosenblatt = hs.Hermite(order=2, hurst=0.75)
    >>> rosenblatt.h
    (0.875, 0.875)
    """

    order: int
    hurst: float
    normalize: bool

    name: ClassVar[str] = "hermite"

    def __init__(self, order: int, hurst: float, normalize: bool = True) -> None:
        order = values.whole("order", order, 1, limits.MAX_ORDER)
        lowest = 0.0 if order == 1 else 0.5
        hurst = values.exponent("hurst", hurst, lowest, 1, f" for order {order}")
        # Remark 2.3 of the paper. At order 1 it gives H back, but not always to the last digit.
        h = hurst if order == 1 else 1 + (hurst - 1) / order
        normalize = values.flag("normalize", normalize)
        values.settle(self, order=order, hurst=hurst, h=(h,) * order, normalize=normalize)


@dataclass(frozen=True, init=False)
class GeneralizedHermite(HermiteProcess):
    """The generalized Hermite process: Definition 2.1 of the paper.

    Parameters
    ----------
    h : sequence of float
        An exponent in (1/2, 1) for each of 2 to 8 factors of the kernel. The Hurst index,
        sum(h) - len(h) + 1, must exceed 1/2.
    normalize : bool
        Whether Var X(1) = 1. If not, the process has the kernel (2.3) of the paper.

    See Also
    --------
    Process : The exact laws.

    Examples
    --------
    >>> round(hs.GeneralizedHermite(h=(0.8, 0.85, 0.9)).hurst, 2)
    0.55
    """

    h: tuple[float, ...]
    normalize: bool

    name: ClassVar[str] = "generalized_hermite"

    def __init__(self, h: ArrayLike, normalize: bool = True) -> None:
        listed = h.tolist() if isinstance(h, np.ndarray) else h
        most = limits.MAX_GENERALIZED_ORDER
        if not isinstance(listed, list | tuple) or not 2 <= len(listed) <= most:
            raise InputError(
                f"h = {show(h)} is not allowed. Give a list of 2 to {most} numbers, such as "
                "[0.8, 0.9], or use order and hurst."
            )
        exponents = tuple(values.exponent(f"h[{i}]", x, 0.5, 1) for i, x in enumerate(listed))
        order = len(exponents)
        total = math.fsum(exponents)
        if total < order - 0.5 + values.LEAST_DISTANCE:  # condition (2.1)
            raise InputError(
                f"h = {exponents} sums to {total:.10g}, but order {order} needs more than "
                f"{order - 0.5}. Raise one of them."
            )
        hurst = math.fsum([*exponents, 1 - order])  # equation (2.4)
        normalize = values.flag("normalize", normalize)
        values.settle(self, order=order, hurst=hurst, h=exponents, normalize=normalize)


def is_hermite(process: object) -> TypeGuard[HermiteProcess]:
    """Whether the paths are those of a Hermite process, so that its laws and scaling hold."""
    return isinstance(process, HermiteProcess)
