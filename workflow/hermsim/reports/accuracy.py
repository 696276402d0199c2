"""The section of a study's report on how far its methods are from the true law."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import xarray as xr

from hermsim.analysis.points import each_cell, point_index
from hermsim.reports.page import MOST_POINTS, Section, evenly_chosen, number, shown_note
from hermsim.study.parts import Deferred
from hermsim.study.point import Point
from hermsim.study.study import Study
from hermsim.tables.content import Row, labelled_row
from hermsim.tables.entries import label_text
from hermsim_core.accuracy import WARNING_THRESHOLD, accuracy
from hermsim_core.functions.code import Code
from hermsim_core.grid import Grid
from hermsim_core.processes import is_hermite
from hermsim_core.sampling import Source

# The heading and the meaning of each figure of an `Accuracy`.
_FIGURES = {
    "step_variance_share": (
        "step variance",
        "The variance of one simulated step, over the true variance. It should be 1. Estimators "
        "of H are most sensitive to this.",
    ),
    "variance_share": (
        "end variance",
        "The variance of the simulated process at the last time, over the true variance. It "
        "should be 1.",
    ),
    "rms_error": (
        "rms error",
        "The root mean square distance at the last time from the true process on the same "
        "Brownian motion. It matters where single paths are compared, and the law may be right "
        "although it is large. A method that only matches the law has none.",
    ),
    "band_gain": (
        "band gain",
        "The factor by which the banded method's narrow band multiplies the process. It should "
        "be 1.",
    ),
    "step_skewness": ("step skewness", "The skewness of one simulated step."),
    "true_skewness": ("true skewness", "What the skewness of a step should be."),
    "step_excess_kurtosis": (
        "step excess kurtosis",
        "The excess kurtosis of one simulated step, which is 0 for a normal law. If it is below "
        "the true one, the simulated tails are too light.",
    ),
    "true_excess_kurtosis": (
        "true excess kurtosis",
        "What the excess kurtosis of a step should be.",
    ),
}
_NOISE_GRID = {
    "noise steps": "The number of steps at which the process is drawn, with any of a model's "
    "substeps and burn-in.",
    "noise t_max": "The length of time over which the process is drawn.",
}


def accuracy_cautions(results: xr.Dataset) -> list[str]:
    """A warning if a method is too inaccurate at some points of these results."""
    if "step_variance_share" not in results.data_vars:
        return []
    shares = results["step_variance_share"].compute()
    off = int((abs(shares - 1) > WARNING_THRESHOLD).sum())
    caution = (
        f"At {off:,} of {shares.size:,} points the variance of a simulated step is off by more "
        f"than {WARNING_THRESHOLD:.0%}. Estimates from those paths measure the method's bias too."
    )
    return [caution] if off else []


def _noise_grid(point: Point) -> Grid | None:
    """Where the method draws the process, or None if its errors are not known.

    A report never runs the user's code.
    """
    if not is_hermite(point.process) or isinstance(point.method, Deferred):
        return None
    model = point.model
    if isinstance(model, Deferred):
        if not isinstance(model.reference, Code):
            return None
        model = None  # a plain function of the path leaves the grid as it is
    return Source(point.process, point.method, model, point.grid).noise_grid


def _merged(rows: list[tuple[Row, Row]]) -> list[tuple[Row, Row]]:
    """Rows of labels and figures, in which rows that differ in one label alone are made one."""
    for name in reversed(list(rows[0][0])):
        groups: dict[Any, list[tuple[Row, Row]]] = {}
        for labels, figures in rows:
            others = [label for key, label in labels.items() if key != name]
            groups.setdefault((*others, *figures.values()), []).append((labels, figures))
        rows = []
        for group in groups.values():
            together = ", ".join(dict.fromkeys(labels[name] for labels, _ in group))
            rows.append((group[0][0] | {name: together}, group[0][1]))
    return rows


def _figures(point: Point, grid: Grid) -> Row:
    assert not isinstance(point.process, Deferred)
    assert not isinstance(point.method, Deferred)
    exact = dataclasses.asdict(accuracy(point.process, point.method, grid.steps, grid.t_max))
    return {heading: number(exact[name]) for name, (heading, _) in _FIGURES.items()}


def accuracy_section(results: xr.Dataset, study: Study) -> Iterator[Section]:
    """The section on the exact errors, if they are known for any point of the results."""
    dims = [dim for dim in study.dims if dim in results.dims]
    points = xr.Dataset(coords={dim: results[dim].variable for dim in study.dims})
    # A model matters only through the grid of its noise, so most points share their errors.
    own_dims = [dim for dim in dims if dim in study.processes.dims | study.methods.dims]
    settings = {}
    has_unknown = False
    for cell in each_cell(points, dims):
        point = study.point(point_index(study, cell.labels))
        grid = _noise_grid(point)
        if grid is None:
            has_unknown = True
            continue
        labels = {dim: label_text(cell.labels[dim]) for dim in own_dims}
        labels |= dict(zip(_NOISE_GRID, [str(grid.steps), f"{grid.t_max:g}"], strict=True))
        settings[tuple(labels.values())] = (labels, point, grid)
    if not settings:
        return
    chosen = evenly_chosen(list(settings.values()), MOST_POINTS)
    computed = [(labels, _figures(point, grid)) for labels, point, grid in chosen]

    # The grid is shown only if it changes some figure, or may do so where none is computed.
    kinds = {(*(labels[dim] for dim in own_dims), *own.values()) for labels, own in computed}
    is_known = len(chosen) == len(settings) or len({grid for *_, grid in settings.values()}) == 1
    if is_known and len(kinds) == len({kind[: len(own_dims)] for kind in kinds}):
        computed = [({dim: labels[dim] for dim in own_dims}, own) for labels, own in computed]
    merged = _merged(computed) if computed[0][0] else computed[:1]
    known = [name for name in merged[0][1] if any(own[name] != "n/a" for _, own in merged)]
    rows = [labelled_row(labels, {name: own[name] for name in known}) for labels, own in merged]
    meanings = [pair for pair in (*_NOISE_GRID.items(), *_FIGURES.values()) if pair[0] in rows[0]]

    text = (
        "How far the simulated process is from the true one. These figures are exact, and come "
        "from the method's filters with no sampling."
    )
    if any("n/a" in row.values() for row in rows):
        text += " A figure is n/a where the method has none, or it would take too long to find."
    if has_unknown:
        text += " They are known only for Hermite processes that built-in methods draw."
    text += shown_note(chosen, len(settings))
    yield Section("Accuracy", text, tables=[rows], meanings=meanings)
