"""The figures of a table one by one, each with all its labels, before they are arranged."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hermsim.analysis.intervals import INTERVAL_MEASURES
from hermsim.analysis.name_clashes import Arrays
from hermsim.analysis.quantities import Origin
from hermsim.study.tables import as_list, require_entries
from hermsim.tables.content import NumberWithError, quantile_heading
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest

# A table has these two kinds of label besides those of the study.
MEASURE = "measure"
QUANTITY = "quantity"

# A table shows those of these measures that the results have, unless it is told otherwise.
_MAIN_MEASURES = ("bias", "rmse", "coverage", "rejection_rate")
# The errors of these measures need no moments of the values, so heavy tails do not spoil them.
_SAFE_FROM_TAILS = ("quantiles", "coverage", "width", "rejection_rate", "replicates", "failed")
# Labels that agree to this many digits are the same. A derived `dt` may be off by rounding.
_LABEL_DIGITS = 12


class Entry(NamedTuple):
    """One figure of a table."""

    labels: dict[str, Any]  # by the name of each dimension and coordinate, and MEASURE
    number: NumberWithError
    replicates: int | None  # the number that it rests on, if that is known
    failed: int  # the number that were left out
    dominated: bool
    curved: bool  # whether it is the slope of points that are not on a line


def label_text(label: Any) -> str:
    """A label as a table shows it: 10.0 is 10."""
    return f"{label:.{_LABEL_DIGITS}g}" if isinstance(label, float) else str(label)


def known_name(name: Any, known: Sequence[str], argument: str) -> str:
    """The name under which the table knows a dimension or a coordinate of the results."""
    # An estimator is a quantity, and a parameter gets a prefix if it has the name of a figure.
    synonym = {"estimator": QUANTITY, "statistic": QUANTITY}.get(name, name)
    for candidate in (name, synonym, f"model_{name}", f"model_model_{name}"):
        if candidate in known:
            return str(candidate)
    raise InputError(
        f"{argument} has {show(name)}, which is not a dimension or a coordinate of these results. "
        f"{suggest(name, known)}"
    )


def _applies(figures: xr.Dataset, measure: str) -> xr.DataArray:
    """For each quantity, whether it has this measure, or would have but for its failures."""

    def anywhere(condition: xr.DataArray) -> xr.DataArray:
        return condition.any([dim for dim in condition.dims if dim != QUANTITY])

    has_values = anywhere(figures[measure].notnull())
    if measure in ("bias", "rmse") and "truth" in figures.data_vars:
        return anywhere(figures["truth"].notnull())
    if measure in INTERVAL_MEASURES and "intervals_failed" in figures.data_vars:
        all_failed = (figures["intervals_failed"] > 0) & (figures["intervals_used"] == 0)
        return has_values | anywhere(all_failed)
    if measure == "rejection_rate":
        if "replicates" not in figures.data_vars or QUANTITY not in figures.coords:
            return has_values
        is_test = figures[QUANTITY].astype(str).str.endswith(".p_value")
        return has_values | (is_test & ~anywhere(figures["replicates"] > 0))
    return xr.ones_like(has_values)


def having(figures: xr.Dataset, measure: str) -> list[str]:
    """The labels of the quantities that have this measure."""
    labels: list[str] = figures[QUANTITY][_applies(figures, measure)].to_numpy().tolist()
    return labels


def _measures_in(figures: xr.Dataset, wanted: Sequence[str]) -> list[str]:
    """Those of the wanted measures that some quantity has."""
    return [name for name in wanted if name in figures.data_vars and _applies(figures, name).any()]


def _with_errors(figures: xr.Dataset) -> list[str]:
    return [str(name) for name in figures.data_vars if f"{name}_error" in figures.data_vars]


def default_measures(figures: xr.Dataset) -> list[str]:
    """The measures that answer the usual question of these results."""
    if "line_p_value" in figures.data_vars or "theoretical_rate" in figures.data_vars:
        return ["rate"]
    found = _measures_in(figures, _MAIN_MEASURES) or _measures_in(figures, ("mean", "sd"))
    found = found or [name for name in _with_errors(figures) if figures[name].notnull().any()]
    if not found:
        raise InputError(
            "These results hold no statistics or estimates over replicates, and no figures with "
            "errors. List some statistics in the study's [record] table."
        )
    return found


def require_measures(figures: xr.Dataset, measures: Sequence[Any]) -> None:
    for measure in measures:
        is_known = isinstance(measure, str) and measure in figures.data_vars
        if not is_known or figures[measure].dtype.kind not in "iuf":
            remedy = suggest(measure, _with_errors(figures))
            raise InputError(f"{show(measure)} is not a measure of these results. {remedy}")
        if not _applies(figures, measure).any():
            raise InputError(
                f"No statistic here has {measure}. Bias, rmse and coverage need a truth, intervals "
                "the keys low and high, and tests the key p_value."
            )


def _counts(figures: xr.Dataset, measure: str) -> Arrays:
    """What stands behind each figure of a measure, as far as the Dataset says."""
    given = {str(name): array for name, array in figures.data_vars.items()}
    unknown = xr.DataArray(np.nan)
    none = xr.DataArray(0)
    if measure in INTERVAL_MEASURES and "intervals_used" in given:
        used = given["intervals_used"]
        failed = given.get("intervals_failed", none)
    else:
        used = given.get("replicates", unknown)
        failed = given.get("failed", none) + given.get("infinite_ends", none)
    dominated = none if measure in _SAFE_FROM_TAILS else given.get("dominated", none)
    curved = given.get("curved", none) if measure == "rate" else none

    def at_worst(array: xr.DataArray, worst: Any) -> xr.DataArray:
        # A rate rests on several points.
        return array.reduce(worst, [dim for dim in array.dims if dim not in figures[measure].dims])

    return {
        "replicates": at_worst(used, np.min),
        "failed": at_worst(failed, np.max),
        "dominated": at_worst(dominated, np.max),
        "curved": at_worst(curved, np.max),
    }


def _entries_of(figures: xr.Dataset, measure: str, like: xr.DataArray) -> Iterator[Entry]:
    """The entries of one measure at each cell of `like`, where its quantity has the measure."""

    def flat(array: xr.DataArray) -> list[Any]:
        variable: Any = array.variable  # its set_dims has no annotations
        values: list[Any] = variable.set_dims(like.sizes).to_numpy().ravel().tolist()
        return values

    labels = {str(name): flat(like[name]) for name in (*like.dims, *like.coords)}
    counts = {name: flat(each) for name, each in _counts(figures, measure).items()}
    applies = flat(_applies(figures, measure))
    values = figures[measure]
    errors = figures.get(f"{measure}_error", xr.full_like(values, np.nan, float))
    columns = {measure: (values, errors)}
    if measure == "quantiles" and "probability" in values.coords:
        shares = np.atleast_1d(values["probability"]).tolist()
        at = [{"probability": share} if "probability" in values.dims else {} for share in shares]
        columns = {
            quantile_heading(share): (values.sel(one), errors.sel(one))
            for share, one in zip(shares, at, strict=True)
        }
    for heading, (values, errors) in columns.items():
        for n, (value, error) in enumerate(zip(flat(values), flat(errors), strict=True)):
            if not applies[n]:
                continue
            used = counts["replicates"][n]
            yield Entry(
                labels={name: each[n] for name, each in labels.items()} | {MEASURE: heading},
                number=NumberWithError(float(value), float(error)),
                replicates=None if math.isnan(used) else int(used),
                failed=int(np.nan_to_num(counts["failed"][n])),
                dominated=counts["dominated"][n] == 1,
                curved=counts["curved"][n] == 1,
            )


def cells_of(figures: xr.Dataset, measures: Sequence[str]) -> xr.DataArray:
    """An array with the dimensions and the coordinates that label these measures."""
    like = xr.broadcast(*(figures[measure] for measure in measures))[0]
    if "quantiles" in measures:  # each probability is a measure of its own
        like = like.isel(probability=0, missing_dims="ignore")
        like = like.drop_vars("probability", errors="ignore")
    return like


def entries_of(figures: xr.Dataset, measures: Sequence[str], like: xr.DataArray) -> list[Entry]:
    """Every figure of these measures, at the cells of `like`."""
    return [entry for measure in measures for entry in _entries_of(figures, measure, like)]


def _is_same(label: Any, wanted: Any) -> bool:
    """Whether a label is the wanted one. The command gives numbers as text."""
    if isinstance(label, bool):
        return str(label).lower() == str(wanted).lower()
    if isinstance(label, str):
        return label == str(wanted)
    try:
        return label_text(float(label)) == label_text(float(wanted))
    except (TypeError, ValueError):
        return False


def chosen_labels(
    like: xr.DataArray | xr.Dataset, select: Any, origins: Mapping[str, Origin]
) -> dict[str, list[str]]:
    """The text of the labels that `select` keeps, in its order, by the name of their coordinate.

    The label of a statistic stands for all of its keys.
    """
    if not isinstance(select, Mapping):
        raise InputError(
            f'select = {show(select)} is not a dictionary. Give one such as {{"hurst": [0.6]}}.'
        )
    known = list(dict.fromkeys(map(str, (*like.dims, *like.coords))))
    chosen = {}
    for given, value in select.items():
        name = known_name(given, known, "select")
        labels = list(dict.fromkeys(like[name].to_numpy().ravel().tolist()))
        listed = as_list(value)
        wanted = [value] if listed is None else listed
        require_entries(f"select[{given!r}]", wanted)
        kept = []
        for one in wanted:
            own = [label for label in labels if _is_same(label, one)]
            if name == QUANTITY and not own:
                own = [
                    each for each in labels if each in origins and origins[each].statistic == one
                ]
            if not own:
                remedy = suggest(one, map(label_text, labels))
                raise InputError(f"{given} has no label {show(one)} in these results. {remedy}")
            kept.extend(own)
        chosen[name] = list(dict.fromkeys(map(label_text, kept)))
    return chosen


def selected(results: xr.Dataset, select: Mapping[str, Any]) -> xr.Dataset:
    """The part of some results that has these labels, each of which lies along one dimension."""
    for name, kept in chosen_labels(results, select, {}).items():
        labels = results[name]
        if labels.ndim > 1:
            raise InputError(
                f"{name} varies with {' and '.join(map(str, labels.dims))}. Select those."
            )
        if labels.ndim:
            is_kept = [label_text(label) in kept for label in labels.to_numpy().tolist()]
            results = results.isel({labels.dims[0]: is_kept})
    return results
