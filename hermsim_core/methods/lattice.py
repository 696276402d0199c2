"""The fast method: Hermite polynomials of a few cells of exact noise, and a shaped residual.

See "Lattice" in docs/mathematics.md.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core.checks import InputError
from hermsim_core.gaussian.fractional_noise import ROOT_CELLS, fractional_noise, mean_variance
from hermsim_core.gaussian.joint_noise import joint_noise
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.transform import depth_for
from hermsim_core.grid import Grid
from hermsim_core.kernels.generalized_lattice import generalized_steps
from hermsim_core.kernels.lattice import lattice_steps
from hermsim_core.kernels.wick import wick_program, wick_program_of
from hermsim_core.methods.base import Demand, Method, Plan, require_support
from hermsim_core.methods.parts.cells import cells_per_step, oversampled_cells
from hermsim_core.methods.parts.lattice_law import (
    OWN_SHAPE_FROM,
    Law,
    law_of,
    needs_own_volatility,
    squared_roots,
)
from hermsim_core.methods.parts.lattice_shape import shape_of_step
from hermsim_core.methods.parts.residual import autocovariance
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats, Singles
from hermsim_core.support.values import settle, whole

# A tile holds a few hundred steps at the least, and must stay small.
MAX_OVERSAMPLE = 1024
# The most steps that a residual's taps reach over, on both sides together.
_HALO = 24


@dataclass(frozen=True)
class Lattice(Method):
    """The fastest method: a path of any order for about the price of a Gaussian one.

    The covariance is exact at every lag, and at order 1 so is the whole law. It has noise of its
    own, so it shares no path with the other methods.

    Parameters
    ----------
    oversample : int
        Cells to a step, up to 1,024. From H = 0.6 and up to order 4, the skewness and kurtosis of
        a step are within 3% of the true ones with 4, and within 1% with 16. With unequal `h`
        they are within 5%, or there is a warning: exponents that are far apart need 16. It plays
        no part at order 1.

    Examples
    --------
    >>> hs.simulate(hs.Hermite(3, 0.7), steps=4096, method=hs.Lattice(), rng=1).shape
    (4097,)
    >>> hs.simulate(hs.GeneralizedHermite((0.8, 0.85, 0.9)), 64, method="lattice", rng=1).shape
    (65,)
    """

    oversample: int = 4

    name: ClassVar[str] = "lattice"
    remedy: ClassVar[str] = "Raise oversample."

    def __post_init__(self) -> None:
        settle(self, oversample=whole("oversample", self.oversample, 1, MAX_OVERSAMPLE))

    def demand(self, process: HermiteProcess, grid: Grid) -> Demand:
        require_support(process, self)
        cells = oversampled_cells(process, grid, self.oversample)
        per_cell = 2.8 + 0.1 * process.order  # nanoseconds, like the figures below
        per_step = 2 if process.order == 1 else 6
        coarse_levels = 1500
        if not process.has_equal_h:
            fields = len(set(process.h))
            per_cell += 1.5 * (fields - 1) + 0.05 * len(wick_program(process.order))
            coarse_levels *= fields
        return Demand(1e-9 * (coarse_levels + per_cell * cells + per_step * grid.steps))

    def plan(self, process: HermiteProcess, grid: Grid) -> Plan:
        # The plan reads little more than the order and H, which every process has.
        if not self.supports(process):
            raise InputError(f"Lattice cannot draw {process}. It needs a Hermite process.")
        if not process.has_equal_h:
            return _GeneralizedPlan(process, grid, self.oversample)
        return _Plan(process, grid, cells_per_step(process, self.oversample))

    def variance_share(self, process: HermiteProcess, grid: Grid, start: int, stop: int) -> float:
        # The field is taken as exact. Its filters keep its covariance within 2e-5.
        if process.order == 1:
            return 1.0
        step_law = law_of(process, self.oversample)
        excess = autocovariance(step_law.taps, len(step_law.missing)) - step_law.missing
        steps = stop - start
        pairs_at_lag = np.maximum(steps - np.arange(len(excess)), 0)
        error = 2 * pairs_at_lag @ excess - steps * excess[0]
        return float(1 + error / (step_law.step_variance * steps ** (2 * process.hurst)))

    def caveat(self, process: HermiteProcess) -> str | None:
        """A warning where "The law of Lattice" in docs/methods.md shows large errors."""
        if process.order == 1:
            return None
        if not process.has_equal_h:
            return self._caveat_for_unequal_h(process)
        # What the cells lack grows with the order, and shrinks quickly as H leaves 1/2.
        margin = (0.05 if process.order < 4 else 0.2) / math.sqrt(self.oversample)
        if self.oversample >= 4 and process.hurst >= 0.5 + margin:
            return None
        return (
            f"With {self}, a step of {process} may be off by more than 3% in its skewness or "
            "kurtosis, or by more than 0.007 in its distribution function. `accuracy` gives the "
            f"moments. {self.remedy}"
        )

    def _caveat_for_unequal_h(self, process: HermiteProcess) -> str | None:
        """The limits are fitted to the computed moments of a step, at orders 2 to 4."""
        margin = {2: 0.1, 3: 0.05}.get(process.order, 0.2) / math.sqrt(self.oversample)
        # H is a sum of the exponents, so rounding may put 0.6 just below that value.
        is_rough = round(process.hurst, 12) < 0.5 + margin
        is_spread = needs_own_volatility(process, self.oversample)
        if self.oversample >= 4 and not is_rough and not is_spread:
            return None
        remedy = f"Raise oversample to {OWN_SHAPE_FROM} or more." if is_spread else self.remedy
        return (
            f"With {self}, a step of {process} may be off by more than 5% in its skewness or "
            "kurtosis, or by more than 0.007 in its distribution function. `accuracy` gives the "
            f"moments. {remedy}"
        )

    def step_shape(self, process: HermiteProcess, grid: Grid, step: int) -> tuple[float, float]:
        return shape_of_step(law_of(process, self.oversample))


def _singles(values: ArrayLike) -> Singles:
    return np.array(values, np.float32, order="C")


class _Field(NamedTuple):
    """The kernel's arguments for drawing the Gaussian field G."""

    root: Singles
    taps: Singles
    last_taps: Singles


