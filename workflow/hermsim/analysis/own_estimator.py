"""A user's function on paths that are there already, chunk by chunk."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.points import along_sweep, parameter, study_of
from hermsim.study.functions import estimates, pop_batch
from hermsim_core.checks import warn
from hermsim_core.functions.calls import Call, generator, keywords, prepare
from hermsim_core.functions.evaluation import evaluate
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class _Facts:
    """What is known about paths of one point."""

    shared: Mapping[str, Any]
    noise: Noise | None

    def fact(self, name: str, rows: int | list[int]) -> Any:
        if name == "rng" and self.noise is not None:
            return generator(self.noise, rows)
        return self.shared[name].copy() if name == "times" else self.shared[name]


def _by_label(results: xr.Dataset, named: list[str]) -> dict[str, Any]:
    """The arguments that may change from point to point, as labelled arrays."""
    study = study_of(results)
    found = {}
    for name in named:
        if name in ("order", "hurst") and (study is not None or name in results.coords):
            found[name] = parameter(results, name)
        elif study is not None and name in results.coords and name in study.models.dims:
            found[name] = results[name]
        elif study is not None and study.models.spec is not None:
            values = [model.options for model in study.models.values]
            if all(name in options for options in values):
                table = np.array([options[name] for options in values], object)
                dims = list(study.models.dims)
                found[name] = along_sweep(results, study, dims, table.reshape(study.models.shape))
    return found


def _on_chunk(
    call: Call,
    batch: bool,
    shared: dict[str, Any],
    seed: int | None,
    names: list[str],
    paths: Floats,
    *columns: Any,
) -> Floats:
    rows = paths.reshape(-1, paths.shape[-1])
    replicates, *by_label = (np.broadcast_to(each, paths.shape[:-1]).ravel() for each in columns)
    points: dict[tuple[Any, ...], list[int]] = {}
    for row, *labels in zip(range(len(rows)), *(each.tolist() for each in by_label), strict=True):
        points.setdefault(tuple(labels), []).append(row)

    found = np.empty(len(rows))
    for point, own in points.items():
        noise = None if seed is None else Noise.from_seed(seed, replicates[own])
        facts = _Facts(shared | dict(zip(names, point, strict=True)), noise)
        evaluated = evaluate(call, rows[own], facts, batch)
        found[own] = estimates(evaluated)
        failed = np.isnan(found[own]) & np.isfinite(rows[own]).all(axis=1)
        if failed.any():
            cause = evaluated.cause or "the estimate was not a finite number"
            warn(f"The estimator failed on {failed.sum():,} paths, and left NaN there: {cause}")
    return found.reshape(paths.shape[:-1])


def apply_function(
    results: xr.Dataset, dim: str, function: Callable[..., Any], given: Mapping[str, Any]
) -> xr.DataArray:
    """The function of each of `results["path"]`. It is lazy if the paths are."""
    paths = results["path"]
    options = dict(given)
    batch = pop_batch(function, options)
    by_label = _by_label(results, list(keywords(function, after=1)))
    shared: dict[str, Any] = {}
    if dim in paths.coords and paths[dim].dtype.kind in "iuf" and paths.sizes[dim] > 1:
        times = paths[dim].to_numpy()
        shared = {"times": times, "dt": float(times[-1] - times[0]) / (len(times) - 1)}
    seed = resolve_seed(results.attrs["seed"]) if "seed" in results.attrs else None
    offered = [*shared, *by_label, *(["rng"] if seed is not None else [])]
    call = prepare(function, "The estimator", options, offered, keep_defaults=True)

    names = [name for name in by_label if name in call.wanted]
    columns = [paths.coords.get("replicate", xr.DataArray(0)), *(by_label[name] for name in names)]
    found: xr.DataArray = xr.apply_ufunc(
        functools.partial(_on_chunk, call, batch, shared, seed, names),
        paths.chunk({dim: -1}) if paths.chunks else paths,
        *(each.variable.to_base_variable() for each in columns),
        input_core_dims=[[dim], *[[]] * len(columns)],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    return found.rename("estimate")
