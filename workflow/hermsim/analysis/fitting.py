"""Intervals for H and for the mean that allow for short memory and for heavy tails."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from hermsim.analysis.conclusions import has_rival, narrow_may_hold
from hermsim.analysis.simulated_results import (
    Count,
    UsersSeries,
    VerdictWarning,
    checked_orders,
    checked_replicates,
    checked_series,
    default_threads,
    for_each_length,
    laid_out,
    one_series,
    provenance,
)
from hermsim.series.containers import read
from hermsim.series.review import require_enough
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.base import Estimator, choose_estimator
from hermsim_core.estimators.running import KINDS
from hermsim_core.gaussian.seeds import Rng, resolve_seed
from hermsim_core.inference.exact import SHORTEST, Fit
from hermsim_core.inference.fitting import SeriesFit, fit_together, simulated_orders
from hermsim_core.inference.robust import Overall, Robust
from hermsim_core.inference.simulated import Design, hursts_of
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_ORDER, MAX_WORKERS
from hermsim_core.support.messages import show
from hermsim_core.support.registry import is_built_in
from hermsim_core.support.values import in_open_interval, one_of, whole

# A fit simulates thousands of series of the data's length, so that length has a limit of its own.
MAX_FITTED_STEPS = 2**22
# The simulated series have none of these, and so these estimators vary less on them.
_ALLOWING_FOR = {"local_whittle_noise": "measurement noise", "local_whittle_shifts": "level shifts"}


class _LengthNeeded(NamedTuple):
    """How long a series must be for a fit with an estimator, in the form that errors name."""

    estimator: Estimator

    @property
    def shortest(self) -> int:
        return max(SHORTEST, self.estimator.shortest)

    def __str__(self) -> str:
        return f"a fit with {self.estimator}"


def _default_threads(estimator: Estimator, steps: int) -> int:
    # A user's estimator may keep a state of its own, which two threads would spoil.
    return default_threads(steps) if is_built_in(Estimator, estimator) else 1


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


def _dataset(fits: list[SeriesFit], series: UsersSeries, orders: list[int]) -> xr.Dataset:
    by_order: dict[str, list[list[Any]]] = {}
    for name in Fit._fields:
        by_order[name] = [[getattr(each.exact[order], name) for each in fits] for order in orders]
    for name in ("hurst", "low", "high"):
        values = [[getattr(each.robust[order], name) for each in fits] for order in orders]
        by_order[f"robust_{name}"] = values
    overall = {name: [getattr(each.overall, name) for each in fits] for name in Overall._fields}
    return laid_out(series, orders, by_order, overall)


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

    See Also
    --------
    identify : The order, and a narrower interval for H, if the series is an exact Hermite process.
        The test of a fit looks at three features, and seldom tells order 2 from order 3.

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
    orders = checked_orders(orders, MAX_ORDER)
    chosen = choose_estimator(estimator, options)
    if not isinstance(chosen, Estimator):
        raise InputError(
            f"estimator = {chosen.name} is a function. Subclass hs.Estimator, as a fit needs an "
            "estimator of many series at once that ignores their location and scale."
        )
    confidence = in_open_interval("confidence", confidence, 0, 0.99999)
    replicates = checked_replicates(replicates, confidence)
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
    series = checked_series(given, getattr(data, "name", None), chosen, kind)
    for steps in series.lengths:
        if steps < needs.shortest:
            raise InputError(
                f"A series has {steps} steps once the NaN at its ends are dropped, and a fit "
                f"needs {needs.shortest}. Leave it out."
            )

    def work(together: list[Floats], steps: int, count: Count) -> list[SeriesFit]:
        design = Design(steps, replicates, seed)
        threads = workers or _default_threads(chosen, steps)
        return fit_together(together, orders, design, chosen, confidence, threads, count)

    hursts = sum(len(hursts_of(order)) for order in simulated_orders(orders))
    paths = len(series.lengths) * replicates * hursts
    failed = SeriesFit(dict.fromkeys(orders, Fit()), dict.fromkeys(orders, Robust()), Overall())
    found = _dataset(for_each_length(series, work, failed, paths, progress), series, orders)
    if chosen.name in _ALLOWING_FOR:
        warn(
            f"{chosen.name} allows for {_ALLOWING_FOR[chosen.name]}, but no interval of a fit "
            "does. Where the series has that, only `estimate` holds."
        )
    _warn_of_ends(found)
    _warn_of_narrow_intervals(found)
    _warn_of_rivals(found)
    return found.assign_attrs(
        kind=kind, estimator=repr(chosen), **provenance(confidence, replicates, seed)
    )


def one_fit(fits: xr.Dataset) -> tuple[xr.Dataset, Floats]:
    """The fit of a single series over `order`, and that series' increments."""
    has_series = isinstance(fits, xr.Dataset) and "increments" in fits.attrs
    if not has_series or "p_value" not in fits or "probability" in fits:
        raise InputError(f"{show(fits)} is not a fit. Give what hs.fit returns.")
    fit, increments = one_series(fits, "fit")
    if "order" not in fits.dims:
        # Every variable has been given the dimension `order`, but the overall answers have none.
        overall = [name for name in Overall._fields if name in fit]
        fit = fit.assign(fit[overall].squeeze("order", drop=True))
    return fit, increments
