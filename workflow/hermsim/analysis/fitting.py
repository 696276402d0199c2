"""Intervals for H and for the mean that allow for short memory and for heavy tails."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT
from tqdm import tqdm

from hermsim._version import __version__
from hermsim.analysis.conclusions import has_rival, narrow_may_hold
from hermsim.analysis.estimates import estimates_of
from hermsim.seeds import seed_attribute
from hermsim.series.containers import Data, read
from hermsim.series.review import require_enough, review
from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim_core.checks import HermsimWarning, InputError, warn
from hermsim_core.estimators.base import Estimator, choose_estimator
from hermsim_core.estimators.running import KINDS, as_floats, finite_span
from hermsim_core.gaussian.seeds import Rng, resolve_seed
from hermsim_core.inference.exact import SHORTEST, Fit
from hermsim_core.inference.fitting import SeriesFit, fit_together, simulated_orders
from hermsim_core.inference.robust import Overall, Robust
from hermsim_core.inference.simulated import Design, hursts_of
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_ORDER, MAX_WORKERS
from hermsim_core.support.memory import available_memory
from hermsim_core.support.messages import show
from hermsim_core.support.registry import is_built_in
from hermsim_core.support.values import in_open_interval, one_of, whole

# A fit simulates thousands of series of the data's length, so that length has a limit of its own.
MAX_FITTED_STEPS = 2**22
REPLICATES = 1000
# Each tail of an interval needs this many simulated values beyond it.
_FEWEST_BEYOND = 5
# A thread holds a batch of simulated series, and some twenty arrays of that size.
_THREAD_BYTES = 2**28
_THREAD_BYTES_A_STEP = 160
# The progress bar appears only after this long.
_QUIET_SECONDS = 3.0
# The simulated series have none of these, and so these estimators vary less on them.
_ALLOWING_FOR = {"local_whittle_noise": "measurement noise", "local_whittle_shifts": "level shifts"}
DATE_UNIT = "seconds since 1970"


class VerdictWarning(HermsimWarning):
    """A doubt about a fit, which the command states in its verdict instead."""


class _LengthNeeded(NamedTuple):
    """How long a series must be for a fit with an estimator, in the form that errors name."""

    estimator: Estimator

    @property
    def shortest(self) -> int:
        return max(SHORTEST, self.estimator.shortest)

    def __str__(self) -> str:
        return f"a fit with {self.estimator}"


def _checked_orders(given: Any) -> list[int]:
    listed = as_list(given)
    entries = [given] if listed is None else listed
    require_entries("orders", entries)
    orders = [whole("an entry of orders", entry, 1, MAX_ORDER) for entry in entries]
    require_distinct("orders", orders)
    return orders


def _checked_replicates(given: int | None, confidence: float) -> int:
    # The small subtraction keeps rounding from raising a whole number to the next one.
    fewest = math.ceil(2 * _FEWEST_BEYOND / (1 - confidence) - 1e-6)
    if given is None:
        return max(REPLICATES, fewest)
    return whole(f"replicates (at confidence = {confidence:g})", given, fewest, 10**6)


def _default_threads(estimator: Estimator, steps: int) -> int:
    # A user's estimator may keep a state of its own, which two threads would spoil.
    if not is_built_in(Estimator, estimator):
        return 1
    memory = _THREAD_BYTES_A_STEP * steps + _THREAD_BYTES
    return max(1, min(CPU_COUNT, available_memory() // memory))


class _Series(NamedTuple):
    increments: Floats  # none if the series has no estimate
    end: int  # the position in the data after its last value


def _each_series(data: Data, found: xr.DataArray, kind: str, shortest: int) -> list[_Series]:
    """The increments of each series, without the missing values at its ends."""
    rows = as_floats(data.array.to_numpy()).reshape(found.size, -1)
    series = []
    for row, estimate in zip(rows, found.to_numpy().flat, strict=True):
        span = finite_span(row)
        steps = np.diff(row[span]) if kind == "path" else row[span]
        series.append(_Series(steps[:0] if np.isnan(estimate) else steps, span.stop))
        if 0 < len(series[-1].increments) < shortest:
            raise InputError(
                f"A series has {len(steps)} steps once the NaN at its ends are dropped, and a fit "
                f"needs {shortest}. Leave it out."
            )
    return series


def _plot_attributes(data: Any, given: Data, series: list[_Series]) -> dict[str, Any]:
    """The attributes that let a plot show the data's own name and times. netCDF can hold them."""
    name = getattr(data, "name", None)
    labels: dict[str, Any] = {"name": name} if isinstance(name, str) else {}
    times = given.times
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        since_1970 = times.tz_localize(None).to_numpy() - np.datetime64(0, "s")
        values = since_1970 / np.timedelta64(1, "s")
        labels["time_unit"] = DATE_UNIT
    elif times is not None and pd.api.types.is_numeric_dtype(times):
        values = times.to_numpy(float)
        labels["time_unit"] = str(times.name or "time")
    else:
        return labels
    # An increment of a path is at the time at which it ends.
    own = [values[each.end - len(each.increments) : each.end] for each in series]
    return labels | {"times": np.concatenate(own)}


