"""`hs.table`: measures in rows and columns, for a notebook, a terminal or a paper."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hermsim.analysis.description import PROBABILITIES, describe_quietly
from hermsim.analysis.name_clashes import without_clashes
from hermsim.analysis.points import results_of
from hermsim.analysis.quantities import Origin, gather, origins_of
from hermsim.analysis.rates import selection_caution, warn_if_selected
from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim.tables import formats
from hermsim.tables.entries import (
    MEASURE,
    QUANTITY,
    Entry,
    cells_of,
    chosen_labels,
    default_measures,
    entries_of,
    known_name,
    label_text,
    require_measures,
)
from hermsim.tables.latex import pivot_as_latex
from hermsim.tables.pivot import DOMINATED, Key, Pivot, lay_out
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import show
from hermsim_core.support.values import flag, one_of, whole

File = str | os.PathLike[str] | None

_MOST_DECIMALS = 15
_PARTS = ("value", "error", "text", "replicates", "failed", "dominated")


def _written(text: str, path: File) -> str:
    if path is not None:
        Path(path).expanduser().write_text(text, "utf-8", "replace")
    return text


def _plain(value: Any) -> Any:
    """A value that JSON can hold. It has no NaN and no infinity."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def _parts_of(entry: Entry) -> dict[str, Any]:
    """An entry's numbers, unrounded."""
    parts = entry.number._asdict() | entry._asdict()
    return {name: part for name, part in parts.items() if name not in ("labels", "number")}


class Table:
    """What `table` gives. Each method that gives text also writes it to `path`, if it has one."""

    def __init__(self, pivot: Pivot, caption: str, notes: Sequence[str]) -> None:
        self.pivot = pivot
        self.caption = caption
        self.notes = list(notes)

    def __repr__(self) -> str:
        return formats.pivot_as_text(self.pivot, self.caption, self.notes).rstrip("\n")

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, path: File = None) -> str:
        """The table as a piece of HTML, with its style."""
        return _written(formats.pivot_as_html(self.pivot, self.caption, self.notes), path)

    def to_markdown(self, path: File = None) -> str:
        """The table as Markdown, which has one line of headings."""
        return _written(formats.pivot_as_markdown(self.pivot, self.caption, self.notes), path)

    def to_csv(self, path: File = None) -> str:
        """The table as CSV. Errors and marks have columns of their own, and there are no notes."""
        return _written(formats.pivot_as_csv(self.pivot), path)

    def to_latex(
        self, path: File = None, *, label: str | None = None, errors_below: bool | None = None
    ) -> str:
        r"""The table as LaTeX, which needs the package booktabs.

        `label` is the key for ``\ref``. With `errors_below`, each error is in brackets under its
        figure. By default it is so if the table would otherwise be wider than a page.
        """
        if label is not None and not re.fullmatch(r"[A-Za-z0-9:._/+-]+", str(label)):
            raise InputError(
                f"label = {show(label)} is not a key for LaTeX. Give one like 'tab:a'."
            )
        if errors_below is not None:
            errors_below = flag("errors_below", errors_below)
        text = pivot_as_latex(self.pivot, self.caption, self.notes, label, errors_below)
        return _written(text, path)

    def to_json(self, path: File = None) -> str:
        """The table as JSON, with a record for each figure. Nothing is rounded."""
        cells = [
            {"labels": {name: _plain(label) for name, label in entry.labels.items()}}
            | {name: _plain(part) for name, part in _parts_of(entry).items()}
            for row in self.pivot.grid
            for entry in row
            if entry is not None
        ]
        content = {"caption": self.caption, **self.pivot.layout._asdict()}
        content |= {"notes": self.notes, "cells": cells}
        return _written(json.dumps(content, indent=2, ensure_ascii=False) + "\n", path)

    def _index(self, names: Sequence[str], keys: Sequence[Key]) -> pd.Index:
        """The labels of the rows or of the columns. Numbers stay numbers."""
        if not names:
            return pd.Index(["value"])
        levels = []
        for name, texts in zip(names, zip(*keys, strict=True), strict=True):
            labels = {
                label_text(each.labels[name]): each.labels[name] for each in self.pivot.entries
            }
            levels.append([self.pivot.headings.get(text, labels[text]) for text in texts])
        index = pd.MultiIndex.from_arrays(levels, names=list(map(self.pivot.heading, names)))
        return index if len(names) > 1 else index.get_level_values(0)

    def to_pandas(self, part: str = "value") -> pd.DataFrame:
        """A DataFrame with the table's rows and columns, and its notes in `attrs["notes"]`.

        `part` is what a cell holds: the unrounded "value" or "error", the "text" as it is printed,
        the number of "replicates" used or "failed", or whether the error is "dominated".
        """
        one_of("part", part, _PARTS)
        pivot = self.pivot
        if part == "text":
            cells = [[str(cell) for cell in row] for row in pivot.cells()]
        else:
            absent: Any = {"replicates": 0, "failed": 0, "dominated": False}.get(part, math.nan)
            cells = [
                [_parts_of(each)[part] if each else absent for each in row] for row in pivot.grid
            ]
        rows = self._index(pivot.layout.rows, pivot.row_keys)
        frame = pd.DataFrame(cells, rows, self._index(pivot.layout.columns, pivot.column_keys))
        frame.attrs["notes"] = list(self.notes)
        return frame


