"""Applying a user's estimator function to given series or to stored paths, chunk by chunk."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from hermsim.analysis.points import along_sweep, parameter, study_of
from hermsim.series.containers import Data
from hermsim.series.review import warn_of_failures
from hermsim.study.functions import estimates, pop_batch
from hermsim.study.parts import parameters_of
from hermsim_core.checks import warn
from hermsim_core.estimators.base import FunctionEstimator
from hermsim_core.estimators.running import as_floats, usable_spans
from hermsim_core.functions.calls import Call, generator, keywords, prepare
from hermsim_core.functions.evaluation import evaluate
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.support.arrays import Floats, Ints


@dataclass(frozen=True)
class _Facts:
    """The arguments that a user's function may ask for by name, for the paths of one point."""

    shared: Mapping[str, Any]
    noise: Noise | None

    def fact(self, name: str, rows: int | list[int]) -> Any:
        if name == "rng" and self.noise is not None:
            return generator(self.noise, rows)
        return self.shared[name].copy() if name == "times" else self.shared[name]


def _arguments_by_point(results: xr.Dataset, named: list[str]) -> dict[str, Any]:
    """The arguments that may change from point to point, as labelled arrays."""
    study = study_of(results)
    found = {}
    for name in named:
        if name in ("order", "hurst") and (study is not None or name in results.coords):
            found[name] = parameter(results, name)
        elif study is not None and name in results.coords and name in study.models.dims:
            found[name] = results[name]
        elif study is not None and study.models.spec is not None:
            values = [parameters_of(model) for model in study.models.values]
            if all(name in options for options in values):
                table = np.array([options[name] for options in values], object)
                dims = list(study.models.dims)
                found[name] = along_sweep(results, study, dims, table.reshape(study.models.shape))
    return found


@dataclass(frozen=True)
class _OnChunk:
    """The function on one chunk of series, which may be in another process."""

    estimator: FunctionEstimator
    call: Call
    batch: bool
    kind: str
    keep_end: bool  # whether NaN at the end of a series is a blow-up, and no missing value
    is_reviewed: bool  # whether the caller goes on to name the faults of the data
    shared: Mapping[str, Any]  # `times` and `dt`, if the data has them
    seed: int | None
    names: list[str]  # of the arguments that change from point to point

    def __call__(self, values: Any, *columns: Any) -> Floats:
        """`columns` are the numbers of the replicates, and then the arguments in `names`."""
        shape = values.shape[:-1]
        rows = as_floats(values).reshape(-1, values.shape[-1])
        replicates, *by_label = (np.broadcast_to(each, shape).ravel() for each in columns)
        labels = [each.tolist() for each in by_label]

        found = np.full(len(rows), np.nan)
        tried = 0
        cause = None
        for usable, span in usable_spans(rows, self.kind, self.keep_end, self.estimator.shortest):
            points: dict[tuple[Any, ...], list[int]] = {}
            for row in usable.tolist():
                points.setdefault(tuple(each[row] for each in labels), []).append(row)
            for point, own in points.items():
                facts = self._facts(point, replicates[own], span)
                evaluated = evaluate(self.call, self._paths(rows[own, span]), facts, self.batch)
                found[own] = estimates(evaluated)
                cause = cause or evaluated.cause
            tried += len(usable)

        warn_of_failures(self.estimator.name, tried - int(np.isfinite(found).sum()), cause)
        if tried < len(rows) and not self.is_reviewed:
            warn(
                f"{len(rows) - tried:,} paths are constant or have NaN, and their estimate is NaN."
            )
        return found.reshape(shape)

    def _paths(self, series: Floats) -> Floats:
        if self.kind == "path":
            return series
        return np.pad(series, [(0, 0), (1, 0)]).cumsum(axis=1)

    def _facts(self, point: tuple[Any, ...], replicates: Ints, span: slice) -> _Facts:
        known = {**self.shared, **dict(zip(self.names, point, strict=True))}
        if "times" in self.shared:
            times = self.shared["times"][span]
            if self.kind == "increments":
                # An increment has the time of its end, so the path starts one step earlier.
                times = np.concatenate([[times[0] - self.shared["dt"]], times])
            known["times"] = times
        noise = None if self.seed is None else Noise.from_seed(self.seed, replicates)
        return _Facts(known, noise)


def _frozen_copy(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy that keeps today's values of the variables that the function reads.

    A lazy result is computed later, when a loop's variable may have moved on.
    """
    try:
        frozen: Callable[..., Any] = pickle.loads(cloudpickle.dumps(function))
    except Exception:  # it holds an open file, say, and can still run on threads
        return function
    return frozen


def apply_function(
    data: Data, attrs: Mapping[Any, Any], estimator: FunctionEstimator, kind: str, is_lazy: bool
) -> xr.DataArray:
    """The function's estimate for each series. `attrs` may hold the study and its seed."""
    paths = data.array
    dim = data.dim
    options = dict(estimator.options)
    batch = pop_batch(estimator.function, options)
    results = paths.to_dataset(name="path").assign_attrs(attrs)
    by_label = _arguments_by_point(results, list(keywords(estimator.function, after=1)))
    shared: dict[str, Any] = {}
    if dim in paths.coords and paths[dim].dtype.kind in "iuf":
        times = paths[dim].to_numpy()
        shared = {"times": times, "dt": float(times[-1] - times[0]) / (len(times) - 1)}
    seed = resolve_seed(attrs["seed"]) if "seed" in attrs else None
    offered = [*shared, *by_label, *(["rng"] if seed is not None else [])]
    who = f"The estimator {estimator.name!r}"
    function = _frozen_copy(estimator.function) if is_lazy else estimator.function
    call = prepare(function, who, options, offered, keep_defaults=True)

    names = [name for name in by_label if name in call.wanted]
    columns = [paths.coords.get("replicate", xr.DataArray(0)), *(by_label[name] for name in names)]
    on_chunk = _OnChunk(
        estimator=estimator,
        call=call,
        batch=batch,
        kind=kind,
        keep_end=data.is_simulated,
        is_reviewed=not is_lazy,
        shared=shared,
        seed=seed,
        names=names,
    )
    found: xr.DataArray = xr.apply_ufunc(
        on_chunk,
        paths.chunk({dim: -1}) if paths.chunks else paths,
        *(each.variable.to_base_variable() for each in columns),
        input_core_dims=[[dim], *[[]] * len(columns)],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    found = found.rename("estimate").assign_attrs(estimator=repr(estimator))
    return found if is_lazy else found.compute()