def _warn_of_narrow_intervals(fits: xr.Dataset) -> None:
    is_fitted = fits["overall_low"].notnull()
    count = int((is_fitted & ~narrow_may_hold(fits).any("order")).sum())
    if not count:
        return
    who = "The series has" if is_fitted.size == 1 else f"{count} of {is_fitted.size} series have"
    warn(
        f"{who} short memory, or no order that fits exactly. So `low` and `high` should not be "
        "used there. Quote `overall_low` and `overall_high`, which allow for short memory.",
        VerdictWarning,
    )


def _warn_of_rivals(fits: xr.Dataset) -> None:
    is_doubtful = has_rival(fits)
    if is_doubtful.any():
        count = int(is_doubtful.sum())
        which = "the series" if is_doubtful.size == 1 else f"{count} of {is_doubtful.size} series"
        warn(
            f"The overall interval of {which} leaves out 1/2, but an ARMA(1, 1) model, whose H is "
            "1/2, fits as well. Where `arma_fits_as_well` is true, do not claim long memory.",
            VerdictWarning,
        )


def _warn_of_ends(fits: xr.Dataset) -> None:
    counts = fits["at_end"].sum([dim for dim in fits.dims if dim != "order"])
    orders = [str(order) for order in fits["order"].values[counts > 0]]
    if not orders:
        return
    series = fits["at_end"].any("order")
    who = (
        "The estimate is"
        if series.size == 1
        else f"{int(series.sum())} of {series.size} estimates are"
    )
    warn(
        f"{who} at or beyond an end of the range of H at order {' and '.join(orders)}. There "
        "`at_end` is true and `hurst` is that end. If no H fits at all, the intervals are NaN. "
        "The overall interval has no such ends.",
        VerdictWarning,
    )


def _dataset(
    fits: list[SeriesFit], series: list[Floats], like: xr.DataArray, orders: list[int]
) -> xr.Dataset:
    """Lay out the fits over `order` and the dimensions of `like`, and attach the increments."""
    by_order: dict[str, list[list[Any]]] = {}
    for name in Fit._fields:
        by_order[name] = [[getattr(each.exact[order], name) for each in fits] for order in orders]
    for name in ("hurst", "low", "high"):
        values = [[getattr(each.robust[order], name) for each in fits] for order in orders]
        by_order[f"robust_{name}"] = values

    names = {"order", "steps", "first", *by_order, *Overall._fields}
    if clashes := names & {*like.coords, *like.dims}:
        like = like.rename({name: f"data_{name}" for name in clashes})
    variables: dict[str, Any] = {}
    for name, values in by_order.items():
        variables[name] = (("order", *like.dims), np.reshape(values, (len(orders), *like.shape)))
    for name in Overall._fields:
        answers = [getattr(each.overall, name) for each in fits]
        variables[name] = (like.dims, np.reshape(answers, like.shape))
    lengths = np.array([len(each) for each in series], np.int32)
    found = xr.Dataset(variables, coords={**like.coords, "order": orders})
    return found.assign_coords(
        steps=(like.dims, lengths.reshape(like.shape)),
        first=(like.dims, (lengths.cumsum() - lengths).reshape(like.shape)),
    ).assign_attrs(increments=np.concatenate(series))


