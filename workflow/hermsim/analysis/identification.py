"""The order of a Hermite process, and its H, from one series."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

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
from hermsim.analysis.verdicts import DOUBTS
from hermsim.series.containers import read
from hermsim.series.review import suggesting_transposition
from hermsim_core.checks import InputError, warn
from hermsim_core.estimators.learned import DEFAULT_SEED, require_learned_length
from hermsim_core.estimators.running import KINDS, steps_of
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.gaussian.seeds import Rng, resolve_seed
from hermsim_core.inference.simulated import Design
from hermsim_core.learning.calibration import simulated_paths
from hermsim_core.learning.identification import (
    AtOrder,
    Identification,
    Verdict,
    identify_together,
)
from hermsim_core.learning.training import Work
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import LEARNED_ORDERS, LEARNED_STEPS, MAX_WORKERS
from hermsim_core.support.messages import show
from hermsim_core.support.values import in_open_interval, one_of, whole


def _dataset(results: list[Identification], series: UsersSeries, orders: list[int]) -> xr.Dataset:
    by_order = {
        name: [[getattr(each.by_order[order], name) for each in results] for order in orders]
        for name in AtOrder._fields
    }
    overall = {name: [getattr(each.verdict, name) for each in results] for name in Verdict._fields}
    return laid_out(series, orders, by_order, overall)


def _warn_of_doubts(found: xr.Dataset) -> None:
    """The checks of data have already warned of a series that has no estimate."""
    doubts = found["doubt"].values.ravel().tolist()
    counts = {doubt: doubts.count(doubt) for doubt in DOUBTS if doubt in doubts}
    if not counts:
        return
    if len(doubts) == 1:
        opening = f"No order is named, as {DOUBTS[doubts[0]]}."
    else:
        reasons = ", or ".join(f"{DOUBTS[doubt]} ({count:,})" for doubt, count in counts.items())
        unnamed = sum(counts.values())
        opening = f"No order is named for {unnamed:,} of {len(doubts):,} series, as {reasons}."
    warn(
        f"{opening} Where `named_order` is 0, do not quote `hurst`, `low` or `high`. The overall "
        "interval of `fit` assumes less.",
        VerdictWarning,
    )


def identify(
    data: Any,
    *,
    kind: str,
    orders: Sequence[int] | int = (1, 2, 3),
    confidence: float = 0.95,
    rng: Rng | None = DEFAULT_SEED,
    dim: str | int = "time",
    replicates: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The order of a Hermite process from one series, and H with an interval under each order.

    It holds only for an exact Hermite process, with no short memory, noise or rounding. Read
    `named_order` first. It is 0 where the data contradicts that, or leaves the order in doubt, and
    a warning then says why. Use `fit` for such a series. Where H is within 0.05 of 1/2 or of 1 the
    orders look alike, and the one that is named may be wrong.

    It simulates series of the data's length, and learns from them. Series of one length share that
    work, and a later call in the same process does not repeat it. The data is read and checked as
    in `fit`. Its location, its scale and its sign do not matter.

    Parameters
    ----------
    data : array_like or pandas or polars or xarray object
        One series or many, of 200 to 2^17 steps.
    kind : {"path", "increments"}
        A path wanders, like a price, and increments vary about a level, like returns.
    orders : sequence of int
        The candidates, from 1 to 4. 1 is the Gaussian model.
    confidence : float
        The confidence level of the intervals.
    rng : int or numpy.random.Generator or None
        The seed of the simulations. Another seed means another training. With None one is drawn,
        and kept in `attrs["seed"]`.
    dim : str or int
        Where time is, as in `estimate`.
    replicates : int, optional
        Fresh series at each of 10 to 15 values of H, for the intervals and the tests. By default
        1,000, or more above 99% confidence.
    workers : int, optional
        Threads that share the work. The result does not depend on their number. By default there
        is one for each core.
    progress : bool
        Whether to show a progress bar on work that takes more than a few seconds.

    Returns
    -------
    xarray.Dataset
        These are over `order` and the data's other dimensions. `probability` is that of the order,
        if the series is a Hermite process of one of the `orders` and all are equally likely.
        `p_value` is small if the series is unlike that order. If all are small, the probabilities
        mean nothing. `hurst`, `low` and `high` are H and its interval under that order, and the
        interval is NaN if no H fits. `short_memory_p_value` is small if the series has short
        memory that this order does not explain.

        The rest are not over `order`. `named_order` is the verdict, or 0 if there is none. `doubt`
        is then the reason: "rounded", "short_memory", "other_order", "all_rejected",
        "best_rejected", "no_memory", "unsure" or "no_estimate". `other_probability` is what the
        orders up to 4 that were left out would have had together. `mean` is that of the increments.

        The data is kept for `plot.identify` and `report`, as `fit` keeps it.

    See Also
    --------
    fit : An interval for H that allows for short memory, whatever the order.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(2, 0.75), steps=200, rng=1)
    >>> found = hs.identify(path, kind="path", orders=(1, 2), replicates=200)
    >>> int(found["named_order"])
    2
    >>> bool(found["low"].sel(order=2) < 0.75 < found["high"].sel(order=2))
    True
    """
    kind = one_of("kind", kind, KINDS)
    orders = checked_orders(orders, LEARNED_ORDERS)
    confidence = in_open_interval("confidence", confidence, 0, 0.99999)
    replicates = checked_replicates(replicates, confidence)
    if workers is not None:
        workers = whole("workers", workers, 1, MAX_WORKERS)
    seed = resolve_seed(rng)

    given = read(data, dim)
    with suggesting_transposition(given, LEARNED_STEPS[0]):
        require_learned_length(max(0, steps_of(given.array.shape[-1], kind)), "`identify`")
    series = checked_series(given, getattr(data, "name", None), Whittle(), kind)
    for steps in series.lengths:
        require_learned_length(steps, "`identify`", " once the NaN at its ends are dropped")

    def work(together: list[Floats], steps: int, count: Count) -> list[Identification]:
        design = Design(steps, replicates, seed)
        threads = workers or default_threads(steps)
        return identify_together(together, orders, design, confidence, Work(threads, count))

    paths = sum(simulated_paths(orders, steps, replicates) for steps in series.lengths)
    failed = Identification(dict.fromkeys(orders, AtOrder()), Verdict())
    found = _dataset(for_each_length(series, work, failed, paths, progress), series, orders)
    _warn_of_doubts(found)
    return found.assign_attrs(kind=kind, orders=orders, **provenance(confidence, replicates, seed))


def is_identification(results: Any) -> bool:
    """Whether this is what `identify` gives, or a part of it."""
    has_series = isinstance(results, xr.Dataset) and "increments" in results.attrs
    return has_series and "probability" in results


def one_identification(results: xr.Dataset) -> tuple[xr.Dataset, Floats]:
    """The result for a single series over `order`, and that series' increments."""
    if not is_identification(results) or not {*AtOrder._fields, *Verdict._fields} <= {*results}:
        raise InputError(f"{show(results)} is not all that hs.identify returns. Give that.")
    return one_series(results, "result")
