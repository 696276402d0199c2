"""The classical Runge-Kutta rule on f dt + g dZ, for noise that is straight within each step.

Euler's rule misses g g' dZ^2 / 2 in each step, and those terms add up to n^(1 - 2H).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hermsim_core.grid import Grid
from hermsim_core.support.arrays import Flags, Floats

Coefficient = Callable[[float, Floats], Any]

# A step is halved if the midpoint rule differs from it by this share of the path's size. Heavy
# tails give a few huge increments, and a blow-up must be followed until it overflows.
_TOLERANCE = 1e-3
_MOST_HALVINGS = 12
_BLOWN_UP = 1e150
# A path is far from 0 if |X| is more than this many times the distance that it has moved.
_FAR = 30
# A difference below this share of |X| may be mere rounding.
_ROUNDING = 1e-14
# A step is also halved if the slope of f dt + g dZ in x is above this. The rule is unstable from
# 2.79, and a jump in f looks like a slope of 2 in a step of any length.
_STEEPEST = 2.5
# A path is given up if stability takes more halvings than this, and this many more for each step.
# Its law would be far off, and it could take hours.
_STIFF_HALVINGS = 4096
_STIFF_HALVINGS_A_STEP = 16


class Solution(NamedTuple):
    paths: Floats  # over (replicate, time)
    # The size of the drift's slope in x times the length of a step, over (replicate, step of the
    # noise). It is 0 where the diffusion is 0, and for a replicate that failed.
    stiffness: Floats
    is_too_stiff: Flags  # the replicates that the solver could not keep stable


class _Step(NamedTuple):
    after: Floats
    stiffness: Floats


class _Solver:
    """Steps of all replicates at once. What it decides for one depends on that one alone."""

    def __init__(
        self, drift: Coefficient, diffusion: Coefficient, start: float, replicates: int
    ) -> None:
        self.drift = drift
        self.diffusion = diffusion
        self.start = start
        self.reach = np.zeros(replicates)  # the largest |X - start| so far
        self.size = np.full(replicates, abs(start))  # the largest |X| so far
        self.halvings_left = np.full(replicates, _STIFF_HALVINGS)
        self.is_too_stiff = np.zeros(replicates, bool)
        self.every = np.ones(replicates, bool)

    def advance(self, t: float, x: Floats, dt: float, dz: Floats) -> _Step:
        """One whole step of the noise."""
        step = self._step(t, x, dt, dz, self.every, halvings=0)
        self.reach = np.maximum(self.reach, np.abs(step.after - self.start))
        self.size = np.maximum(self.size, np.abs(step.after))
        self.halvings_left += _STIFF_HALVINGS_A_STEP
        return step

    def _allowed_error(self, x: Floats, change: Floats) -> Floats:
        # A path has not moved at first, so the change that it is about to make is counted in.
        move = np.abs(change)
        size = np.maximum(self.size, np.abs(x) + move)
        reach = np.maximum(self.reach, np.abs(x - self.start) + move)
        # Far from 0, |X| is only a level, and says nothing of the size of the fluctuations.
        scale = np.where(size <= _FAR * reach, size, reach)
        return np.asarray(np.maximum(_TOLERANCE * scale, _ROUNDING * size))

    def _step(
        self, t: float, x: Floats, dt: float, dz: Floats, wanted: Flags, halvings: int
    ) -> _Step:
        """A step or a part of one. Replicates that are not `wanted` get no further halving."""
        midway = t + dt / 2
        k1 = self.drift(t, x) * dt + self.diffusion(t, x) * dz
        x2 = x + k1 / 2
        drift2 = self.drift(midway, x2) * dt
        diffusion2 = self.diffusion(midway, x2)
        k2 = drift2 + diffusion2 * dz
        x3 = x + k2 / 2
        drift3 = self.drift(midway, x3) * dt
        k3 = drift3 + self.diffusion(midway, x3) * dz
        x4 = x + k3
        k4 = self.drift(t + dt, x4) * dt + self.diffusion(t + dt, x4) * dz
        rise = (k1 + 2 * (k2 + k3) + k4) / 6
        after = x + rise
        after = np.where(np.abs(after) < _BLOWN_UP, after, np.nan)

        # The two middle stages are at the same time, so they give slopes in x at no cost.
        gap = x3 - x2
        gap = np.where(np.abs(gap) > _ROUNDING * np.abs(x2), gap, np.inf)
        slope = (k3 - k2) / gap
        stiffness = np.abs((drift3 - drift2) / gap) * (diffusion2 != 0)

        # NaN is never good enough: a shorter step may stay inside the functions' domain.
        is_good = np.abs(rise - k2) <= self._allowed_error(x, k1)
        # The error's estimate is not enough, as it vanishes at a slope of -4.
        is_good &= np.abs(slope) <= _STEEPEST
        is_rough = wanted & np.isfinite(k1) & ~is_good
        if not is_rough.any():
            return _Step(after, stiffness)

        is_unstable = is_rough & (slope < -_STEEPEST)
        self.halvings_left -= is_unstable
        is_given_up = is_unstable & (self.halvings_left < 0)
        self.is_too_stiff |= is_given_up
        after[is_given_up] = np.nan
        is_rough &= ~is_given_up
        if halvings == _MOST_HALVINGS:
            self.is_too_stiff |= is_unstable
            return _Step(after, stiffness)

        first = self._step(t, x, dt / 2, dz / 2, is_rough, halvings + 1)
        second = self._step(midway, first.after, dt / 2, dz / 2, is_rough, halvings + 1)
        return _Step(
            np.where(is_rough, second.after, after),
            np.where(is_rough, first.stiffness + second.stiffness, stiffness),
        )


def solve(
    drift: Coefficient, diffusion: Coefficient, start: float, increments: Floats, grid: Grid
) -> Solution:
    """Paths on `grid`, from a whole number of increments to each of its steps."""
    replicates, count = increments.shape
    substeps = count // grid.steps
    dt = grid.t_max / count
    solver = _Solver(drift, diffusion, start, replicates)
    x = np.full(replicates, start)
    paths = np.empty((grid.steps + 1, replicates))
    paths[0] = x
    stiffness = np.empty((count, replicates))
    with np.errstate(all="ignore"):
        for index, dz in enumerate(np.ascontiguousarray(increments.T)):
            x, stiffness[index] = solver.advance(index * dt, x, dt, dz)
            if (index + 1) % substeps == 0:
                paths[(index + 1) // substeps] = x
    has_failed = np.isnan(x)
    stiffness[:, has_failed] = 0
    return Solution(paths.T, stiffness.T, solver.is_too_stiff & has_failed)
