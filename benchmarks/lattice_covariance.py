"""The exact covariance of `Lattice`'s steps, found by passing one through the plan's filters."""

import math
from typing import Any, NamedTuple

import numpy as np

import hermsim as hs
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory.covariances import fgn_covariance

_WINDOW = 24


class Refinement(NamedTuple):
    """Some values of a level, as matrices times the coarser values and the white noise."""

    parents: Ints
    of_coarse: Floats
    of_white: Floats


def refinement(taps: Any, indices: Ints) -> Refinement:
    parents = np.arange(indices[0] // 2, indices[-1] // 2 + len(taps))
    matrices = np.zeros((2, len(indices), len(parents)))
    for row, index in enumerate(indices):
        first = index // 2 - parents[0]
        matrices[:, row, first : first + len(taps)] = taps[:, :, index % 2].T
    return Refinement(parents, *matrices)


def field_covariance(plan: Any, rows: Ints, columns: Ints, level: int | None = None) -> Floats:
    """Between two runs of cells, or of the values of a coarser level."""
    level = plan.depth if level is None else level
    if level == 0:
        root = plan.field.root.astype(float)
        return np.asarray(root[:, rows].T @ root[:, columns])
    taps = plan.field.last_taps if level == plan.depth else plan.field.taps
    left = refinement(taps, rows)
    right = refinement(taps, columns)
    coarse = field_covariance(plan, left.parents, right.parents, level - 1)
    white = np.equal.outer(left.parents, right.parents)
    through_coarse = left.of_coarse @ coarse @ right.of_coarse.T
    return np.asarray(through_coarse + left.of_white @ white @ right.of_white.T)


def covariance_error(process: hs.Hermite, method: hs.Lattice, steps: int = 2**24) -> float:
    """The worst at lags up to `steps`, as a share of a step's variance."""
    plan: Any = method.plan(process, hs.Grid(steps, steps))
    cells = plan.step.cells
    taps = np.append(plan.step.residual_taps.astype(float), 0)
    of_residual = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0)
    window = np.arange(_WINDOW)
    own = np.arange(_WINDOW * cells)
    worst = 0.0
    for gap in [0, *np.geomspace(_WINDOW - 1, steps - _WINDOW, 20).astype(int)]:
        field = field_covariance(plan, own, own + gap * cells)
        by_cell = math.factorial(process.order) * field**process.order
        by_step = by_cell.reshape(_WINDOW, cells, _WINDOW, cells).sum(axis=(1, 3))
        lags = np.abs(window + gap - window[:, None])
        found = plan.step.scale**2 * (by_step + of_residual[np.minimum(lags, len(taps))])
        worst = max(worst, np.abs(found - fgn_covariance(process.hurst, lags)).max())
    return float(worst)
