"""The sections of a study's report that rest on its stored paths."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hermsim import plot
from hermsim.analysis.convergence import convergence
from hermsim.analysis.points import point_index
from hermsim.plot.samples import draw_last_values
from hermsim.reports.page import (
    MOST_PANELS,
    MOST_POINTS,
    Section,
    number,
    panels,
    short_table,
    shown_note,
    some_cells,
)
from hermsim.study.study import Study
from hermsim.tables.content import Row, labelled_row
from hermsim_core.processes import Process, is_hermite
from hermsim_core.support.arrays import Floats

# With fewer replicates than this, a histogram says nothing of the law.
_FEWEST_FOR_A_LAW = 50
# The most values that are read for the law of one point. The last time comes with its whole chunk.
_MOST_VALUES = 2**25


def _points(path: xr.DataArray) -> tuple[list[str], int]:
    """The swept dimensions of some paths, and the number of their points."""
    dims = [str(dim) for dim in path.dims if dim not in ("replicate", "time")]
    return dims, math.prod(path.sizes[dim] for dim in dims)


def paths_section(results: xr.Dataset) -> Section:
    path = results["path"]
    dims, count = _points(path)
    cells = some_cells(path, dims, MOST_PANELS)
    drawn = panels(cells, lambda at, ax: plot.paths(path.sel(at), ax, replicates=3), columns=2)
    return Section(
        "Paths", "The first replicates of each point." + shown_note(cells, count), [drawn]
    )


def _moments(process: Process, ends: Floats, t: float) -> Row:
    """The first three moments of the standardised ends of the paths, beside the true ones."""
    x = ends[np.isfinite(ends)] / math.sqrt(process.variance(t))
    row: Row = {"paths": len(x)}
    headings = {1: "mean (true: 0)", 2: "variance (true: 1)", 3: "third moment"}
    for power, heading in headings.items():
        powers = x**power
        row[heading] = number(powers.mean(), powers.std() / len(x) ** 0.5) if len(x) else "n/a"
    return row | {"true third moment": number(process.skewness())}


def law_sections(results: xr.Dataset, study: Study) -> Iterator[Section]:
    """The section on the law of the last time, if there are enough paths of the process itself."""
    path = results["path"]
    # The true law is the noise's, and not that of a model which it drives.
    has_model = study.models.spec is not None
    if has_model or path.sizes.get("replicate", 1) < _FEWEST_FOR_A_LAW or "time" not in path.coords:
        return
    most = max(_FEWEST_FOR_A_LAW, _MOST_VALUES // results.attrs["chunk_times"])
    ends = path.isel(replicate=slice(most), time=[-1])
    t = float(ends["time"][0])
    if not t:
        return
    dims, count = _points(ends)

    def process_at(labels: Row) -> Any:
        # A dimension that was selected away has left its label.
        every = {dim: ends.sel(labels)[dim].item() for dim in study.dims}
        return study.point(point_index(study, every)).process

    cells = some_cells(ends, dims, MOST_POINTS)
    rows = [
        labelled_row(labels, _moments(process_at(labels), ends.sel(labels).to_numpy().ravel(), t))
        for labels in cells
        if is_hermite(process_at(labels))
    ]
    drawn = panels(
        some_cells(ends, dims, MOST_PANELS),
        lambda at, ax: draw_last_values(ends.sel(at), process_at(at), ax),
        columns=3,
    )
    text = f"The distribution of X({t:g})."
    if rows:
        text = (
            f"X({t:g}) against theory. A true density is known at orders 1 and 2. The moments are "
            "of X over its true standard deviation, with standard errors, which are rough from "
            "order 3."
        )
    if len(rows) < len(cells):
        text += " Only Hermite processes are compared with an exact law."
    yield Section("Law", text + shown_note(cells, count), [drawn], [rows])


def convergence_section(results: xr.Dataset) -> Section:
    found = convergence(results)
    drawn = panels(
        some_cells(found["rate"], found["rate"].dims[:-1], MOST_PANELS),
        lambda at, ax: plot.convergence(found.sel(at), ax),
        columns=1,
        height=3.8,
    )
    headings = {"theoretical_rate": "H - 1/2"}
    table = short_table(found, ["rate", "theoretical_rate"], headings=headings)
    text = "The sup-norm distance between successive levels J falls like 2^(-rate J)."
    notes = found.attrs["notes"].splitlines()
    return Section("Convergence", text, [drawn], cautions=notes, main_tables=[table])
