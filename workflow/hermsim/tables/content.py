"""What a table holds: rows of labels, counts and rounded numbers, from what `describe` gives."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from hermsim.analysis.description import MEASURES
from hermsim.analysis.intervals import INTERVAL_MEASURES
from hermsim.analysis.name_clashes import Arrays, new_names
from hermsim.analysis.points import each_cell
from hermsim.analysis.quantities import Origin
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import one_of

# A number that is rounded to more or fewer decimal places than these is written with an exponent.
_PLAIN_PLACES = range(-5, 9)
# An error below this share of its value comes from rounding, and the value is exact.
_EXACT = 1e-11

# A cell is a label, a count or a `NumberWithError`.
Row = dict[str, Any]
# The measures whose errors heavy tails can spoil.
MOMENTS = ("mean", "sd", "bias", "rmse")


class NumberWithError(NamedTuple):
    """A number that is shown with as many digits as its Monte Carlo error supports."""

    value: float
    error: float = math.nan

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.value)

    @property
    def places(self) -> int:
        """The decimal places at which the error has one digit, or two if the first is 1 or 2."""
        # An error below the rounding of the value itself says nothing.
        error = max(self.error, 1e-12 * abs(self.value))
        leading = math.floor(math.log10(error))
        return -leading + (error < 3 * 10.0**leading)

    def rounded(self) -> tuple[str, str]:
        """The value and the error, with the digits that the error supports."""
        if not self.is_known:
            return "", ""
        if not 0 < self.error < math.inf:
            return f"{self.value:z.4g}", "0" if self.error == 0 else ""
        error = max(self.error, 1e-12 * abs(self.value))
        return _to_places(self.value, self.places), _to_places(error, self.places)

    def at_places(self, places: int) -> tuple[str, str]:
        """The value and the error, to these decimal places."""
        if not math.isfinite(self.value):
            return str(self.value) if self.is_known else "", ""
        error = _to_places(self.error, places) if math.isfinite(self.error) else ""
        return _to_places(self.value, places), error

    def __str__(self) -> str:
        value, error = self.rounded()
        return f"{value} ± {error}" if error else value


def _to_places(number: float, places: int) -> str:
    """Write a number to some decimal places. Negative places round to tens, hundreds and so on."""
    rounded = round(number, places)
    if places in _PLAIN_PLACES:
        return f"{rounded:z.{max(places, 0)}f}"
    if not rounded:
        return "0"
    digits = math.floor(math.log10(abs(rounded))) + places
    return f"{rounded:.{max(digits, 0)}e}"


def _places_for_three_digits(values: Sequence[float]) -> int:
    """The places at which the largest of these has three digits, less any final zeros."""
    most = max(0, 2 - math.floor(math.log10(max(map(abs, values)))))
    enough = (n for n in range(most) if all(round(x, n) == round(x, most) for x in values))
    return next(enough, most)


def common_places(numbers: Sequence[NumberWithError]) -> int:
    """The decimal places for a column: the most that any of its numbers needs."""
    finite = [number for number in numbers if math.isfinite(number.value)]
    largest = max((abs(number.value) for number in finite), default=0)
    needs = []
    of_unknown_error = []
    for number in finite:
        if not math.isfinite(number.error):
            of_unknown_error.append(number.value)
        elif number.error > _EXACT * abs(number.value):
            needs.append(number.places)
        elif abs(number.value) > _EXACT * largest:  # a smaller one is 0 but for rounding
            needs.append(_places_for_three_digits([number.value]))
    if any(of_unknown_error):
        needs.append(_places_for_three_digits(of_unknown_error))
    return max(needs, default=0)


def quantile_heading(probability: float) -> str:
    return f"q{100 * probability:g}"


def labelled_row(labels: Row, cells: Row) -> Row:
    """A point's labels, and then its figures. A parameter never takes the heading of a figure."""
    # In CSV, the error of a figure has a column of its own.
    errors = [f"{name}_error" for name, cell in cells.items() if isinstance(cell, NumberWithError)]
    renamed = new_names(labels, [*cells, *errors])
    return {renamed.get(name, name): label for name, label in labels.items()} | cells


