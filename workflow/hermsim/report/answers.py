"""The sections of a report that are about estimators and statistics."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import xarray as xr

from hermsim import plot
from hermsim.analysis.description import describe_quietly
from hermsim.analysis.heavy_tails import dominance_cautions
from hermsim.analysis.intervals import interval_cautions
from hermsim.analysis.names import without_clashes
from hermsim.analysis.quantities import gather
from hermsim.analysis.summary import summarize
from hermsim.plot.answers import default_across
from hermsim.plot.errors import is_by_hurst
from hermsim.report.parts import MOST_PANELS, MOST_ROWS, Section, number, panels, shown, some_cells
from hermsim.running.probing import spread
from hermsim.tables import content

# The keys of an interval and of a test, which have sections of their own.
_KEYS_WITH_SECTIONS = ("low", "high", "p_value")


def estimators_section(results: xr.Dataset) -> Section:
    found = summarize(results)
    rmse = found["rmse"]
    cells = some_cells(rmse, rmse.dims, MOST_ROWS)
    rows = []
    for labels in cells:
        one = {name: array.item() for name, array in found.sel(labels).data_vars.items()}
        row: content.Row = {}
        for name in ("bias", "sd", "rmse", "rate"):
            row[name] = number(one[name], one[f"{name}_error"])
        for name in ("skewness", "excess_kurtosis"):
            row[name.replace("_", " ")] = f"{one[name]:.2f}"
        row |= {"used": one["replicates"], "failed": one["failed"]}
        if found["dominated"].any():
            row["dominated"] = one["dominated"]
        rows.append(content.labelled_row(labels, row))
    in_each_panel = ["estimator", "size", *(["hurst"] if is_by_hurst(found) else [])]
    drawn = panels(
        some_cells(rmse, [dim for dim in rmse.dims if dim not in in_each_panel], MOST_PANELS),
        lambda at, ax: plot.estimators(found.sel(at), ax),
        columns=2,
    )
    failed = int(found["failed"].sum())
    text = "Errors in H, with Monte Carlo errors. The RMSE falls like size^(-rate)."
    cautions = [f"{failed:,} estimates failed, and are left out."] if failed else []
    cautions += dominance_cautions(found)
    return Section("Estimators", text + shown(cells, rmse.size), [drawn], [rows], cautions)


def _table(table: xr.Dataset, measures: Sequence[str]) -> tuple[list[content.Row], str]:
    rows = content.rows(table, measures)
    some = [rows[index] for index in spread(len(rows), MOST_ROWS)]
    return some, shown(some, len(rows))


def _distributions(results: xr.Dataset, table: xr.Dataset) -> Section:
    origins = gather(results).origins
    main = [label for label, origin in origins.items() if origin.key not in _KEYS_WITH_SECTIONS]
    main = main or list(origins)
    # The dimensions get the names that they have in the table.
    largest = without_clashes(results, table.data_vars).sel(size=results["size"].max().item())
    counts = table["replicates"].sel(quantity=main).isel(size=0)
    # A panel has a line for each label of the first dimension, if there are few.
    swept = [dim for dim in counts.dims if dim != "quantity"]
    overlaid = swept[:1] if swept and counts.sizes[swept[0]] <= 4 else []

    def draw(at: content.Row, ax: Any) -> None:
        point = {dim: label for dim, label in at.items() if dim != "quantity"}
        plot.distribution(largest.sel(point), at["quantity"], ax)

    cells = some_cells(counts, [dim for dim in counts.dims if dim not in overlaid], MOST_PANELS)
    # Two tables, as one would be wider than the page.
    rows, extent = _table(table.sel(quantity=main), content.MOMENTS)
    tails, _ = _table(table.sel(quantity=main), ["quantiles"])
    text = (
        "Each figure has its Monte Carlo error, and q95 is the 95% quantile. The histograms are "
        "for the largest size."
    )
    failed = int(table["failed"].sum())
    cautions = [f"{failed:,} values failed, and are left out."] if failed else []
    cautions += dominance_cautions(table.sel(quantity=main))
    drawn = panels(cells, draw, columns=2)
    return Section("Statistics", text + extent, [drawn], [rows, tails], cautions)


def _rates(
    table: xr.Dataset,
    measures: list[str],
    draw: Callable[..., Any],
    title: str,
    text: str,
    cautions: Sequence[str] = (),
) -> Iterator[Section]:
    rates = table[measures[0]].dropna("quantity", how="all")
    if not rates.size:
        return
    across = default_across(rates)
    others = [dim for dim in rates.dims if dim != across and rates.sizes[dim] > 1]
    # The first of the others has a line for each label, and the rest a panel.
    cells = some_cells(rates, others[1:], MOST_PANELS)
    drawn = panels(cells, lambda at, ax: draw(table.sel(at), ax, across=across), 2, height=3.3)
    rows, extent = _table(table.sel(quantity=rates["quantity"]), measures)
    yield Section(title, text + extent, [drawn], [rows], cautions)


def statistics_sections(results: xr.Dataset) -> Iterator[Section]:
    results = results.drop_vars(["estimate", "estimator"], errors="ignore")
    table = describe_quietly(results)
    text = "How often each interval holds the truth, and its mean width."
    cautions = interval_cautions(table)
    yield from _rates(table, ["coverage", "width"], plot.coverage, "Coverage", text, cautions)
    text = f"How often each test's p-value is at most {table.attrs['alpha']}."
    yield from _rates(table, ["rejection_rate"], plot.power, "Power", text)
    yield _distributions(results, table)
