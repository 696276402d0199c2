"""The exact errors of a method, found without sampling."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from hermsim_core.blas import single_threaded
from hermsim_core.checks import InputError, show
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Method
from hermsim_core.methods.compensated import Compensated
from hermsim_core.processes import Process

WARNING_THRESHOLD = 0.05


@dataclass(frozen=True)
class Accuracy:
    """How far a method's law is from the true one. What is not known is None.

    "Step" means the step in the middle of the grid.
    """

    step_variance_share: float
    """The variance of a step, over the true one."""
    variance_share: float
    """The variance at `t_max`, over the true one."""
    rms_error: float | None
    """The root mean square distance at `t_max` from the process on the same Brownian motion."""
    band_gain: float | None
    """For `Banded`, the sum of the integrals that a step keeps. It should be 1."""
    step_skewness: float | None
    true_skewness: float
    step_excess_kurtosis: float | None
    true_excess_kurtosis: float | None

    def __str__(self) -> str:
        values = dataclasses.asdict(self).items()
        return "\n".join(
            f"{k:22}{'not known' if v is None else format(v, '.6g')}" for k, v in values
        )


def checked(process: Process, method: Method | None) -> Method:
    """The method to use, once both arguments are of the right kind."""
    if not isinstance(process, Process):
        raise InputError(
            f"process = {show(process)} is not a process. Give one such as Hermite(2, 0.7)."
        )
    if method is not None and not isinstance(method, Method):
        raise InputError(
            f"method = {show(method)} is not a method. Give one such as Compensated()."
        )
    return method or Compensated()


class StepError(NamedTuple):
    """The figures that decide whether users are warned."""

    share: float
    gain: float

    @property
    def size(self) -> float:
        return max(abs(self.share - 1), 0.0 if math.isnan(self.gain) else abs(self.gain - 1))

    def complaint(self, process: Process, method: Method) -> str | None:
        if self.size <= WARNING_THRESHOLD:
            return None
        gain = f", and the band gain is {self.gain:.3f}" if abs(self.gain - 1) > 0.005 else ""
        return (
            f"With {method}, a step of {process} has {self.share:.0%} of the true variance{gain}. "
            f"{method.remedy}"
        )


@functools.lru_cache(maxsize=256)
def step_error(process: Process, method: Method, grid: Grid) -> StepError:
    middle = grid.steps // 2
    with single_threaded():
        share = method.variance_share(process, grid, middle, middle + 1)
        return StepError(float(share), method.band_gain(process, grid))


def endpoint_share(process: Process, method: Method, grid: Grid) -> float:
    with single_threaded():
        return float(method.variance_share(process, grid, 0, grid.steps))


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def accuracy(
    process: Process, method: Method | None = None, steps: int = 1024, t_max: float = 1.0
) -> Accuracy:
    """The exact errors of `method` for this process and grid.

    >>> from hermsim_core import Hermite, Projection
    >>> round(accuracy(Hermite(3, 0.6), Projection(level=14)).step_variance_share, 2)
    0.7
    """
    method, grid = checked(process, method), Grid(steps, t_max)
    method.demand(process, grid)
    step = step_error(process, method, grid)
    with single_threaded():
        error = math.sqrt(method.error_share(process, grid) * process.variance(grid.t_max))
        shape = (
            (0.0, 0.0) if process.order == 1 else method.step_shape(process, grid, grid.steps // 2)
        )
    try:
        kurtosis = process.excess_kurtosis()
    except NotImplementedError:
        kurtosis = None
    return Accuracy(
        step_variance_share=step.share,
        variance_share=endpoint_share(process, method, grid),
        rms_error=_known(error),
        band_gain=_known(step.gain),
        step_skewness=0.0 if process.order % 2 else _known(shape[0]),
        true_skewness=process.skewness(),
        step_excess_kurtosis=_known(shape[1]),
        true_excess_kurtosis=kurtosis,
    )