def select(table: xr.Dataset, names: Sequence[str], origins: Mapping[str, Origin]) -> xr.Dataset:
    """Keep the quantities with these names, or all if none is named.

    The label of a statistic stands for all of its keys.
    """
    labels = table["quantity"].to_numpy().tolist()
    chosen = []
    for name in names:
        own = [label for label in labels if name in (label, origins[label].statistic)]
        if not own:
            raise InputError(f"{show(name)} is not in this store. {suggest(name, labels)}")
        chosen.extend(own)
    return table.sel(quantity=list(dict.fromkeys(chosen))) if chosen else table


def _columns(table: xr.Dataset, measures: Sequence[str]) -> dict[str, tuple[Floats, Floats]]:
    """The values and the errors under each heading."""
    columns = {}
    for measure in measures:
        one_of("measure", measure, MEASURES)
        values = table[measure].to_numpy()
        errors = table[f"{measure}_error"].to_numpy()
        if measure == "quantiles":
            for index, share in enumerate(table["probability"].to_numpy().tolist()):
                columns[quantile_heading(share)] = (values[..., index], errors[..., index])
        elif table[measure].notnull().any():
            columns[measure] = (values, errors)
    return columns


def _counts(table: xr.Dataset, measures: Sequence[str]) -> Arrays:
    """The columns that count the replicates used and left out. Columns of zeros are not given."""
    used = table["replicates"]
    failed = table["failed"]
    others = {}
    if set(measures) <= set(INTERVAL_MEASURES):
        # The rows are about intervals alone, which can fail where their values do not.
        is_interval = (table["intervals_used"] + table["intervals_failed"]) > 0
        used = table["intervals_used"].where(is_interval, used)
        failed = table["intervals_failed"].where(is_interval, failed)
    else:
        others["infinite_ends"] = table["infinite_ends"]
        if set(measures) & set(INTERVAL_MEASURES) and table["intervals_failed"].any():
            others["intervals_used"] = table["intervals_used"]
            others["intervals_failed"] = table["intervals_failed"]
    if set(measures) & set(INTERVAL_MEASURES):
        others["intervals_infinite"] = table["intervals_infinite"]
    if set(measures) & set(MOMENTS):
        others["dominated"] = table["dominated"]
    optional = {"failed": failed} | others
    return {"replicates": used} | {name: each for name, each in optional.items() if each.any()}


def rows(table: xr.Dataset, measures: Sequence[str] = MEASURES) -> list[Row]:
    """A row for each point, quantity and size that has any of these measures."""
    dims = table["replicates"].dims
    table = table.transpose(*dims, ...)
    columns = _columns(table, measures)
    counts = {name: each.to_numpy() for name, each in _counts(table, measures).items()}
    infinite_ends = table["infinite_ends"].to_numpy()
    found = []
    for cell in each_cell(table["replicates"], dims):
        labels = {str(dim): cell.labels[str(dim)] for dim in dims}
        counted = {name: each[cell.at].item() for name, each in counts.items()}
        figures = {
            name: NumberWithError(float(values[cell.at]), float(errors[cell.at]))
            for name, (values, errors) in columns.items()
        }
        # A row with no figures is shown if its counts say why it has none.
        is_missing = not counted["replicates"] and not infinite_ends[cell.at]
        is_open = counted.get("infinite_ends", 0) > 0
        if is_missing or is_open or any(figure.is_known for figure in figures.values()):
            found.append(labelled_row(labels, counted | figures))
    if not found:
        raise InputError(
            f"No statistic here has {' or '.join(measures)}. Bias and coverage need a truth, "
            "intervals the keys low and high, and tests the key p_value."
        )
    return found
