"""The classical Runge-Kutta rule on f dt + g dZ, for noise that is straight within each step.

Euler's rule misses g g' dZ^2 / 2 in each step, and those terms add up to n^(1 - 2H).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hermsim_core.grid import Grid
from hermsim_core.support.arrays import Flags, Floats

Coefficient = Callable[[float, Floats], Any]

# A step is halved if the midpoint rule differs from it by this share of the path's size. Heavy
# tails give a few huge increments, and a blow-up must be followed until it overflows.
_TOLERANCE = 1e-3
_MOST_HALVINGS = 12
_BLOWN_UP = 1e150


@dataclass
class _Solver:
    drift: Coefficient
    diffusion: Coefficient
    size: Floats  # the largest |X| of each replicate so far

    def change(self, t: float, x: Floats, dt: float, dz: Floats) -> Floats:
        return np.asarray(self.drift(t, x) * dt + self.diffusion(t, x) * dz)

    def step(
        self, t: float, x: Floats, dt: float, dz: Floats, wanted: Flags, halvings: int = 0
    ) -> Floats:
        """X after one step. Replicates that are not `wanted` get no further halving."""
        k1 = self.change(t, x, dt, dz)
        k2 = self.change(t + dt / 2, x + k1 / 2, dt, dz)
        k3 = self.change(t + dt / 2, x + k2 / 2, dt, dz)
        k4 = self.change(t + dt, x + k3, dt, dz)
        rise = (k1 + 2 * (k2 + k3) + k4) / 6
        after = x + rise

        # A path that starts at 0 has no size yet, so its first change stands in.
        allowed = _TOLERANCE * np.maximum(self.size, np.abs(x) + np.abs(k1))
        # NaN is never good enough: a shorter step may stay inside the functions' domain.
        is_rough = wanted & np.isfinite(k1) & ~(np.abs(rise - k2) <= allowed)
        if halvings == _MOST_HALVINGS or not is_rough.any():
            return np.where(np.abs(after) < _BLOWN_UP, after, np.nan)
        middle = self.step(t, x, dt / 2, dz / 2, is_rough, halvings + 1)
        finer = self.step(t + dt / 2, middle, dt / 2, dz / 2, is_rough, halvings + 1)
        return np.where(is_rough, finer, np.where(np.abs(after) < _BLOWN_UP, after, np.nan))


def solve(
    drift: Coefficient, diffusion: Coefficient, start: float, increments: Floats, grid: Grid
) -> Floats:
    """Paths over (replicate, time) on `grid`, from a whole number of increments to each step."""
    replicates, count = increments.shape
    substeps = count // grid.steps
    dt = grid.t_max / count
    x = np.full(replicates, start)
    every = np.ones(replicates, bool)
    solver = _Solver(drift, diffusion, size=np.abs(x))
    paths = np.empty((grid.steps + 1, replicates))
    paths[0] = x
    with np.errstate(all="ignore"):
        for index, dz in enumerate(np.ascontiguousarray(increments.T)):
            x = solver.step(index * dt, x, dt, dz, every)
            solver.size = np.maximum(solver.size, np.abs(x))
            if (index + 1) % substeps == 0:
                paths[(index + 1) // substeps] = x
    return paths.T
