"""What the rest of hermsim knows about a method."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from hermsim_core.checks import InputError
from hermsim_core.grid import Grid
from hermsim_core.processes import HermiteProcess, Process
from hermsim_core.processes.base import WORKING_MEMORY, Demand, Plan
from hermsim_core.support import registry
from hermsim_core.support.messages import show
from hermsim_core.theory.moments import Shape

# Pickles of earlier releases look for `Demand` here.
__all__ = [
    "DEFAULT_METHOD",
    "WORKING_MEMORY",
    "Demand",
    "Method",
    "Plan",
    "choose_method",
    "require_support",
]

# It never changes, as a released call must give the same path in every release.
DEFAULT_METHOD = "compensated"
# A process that draws itself needs no method. It may still be given one of these two, so that it
# can share a study with Hermite processes. Any other choice would be ignored, and so is refused.
_EVERYDAY_METHODS = (DEFAULT_METHOD, "lattice")


class Method(registry.Part, ABC):
    """A way to draw a process. Subclass it to write your own.

    A subclass is a frozen dataclass whose fields are its options. It needs `plan`. The other
    methods say what it costs and how far it is from the true law, and default to "not known".

    Attributes
    ----------
    name : str
        What labels call it. By default, the name of the class.
    remedy : str
        What an `AccuracyWarning` advises.

    Examples
    --------
    >>> class Brownian(hs.Method):
    ...     def plan(self, process, grid):
    ...         return BrownianPlan(grid.dt**0.5)
    >>> class BrownianPlan:
    ...     def __init__(self, scale):
    ...         self.scale = scale
    ...     def increments(self, noise, start, stop, out):
    ...         out[:] = self.scale * noise.normals(start, stop)
    >>> hs.simulate(hs.Hermite(1, 0.5), steps=8, method=Brownian()).shape
    (9,)
    """

    remedy: ClassVar[str] = "Use Compensated, the default, whose covariance is exact."

    @property
    def is_built_in(self) -> bool:
        """Whether this is one of hermsim's methods. A subclass of one is not."""
        return registry.is_built_in(Method, self)

    def supports(self, process: Process) -> bool:
        """Whether `plan` can draw this process. It is never given another.

        Parameters
        ----------
        process : Process
            What is to be drawn.

        Returns
        -------
        bool
            By default, whether it is a `Hermite` or a `GeneralizedHermite`.
        """
        return isinstance(process, HermiteProcess)

    @abstractmethod
    def plan(self, process: HermiteProcess, grid: Grid) -> Plan:
        """Compute all that does not depend on the noise.

        Parameters
        ----------
        process : Process
            What to draw.
        grid : Grid
            Where to draw it.

        Returns
        -------
        object
            It has a method `increments(noise, start, stop, out)`, which writes steps `start` to
            `stop` of each replicate of a `Noise` into `out`, over (replicate, step). A value must
            not depend on the window or on the other replicates, and threads may call it at once.
        """

    def demand(self, process: HermiteProcess, grid: Grid) -> Demand:
        """Quickly estimate the cost, or raise `ValueError` if this cannot be drawn.

        Parameters
        ----------
        process : Process
            What to draw.
        grid : Grid
            Where to draw it.

        Returns
        -------
        Demand
            By default a microsecond a step, for paths that are drawn whole.
        """
        return Demand(seconds=1e-6 * grid.steps, streams=False)

    def variance_share(self, process: HermiteProcess, grid: Grid, start: int, stop: int) -> float:
        """The variance of an increment, over the true one.

        Parameters
        ----------
        process : Process
            What is drawn.
        grid : Grid
            Where it is drawn.
        start, stop : int
            The indices of the increment's ends on the grid.

        Returns
        -------
        float
            NaN if it is not known.
        """
        return math.nan

    def error_share(self, process: HermiteProcess, grid: Grid) -> float:
        """E (path - X)^2 at `t_max` on one Brownian motion, over Var X.

        Parameters
        ----------
        process : Process
            What is drawn.
        grid : Grid
            Where it is drawn.

        Returns
        -------
        float
            NaN if it is not known.
        """
        return math.nan

    def step_shape(self, process: HermiteProcess, grid: Grid, step: int) -> tuple[float, float]:
        """The shape of the law of one step.

        Parameters
        ----------
        process : Process
            What is drawn.
        grid : Grid
            Where it is drawn.
        step : int
            The index of the step.

        Returns
        -------
        skewness, excess_kurtosis : float
            NaN if they are not known.
        """
        return Shape()

    def band_gain(self, process: HermiteProcess, grid: Grid) -> float:
        """The sum of the integrals that a step keeps, for a method with a band.

        Parameters
        ----------
        process : Process
            What is drawn.
        grid : Grid
            Where it is drawn.

        Returns
        -------
        float
            NaN if there is no band.
        """
        return math.nan

    def caveat(self, process: HermiteProcess) -> str | None:
        """An error in the law that the variance does not show, for an `AccuracyWarning`.

        Parameters
        ----------
        process : Process
            What is drawn.

        Returns
        -------
        str or None
            The warning, if one is due.
        """
        return None


def require_support(process: Process, method: Method) -> None:
    """Refuse a method that can draw neither the process nor the one that underlies it."""
    drawn = process.underlying
    if method.supports(process) or (drawn is not None and method.supports(drawn)):
        return
    if drawn is None:
        if method.is_built_in and method.name in _EVERYDAY_METHODS:
            return
        raise InputError(
            f"The method {method.name} cannot draw {process}, which has a sampler of its own. "
            "Leave the method out."
        )
    if isinstance(drawn, HermiteProcess) and not drawn.has_equal_h:
        raise InputError(
            f"h = {drawn.h} is unequal, which {type(method).__name__} cannot do. Use Compensated."
        )
    raise InputError(f"The method {method.name} cannot draw {process}. Use Compensated.")


@functools.lru_cache(maxsize=16)
def _named_method(name: str) -> Any:
    return registry.build(Method, name, {})


def choose_method(given: Any) -> Method:
    """The method that an argument stands for: itself, the one of that name, or the default."""
    if given is None:
        given = DEFAULT_METHOD
    if isinstance(given, str):
        given = _named_method(given)
    if not isinstance(given, Method):
        raise InputError(
            f"method = {show(given)} is not a method. Give one such as Compensated(), or a name."
        )
    return given