def _listed(given: Any) -> list[Any]:
    listed = as_list(given)
    return [given] if listed is None else listed


def _named(argument: str, given: Any, known: Sequence[str]) -> list[str] | None:
    return None if given is None else [known_name(each, known, argument) for each in _listed(given)]


def _label_orders(like: xr.DataArray, entries: Sequence[Entry]) -> dict[str, list[str]]:
    """The labels of a dimension keep their order, and those of a derived coordinate are sorted."""
    orders = {MEASURE: [entry.labels[MEASURE] for entry in entries]}
    for name in (*like.dims, *like.coords):
        labels = like[name].to_numpy().ravel().tolist()
        if name not in like.dims and like[name].dtype.kind in "iuf":
            labels.sort()
        orders[str(name)] = [label_text(label) for label in labels]
    return {name: list(dict.fromkeys(labels)) for name, labels in orders.items()}


def _left_out_notes(
    labels: Sequence[str], entries: Sequence[Entry], origins: Mapping[str, Origin]
) -> list[str]:
    """A note on the statistics among `labels` of which the table shows nothing."""
    statistics = {str(label): origin.statistic for label, origin in origins.items()}
    shown = {statistics.get(str(entry.labels.get(QUANTITY))) for entry in entries}
    missing = dict.fromkeys(statistics[each] for each in labels if statistics[each] not in shown)
    return [f"Not shown, for want of these measures: {', '.join(missing)}."] if missing else []


def _checked_headings(headings: Any, orders: Mapping[str, Sequence[str]]) -> dict[str, str]:
    if not isinstance(headings, Mapping) or not all(isinstance(x, str) for x in headings.values()):
        raise InputError(
            f"headings = {show(headings)} is not a dictionary of text. Give one such as "
            '{"hurst": "H"}.'
        )
    labels = {label for own in orders.values() for label in own}
    checked = {}
    for given, words in headings.items():
        if isinstance(given, str) and given in labels:
            checked[given] = words
        else:
            checked[known_name(given, list(orders), "headings")] = words
    return checked


def table_of(
    figures: xr.Dataset,
    measures: Any = None,
    rows: Any = None,
    columns: Any = None,
    *,
    origins: Mapping[str, Origin] | None = None,
    select: Any = None,
    caption: str = "",
    headings: Any = None,
    decimals: int | None = None,
    errors: bool = True,
) -> Table:
    """The table of figures that are already computed. It gives no warning."""
    if not isinstance(caption, str):
        raise InputError(f"caption = {show(caption)} is not text.")
    if decimals is not None:
        decimals = whole("decimals", decimals, 0, _MOST_DECIMALS)
    figures = without_clashes(figures, [MEASURE])
    if origins is None:
        has_quantities = QUANTITY in figures.coords
        labels = figures[QUANTITY].to_numpy().ravel().tolist() if has_quantities else []
        origins = origins_of(figures, labels)
    measures = default_measures(figures) if measures is None else _listed(measures)
    require_entries("measures", measures)
    require_measures(figures, measures)
    require_distinct("measures", measures)

    like = cells_of(figures, measures)
    chosen = chosen_labels(like, {} if select is None else select, origins)
    every = entries_of(figures, measures, like)
    entries = [
        entry
        for entry in every
        if all(label_text(entry.labels[name]) in kept for name, kept in chosen.items())
    ]
    if not entries:
        raise InputError(f"select = {show(select)} leaves no {' or '.join(measures)} to show.")
    orders = _label_orders(like, every) | chosen
    rows = _named("rows", rows, list(orders))
    columns = _named("columns", columns, list(orders))
    require_distinct("rows and columns", [*(rows or []), *(columns or [])])
    dims = [str(dim) for dim in like.dims]
    layout = lay_out(entries, dims, rows, columns)
    headings = _checked_headings({} if headings is None else headings, orders)
    pivot = Pivot(entries, layout, orders, headings, decimals, flag("errors", errors))

    notes = pivot.notes(dims) + _left_out_notes(orders.get(QUANTITY, []), entries, origins)
    if "rejection_rate" in measures and "alpha" in figures.attrs:
        notes[0] += f" A test rejects if its p-value is at most {figures.attrs['alpha']:g}."
    if "rate" in measures and "over" in figures.attrs:
        measure, over = (pivot.heading(figures.attrs[key]) for key in ("measure", "over"))
        notes[0] += f" The {measure} is proportional to {over} to the power of minus the rate."
        if caution := selection_caution(figures):
            notes.append(caution)
    return Table(pivot, caption, notes)


