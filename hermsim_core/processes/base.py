"""What every process has: a name, parameters, the order and H of its limit, and a sampler."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.support import values
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show
from hermsim_core.support.registry import Part, is_built_in

if TYPE_CHECKING:
    from hermsim_core.methods.base import Method

# The tiles, filters and tables of a method that streams, in bytes.
WORKING_MEMORY = 2**25
# `Process.increments` is asked for about this many values at once, to bound its memory.
_VALUES_AT_ONCE = 2**18


class Plan(Protocol):
    """All that can be computed before any noise is drawn."""

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        """Write steps `start` to `stop` of each replicate into `out`, over (replicate, step)."""


class Demand(NamedTuple):
    """What one path asks of a machine. The figures are a model, and the same everywhere.

    Parameters
    ----------
    seconds : float
        The time for one path on one core. It sets the size of a study's tasks.
    memory : float
        Working memory in bytes, besides the path itself.
    streams : bool
        Whether a window of a path costs only its own length. If so, long paths are cut in time.

    Examples
    --------
    >>> hs.Demand(seconds=1e-3, streams=False).streams
    False
    """

    seconds: float
    memory: float = WORKING_MEMORY
    streams: bool = True


class Process(Part):
    """A random process, whose path is the running sum of its increments.

    To write your own, subclass it as a frozen dataclass whose fields are its parameters. Give it
    `order`, `hurst` and `increments`. The exact laws below are known for `Hermite` and
    `GeneralizedHermite`. For other processes they raise `NotImplementedError`.

    Attributes
    ----------
    name : str
        What labels call it. By default, the name of the class.
    order : int
        The order of the Hermite process that it is, or that its sums converge to.
    hurst : float
        The index H of that process. Studies judge estimators against it.

    Examples
    --------
    >>> class CoinTosses(hs.Process):
    ...     order = 1
    ...     hurst = 0.5
    ...     def increments(self, noise, grid):
    ...         return np.sign(noise.normals(0, grid.steps))
    >>> np.abs(np.diff(hs.simulate(CoinTosses(), steps=3))).tolist()
    [1.0, 1.0, 1.0]
    """

    order: int
    hurst: float

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Such a subclass would keep its parent's exact laws, or would not be drawn as it says.
        for parent in cls.__mro__[1:]:
            is_ours = parent is not Process and parent.__module__.startswith(f"{__package__}.")
            for name in ("increments", "plan"):
                if is_ours and getattr(cls, name) is not getattr(parent, name):
                    raise TypeError(
                        f"{cls.__name__} defines {name}, but inherits the laws of "
                        f"{parent.__name__}. Subclass hs.Process, or give {parent.__name__} a "
                        "model that changes its paths."
                    )

    def increments(self, noise: Noise, grid: Grid) -> Floats:
        """Draw the increments of whole paths.

        Parameters
        ----------
        noise : Noise
            The source of all randomness. A replicate's values must not depend on the others.
        grid : Grid
            Where to draw them.

        Returns
        -------
        numpy.ndarray
            Finite numbers over (replicate, step).
        """
        raise InputError(
            f"The process {self.name} does not say how it is drawn by this call. Give a class of "
            "your own the method increments(self, noise, grid), and use hs.simulate for others."
        )

    @property
    def underlying(self) -> "Process | None":
        """The Hermite process that `plan` has the method draw, or None if it uses no method."""
        return None

    def plan(self, grid: Grid, method: "Method") -> Plan:
        """Compute all that does not depend on the noise. By default, the plan calls `increments`.

        Parameters
        ----------
        grid : Grid
            Where to draw the process.
        method : Method
            The chosen method. To use it, name a Hermite process as `underlying`, and build on
            `self.underlying.plan(grid, method)`.

        Returns
        -------
        object
            It is like the result of `Method.plan`.
        """
        return _WholePaths(self, grid)

    def demand(self, grid: Grid, method: "Method") -> Demand:
        """Quickly estimate the cost of a path, or raise `ValueError` if it cannot be drawn.

        Parameters
        ----------
        grid : Grid
            Where to draw the process.
        method : Method
            The chosen method.

        Returns
        -------
        Demand
            By default 0.1 microseconds and eight numbers a step, for paths that are drawn whole.
        """
        memory = WORKING_MEMORY + 8 * 8 * grid.steps
        return Demand(seconds=1e-7 * grid.steps, memory=memory, streams=False)

    def step_variance(self, grid: Grid) -> float:
        """The variance of one increment. `Contaminated` needs it, to size its faults.

        Parameters
        ----------
        grid : Grid
            Where the process is drawn.

        Returns
        -------
        float
            NaN if it is not known, or is not the same for all steps.
        """
        return math.nan

    def _unknown(self, what: str) -> NotImplementedError:
        return NotImplementedError(
            f"The {what} of {self.name} is not known to hermsim. Those of Hermite processes are."
        )

    def variance(self, t: ArrayLike = 1.0) -> Any:
        """The variance of X(t).

        Parameters
        ----------
        t : array_like
            Times from 0 up.

        Returns
        -------
        float or numpy.ndarray
            t^(2H), times `kernel_variance` if the process is not normalised.

        Examples
        --------
        >>> float(hs.Hermite(2, 0.75).variance(4))
        8.0
        """
        raise self._unknown("variance")

    def covariance(self, s: ArrayLike, t: ArrayLike) -> Any:
        """E[X(s) X(t)], which is that of fractional Brownian motion at every order.

        Parameters
        ----------
        s, t : array_like
            Times from 0 up. They are broadcast together.

        Returns
        -------
        float or numpy.ndarray
            Equation (1.1) of the paper.

        Examples
        --------
        >>> float(hs.Hermite(1, 0.5).covariance(2, 3))
        2.0
        """
        raise self._unknown("covariance")

    def skewness(self) -> float:
        """The skewness of X(t), and of every increment.

        Returns
        -------
        float
            It is 0 at odd orders.

        Examples
        --------
        >>> round(hs.Hermite(2, 0.75).skewness(), 3)
        2.348
        """
        raise self._unknown("skewness")

    def excess_kurtosis(self) -> float:
        """The excess kurtosis of X(t), and of every increment.

        Returns
        -------
        float
            It is 0 at order 1.

        Raises
        ------
        NotImplementedError
            For unequal `h` above order 3.

        Examples
        --------
        >>> round(hs.Hermite(3, 0.6).excess_kurtosis(), 2)
        25.87
        """
        raise self._unknown("excess kurtosis")

    def cdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        """The distribution function of X(t), at orders 1 and 2.

        Parameters
        ----------
        x : array_like
            Values of the process.
        t : float
            A time above 0.

        Returns
        -------
        float or numpy.ndarray
            P(X(t) <= x).

        Examples
        --------
        >>> round(float(hs.Hermite(2, 0.7).cdf(0)), 2)
        0.62
        """
        raise self._unknown("distribution")

    def pdf(self, x: ArrayLike, t: float = 1.0) -> Any:
        """The density of X(t), at orders 1 and 2.

        Parameters
        ----------
        x : array_like
            Values of the process.
        t : float
            A time above 0.

        Returns
        -------
        float or numpy.ndarray
            The density at `x`.

        Examples
        --------
        >>> round(float(hs.Hermite(1, 0.7).pdf(0)), 4)
        0.3989
        """
        raise self._unknown("density")

    def ppf(self, q: ArrayLike, t: float = 1.0) -> Any:
        """The quantile function of X(t), at orders 1 and 2.

        Parameters
        ----------
        q : array_like
            Probabilities from 0 to 1.
        t : float
            A time above 0.

        Returns
        -------
        float or numpy.ndarray
            The x with P(X(t) <= x) = q.

        Examples
        --------
        >>> round(float(hs.Hermite(1, 0.7).ppf(0.975)), 2)
        1.96
        """
        raise self._unknown("distribution")

    # These four describe the kernel of a Hermite process. They were released as members of this
    # class, so they stay, and other processes refuse them.

    @property
    def deltas(self) -> tuple[float, ...]:
        """h - 1/2 for each Gaussian field of a Hermite process. Equal `h` make one field."""
        raise AttributeError(f"{self.name} is not a Hermite process, so it has no kernel.")

    @property
    def has_equal_h(self) -> bool:
        """Whether all factors of a Hermite process's Wick product are the same field."""
        return len(self.deltas) == 1

    @property
    def labels(self) -> tuple[int, ...]:
        """The field behind each factor of that Wick product, as an index into `deltas`."""
        if self.has_equal_h:
            return (0,) * self.order
        return tuple(range(self.order))

    @property
    def kernel_variance(self) -> float:
        """Var X(1) of a Hermite process with the kernel (2.3) of the paper, not normalised."""
        raise AttributeError(f"{self.name} is not a Hermite process, so it has no kernel.")


