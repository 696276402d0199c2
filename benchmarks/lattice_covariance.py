"""The exact covariance of `Lattice`'s steps, found by passing one through the plan's filters."""

import functools
from typing import Any, NamedTuple

import numpy as np

import hermsim as hs
from hermsim_core.methods.parts.lattice_law import law_of
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory.covariances import fgn_covariance, permanent

_WINDOW = 24


class Refinement(NamedTuple):
    """Some values of a level, as matrices times the coarser values and the white noise."""

    parents: Ints
    of_coarse: Floats
    of_white: Floats


def refinement(taps: Any, indices: Ints) -> Refinement:
    parents = np.arange(indices[0] // 2, indices[-1] // 2 + len(taps))
    matrices = np.zeros((2, len(indices), len(parents)))
    rows = np.arange(len(indices))[:, None]
    columns = (indices // 2 - parents[0])[:, None] + np.arange(len(taps))
    matrices[:, rows, columns] = taps[:, :, indices % 2].transpose(1, 2, 0)
    return Refinement(parents, *matrices)


def field_covariance(
    plan: Any, rows: Ints, columns: Ints, f: int = 0, g: int = 0, level: int | None = None
) -> Floats:
    """Between runs of cells of the fields f and g, or of the values of a coarser level."""
    level = plan.depth if level is None else level
    # A plan for equal exponents has one field, and no axis for it.
    if level == 0:
        root = np.array(plan.field.root, float, ndmin=3)
        return np.asarray(root[f][:, rows].T @ root[g][:, columns])
    taps = np.array(plan.field.last_taps if level == plan.depth else plan.field.taps, ndmin=4)
    left = refinement(taps[f], rows)
    right = refinement(taps[g], columns)
    coarse = field_covariance(plan, left.parents, right.parents, f, g, level - 1)
    white = np.equal.outer(left.parents, right.parents)
    through_coarse = left.of_coarse @ coarse @ right.of_coarse.T
    return np.asarray(through_coarse + left.of_white @ white @ right.of_white.T)


def covariance_error(process: HermiteProcess, method: hs.Lattice, steps: int = 2**24) -> float:
    """The worst at lags up to `steps`, as a share of a step's variance."""
    plan: Any = method.plan(process, hs.Grid(steps, steps))
    cells = plan.step.cells
    taps = np.append(plan.step.residual_taps.astype(float), 0)
    of_residual = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0)
    labels = (0,) if process.order == 1 else law_of(process, cells).labels
    window = np.arange(_WINDOW)
    own = np.arange(_WINDOW * cells)
    worst = 0.0
    for gap in [0, *np.geomspace(_WINDOW - 1, steps - _WINDOW, 20).astype(int)]:
        between_fields = functools.partial(field_covariance, plan, own, own + gap * cells)
        by_cell = permanent(labels, labels, between_fields)
        by_step = by_cell.reshape(_WINDOW, cells, _WINDOW, cells).sum(axis=(1, 3))
        lags = np.abs(window + gap - window[:, None])
        found = plan.step.scale**2 * (by_step + of_residual[np.minimum(lags, len(taps))])
        worst = max(worst, np.abs(found - fgn_covariance(process.hurst, lags)).max())
    return float(worst)
