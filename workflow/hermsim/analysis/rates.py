"""How fast paths converge as the level grows."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.points import each_cell, method_at, process_at, study_of
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.regression import slope
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show, suggest

NORMS = ("sup", "l2")
_RESAMPLES = 400


def _per_replicate(path: xr.DataArray, t_max: float) -> xr.Dataset:
    """Distances between successive levels, and how alike the two paths are."""
    coarse = path.isel(level=slice(None, -1))
    fine = path.isel(level=slice(1, None)).assign_coords(level=coarse["level"])

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.mean("time", skipna=False)

    a, b = coarse.diff("time"), fine.diff("time")
    measures = {
        "sup": abs(fine - coarse).max("time", skipna=False),
        "l2": (t_max * mean((fine - coarse) ** 2)) ** 0.5,
        "size": t_max * mean(fine**2 + coarse**2),
        "together": mean(a * b) - mean(a) * mean(b),
        "apart": (mean(a**2 + b**2) - mean(a) ** 2 - mean(b) ** 2) / 2,
    }
    return xr.Dataset(measures).compute().transpose(..., "level", "replicate")


def _fit(levels: Floats, distances: Floats) -> tuple[float, float, Floats]:
    """The rate, its bootstrap error and the fitted line, from values over (level, replicate)."""
    count = distances.shape[1]
    if not count or not distances.any(axis=1).all():
        return np.nan, np.nan, np.full(len(levels), np.nan)
    logs = np.log2(distances.mean(axis=1))
    rate, generator = -float(slope(levels, logs)), np.random.default_rng(0)
    line = 2 ** (logs.mean() - rate * (levels - levels.mean()))
    if count == 1:
        return rate, np.nan, line
    means = [
        distances[:, generator.integers(count, size=count)].mean(axis=1) for _ in range(_RESAMPLES)
    ]
    return rate, float(np.std(slope(levels, np.log2(means)), ddof=1)), line


def _notes(
    measured: xr.Dataset, levels: list[int], widths: set[tuple[int, ...]], used: Any
) -> list[str]:
    notes = []
    totals = measured.assign(l2=measured["l2"] ** 2).sum("replicate")
    if (
        (totals["together"] < 0.25 * totals["apart"]) & (totals["l2"] > 0.25 * totals["size"])
    ).any():
        notes.append(
            "Some successive levels do not share a path: they are nearly uncorrelated, so their "
            "distance says nothing of convergence. Sweep level in one study with one seed, and "
            "leave out very coarse levels."
        )
    if changing := sorted(row for row in widths if len(set(row)) > 1):
        notes.append(
            f"The band width changes over these levels ({', '.join(map(str, changing[0]))}). The "
            "band gain jumps with it, which spoils the fit. Choose an epsilon that keeps the "
            "width fixed, or use Projection."
        )
    if len({b - a for a, b in itertools.pairwise(levels)}) > 1:
        notes.append(f"The levels {levels} are unevenly spaced, which biases the rate.")
    if (fewest := int(used.min())) < (count := measured.sizes["replicate"]):
        notes.append(
            f"Some rates rest on only {fewest} of {count} replicates; the rest are unfinished."
        )
    return notes


def convergence(results: xr.Dataset, norm: str = "sup") -> xr.Dataset:
    """Distances between successive levels on one Brownian motion, and the rate at which they fall.

    `results` is a sweep over `level`. `sup_distance` and `l2_distance` are means over replicates,
    labelled by the coarser level. `rate` is minus the slope of log2 of the one that `norm` names,
    `rate_error` comes from resampling replicates, and `theoretical_rate` is the H - 1/2 of the
    paper's bound. Whatever spoils the fit is warned of, and listed in `attrs["notes"]`.
    """
    study = study_of(results)
    if norm not in NORMS:
        raise InputError(f"norm = {show(norm)} is not known. {suggest(norm, NORMS)}")
    if "path" not in results or results.sizes.get("level", 0) < 3:
        raise InputError(
            "Convergence needs stored paths at three or more levels that share a path. Run a study "
            "with the projection or banded method and a list such as level = [10, 11, 12]."
        )
    path = results["path"].sortby("level")
    path = path if "replicate" in path.dims else path.expand_dims("replicate")
    measured = _per_replicate(path, study._grid.t_max)
    measured = measured.where(measured["sup"].notnull().all("level"))
    used = measured["sup"].isel(level=0, drop=True).count("replicate")
    out = xr.Dataset({"replicates": used})
    for name in NORMS:
        mean = out[f"{name}_distance"] = measured[name].mean("replicate")
        squares = ((measured[name] - mean) ** 2).sum("replicate")
        out[f"{name}_distance_error"] = (squares / (used * (used - 1)).where(used > 1)) ** 0.5

    every, dims = path["level"].to_numpy().tolist(), list(used.dims)
    levels, widths = np.array(every[:-1], float), set()
    rates, lines = np.empty((3, *used.shape)), np.empty((2, *used.shape, len(levels)))
    for index, labels in each_cell(used, dims):
        process, distances = process_at(study, labels), measured[norm].to_numpy()[index]
        rate, error, line = _fit(levels, distances[:, ~np.isnan(distances[0])])
        bound = np.maximum(levels, 1) ** (process.order / 2) * 2 ** (
            -levels * (process.hurst - 0.5)
        )
        cell: Any = (slice(None), *index)
        rates[cell] = rate, error, process.hurst - 0.5
        lines[cell] = line, bound * line[0] / bound[0]
        if process.order > 1:
            methods = (method_at(study, labels | {"level": level}) for level in every)
            widths.add(tuple(getattr(method, "width", 0) for method in methods))
    for name, values in zip(("rate", "rate_error", "theoretical_rate"), rates, strict=True):
        out[name] = (dims, values)
    for name, values in zip(("fit", "bound"), lines, strict=True):
        out[name] = ([*dims, "level"], values)
    notes = _notes(measured, every, widths, used)
    for note in notes:
        warn(note)
    return out.assign_attrs(norm=norm, notes="\n".join(notes))
