"""Estimates of the Hurst index, from data with or without labels."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from hermsim.series.containers import Data, read
from hermsim.series.review import require_enough, review, review_range
from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator, choose_estimator
from hermsim_core.estimators.running import KINDS, apply_within_ends, as_floats
from hermsim_core.support.values import one_of


class _Unstated(str):
    """The default kind, which is "path" but can be told from a user's own word for it."""


_PATH = _Unstated("path")


def estimates_of(data: Data, estimator: Estimator, kind: str) -> xr.DataArray:
    """With no review. A simulated path that ends in NaN has blown up, and gets no estimate."""
    keep_end = data.is_simulated
    found: xr.DataArray = xr.apply_ufunc(
        lambda values: apply_within_ends(estimator, as_floats(values), kind, keep_end),
        data.array.chunk({data.dim: -1}) if data.array.chunks else data.array,
        input_core_dims=[[data.dim]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    ).compute()
    return found.rename("estimate").assign_attrs(estimator=repr(estimator))


def _by_function(
    given: Any, data: Data, function: Callable[..., Any], kind: str, options: dict[str, Any]
) -> Any:
    from hermsim.analysis.own_estimator import apply_function

    if kind != "path":
        raise InputError(
            "kind = 'increments' is for the built-in estimators. A function of yours is given "
            "each series as it is, so leave kind out."
        )
    attrs = given.attrs if isinstance(given, xr.Dataset | xr.DataArray) else {}
    results = data.array.to_dataset(name="path").assign_attrs(attrs)
    return data.like_input(apply_function(results, data.dim, function, options))


def estimate(
    data: Any,
    estimator: str | Estimator | Callable[..., Any] = "whittle",
    *,
    kind: str = _PATH,
    dim: str | int = "time",
    **options: Any,
) -> Any:
    """Estimate H for each series in some data.

    Rows are put in the order of their times, and missing values at the ends are dropped. Gaps,
    duplicates, filled stretches, coarse rounding, outliers, cycles, trends and shifts are named in
    warnings.

    Parameters
    ----------
    data : array_like or pandas or polars or xarray object
        One series or many, or a study's results. In a table, each column of numbers is a series,
        dates are the times, and text is left out.
    estimator : str or Estimator or callable
        "whittle", "local_whittle", "log_periodogram", "quadratic_variation", "wavelet", "dfa",
        "rescaled_range", or your own. A function is given one path at a time.
    kind : {"path", "increments"}
        A path wanders, like a price, and increments vary about a level, like returns. If it is
        left out, the data is taken as a path, with a warning unless it clearly is one.
    dim : str or int
        Where time is: the name of a dimension or a column, or the number of an axis. By default
        it is the last axis of an array, and down the rows of a table.
    **options
        Those of the estimator, such as `bandwidth`.

    Returns
    -------
    float or numpy.ndarray or pandas.Series or xarray.DataArray
        One estimate for each series, labelled as the data is. With a function on stored paths it
        is lazy, and is computed in parallel.

    See Also
    --------
    fit : An interval for H that holds when the data is not Gaussian.

    Examples
    --------
    >>> path = hs.simulate(hs.Hermite(1, 0.75), steps=4095, rng=2).values
    >>> round(hs.estimate(path), 3)
    0.749
    >>> round(hs.estimate(np.diff(path), "local_whittle", kind="increments", bandwidth=400), 2)
    0.77
    """
    one_of("kind", kind, KINDS)
    if callable(estimator) and not isinstance(estimator, Estimator):
        return _by_function(data, read(data, dim), estimator, kind, options)
    chosen = choose_estimator(estimator, options)
    series = read(data, dim)
    require_enough(series, chosen, kind)
    found = estimates_of(series, chosen, kind)
    # What `simulate` gives is a path, for as long as it starts at time 0.
    is_ours = series.array.name == "path" and series.times is not None and series.times[0] == 0
    is_stated = is_ours or not isinstance(kind, _Unstated)
    review(series, found.to_numpy(), chosen.shortest, kind, is_stated)
    review_range(chosen, found.to_numpy())
    return series.like_input(found)
