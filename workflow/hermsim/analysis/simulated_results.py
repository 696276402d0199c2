"""What `fit` and `identify` share, as both set a user's series against simulations of its length.

That is their arguments, the checked series, the work on each length, and the layout of the results.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT
from tqdm import tqdm

from hermsim._version import __version__
from hermsim.analysis.estimates import estimates_of
from hermsim.seeds import seed_attribute
from hermsim.series.containers import Data
from hermsim.series.review import review
from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim_core.checks import HermsimWarning, InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.estimators.running import as_floats, finite_span
from hermsim_core.support.arrays import Floats
from hermsim_core.support.memory import available_memory
from hermsim_core.support.values import whole

Result = TypeVar("Result")
# It is told the number of paths in each batch that has been simulated.
Count = Callable[[int], object]

REPLICATES = 1000
# Each tail of an interval needs this many simulated values beyond it.
_FEWEST_BEYOND = 5
# A thread holds a batch of simulated series, and some twenty arrays of that size.
_THREAD_BYTES = 2**28
_THREAD_BYTES_A_STEP = 160
# The progress bar appears only after this long.
_QUIET_SECONDS = 3.0
DATE_UNIT = "seconds since 1970"
# The attributes that hold the data, and not facts about the work.
DATA_ATTRIBUTES = ("increments", "times", "time_unit")


class VerdictWarning(HermsimWarning):
    """A doubt about a result, which the command states in its verdict instead."""


def checked_orders(given: Any, highest: int) -> list[int]:
    listed = as_list(given)
    entries = [given] if listed is None else listed
    require_entries("orders", entries)
    orders = [whole("an entry of orders", entry, 1, highest) for entry in entries]
    require_distinct("orders", orders)
    return orders


def checked_replicates(given: int | None, confidence: float) -> int:
    # The small subtraction keeps rounding from raising a whole number to the next one.
    fewest = math.ceil(2 * _FEWEST_BEYOND / (1 - confidence) - 1e-6)
    if given is None:
        return max(REPLICATES, fewest)
    return whole(f"replicates (at confidence = {confidence:g})", given, fewest, 10**6)


def default_threads(steps: int) -> int:
    """One thread for each core, as far as memory allows for simulations of this length."""
    memory = _THREAD_BYTES_A_STEP * steps + _THREAD_BYTES
    return max(1, min(CPU_COUNT, available_memory() // memory))


class UsersSeries(NamedTuple):
    """The series of some data, in the order of its flattened dimensions."""

    increments: list[Floats]  # without the missing values at the ends; none if there is no estimate
    like: xr.DataArray  # it has the data's dimensions other than time
    attributes: dict[str, Any]  # with these a plot can show the data's own name and times

    @property
    def lengths(self) -> list[int]:
        """The distinct lengths of the series that can be used."""
        return sorted({len(each) for each in self.increments} - {0})


def _time_attributes(times: Any, spans: list[slice]) -> dict[str, Any]:
    """The times within each span, in a form that netCDF can hold."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        since_1970 = times.tz_localize(None).to_numpy() - np.datetime64(0, "s")
        values = since_1970 / np.timedelta64(1, "s")
        unit = DATE_UNIT
    elif times is not None and pd.api.types.is_numeric_dtype(times):
        values = times.to_numpy(float)
        unit = str(times.name or "time")
    else:
        return {}
    return {"time_unit": unit, "times": np.concatenate([values[span] for span in spans])}


def checked_series(given: Data, name: Any, estimator: Estimator, kind: str) -> UsersSeries:
    """Check the data as `estimate` does, and take the increments of each series."""
    estimates = estimates_of(given, estimator, kind)
    review(given, estimates.to_numpy(), estimator, kind)

    rows = as_floats(given.array.to_numpy()).reshape(estimates.size, -1)
    increments = []
    spans = []
    for row, estimate in zip(rows, estimates.to_numpy().flat, strict=True):
        span = finite_span(row)
        steps = np.diff(row[span]) if kind == "path" else row[span]
        increments.append(steps[:0] if np.isnan(estimate) else steps)
        # An increment of a path is at the time at which it ends.
        spans.append(slice(span.stop - len(increments[-1]), span.stop))
    named = {"name": name} if isinstance(name, str) else {}
    return UsersSeries(increments, estimates, named | _time_attributes(given.times, spans))


def for_each_length(
    series: UsersSeries,
    work: Callable[[list[Floats], int, Count], Sequence[Result]],
    failed: Result,
    paths: int,
    progress: bool,
) -> list[Result]:
    """The result for each series. `work` gets all those of one length, and that length.

    `paths` is the number that will be simulated in all, for the progress bar.
    """
    results = [failed] * len(series.increments)
    with tqdm(
        total=paths, unit="path", delay=_QUIET_SECONDS, disable=not progress, leave=False
    ) as bar:
        for steps in series.lengths:
            places = [n for n, each in enumerate(series.increments) if len(each) == steps]
            done = work([series.increments[n] for n in places], steps, bar.update)
            for n, result in zip(places, done, strict=True):
                results[n] = result
    return results


def laid_out(
    series: UsersSeries,
    orders: list[int],
    by_order: Mapping[str, list[list[Any]]],
    overall: Mapping[str, list[Any]],
) -> xr.Dataset:
    """Values over (order, series) and over series as a dataset, with the increments attached."""
    like = series.like
    if clashes := {"order", "steps", "first", *by_order, *overall} & {*like.coords, *like.dims}:
        like = like.rename({name: f"data_{name}" for name in clashes})
    variables: dict[str, Any] = {}
    for name, rows in by_order.items():
        variables[name] = (("order", *like.dims), np.reshape(rows, (len(orders), *like.shape)))
    for name, values in overall.items():
        variables[name] = (like.dims, np.reshape(values, like.shape))
    lengths = np.array([len(each) for each in series.increments], np.int32)
    found = xr.Dataset(variables, coords={**like.coords, "order": orders})
    return found.assign_coords(
        steps=(like.dims, lengths.reshape(like.shape)),
        first=(like.dims, (lengths.cumsum() - lengths).reshape(like.shape)),
    ).assign_attrs(increments=np.concatenate(series.increments), **series.attributes)


def provenance(confidence: float, replicates: int, seed: int) -> dict[str, Any]:
    """The attributes with which the simulations can be repeated."""
    return {
        "confidence": confidence,
        "replicates": replicates,
        "seed": seed_attribute(seed),
        "hermsim_version": __version__,
    }


def one_series(results: xr.Dataset, noun: str) -> tuple[xr.Dataset, Floats]:
    """The result for a single series over `order`, and that series' increments.

    `noun` is what errors call the result.
    """
    results = results if "order" in results.dims else results.expand_dims("order")
    others = [dim for dim in results.dims if dim != "order"]
    for dim in others:
        if results.sizes[dim] > 1:
            raise InputError(
                f"This is a {noun} of several series. Choose one, as in .isel({dim}=0)."
            )
    results = results.squeeze(others)
    kept = np.asarray(results.attrs["increments"])
    increments = kept[int(results["first"]) :][: int(results["steps"])]
    # Joined results keep only the first one's attributes. The increments belong to this result only
    # if their mean is the recorded one, up to rounding.
    mean = results["mean"].values.flat[0]
    gap = abs(increments.mean() - mean) if len(increments) else math.nan
    if not gap <= 1e-9 * np.abs(increments).max(initial=0):
        raise InputError(
            f"This {noun} has no series: it failed, or was joined with another {noun}."
        )
    return results, increments
