"""The report on a store: a section for each kind of result that the store holds."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hermsim import plot
from hermsim.analysis.convergence import convergence, has_levels
from hermsim.analysis.description import describe_quietly, summarize
from hermsim.analysis.intervals import interval_cautions
from hermsim.analysis.moments import dominance_cautions
from hermsim.analysis.name_clashes import without_clashes
from hermsim.analysis.quantities import gather
from hermsim.plot.curves import default_across, is_by_hurst
from hermsim.plot.samples import draw_last_values
from hermsim.reports.page import (
    MOST_PANELS,
    MOST_ROWS,
    Section,
    evenly_chosen,
    number,
    page,
    panels,
    shown_note,
    some_cells,
)
from hermsim.store.progress import progress
from hermsim.store.results import dataset
from hermsim.store.store import Store
from hermsim.study.parts import Deferred
from hermsim.study.study import Point, Study
from hermsim.tables import content
from hermsim.tables.content import Row, labelled_row
from hermsim_core.accuracy import WARNING_THRESHOLD, accuracy
from hermsim_core.checks import HermsimWarning
from hermsim_core.functions.code import Code
from hermsim_core.processes import Process, is_hermite
from hermsim_core.sampling import Source
from hermsim_core.support.arrays import Floats

# With fewer replicates than this, a histogram says nothing of the law.
_FEWEST_FOR_A_LAW = 50
# Tables whose rows each take an exact computation have at most this many.
_MOST_POINTS = 24
# The most values that are read for the law of one point. The last time comes with its whole chunk.
_MOST_VALUES = 2**25
# More histograms than this in one panel cannot be told apart.
_MOST_OVERLAID = 4

# The keys of an interval and of a test, which have sections of their own.
_KEYS_WITH_SECTIONS = ("low", "high", "p_value")


def _point_at(study: Study, labels: Row) -> Point:
    at = [along.index(labels[dim]) for dim, along in study.dims.items()]
    return study.point(int(np.ravel_multi_index(at, study.shape)) if at else 0)


def _are_hermite(study: Study) -> list[bool]:
    """For each process of the study, whether the exact laws of Hermite processes hold for it."""
    return [is_hermite(process) for process in study.processes.values]


def _paths_section(study: Study, results: xr.Dataset) -> Section:
    cells = some_cells(results["path"], list(study.dims), MOST_PANELS)
    drawn = panels(cells, lambda at, ax: plot.paths(results.sel(at), ax, replicates=3), columns=2)
    text = "The first replicates of each point. All points share their noise."
    return Section("Paths", text + shown_note(cells, study.count), [drawn])


def _moments(process: Process, ends: Floats, t: float) -> Row:
    """The first three moments of the standardised ends of the paths, beside the true ones."""
    x = ends[np.isfinite(ends)] / math.sqrt(process.variance(t))
    row: Row = {"paths": len(x)}
    headings = {1: "mean (true: 0)", 2: "variance (true: 1)", 3: "third moment"}
    for power, heading in headings.items():
        powers = x**power
        row[heading] = number(powers.mean(), powers.std() / len(x) ** 0.5) if len(x) else "n/a"
    return row | {"true third moment": number(process.skewness())}


def _law_section(study: Study, results: xr.Dataset) -> Section:
    count = max(_FEWEST_FOR_A_LAW, _MOST_VALUES // results.attrs["chunk_times"])
    ends = results["path"].isel(replicate=slice(count), time=[-1])
    t = study.grid.t_max
    cells = some_cells(ends, list(study.dims), _MOST_POINTS)
    rows = []
    for labels in cells:
        process = _point_at(study, labels).process
        if is_hermite(process):
            values = ends.sel(labels).to_numpy().ravel()
            rows.append(labelled_row(labels, _moments(process, values, t)))
    drawn = panels(
        some_cells(ends, list(study.dims), MOST_PANELS),
        lambda at, ax: draw_last_values(ends.sel(at), _point_at(study, at).process, ax),
        columns=3,
    )
    text = f"The distribution of X({t:g})."
    if any(_are_hermite(study)):
        text = (
            f"X({t:g}) against theory. A true density is known at orders 1 and 2. The moments are "
            "of X over its true standard deviation, with standard errors, which are rough from "
            "order 3."
        )
    if not all(_are_hermite(study)):
        text += " Only Hermite processes are compared with an exact law."
    return Section("Law", text + shown_note(cells, study.count), [drawn], [rows])


def _accuracy_section(study: Study, results: xr.Dataset) -> Section:
    shares = results["step_variance_share"].compute()
    cells = some_cells(shares, list(study.dims), _MOST_POINTS)
    rows = []
    for labels in cells:
        point = _point_at(study, labels)
        # A report never runs the user's code.
        if is_hermite(point.process) and not isinstance(point.method, Deferred):
            model = point.model
            if isinstance(model, Deferred):
                if not isinstance(model.reference, Code):
                    continue  # the grid of its noise is not known without the user's code
                model = None
            fine = Source(point.process, point.method, model, study.grid).noise_grid
            exact = vars(accuracy(point.process, point.method, fine.steps, fine.t_max))
            figures = {key.replace("_", " "): number(exact[key]) for key in exact}
            rows.append(labelled_row(labels, figures))
    off = int((abs(shares - 1) > WARNING_THRESHOLD).sum())
    caution = (
        f"At {off:,} of {shares.size:,} points the variance of a step is off by more than "
        f"{WARNING_THRESHOLD:.0%}. Estimates from those paths measure the method's bias too."
    )
    text = "The method's exact errors, with no sampling. A share is a variance over the true one."
    if not all(_are_hermite(study)):
        text += " The errors are known only for Hermite processes."
    cautions = [caution] if off else []
    return Section("Accuracy", text + shown_note(rows, study.count), [], [rows], cautions)


def _convergence_section(results: xr.Dataset) -> Section:
    found = convergence(results)
    dims = found["rate"].dims
    cells = some_cells(found["rate"], dims, MOST_ROWS)
    rows = []
    for labels in cells:
        one = found.sel(labels)
        figures = {
            "rate": number(one["rate"], one["rate_error"]),
            "H - 1/2": number(one["theoretical_rate"]),
            "replicates": int(one["replicates"]),
        }
        rows.append(labelled_row(labels, figures))
    drawn = panels(
        some_cells(found["rate"], dims[:-1], MOST_PANELS),
        lambda at, ax: plot.convergence(found.sel(at), ax),
        columns=1,
        height=3.8,
    )
    text = "The sup-norm distance between successive levels falls like 2^(-rate J)."
    notes = found.attrs["notes"].splitlines()
    return Section(
        "Convergence", text + shown_note(cells, found["rate"].size), [drawn], [rows], notes
    )


def _estimators_section(results: xr.Dataset) -> Section:
    found = summarize(results)
    rmse = found["rmse"]
    cells = some_cells(rmse, rmse.dims, MOST_ROWS)
    rows = []
    for labels in cells:
        one = {name: array.item() for name, array in found.sel(labels).data_vars.items()}
        row: Row = {}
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
    return Section("Estimators", text + shown_note(cells, rmse.size), [drawn], [rows], cautions)


def _some_rows(table: xr.Dataset, measures: Sequence[str]) -> tuple[list[Row], str]:
    """As many rows of these measures as a page shows, and a note if there are more."""
    rows = content.rows(table, measures)
    some = evenly_chosen(rows, MOST_ROWS)
    return some, shown_note(some, len(rows))


def _distributions_section(results: xr.Dataset, table: xr.Dataset) -> Section:
    origins = gather(results).origins
    main = [label for label, origin in origins.items() if origin.key not in _KEYS_WITH_SECTIONS]
    main = main or list(origins)
    # The dimensions get the names that they have in the table.
    largest = without_clashes(results, table.data_vars).sel(size=results["size"].max().item())
    counts = table["replicates"].sel(quantity=main).isel(size=0)
    # A panel has a line for each label of the first dimension, if there are few.
    swept = [dim for dim in counts.dims if dim != "quantity"]
    overlaid = swept[:1] if swept and counts.sizes[swept[0]] <= _MOST_OVERLAID else []

    def draw(at: Row, ax: Any) -> None:
        point = {dim: label for dim, label in at.items() if dim != "quantity"}
        plot.distribution(largest.sel(point), at["quantity"], ax)

    cells = some_cells(counts, [dim for dim in counts.dims if dim not in overlaid], MOST_PANELS)
    # Two tables, as one would be wider than the page.
    rows, extent = _some_rows(table.sel(quantity=main), content.MOMENTS)
    tails, _ = _some_rows(table.sel(quantity=main), ["quantiles"])
    text = (
        "Each figure has its Monte Carlo error, and q95 is the 95% quantile. The histograms are "
        "for the largest size."
    )
    failed = int(table["failed"].sum())
    cautions = [f"{failed:,} values failed, and are left out."] if failed else []
    cautions += dominance_cautions(table.sel(quantity=main))
    drawn = panels(cells, draw, columns=2)
    return Section("Statistics", text + extent, [drawn], [rows, tails], cautions)


def _share_section(
    table: xr.Dataset,
    measures: list[str],
    draw: Callable[..., Any],
    title: str,
    text: str,
    cautions: Sequence[str] = (),
) -> Iterator[Section]:
    """The section on coverage or on power, unless no statistic has the first of `measures`."""
    rates = table[measures[0]].dropna("quantity", how="all")
    if not rates.size:
        return
    across = default_across(rates)
    others = [dim for dim in rates.dims if dim != across and rates.sizes[dim] > 1]
    # Each label of the first other dimension is a line. The remaining dimensions make panels.
    cells = some_cells(rates, others[1:], MOST_PANELS)
    drawn = panels(cells, lambda at, ax: draw(table.sel(at), ax, across=across), 2, height=3.3)
    rows, extent = _some_rows(table.sel(quantity=rates["quantity"]), measures)
    yield Section(title, text + extent, [drawn], [rows], cautions)


def _statistics_sections(results: xr.Dataset) -> Iterator[Section]:
    results = results.drop_vars(["estimate", "estimator"], errors="ignore")
    table = describe_quietly(results)
    text = "How often each interval holds the truth, and its mean width."
    cautions = interval_cautions(table)
    yield from _share_section(
        table, ["coverage", "width"], plot.coverage, "Coverage", text, cautions
    )
    text = f"How often each test's p-value is at most {table.attrs['alpha']}."
    yield from _share_section(table, ["rejection_rate"], plot.power, "Power", text)
    yield _distributions_section(results, table)


def _provenance_section(store: Store) -> Section:
    tables = store.study.to_dict()
    facts = {key: json.dumps(value, ensure_ascii=False) for key, value in tables.items()}
    facts |= {key: store.attrs[key] for key in ("format_version", "stream_version")}
    facts |= json.loads(store.attrs["versions"])
    rows = [{"key": key, "value": value} for key, value in facts.items()]
    return Section("Provenance", "The study, and the software that created the store.", [], [rows])


def _sections(store: Store, results: xr.Dataset) -> Iterator[Section]:
    study = store.study
    has_model = study.models.spec is not None
    if "path" in results:
        yield _paths_section(study, results)
        # The true law is the noise's, and not that of a model which it drives.
        if study.replicates >= _FEWEST_FOR_A_LAW and not has_model:
            yield _law_section(study, results)
    if any(_are_hermite(study)):
        yield _accuracy_section(study, results)
    if has_levels(results):
        yield _convergence_section(results)
    if "estimate" in results:
        yield _estimators_section(results)
    if "statistic" in results:
        yield from _statistics_sections(results)
    yield _provenance_section(store)


def render(store: Store) -> str:
    """The report on a store, as HTML."""
    state = progress(store)
    results = dataset(store, state)
    counts = state.summary()
    lead = f"All {counts['paths']:,} paths of this study are finished."
    cautions = []
    if not counts["complete"]:
        lead = ""
        cautions.append(
            f"This store is partial: {counts['paths_done']:,} of {counts['paths']:,} paths are "
            "finished. The figures below use those alone."
        )
    # What would be warned of is said in the page.
    quiet = warnings.catch_warnings(action="ignore", category=HermsimWarning)
    with quiet, store.location.reaching("report on"):
        blown_up = int((results["blown_up"] == 1).sum()) if "blown_up" in results else 0
        sections = list(_sections(store, results))
    if blown_up:
        cautions.append(f"{blown_up:,} of the model's paths blew up or failed, and are left out.")
    is_all_hermite = all(_are_hermite(store.study))
    default_title = "Hermite process study" if is_all_hermite else "Simulation study"
    return page(store.study.title or default_title, lead, cautions, sections)