def table(
    results: xr.Dataset | str | os.PathLike[str],
    measures: str | Sequence[str] | None = None,
    rows: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    *,
    select: Mapping[str, Any] | None = None,
    caption: str = "",
    headings: Mapping[str, str] | None = None,
    decimals: int | None = None,
    errors: bool = True,
    probabilities: Sequence[float] | None = None,
    alpha: float | None = None,
) -> Table:
    """Measures with their Monte Carlo errors, in rows and columns, for a notebook or a paper.

    Nothing is ever averaged. A dimension with several labels that is named in neither `rows` nor
    `columns` goes to whichever of them was not given, or else to the outside of the rows.

    Parameters
    ----------
    results : xarray.Dataset or str or path
        What `run` or `open` gives, a part of it, or the path of a store. It may also be what
        `describe`, `summarize`, `compare`, `rate` or `convergence` gives.
    measures : str or sequence of str, optional
        Variables of `describe`, such as "rmse" or "quantiles". By default, those of bias, rmse,
        coverage and rejection_rate that the results have, or else mean and sd.
    rows, columns : str or sequence of str, optional
        Dimensions, derived coordinates such as `steps`, "quantity" or "measure", from the
        outermost inwards. Several measures are the innermost columns unless they are placed.
    select : dict, optional
        The labels to keep, in order, such as ``{"hurst": [0.6, 0.9], "quantity": "whittle"}``.
    caption : str
        Plain text, as are all labels. LaTeX sets Greek letters and common signs as formulas.
    headings : dict, optional
        Words to show in place of names, measures and labels, such as ``{"dt": "Δ"}``.
    decimals : int, optional
        By default, each column has the decimals that its smallest error supports.
    errors : bool
        Whether each figure is shown with its error. If not, a note gives the largest error.
    probabilities : sequence of float, optional
        Those of the quantiles, as in `describe`.
    alpha : float, optional
        The level of tests, as in `describe`.

    Returns
    -------
    Table
        It displays in a notebook, and prints. A cell is marked * if replicates failed, and † if a
        few of them dominate its error.

        ``to_latex()``, ``to_markdown()``, ``to_csv()``, ``to_html()`` and ``to_json()`` give text,
        and also write it if they are given a path. The LaTeX needs the package booktabs.
        ``to_latex`` takes a `label`, and `errors_below` for errors in brackets under their figures,
        which is the default for a table that would be wider than a page.

        ``to_pandas()`` gives the unrounded values in the table's rows and columns. Give it "error",
        "text", "replicates", "failed" or "dominated" for those.

    Warns
    -----
    HermsimWarning
        If a few replicates dominate an error that is shown, or if rates were fitted to more points
        than are left in `results`.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "sizes": [256, 1024], "paths": False}
    >>> study = hs.Study({"order": 1, "hurst": [0.6, 0.8]}, record=record, replicates=100, seed=1)
    >>> results = hs.run(study, "results.zarr", shard="0/1", progress=False)
    >>> table = hs.table(results, "rmse", rows="hurst", columns="size")
    >>> table.to_pandas().round(2).to_numpy().tolist()
    [[0.04, 0.02], [0.04, 0.02]]
    """
    figures = results_of(results)
    origins = None
    if "replicate" in figures.dims:
        quantities = gather(figures)
        origins = quantities.origins
        shares = PROBABILITIES if probabilities is None else probabilities
        figures = describe_quietly(quantities.results, shares, 0.05 if alpha is None else alpha)
    elif probabilities is not None or alpha is not None:
        raise InputError(
            "These figures are already computed, so probabilities and alpha cannot change them. "
            "Give those to hs.describe, or give hs.table the results themselves."
        )
    found = table_of(
        figures,
        measures,
        rows,
        columns,
        origins=origins,
        select=select,
        caption=caption,
        headings=headings,
        decimals=decimals,
        errors=errors,
    )
    if any(entry.labels[MEASURE] == "rate" for entry in found.pivot.entries):
        warn_if_selected(figures)
    dominated = sum(entry.dominated for entry in found.pivot.entries)
    if dominated and origins is not None:
        warn(
            f"A few replicates dominate the Monte Carlo errors of {dominated:,} of the table's "
            f"figures, which are marked {DOMINATED}. Use quantiles, or far more replicates."
        )
    return found
