"""Estimates of the Hurst index, from data with or without labels."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from hermsim.series.containers import Data, read
from hermsim.series.review import require_enough, review, review_range
from hermsim_core.estimators.base import Estimator, choose_estimator
from hermsim_core.estimators.running import KINDS, apply_within_ends, as_floats
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import one_of


class _Unstated(str):
    """A string that equals "path", but shows by its type that the user left `kind` out."""


_PATH = _Unstated("path")


def estimates_of(data: Data, estimator: Estimator, kind: str) -> xr.DataArray:
    """Estimate H without checking the data for gaps, cycles or outliers.

    A simulated path that ends in NaN has blown up, and gets no estimate.
    """

    def on_chunk(values: Any) -> Floats:
        return apply_within_ends(estimator, as_floats(values), kind, keep_end=data.is_simulated)

    found = data.for_each_series(on_chunk, float)
    return found.rename("estimate").assign_attrs(estimator=repr(estimator))


def estimate(
    data: Any,
    estimator: str | Estimator | Callable[..., Any] | Mapping[str, Any] = "whittle",
    *,
    kind: str = _PATH,
    dim: str | int = "time",
    **options: Any,
) -> Any:
    """Estimate H for each series in some data.

    Rows are put in the order of their times, and missing values at the ends are dropped. Gaps,
    duplicates, filled stretches, coarse rounding, outliers, cycles, trends and shifts are named in
    warnings. Dates are used to look for yearly, weekly and daily cycles. This holds for every
    estimator, built-in or your own.

    Parameters
    ----------
    data : array_like or pandas or polars or xarray object
        One series or many, or a study's results. In a table, each column of numbers is a series,
        dates are the times, and text is left out.
    estimator : str or Estimator or callable or dict
        "whittle", "local_whittle", "exact_local_whittle", "log_periodogram",
        "quadratic_variation", "wavelet", "dfa" or "rescaled_range". Three more allow for something
        besides long memory: "fexp" for short memory, "local_whittle_noise" for white noise in the
        measurements, and "local_whittle_shifts" for level shifts and trends. "learned" is the
        estimate of `identify`, which holds only for an exact Hermite process.

        Or give your own, in any form that a study accepts: a function, a subclass of `Estimator`,
        an instance of one, or "module:name". A function is given one path at a time. Increments
        are first summed to a path that starts at 0.
    kind : {"path", "increments"}
        A path wanders, like a price, and increments vary about a level, like returns. If it is
        left out, the data is taken as a path, with a warning unless it clearly is one.
    dim : str or int
        Where time is: the name of a dimension or a column, or the number of an axis. By default
        it is the last axis of an array, and down the rows of a table.
    **options
        The options of the estimator, such as `bandwidth`, or `terms` for "fexp".

    Returns
    -------
    float or numpy.ndarray or pandas.Series or xarray.DataArray
        One estimate for each series, labelled as the data is. With a function on stored paths it
        is lazy: it is computed in parallel, and then warns only of paths that have no estimate.

    See Also
    --------
    fit : An interval for H that allows for short memory and heavy tails.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(1, 0.75), steps=4095, rng=2).values
    >>> round(hs.estimate(path), 3)
    0.749
    >>> round(hs.estimate(np.diff(path), "local_whittle", kind="increments", bandwidth=400), 2)
    0.77
    """
    one_of("kind", kind, KINDS)
    chosen = choose_estimator(estimator, options)
    series = read(data, dim)
    require_enough(series, chosen, kind)
    if isinstance(chosen, Estimator):
        found = estimates_of(series, chosen, kind)
    else:
        from hermsim.analysis.own_estimator import apply_function

        attrs = data.attrs if isinstance(data, xr.Dataset | xr.DataArray) else {}
        # A store may be huge, and its user chooses the cluster that goes through it.
        is_lazy = bool(series.array.chunks) and series.is_simulated
        found = apply_function(series, attrs, chosen, kind, is_lazy)
        if is_lazy:
            return found
    # What `simulate` gives is a path, for as long as it starts at time 0.
    is_ours = series.array.name == "path" and series.times is not None and series.times[0] == 0
    is_stated = is_ours or not isinstance(kind, _Unstated)
    review(series, found.to_numpy(), chosen, kind, is_stated)
    review_range(chosen, found.to_numpy())
    return series.like_input(found)
