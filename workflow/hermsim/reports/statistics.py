"""The sections of a study's report on its tests, intervals, estimators and other statistics."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from hermsim import plot
from hermsim.analysis.description import describe_quietly
from hermsim.analysis.intervals import interval_cautions
from hermsim.analysis.moments import dominance_cautions
from hermsim.analysis.name_clashes import without_clashes
from hermsim.analysis.quantities import gather
from hermsim.analysis.rates import SAMPLE_SIZES, numeric_dims, rate_quietly
from hermsim.plot.curves import default_across, errors_across
from hermsim.reports.page import MOST_PANELS, Section, panels, short_table, some_cells
from hermsim.tables.content import Row
from hermsim.tables.entries import having

# More histograms than this in one panel cannot be told apart, and nor can more curves than this.
_MOST_OVERLAID = 4
_MOST_CURVES = 7
# The keys of an interval and of a test, which have sections of their own.
_KEYS_WITH_SECTIONS = ("low", "high", "p_value")


def _panels_note(shown: Sequence[Row], array: xr.DataArray) -> str:
    total = math.prod(array.sizes[dim] for dim in shown[0])
    return f" The picture has {len(shown)} of {total:,} panels." if len(shown) < total else ""


def _curves(
    figures: xr.Dataset, measure: str, draw: Callable[..., Any], across: str
) -> tuple[str, str]:
    """A picture of one measure against `across`, and a note if it leaves out some points."""
    values = figures[measure]
    # The quantities make the lines of a panel, with further dimensions while there is room.
    lines = 1 if across == "quantity" else values.sizes["quantity"]
    apart: list[Hashable] = []
    for dim in reversed(values.dims):
        if dim in (across, "quantity") or values.sizes[dim] == 1:
            continue
        if apart or lines * values.sizes[dim] > _MOST_CURVES:
            apart.insert(0, dim)
        else:
            lines *= values.sizes[dim]
    cells = some_cells(values, apart, MOST_PANELS)

    def draw_panel(at: Row, ax: Axes) -> None:
        draw(figures.sel(at), ax, across=across)

    height = 3.2 if len(cells) > 1 else 4.2
    return panels(cells, draw_panel, 2, height, one_legend=True), _panels_note(cells, values)


def _failure_cautions(figures: xr.Dataset) -> list[str]:
    failed = int(figures["failed"].sum())
    return [f"{failed:,} values failed, and are left out."] if failed else []


def _power_section(figures: xr.Dataset) -> Section:
    across = default_across(figures["rejection_rate"])
    drawn, note = _curves(figures, "rejection_rate", plot.power, across)
    text = "How often each test rejects. The bars are of one Monte Carlo error."
    table = short_table(figures, ["rejection_rate"], across)
    return Section("Power", text + note, [drawn], [], _failure_cautions(figures), [table])


def _coverage_section(figures: xr.Dataset) -> Section:
    across = default_across(figures["coverage"])
    drawn, note = _curves(figures, "coverage", plot.coverage, across)
    text = "How often each interval holds the truth. The bars are of one Monte Carlo error."
    table = short_table(figures, ["coverage"], across)
    widths = short_table(figures, ["width"], across, caption="The mean width")
    return Section("Coverage", text + note, [drawn], [widths], interval_cautions(figures), [table])


def _estimators_section(results: xr.Dataset, figures: xr.Dataset) -> Section:
    across = errors_across(figures["rmse"])
    drawn, note = _curves(figures, "rmse", plot.estimators, across)
    tables = []
    for over in numeric_dims(figures["rmse"]):
        if over in SAMPLE_SIZES and over != "dt" and (figures[over] > 0).all():
            rates = rate_quietly(results, over, "rmse")
            tables.append(
                short_table(rates, ["rate"], caption=f"How fast the rmse falls with {over}")
            )
    shape = ["sd", "skewness", "excess_kurtosis"]
    tables.append(short_table(figures, shape, caption="The spread and the shape of the estimates"))
    text = "The bias and the root mean square error (rmse) of each estimate, against its truth."
    cautions = _failure_cautions(figures) + dominance_cautions(figures)
    main = short_table(figures, ["bias", "rmse"], across)
    return Section("Estimators", text + note, [drawn], tables, cautions, [main])


def _distributions_section(results: xr.Dataset, figures: xr.Dataset, more: list[str]) -> Section:
    """The section on the distributions, with `more` cautions besides its own."""
    # The dimensions get the names that they have among the figures.
    largest = without_clashes(results, figures.data_vars)
    counts = figures["replicates"]
    text = "The distribution of each statistic. The figure q95 is its 95% quantile."
    if "size" in counts.dims:
        at_largest = {"size": int(counts["size"].to_numpy().argmax())}
        text += " The histograms are for the largest size." * (counts.sizes["size"] > 1)
        largest = largest.isel(at_largest)
        counts = counts.isel(at_largest)
    # A panel has a line for each label of the first dimension, if there are few.
    swept = [dim for dim in counts.dims if dim != "quantity"]
    overlaid = swept[:1] if swept and counts.sizes[swept[0]] <= _MOST_OVERLAID else []

    def draw(at: Row, ax: Axes) -> None:
        point = {dim: label for dim, label in at.items() if dim != "quantity"}
        plot.distribution(largest.sel(point), at["quantity"], ax)

    cells = some_cells(counts, [dim for dim in counts.dims if dim not in overlaid], MOST_PANELS)
    cautions = _failure_cautions(figures) + dominance_cautions(figures) + more
    main = short_table(figures, ["mean", "sd", "quantiles"])
    drawn = panels(cells, draw, columns=2)
    return Section("Statistics", text + _panels_note(cells, counts), [drawn], [], cautions, [main])


def statistics_sections(results: xr.Dataset) -> Iterator[Section]:
    """The sections that these results call for. The first answers the likeliest question."""
    quantities = gather(results)
    figures = describe_quietly(results)

    def of(labels: list[str]) -> xr.Dataset:
        return figures.sel(quantity=labels)

    # Where all tests or all intervals failed, there is nothing to draw, but it must still be said.
    unsaid = []
    if figures["rejection_rate"].notnull().any():
        yield _power_section(of(having(figures, "rejection_rate")))
    elif failed := int(of(having(figures, "rejection_rate"))["failed"].sum()):
        unsaid.append(f"All {failed:,} p-values failed, so no test has a rejection rate.")
    if figures["coverage"].notnull().any():
        yield _coverage_section(of(having(figures, "coverage")))
    else:
        unsaid += interval_cautions(figures)
    if labels := having(figures, "rmse"):
        yield _estimators_section(results, of(labels))
    statistics = {label: each for label, each in quantities.origins.items() if not each.is_estimate}
    main = [label for label, origin in statistics.items() if origin.key not in _KEYS_WITH_SECTIONS]
    if statistics:
        yield _distributions_section(quantities.results, of(main or list(statistics)), unsaid)
