"""The sections of a report that are about the paths and the method."""

import math

import numpy as np
import xarray as xr

from hermsim import plot
from hermsim.analysis.rates import convergence
from hermsim.report.parts import MOST_PANELS, MOST_ROWS, Section, number, panels, shown, some_cells
from hermsim.study.methods import OwnMethod
from hermsim.study.study import Point, Study
from hermsim.tables.content import Row, labelled_row
from hermsim_core.accuracy import WARNING_THRESHOLD, accuracy
from hermsim_core.processes import Process
from hermsim_core.sampling import Source
from hermsim_core.support.arrays import Floats

FEWEST_FOR_A_LAW = 50
_MOST_POINTS = 24
_MOST_VALUES = 2**25  # read for the law of one point


def _point_at(study: Study, labels: Row) -> Point:
    at = [along.index(labels[dim]) for dim, along in study.dims.items()]
    return study.point(int(np.ravel_multi_index(at, study.shape)) if at else 0)


def paths_section(study: Study, results: xr.Dataset) -> Section:
    cells = some_cells(results["path"], list(study.dims), MOST_PANELS)
    drawn = panels(cells, lambda at, ax: plot.paths(results.sel(at), ax, replicates=3), columns=2)
    text = "The first replicates of each point. All points share their noise."
    return Section("Paths", text + shown(cells, study.count), [drawn])


def _moments(process: Process, ends: Floats, t: float) -> Row:
    x = ends[np.isfinite(ends)] / math.sqrt(process.variance(t))
    row: Row = {"paths": len(x)}
    headings = {1: "mean (true: 0)", 2: "variance (true: 1)", 3: "third moment"}
    for power, heading in headings.items():
        powers = x**power
        row[heading] = number(powers.mean(), powers.std() / len(x) ** 0.5) if len(x) else "n/a"
    return row | {"true third moment": number(process.skewness())}


def law_section(study: Study, results: xr.Dataset) -> Section:
    count = max(FEWEST_FOR_A_LAW, _MOST_VALUES // results.attrs["chunk_times"])
    ends = results["path"].isel(replicate=slice(count), time=[-1])
    t = study.grid.t_max
    cells = some_cells(ends, list(study.dims), _MOST_POINTS)
    rows = []
    for labels in cells:
        values = ends.sel(labels).to_numpy().ravel()
        figures = _moments(_point_at(study, labels).process, values, t)
        rows.append(labelled_row(labels, figures))
    drawn = panels(
        some_cells(ends, list(study.dims), MOST_PANELS),
        lambda at, ax: plot.law(ends.sel(at), _point_at(study, at).process, ax),
        columns=3,
    )
    text = (
        f"X({t:g}) against theory. A true density is known at orders 1 and 2. The moments are of "
        "X over its true standard deviation, with standard errors, which are rough from order 3."
    )
    return Section("Law", text + shown(cells, study.count), [drawn], [rows])


def accuracy_section(study: Study, results: xr.Dataset) -> Section:
    shares = results["step_variance_share"].compute()
    cells = some_cells(shares, list(study.dims), _MOST_POINTS)
    rows = []
    for labels in cells:
        point = _point_at(study, labels)
        # A report never runs the user's code.
        if not isinstance(point.method, OwnMethod):
            fine = Source(point.process, point.method, point.model, study.grid).noise_grid
            exact = vars(accuracy(point.process, point.method, fine.steps, fine.t_max))
            figures = {key.replace("_", " "): number(exact[key]) for key in exact}
            rows.append(labelled_row(labels, figures))
    off = int((abs(shares - 1) > WARNING_THRESHOLD).sum())
    caution = (
        f"At {off:,} of {shares.size:,} points the variance of a step is off by more than "
        f"{WARNING_THRESHOLD:.0%}. Estimates from those paths measure the method's bias too."
    )
    text = "The method's exact errors, with no sampling. A share is a variance over the true one."
    cautions = [caution] if off else []
    return Section("Accuracy", text + shown(rows, study.count), [], [rows], cautions)


def convergence_section(results: xr.Dataset) -> Section:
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
    return Section("Convergence", text + shown(cells, found["rate"].size), [drawn], [rows], notes)
