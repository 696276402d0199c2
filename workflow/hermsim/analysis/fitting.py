"""Intervals for H and for the mean that hold when the data is not Gaussian."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

from hermsim._version import __version__
from hermsim.analysis.estimates import estimates_of
from hermsim.seeds import seed_attribute
from hermsim.series.containers import Data, read
from hermsim.series.review import require_enough, review
from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.base import Estimator, choose_estimator
from hermsim_core.estimators.running import KINDS, as_floats, finite_span
from hermsim_core.gaussian.seeds import Rng, resolve_seed
from hermsim_core.inference import summaries
from hermsim_core.inference.fitting import Fit, Fitter
from hermsim_core.inference.simulated import Design, hursts_of, simulate_summaries
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import MAX_ORDER, MAX_WORKERS
from hermsim_core.support.messages import show
from hermsim_core.support.values import between, one_of, whole

MAX_FITTED_STEPS = 2**22
REPLICATES = 1000
# Each tail of an interval needs this many simulated values beyond it.
_FEWEST_BEYOND = 5
_QUIET_SECONDS = 3.0


class _Needs(NamedTuple):
    estimator: Estimator

    @property
    def shortest(self) -> int:
        return max(summaries.SHORTEST, self.estimator.shortest)

    def __str__(self) -> str:
        return f"a fit with {self.estimator}"


def _orders(given: Any) -> list[int]:
    listed = as_list(given)
    entries = [given] if listed is None else listed
    require_entries("orders", entries)
    orders = [whole("an entry of orders", entry, 1, MAX_ORDER) for entry in entries]
    require_distinct("orders", orders)
    return orders


def _replicates(given: int | None, confidence: float) -> int:
    fewest = math.ceil(2 * _FEWEST_BEYOND / (1 - confidence) - 1e-6)
    if given is None:
        return max(REPLICATES, fewest)
    return whole(f"replicates (at confidence = {confidence:g})", given, fewest, 10**6)


def _increments(data: Data, found: xr.DataArray, kind: str, shortest: int) -> list[Floats]:
    """Those of each series in turn. One that has no estimate has none."""
    rows = as_floats(data.array.to_numpy()).reshape(found.size, -1)
    series = []
    for row, estimate in zip(rows, found.to_numpy().flat, strict=True):
        values = row[finite_span(row)]
        steps = np.diff(values) if kind == "path" else values
        series.append(steps[:0] if np.isnan(estimate) else steps)
        if 0 < len(series[-1]) < shortest:
            raise InputError(
                f"A series has {len(steps)} steps once the NaN at its ends are dropped, and a fit "
                f"needs {shortest}. Leave it out."
            )
    return series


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
        "`at_end` is true and `hurst` is that end. If no H fits at all, the intervals are NaN."
    )


def _dataset(
    fits: list[list[Fit]], series: list[Floats], like: xr.DataArray, orders: list[int]
) -> xr.Dataset:
    """`fits` is over (order, series)."""
    if clashes := {"order", "steps", "first", *Fit._fields} & {*like.coords, *like.dims}:
        like = like.rename({name: f"data_{name}" for name in clashes})
    variables = {}
    for name in Fit._fields:
        values = np.array([[getattr(each, name) for each in row] for row in fits])
        variables[name] = (("order", *like.dims), values.reshape(len(orders), *like.shape))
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
    workers: int = 1,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """H and the mean with their intervals, and a test of the model, for each candidate order.

    The estimator's law is simulated at the length of the data, and inverted. The data is read and
    checked as in `estimate`. Series of one length share their simulations, so many cost little more
    than one.

    Parameters
    ----------
    data : array_like or pandas or polars or xarray object
        One series or many, of 50 to 2^22 steps.
    kind : {"path", "increments"}
        A path wanders, like a price, and increments vary about a level, like returns.
    orders : sequence of int
        The candidates. 1 is the Gaussian model.
    estimator : str or Estimator or type or dict
        As in `estimate`, but not a plain function. It must ignore location and scale, as the
        built-in ones do.
    confidence : float
        That of both intervals.
    rng : int or numpy.random.Generator, optional
        The seed of the simulations. By default one is drawn, and kept in `attrs["seed"]`.
    dim : str or int
        Where time is, as in `estimate`.
    replicates : int, optional
        Simulated series at each of ten values of H. By default 1,000, or more above 99% confidence.
    workers : int
        Threads that share the work. The result does not depend on their number.
    progress : bool
        Whether to show a progress bar on work that takes more than a few seconds.
    **options
        Those of the estimator, such as `bandwidth`.

    Returns
    -------
    xarray.Dataset
        Over `order` and the data's other dimensions. `estimate` is the estimator's own value, and
        `hurst` is that corrected for the order's bias, with the interval from `low` to `high`.
        `mean`, `mean_low` and `mean_high` are for the increments. `p_value` is small if the series
        does not look like that order, and `misfit` names what is least like it. `at_end` is true
        where `hurst` is only the end of the order's range. If no H fits, the intervals are NaN.
        The data is kept for `plot.fit`, in `attrs["increments"]`: each series has `steps` values
        there, from the index `first`.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=500, rng=1)
    >>> found = hs.fit(path, kind="path", orders=(1, 2), rng=1)
    >>> (found["p_value"] < 0.05).values.tolist()
    [True, False]
    >>> bool(found["low"].sel(order=2) < 0.75 < found["high"].sel(order=2))
    True
    """
    kind = one_of("kind", kind, KINDS)
    orders = _orders(orders)
    chosen = choose_estimator(estimator, options)
    if not isinstance(chosen, Estimator):
        raise InputError(
            f"estimator = {chosen.name} is a function. Subclass hs.Estimator, as a fit needs an "
            "estimator of many series at once that ignores their location and scale."
        )
    confidence = between("confidence", confidence, 0, 0.99999)
    replicates = _replicates(replicates, confidence)
    workers = whole("workers", workers, 1, MAX_WORKERS)
    seed = resolve_seed(rng)

    given = read(data, dim)
    needs = _Needs(chosen)
    require_enough(given, needs, kind)
    if given.array.shape[-1] > MAX_FITTED_STEPS + 1:
        raise InputError(
            f"The data has {given.array.shape[-1]:,} values in time, and the limit of a fit is "
            f"{MAX_FITTED_STEPS:,}. Sum the increments in blocks, which keeps H and the order."
        )
    estimates = estimates_of(given, chosen, kind)
    review(given, estimates.to_numpy(), chosen, kind)
    series = _increments(given, estimates, kind, needs.shortest)

    lengths = sorted({len(each) for each in series} - {0})
    paths = len(lengths) * replicates * sum(len(hursts_of(order)) for order in orders)
    fits = [[Fit()] * len(series) for _ in orders]
    with tqdm(
        total=paths, unit="path", delay=_QUIET_SECONDS, disable=not progress, leave=False
    ) as bar:
        for row, order in zip(fits, orders, strict=True):
            for steps in lengths:
                design = Design(steps, replicates, seed)
                simulated = simulate_summaries(order, design, chosen, workers, bar.update)
                fitter = Fitter(simulated, chosen, confidence)
                for n, increments in enumerate(series):
                    if len(increments) == steps:
                        row[n] = fitter(increments)

    found = _dataset(fits, series, estimates, orders)
    _warn_of_ends(found)
    return found.assign_attrs(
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
    # Joined fits keep only the first one's attributes.
    gap = abs(increments.mean() - fits["mean"].values[0]) if len(increments) else math.nan
    if not gap <= 1e-9 * np.abs(increments).max(initial=0):
        raise InputError("This fit has no series: it failed, or was joined with another fit.")
    return fits, increments
