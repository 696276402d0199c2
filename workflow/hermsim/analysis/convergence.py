"""How fast paths converge as the level grows."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hermsim.analysis.moments import means_with_errors
from hermsim.analysis.name_clashes import Arrays, as_dataset, computed
from hermsim.analysis.points import along_sweep, each_cell, parameter, require_results, study_of
from hermsim.study.study import Study
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.regression import slope
from hermsim_core.methods.banded import Banded
from hermsim_core.processes import is_hermite
from hermsim_core.support.arrays import Flags, Floats
from hermsim_core.support.values import one_of

NORMS = ("sup", "l2")
# This many bootstrap samples give a standard error to about 4% of itself.
_RESAMPLES = 400
# Three levels give two distances, which is the least for a slope.
_FEWEST_LEVELS = 3
# Two levels share no path if their steps correlate less than this, and they lie this far apart.
_UNRELATED = 0.25


def has_levels(results: xr.Dataset) -> bool:
    """Whether there are paths at enough levels of a method. Another part's `level` is none."""
    study = study_of(results)
    if study is not None and "level" in (study.processes.dims | study.models.dims):
        return False
    return "path" in results.data_vars and results.sizes.get("level", 0) >= _FEWEST_LEVELS


def _per_replicate(path: xr.DataArray) -> Arrays:
    """Distances between successive levels, and how alike the two paths are."""
    length = float(path["time"][-1] - path["time"][0])
    coarse = path.isel(level=slice(None, -1))
    fine = path.isel(level=slice(1, None)).assign_coords(level=coarse["level"])

    def over_time(values: xr.DataArray) -> xr.DataArray:
        return values.mean("time", skipna=False)

    coarse_steps = coarse.diff("time")
    fine_steps = fine.diff("time")
    coarse_mean = over_time(coarse_steps)
    fine_mean = over_time(fine_steps)
    mean_squares = over_time(coarse_steps**2 + fine_steps**2)
    # Paths are measured from their start, so that a model about a large mean hides nothing.
    start = fine.isel(time=0, drop=True)
    measures = {
        "sup": abs(fine - coarse).max("time", skipna=False),
        "l2": (length * over_time((fine - coarse) ** 2)) ** 0.5,
        "size": length * over_time((fine - start) ** 2 + (coarse - start) ** 2),
        "step_covariance": over_time(coarse_steps * fine_steps) - coarse_mean * fine_mean,
        "step_variance": (mean_squares - coarse_mean**2 - fine_mean**2) / 2,
    }
    measured = computed(measures)
    # A replicate counts at every level or at none.
    is_whole = measured["sup"].notnull().all("level")
    return {
        name: values.where(is_whole).transpose(..., "level", "replicate")
        for name, values in measured.items()
    }


class _Fit(NamedTuple):
    rate: float
    error: float
    line: Floats


def _fit_rate(levels: Floats, distances: Floats) -> _Fit:
    """Fit a line to log2 of the mean distances, which are given over (level, replicate).

    The error of the rate comes from resampling the replicates.
    """
    count = distances.shape[1]
    if not count or not distances.any(axis=1).all():
        return _Fit(np.nan, np.nan, np.full(len(levels), np.nan))
    logs = np.log2(distances.mean(axis=1))
    rate = -float(slope(levels, logs))
    line = 2 ** (logs.mean() - rate * (levels - levels.mean()))
    if count == 1:
        return _Fit(rate, np.nan, line)
    generator = np.random.default_rng(0)
    means = [
        distances[:, generator.integers(count, size=count)].mean(axis=1) for _ in range(_RESAMPLES)
    ]
    return _Fit(rate, float(np.std(slope(levels, np.log2(means)), ddof=1)), line)


def _band_widths(study: Study | None, labels: Mapping[str, Any], levels: list[int]) -> list[int]:
    """The band's width at each level, or nothing unless the labels select a `Banded` method."""
    if study is None:
        return []
    names = study.methods.dims.get("method", [None])
    if labels.get("method") not in names:
        return []
    stride = len(study.methods.values) // len(names)
    method = study.methods.values[stride * names.index(labels.get("method"))]
    if not isinstance(method, Banded):
        return []
    # A process or a model may have an `epsilon` of its own.
    is_of_another = "epsilon" in (study.processes.dims | study.models.dims)
    epsilon = method.epsilon if is_of_another else labels.get("epsilon", method.epsilon)
    return [dataclasses.replace(method, level=level, epsilon=epsilon).width for level in levels]


def _spoiling_notes(measured: Arrays, levels: list[int], widths: list[list[int]]) -> list[str]:
    """A sentence on each thing that spoils the fitted rates."""
    notes = []
    totals = {name: values.sum("replicate") for name, values in measured.items()}
    squared_distance = (measured["l2"] ** 2).sum("replicate")
    is_unrelated = totals["step_covariance"] < _UNRELATED * totals["step_variance"]
    if (is_unrelated & (squared_distance > _UNRELATED * totals["size"])).any():
        notes.append(
            "Some successive levels do not share a path: they are nearly uncorrelated, so their "
            "distance says nothing of convergence. Sweep level in one study with one seed, and "
            "leave out very coarse levels."
        )
    changing = sorted(row for row in widths if len(set(row)) > 1)
    if changing:
        notes.append(
            f"The band width changes over these levels ({', '.join(map(str, changing[0]))}). The "
            "band gain jumps with it, which spoils the fit. Choose an epsilon that keeps the "
            "width fixed, or use Projection."
        )
    if len({b - a for a, b in itertools.pairwise(levels)}) > 1:
        notes.append(f"The levels {levels} are unevenly spaced, which biases the rate.")
    fewest = int(measured["sup"].count("replicate").min())
    count = measured["sup"].sizes["replicate"]
    if fewest < count:
        notes.append(
            f"Some rates rest on only {fewest} of {count} replicates; the rest are unfinished."
        )
    return notes