class _Step(NamedTuple):
    """The kernel's arguments for making a step of G. The defaults are those of order 1."""

    cells: int
    scale: float
    residual_taps: Singles
    squared_roots: Singles = _singles([])
    volatility: Floats = np.zeros(0)
    share: float = 0.0
    total_variance: float = 1.0
    weights: Singles = _singles([0, 0])


def _shaped_step(step_law: Law, deviation: float) -> _Step:
    """The arguments from order 2, for steps with this standard deviation."""
    return _Step(
        cells=step_law.cells,
        scale=deviation / math.sqrt(step_law.step_variance),
        residual_taps=_singles(step_law.taps),
        squared_roots=_singles(squared_roots(step_law.order)),
        volatility=step_law.volatility[::-1].copy(),  # Horner's rule starts at the top
        share=step_law.share,
        total_variance=step_law.total_variance,
        weights=_singles(step_law.finer_weights / step_law.finer_weights.max()),
    )


def _depth(grid: Grid, cells: int) -> int:
    """The levels below the root, whose cells must cover the path with its halo."""
    return max(1, depth_for(math.ceil((grid.steps + _HALO) * cells / ROOT_CELLS)))


class _Plan:
    def __init__(self, process: HermiteProcess, grid: Grid, cells: int) -> None:
        self.depth = _depth(grid, cells)
        deviation = math.sqrt(process.variance(grid.dt))
        if process.order == 1:
            field = fractional_noise(process.hurst)
            last_taps = field.last_taps
            self.step = _Step(cells, deviation, _singles(field.rough_taps))
        else:
            step_law = law_of(process, cells)
            field = fractional_noise(step_law.field_hursts[0])
            # An error of 1e-5 in the variance would give He_2 a mean, and long paths a drift.
            last_taps = field.last_taps / math.sqrt(mean_variance(field, self.depth))
            self.step = _shaped_step(step_law, deviation)
        self.field = _Field(_singles(field.root), _singles(field.taps), _singles(last_taps))

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        if stop > start:
            arguments: tuple[Any, ...] = (*self.field, *self.step)
            lattice_steps(noise.key, noise.replicates, self.depth, start, out, *arguments)


class _GeneralizedPlan:
    """The plan for unequal exponents, which has a field for each distinct one."""

    def __init__(self, process: HermiteProcess, grid: Grid, cells: int) -> None:
        step_law = law_of(process, cells)
        self.depth = _depth(grid, cells)
        self.field = joint_noise(step_law.field_hursts, self.depth)
        self.program = wick_program_of(step_law.labels)
        self.mixture = _singles(step_law.mixture)
        self.step = _shaped_step(step_law, math.sqrt(process.variance(grid.dt)))

    def increments(self, noise: Noise, start: int, stop: int, out: Floats) -> None:
        if stop > start:
            step = self.step
            generalized_steps(
                noise.key, noise.replicates, self.depth, start, out,
                *self.field, self.program, self.mixture,
                step.cells, step.scale, step.residual_taps, step.volatility,
                step.share, step.total_variance, step.weights,
            )  # fmt: skip
