"""The classical Runge-Kutta rule on f dt + g dZ, for noise that is straight within each step.

Euler's rule misses g g' dZ^2 / 2 in each step, and those terms add up to n^(1 - 2H). A single step
is in `kernels.runge_kutta`, and the two solvers here take it in the same way.
"""

from typing import NamedTuple

import numpy as np

from hermsim_core.grid import Grid
from hermsim_core.kernels.runge_kutta import (
    HISTORY_ROWS,
    STAGE_ROWS,
    TOO_STIFF,
    Coefficient,
    Parameters,
    judge_steps,
    solve_paths,
    stages,
)
from hermsim_core.support.arrays import Flags, Floats

# A path is given up if stability takes more halvings than this, and this many more for each step.
# Its law would be far off, and it could take hours.
_STIFF_HALVINGS = 4096
_STIFF_HALVINGS_A_STEP = 16


class Equation(NamedTuple):
    drift: Coefficient
    diffusion: Coefficient
    parameters: Parameters
    start: float


class Solution(NamedTuple):
    """What a solver finds out besides the paths."""

    # The size of the drift's slope in x times the length of a step, over (replicate, step of the
    # noise). It is 0 where the diffusion is 0, and for a replicate that failed.
    stiffness: Floats
    is_too_stiff: Flags  # the replicates that the solver could not keep stable


def _solution(paths: Floats, stiffness: Floats, history: Floats) -> Solution:
    has_failed = np.isnan(paths[:, -1])
    stiffness[has_failed] = 0
    return Solution(stiffness, (history[TOO_STIFF] != 0) & has_failed)


class _Step(NamedTuple):
    after: Floats
    stiffness: Floats


class _PlainSolver:
    """Steps of all replicates at once, so that each call of a function serves them all."""

    def __init__(self, equation: Equation, replicates: int) -> None:
        self.equation = equation
        self.history = np.zeros((HISTORY_ROWS, replicates))
        self.most_unstable = _STIFF_HALVINGS
        self.every = np.ones(replicates, bool)
        self.found = np.empty((STAGE_ROWS, replicates))

    def advance(self, t: float, x: Floats, dt: float, dz: Floats) -> _Step:
        """One whole step of the noise."""
        step = self._step(t, x, dt, dz, self.every, halvings=0)
        self.most_unstable += _STIFF_HALVINGS_A_STEP
        return step

    def _step(
        self, t: float, x: Floats, dt: float, dz: Floats, wanted: Flags, halvings: int
    ) -> _Step:
        """A step or a part of one. Replicates that are not `wanted` get no further halving."""
        drift, diffusion, parameters, start = self.equation
        for row, values in enumerate(stages(drift, diffusion, parameters, t, x, dt, dz)):
            self.found[row] = values
        whole = _Step(np.empty(len(x)), np.empty(len(x)))
        is_halved = wanted.copy()
        is_any_halved = judge_steps(
            x, self.found, start, halvings, self.most_unstable, self.history, is_halved, *whole
        )
        if not is_any_halved:
            return whole

        first = self._step(t, x, dt / 2, dz / 2, is_halved, halvings + 1)
        second = self._step(t + dt / 2, first.after, dt / 2, dz / 2, is_halved, halvings + 1)
        return _Step(
            np.where(is_halved, second.after, whole.after),
            np.where(is_halved, first.stiffness + second.stiffness, whole.stiffness),
        )


def solve(equation: Equation, increments: Floats, grid: Grid, out: Floats) -> Solution:
    """Fill `out` with paths on `grid`, from a whole number of increments to each of its steps.

    The coefficients are Python functions, which are given arrays of all replicates.
    """
    replicates, count = increments.shape
    substeps = count // grid.steps
    dt = grid.t_max / count
    solver = _PlainSolver(equation, replicates)
    x = np.full(replicates, equation.start)
    paths = np.empty((grid.steps + 1, replicates))
    paths[0] = x
    stiffness = np.empty((count, replicates))
    with np.errstate(all="ignore"):
        for index, dz in enumerate(np.ascontiguousarray(increments.T)):
            x, stiffness[index] = solver.advance(index * dt, x, dt, dz)
            if (index + 1) % substeps == 0:
                paths[(index + 1) // substeps] = x
    out[:] = paths.T
    return _solution(out, stiffness.T, solver.history)


def solve_compiled(equation: Equation, increments: Floats, grid: Grid, out: Floats) -> Solution:
    """Do what `solve` does, with coefficients that numba has compiled for single numbers."""
    replicates, count = increments.shape
    dt = grid.t_max / count
    history = np.zeros((HISTORY_ROWS, replicates))
    stiffness = np.empty((replicates, count))
    allowance = (_STIFF_HALVINGS, _STIFF_HALVINGS_A_STEP)
    increments = np.ascontiguousarray(increments, float)
    out[:, 0] = equation.start
    solve_paths(*equation, increments, dt, allowance, history, out, stiffness)
    return _solution(out, stiffness, history)
