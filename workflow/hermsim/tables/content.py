"""From what `describe` gives to rows and columns."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from hermsim.analysis.description import MEASURES
from hermsim.analysis.points import each_cell
from hermsim.tables.figures import Figure
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import one_of

# A cell is a label, a count or a `Figure`.
Row = dict[str, Any]


def select(table: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The quantities of these names. A statistic's label stands for all of its keys."""
    labels = table["quantity"].to_numpy().tolist()
    chosen = []
    for name in names:
        own = [label for label in labels if name in (label, label.rpartition(".")[0])]
        if not own:
            raise InputError(f"{show(name)} is not in this store. {suggest(name, labels)}")
        chosen.extend(own)
    return table.sel(quantity=list(dict.fromkeys(chosen))) if chosen else table


def _columns(table: xr.Dataset, measures: Sequence[str]) -> dict[str, xr.Dataset]:
    columns = {}
    for measure in measures:
        one_of("measure", measure, MEASURES)
        pair = xr.Dataset({"value": table[measure], "error": table[f"{measure}_error"]})
        if measure == "quantiles":
            for share in table["probability"].to_numpy().tolist():
                columns[f"q{100 * share:g}"] = pair.sel(probability=share)
        elif pair["value"].notnull().any():
            columns[measure] = pair
    return columns


def rows(table: xr.Dataset, measures: Sequence[str] = MEASURES) -> list[Row]:
    """One for each point, quantity and size that has any of these measures."""
    counts = table["replicates"]
    arrays = {
        name: (pair["value"].to_numpy(), pair["error"].to_numpy())
        for name, pair in _columns(table, measures).items()
    }
    used = counts.to_numpy()
    failed = table["failed"].transpose(*counts.dims).to_numpy()
    found = []
    for cell in each_cell(counts, counts.dims):
        row: Row = {str(dim): cell.labels[str(dim)] for dim in counts.dims}
        row["replicates"] = int(used[cell.at])
        if failed.any():
            row["failed"] = int(failed[cell.at])
        figures = {
            name: Figure(float(values[cell.at]), float(errors[cell.at]))
            for name, (values, errors) in arrays.items()
        }
        if not used[cell.at] or any(figure.is_known for figure in figures.values()):
            found.append(row | figures)
    if not found:
        raise InputError(
            f"No statistic here has {' or '.join(measures)}. Bias and coverage need a truth, "
            "intervals the keys low and high, and tests the key p_value."
        )
    return found