class _WholePaths(NamedTuple):
    """The plan of a process that only has `increments`."""

    process: Process
    grid: Grid

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        batch = max(1, _VALUES_AT_ONCE // self.grid.steps)
        for first in range(0, len(noise), batch):
            rows = slice(first, first + batch)
            out[rows] = self._checked_increments(noise[rows])[:, start:stop]

    def _checked_increments(self, noise: Noise) -> Floats:
        drawn = self.process.increments(noise, self.grid)
        # NumPy would silently spread one row over all the replicates.
        shape = (len(noise), self.grid.steps)
        if np.shape(drawn) != shape or not np.isrealobj(drawn):
            raise InputError(
                f"The process {self.process.name} gave {show(drawn)}, of shape {np.shape(drawn)}. "
                f"Return real increments over (replicate, step), of shape {shape}."
            )
        if np.ma.is_masked(drawn) or not np.isfinite(drawn).all():
            raise InputError(
                f"The process {self.process.name} gave increments that are masked, NaN or "
                "infinite. Return finite numbers."
            )
        return np.asarray(drawn)


def require_process(process: Any) -> None:
    """Refuse anything that is not a process with an order and an H."""
    if not isinstance(process, Process):
        raise InputError(
            f"process = {show(process)} is not a process. Give one such as Hermite(2, 0.7)."
        )
    if is_built_in(Process, process):  # it has checked its own parameters
        return
    for key in ("order", "hurst"):
        if not hasattr(process, key):
            raise InputError(
                f"The process {process.name} has no {key}. Give it that of its limit, as a field, "
                "a class attribute or a property."
            )
    values.whole(f"the order of {process.name}", process.order, 1, 1000)
    values.in_closed_interval(f"the hurst of {process.name}", process.hurst)