def _at_each_fit(results: xr.Dataset, name: str, like: xr.DataArray) -> Floats:
    """The `order` or `hurst` behind each fitted rate. One fit must not mix two processes."""
    values = parameter(results, name).reset_coords(drop=True)
    pooled = [dim for dim in values.dims if dim not in like.dims]
    if pooled and (values.max(pooled) != values.min(pooled)).any():
        raise InputError(f"{name} changes along {pooled[0]!r}. Join results along a new dimension.")
    one = values.max(pooled) if pooled else values
    return np.asarray(one.broadcast_like(like).transpose(*like.dims), float)


def _is_hermite_at_each_fit(results: xr.Dataset, like: xr.DataArray) -> Flags:
    """Where the paper's bound applies. Results that have lost their study are taken on trust."""
    study = study_of(results)
    flags = [] if study is None else [is_hermite(each) for each in study.processes.values]
    if study is None or len(set(flags)) == 1:
        return np.full(like.shape, all(flags))
    sweep = study.processes
    labelled = along_sweep(results, study, list(sweep.dims), np.reshape(flags, sweep.shape))
    return np.asarray(labelled.broadcast_like(like).transpose(*like.dims))


def convergence(results: xr.Dataset, norm: str = "sup") -> xr.Dataset:
    """Distances between successive levels on one Brownian motion, and the rate at which they fall.

    Parameters
    ----------
    results : xarray.Dataset
        Stored paths of a sweep over three or more values of `level`.
    norm : {"sup", "l2"}
        The distance that is fitted.

    Returns
    -------
    xarray.Dataset
        `sup_distance` and `l2_distance` are means over replicates, labelled by the coarser level.
        `rate` is minus the slope of log2 of one of them, and `fit` its line. Each has an `_error`
        but the last. `theoretical_rate` is the H - 1/2 of (2.14) in the paper, and `bound` is that
        bound through the start of the line. Both are NaN unless the process is a Hermite process.
        Whatever spoils the fit is warned of, and is listed in `attrs["notes"]`. A swept parameter
        that has the name of one of these variables gets `model_` before it.

    Examples
    --------
    >>> method = {"name": "projection", "level": [8, 9, 10]}
    >>> study = hs.Study(
    ...     hs.Hermite(2, 0.9), grid={"steps": 16}, method=method, replicates=200, seed=1
    ... )
    >>> rates = hs.convergence(hs.run(study, "levels.zarr", shard="0/1", progress=False))
    >>> bool(abs(rates["rate"] - rates["theoretical_rate"]) < 3 * rates["rate_error"])
    True
    """
    require_results(results)
    one_of("norm", norm, NORMS)
    if not has_levels(results):
        raise InputError(
            "Convergence needs stored paths at three or more levels that share a path. Run a study "
            "with the projection or banded method and a list such as level = [10, 11, 12]."
        )
    if results.attrs.get("independent"):
        raise InputError(
            "Convergence compares one path at several levels, but this study has independent = "
            "true, so its levels share no path. Run it again without that key."
        )
    path = results["path"].sortby("level")
    measured = _per_replicate(path if "replicate" in path.dims else path.expand_dims("replicate"))
    used = measured["sup"].isel(level=0, drop=True).count("replicate")
    out = {"replicates": used}
    for name in NORMS:
        out.update(means_with_errors({f"{name}_distance": measured[name]}))

    every = path["level"].to_numpy().tolist()
    levels = np.array(every[:-1], float)
    orders = _at_each_fit(results, "order", used)
    theory = _at_each_fit(results, "hurst", used) - 0.5
    theory = np.where(_is_hermite_at_each_fit(results, used), theory, np.nan)
    fits = []
    widths = []
    for cell in each_cell(used, used.dims):
        distances = measured[norm].to_numpy()[cell.at]
        fits.append(_fit_rate(levels, distances[:, ~np.isnan(distances[0])]))
        if orders[cell.at] > 1:  # at order 1 the band plays no part
            widths.append(_band_widths(study_of(results), cell.labels, every))
    lines = np.reshape([fit.line for fit in fits], (*used.shape, -1))
    # The bound (2.14) of the paper is a constant times J^(d/2) 2^(-J (H - 1/2)).
    bound = np.maximum(levels, 1) ** (orders[..., None] / 2) * 2 ** (-levels * theory[..., None])

    by_level = out["sup_distance"].transpose(*used.dims, "level")
    out["rate"] = used.copy(data=np.reshape([fit.rate for fit in fits], used.shape))
    out["rate_error"] = used.copy(data=np.reshape([fit.error for fit in fits], used.shape))
    out["theoretical_rate"] = used.copy(data=theory)
    out["fit"] = by_level.copy(data=lines)
    out["bound"] = by_level.copy(data=bound * lines[..., :1] / bound[..., :1])
    notes = _spoiling_notes(measured, every, widths)
    for note in notes:
        warn(note)
    return as_dataset(out).assign_attrs(norm=norm, notes="\n".join(notes))
