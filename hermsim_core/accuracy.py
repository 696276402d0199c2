"""The exact errors of a method, found without sampling."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from hermsim_core.checks import InputError
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Method, choose_method, require_support
from hermsim_core.processes import HermiteProcess, Process, is_hermite, require_process
from hermsim_core.support import registry
from hermsim_core.support.blas import single_threaded
from hermsim_core.theory.moments import Shape

# Users are warned when a step's variance, or the band gain, is off by more than this share.
WARNING_THRESHOLD = 0.05
# A warning mentions the band gain only if it is off by more than this.
_NOTABLE_GAIN = 0.005


@dataclass(frozen=True)
class Accuracy:
    """How far a method's law is from the true one. `accuracy` makes it.

    "Step" means the step in the middle of the grid. What is not known is None.

    Attributes
    ----------
    step_variance_share : float
        The variance of a step, over the true one.
    variance_share : float
        The variance at `t_max`, over the true one.
    rms_error : float or None
        The root mean square distance at `t_max` from the process on the same Brownian motion.
        Methods that only match the law have none.
    band_gain : float or None
        For `Banded`, the sum of the integrals that a step keeps. It should be 1.
    step_skewness, step_excess_kurtosis : float or None
        Of a step. None where the sums would take more than seconds, as with hundreds of cells.
    true_skewness, true_excess_kurtosis : float or None
        Of the process. The kurtosis is None for unequal `h` above order 3.

    Examples
    --------
    >>> exact = hs.accuracy(hs.Hermite(2, 0.6))
    >>> round(exact.step_skewness / exact.true_skewness, 2)
    0.99
    """

    step_variance_share: float
    variance_share: float
    rms_error: float | None
    band_gain: float | None
    step_skewness: float | None
    true_skewness: float
    step_excess_kurtosis: float | None
    true_excess_kurtosis: float | None

    def __str__(self) -> str:
        lines = []
        for name, value in dataclasses.asdict(self).items():
            text = "not known" if value is None or math.isnan(value) else f"{value:.6g}"
            lines.append(f"{name:22}{text}")
        return "\n".join(lines)


class StepError(NamedTuple):
    """What a method gets wrong in one step. A figure that is not known is NaN."""

    share: float
    gain: float
    complaint: str | None  # what users are to be warned of


def _complaint(process: HermiteProcess, method: Method, share: float, gain: float) -> str | None:
    # Comparisons with NaN are false, so what is not known is not complained of.
    if not (abs(share - 1) > WARNING_THRESHOLD or abs(gain - 1) > WARNING_THRESHOLD):
        return method.caveat(process)
    finding = f"With {method}, a step of {process} has {share:.0%} of the true variance"
    if abs(gain - 1) > _NOTABLE_GAIN:
        finding += f", and the band gain is {gain:.3f}"
    return f"{finding}. {method.remedy}"


def _step_error(process: HermiteProcess, method: Method, grid: Grid) -> StepError:
    middle = grid.steps // 2
    with single_threaded():
        share = float(method.variance_share(process, grid, middle, middle + 1))
        gain = method.band_gain(process, grid)
        return StepError(share, gain, _complaint(process, method, share, gain))


_remembered_step_error = functools.lru_cache(maxsize=256)(_step_error)


def step_error(process: Process, method: Method, grid: Grid) -> StepError:
    """The errors of the middle step. They are known only for Hermite processes."""
    drawn = process.underlying
    if not isinstance(drawn, HermiteProcess):
        return StepError(math.nan, math.nan, None)
    is_built_in = method.is_built_in and registry.is_built_in(Process, drawn)
    find = _remembered_step_error if is_built_in else _step_error
    error = find(drawn, method, grid)
    if is_hermite(process):
        return error
    # An error in the underlying process spoils what is made of it, by an unknown amount.
    return StepError(math.nan, math.nan, error.complaint)


def endpoint_share(process: Process, method: Method, grid: Grid) -> float:
    """The variance at `t_max`, over the true one. It is NaN unless the process is Hermite."""
    if not is_hermite(process):
        return math.nan
    with single_threaded():
        return float(method.variance_share(process, grid, 0, grid.steps))


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _step_shape(process: HermiteProcess, method: Method, grid: Grid) -> Shape:
    if not method.is_built_in:
        return Shape(*method.step_shape(process, grid, grid.steps // 2))
    if process.order == 1:
        return Shape(skewness=0.0, excess_kurtosis=0.0)
    shape = Shape(*method.step_shape(process, grid, grid.steps // 2))
    if process.order % 2:  # the law is symmetric, however many cells a step has
        return Shape(skewness=0.0, excess_kurtosis=shape.excess_kurtosis)
    return shape


def accuracy(
    process: Process, method: Method | str | None = None, steps: int = 1024, t_max: float = 1.0
) -> Accuracy:
    """The exact errors of a method, computed from its filters with no sampling.

    Parameters
    ----------
    process : Hermite or GeneralizedHermite
        What is to be drawn.
    method : Method or str, optional
        A method or its name. `Compensated()` by default.
    steps : int
        The steps of the grid.
    t_max : float
        The last time.

    Returns
    -------
    Accuracy
        Print it for a table.

    Examples
    --------
    >>> exact = hs.accuracy(hs.Hermite(3, 0.6), hs.Projection(level=14))
    >>> round(exact.step_variance_share, 2)
    0.7
    """
    require_process(process)
    if not is_hermite(process):
        raise InputError(
            f"{process} is not a Hermite process, and `accuracy` knows the errors only of those. "
            "If it has an `underlying` process, ask for the accuracy of that."
        )
    method = choose_method(method)
    require_support(process, method)
    grid = Grid(steps, t_max)
    method.demand(process, grid)  # refuses what the method cannot do
    step = step_error(process, method, grid)
    with single_threaded():
        mean_square_error = method.error_share(process, grid) * process.variance(grid.t_max)
        shape = _step_shape(process, method, grid)
    try:
        true_kurtosis = process.excess_kurtosis()
    except NotImplementedError:
        true_kurtosis = None
    return Accuracy(
        step_variance_share=step.share,
        variance_share=endpoint_share(process, method, grid),
        rms_error=_known(math.sqrt(mean_square_error)),
        band_gain=_known(step.gain),
        step_skewness=_known(shape.skewness),
        true_skewness=process.skewness(),
        step_excess_kurtosis=_known(shape.excess_kurtosis),
        true_excess_kurtosis=true_kurtosis,
    )