def fit(
    data: Any,
    *,
    kind: str,
    orders: Sequence[int] | int = (1, 2, 3),
    estimator: str | Estimator | type[Estimator] | Mapping[str, Any] = "whittle",
    confidence: float = 0.95,
    rng: Rng | None = None,
    dim: str | int = "time",
    replicates: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """H and the mean with their intervals, and tests of long memory and of each candidate order.

    Quote `overall_low` and `overall_high`. They allow for short memory and for each of the orders,
    but not for measurement noise, level shifts or cycles. `low` and `high` are narrower, and hold
    only for a series with no short memory at all. A warning says where the data contradicts that.

    The laws of the estimates are simulated at the length of the data, and inverted. The data is
    read and checked as in `estimate`. Series of one length share their simulations.

    Parameters
    ----------
    data : array_like or pandas or polars or xarray object
        One series or many, of 50 to 2^22 steps.
    kind : {"path", "increments"}
        A path wanders, like a price, and increments vary about a level, like returns.
    orders : sequence of int
        The candidates. 1 is the Gaussian model.
    estimator : str or Estimator or type or dict
        The estimator behind the narrow intervals, in any form that `estimate` takes but a plain
        function. It must ignore location and scale, as the built-in ones do. The other intervals
        always rest on "fexp".
    confidence : float
        The confidence level of all intervals.
    rng : int or numpy.random.Generator, optional
        The seed of the simulations. By default one is drawn, and kept in `attrs["seed"]`.
    dim : str or int
        Where time is, as in `estimate`.
    replicates : int, optional
        Simulated series at each of ten values of H. By default 1,000, or more above 99% confidence.
    workers : int, optional
        Threads that share the work. The result does not depend on their number. By default there
        is one for each core, or only one if the estimator is your own.
    progress : bool
        Whether to show a progress bar on work that takes more than a few seconds.
    **options
        The options of the estimator, such as `bandwidth`.

    Returns
    -------
    xarray.Dataset
        Over the data's other dimensions, `overall_hurst`, `overall_low` and `overall_high` are the
        answer for H. `overall_mean_low` and `overall_mean_high` bound the mean of the increments.
        `has_long_memory` says whether the interval lies above 1/2, and `arma_fits_as_well` whether
        an ARMA(1, 1) model, with H = 1/2, remains possible all the same. `short_memory_p_value` is
        small if the series has short memory, and `gaussian_p_value` if it is not Gaussian.

        The other variables are also over `order`. `robust_hurst`, `robust_low` and `robust_high`
        allow for short memory, and the rest do not. `estimate` is the estimator's own value, and
        `hurst` is that corrected for the order's bias, with the interval from `low` to `high`.
        `mean`, `mean_low` and `mean_high` are for the increments. `p_value` is small if the series
        does not look like that order, and `misfit` names what is least like it. `at_end` is true
        where `hurst` is only the end of the order's range. If no H of an order fits, its intervals
        are NaN.

        The data is kept for `plot.fit`, in `attrs["increments"]` and `attrs["times"]`: each series
        has `steps` values there, from the index `first`.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=500, rng=1)
    >>> found = hs.fit(path, kind="path", orders=(1, 2), rng=1)
    >>> (found["p_value"] < 0.05).values.tolist()
    [True, False]
    >>> bool(found["low"].sel(order=2) < 0.75 < found["high"].sel(order=2))
    True
    >>> bool(found["overall_low"] < 0.75 < found["overall_high"])
    True
    """
    kind = one_of("kind", kind, KINDS)
    orders = _checked_orders(orders)
    chosen = choose_estimator(estimator, options)
    if not isinstance(chosen, Estimator):
        raise InputError(
            f"estimator = {chosen.name} is a function. Subclass hs.Estimator, as a fit needs an "
            "estimator of many series at once that ignores their location and scale."
        )
    confidence = in_open_interval("confidence", confidence, 0, 0.99999)
    replicates = _checked_replicates(replicates, confidence)
    if workers is not None:
        workers = whole("workers", workers, 1, MAX_WORKERS)
    seed = resolve_seed(rng)

    given = read(data, dim)
    needs = _LengthNeeded(chosen)
    require_enough(given, needs, kind)
    if given.array.shape[-1] > MAX_FITTED_STEPS + 1:
        raise InputError(
            f"The data has {given.array.shape[-1]:,} values in time, and the limit of a fit is "
            f"{MAX_FITTED_STEPS:,}. Sum the increments in blocks, which keeps H and the order."
        )
    estimates = estimates_of(given, chosen, kind)
    review(given, estimates.to_numpy(), chosen, kind)
    trimmed = _each_series(given, estimates, kind, needs.shortest)
    series = [each.increments for each in trimmed]

    lengths = sorted({len(each) for each in series} - {0})
    hursts = sum(len(hursts_of(order)) for order in simulated_orders(orders))
    paths = len(lengths) * replicates * hursts
    failed = SeriesFit(dict.fromkeys(orders, Fit()), dict.fromkeys(orders, Robust()), Overall())
    fits = [failed] * len(series)
    with tqdm(
        total=paths, unit="path", delay=_QUIET_SECONDS, disable=not progress, leave=False
    ) as bar:
        for steps in lengths:
            places = [n for n, increments in enumerate(series) if len(increments) == steps]
            design = Design(steps, replicates, seed)
            together = [series[n] for n in places]
            threads = workers or _default_threads(chosen, steps)
            done = fit_together(together, orders, design, chosen, confidence, threads, bar.update)
            for n, one in zip(places, done, strict=True):
                fits[n] = one

    found = _dataset(fits, series, estimates, orders)
    if chosen.name in _ALLOWING_FOR:
        warn(
            f"{chosen.name} allows for {_ALLOWING_FOR[chosen.name]}, but no interval of a fit "
            "does. Where the series has that, only `estimate` holds."
        )
    _warn_of_ends(found)
    _warn_of_narrow_intervals(found)
    _warn_of_rivals(found)
    return found.assign_attrs(
        **_plot_attributes(data, given, trimmed),
        kind=kind,
        estimator=repr(chosen),
        confidence=confidence,
        replicates=replicates,
        seed=seed_attribute(seed),
        hermsim_version=__version__,
    )


def one_fit(fits: xr.Dataset) -> tuple[xr.Dataset, Floats]:
    """The fit of a single series over `order`, and that series' increments."""
    if not isinstance(fits, xr.Dataset) or "increments" not in fits.attrs or "p_value" not in fits:
        raise InputError(f"{show(fits)} is not a fit. Give what hs.fit returns.")
    fits = fits if "order" in fits.dims else fits.expand_dims("order")
    others = [dim for dim in fits.dims if dim != "order"]
    for dim in others:
        if fits.sizes[dim] > 1:
            raise InputError(f"This is a fit of several series. Choose one, as in .isel({dim}=0).")
    fits = fits.squeeze(others)
    increments = np.asarray(fits.attrs["increments"])[int(fits["first"]) :][: int(fits["steps"])]
    # Joined fits keep only the first one's attributes. The increments belong to this fit only if
    # their mean is the fitted one, up to rounding.
    gap = abs(increments.mean() - fits["mean"].values[0]) if len(increments) else math.nan
    if not gap <= 1e-9 * np.abs(increments).max(initial=0):
        raise InputError("This fit has no series: it failed, or was joined with another fit.")
    return fits, increments
