"""A report's page, and the numbers, pictures and sections that it is made of."""

import base64
import io
import math
import os
import textwrap
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hermsim._version import __version__
from hermsim.analysis.points import caption, each_cell
from hermsim.tables.content import NumberWithError, Row
from hermsim.tables.formats import as_text, html_template, one_line
from hermsim.tables.table import Table, table_of
from hermsim_core.checks import InputError

# A section of a large sweep shows only this much, so that the page stays readable.
MOST_PANELS = 6
MOST_ROWS = 600
# Tables whose rows each take an exact computation have at most this many.
MOST_POINTS = 24
# This many columns of figures fit across the page.
_MOST_COLUMNS = 7
# About this many characters of panel titles fit across a picture. Longer titles are wrapped.
_CHARACTERS_ACROSS = 105
_TEXT_WIDTH = 100

Item = TypeVar("Item")

# How a page shows that it is a report, and may be written over.
_SIGNATURE = b'<meta name="generator" content="hermsim'


class Section(NamedTuple):
    """A part of a page. Each line of `text` is a paragraph."""

    title: str
    text: str
    pictures: Sequence[str] = ()
    tables: Sequence[list[Row] | Table] = ()
    cautions: Sequence[str] = ()
    main_tables: Sequence[Table] = ()  # these come before the pictures
    meanings: Sequence[tuple[str, str]] = ()  # of the headings of its tables


def number(value: Any, error: Any = math.nan) -> str:
    """A number as a table shows it, with its error if it has one."""
    if value is None:
        return "n/a"
    return str(NumberWithError(float(value), float(error))) or "n/a"


def evenly_chosen(items: Sequence[Item], most: int) -> list[Item]:
    """At most `most` of the items, evenly spaced from the first to the last."""
    positions = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(position)] for position in positions.tolist()]


def some_cells(array: xr.DataArray, dims: Sequence[Hashable], most: int) -> list[Row]:
    """The labels of at most `most` cells, spread evenly over all of them."""
    chosen = evenly_chosen(list(each_cell(array, dims)), most)
    return [{str(dim): cell.labels[str(dim)] for dim in dims} for cell in chosen]


def shown_note(some: Sequence[Any], total: int) -> str:
    """A sentence that says how many of all are shown, or nothing if all of them are."""
    return f" Shown: {len(some)} of {total:,}." if len(some) < total else ""


def short_table(
    figures: xr.Dataset, measures: Sequence[str], across: str | None = None, **options: Any
) -> Table:
    """A table of these measures, with `across` as its columns if they fit across the page.

    A large sweep is thinned, by halving its longest dimension, and a note says so.
    """
    whole = figures[measures[0]]
    lengths = dict(whole.sizes)
    while math.prod(lengths.values()) > MOST_ROWS:
        longest = max(lengths, key=lengths.__getitem__)
        lengths[longest] = (lengths[longest] + 1) // 2
    kept = {dim: evenly_chosen(range(whole.sizes[dim]), most) for dim, most in lengths.items()}
    fits = 1 < lengths.get(across, 1) <= _MOST_COLUMNS // len(measures)
    table = table_of(figures.isel(kept), measures, columns=across if fits else None, **options)
    if lengths != dict(whole.sizes):
        shown = math.prod(lengths.values())
        table.notes.append(f"Shown: {shown:,} of {whole.size:,} cells. hs.table gives them all.")
    return table


def picture(figure: Figure) -> str:
    """A figure as a PNG file in base64, which a page can hold."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def panels(
    cells: list[Row],
    draw: Callable[[Row, Axes], Any],
    columns: int,
    height: float = 2.9,
    one_legend: bool = False,
) -> str:
    """A picture with a panel for each cell. `draw` is given the cell's labels and its axes.

    With `one_legend`, the panels have the same lines, and only the top right one names them.
    """
    columns = min(columns, len(cells))
    rows = math.ceil(len(cells) / columns)
    figure = Figure(figsize=(10.5, height * rows), layout="constrained")
    for n, labels in enumerate(cells, start=1):
        ax = figure.add_subplot(rows, columns, n)
        draw(labels, ax)
        legend = ax.get_legend()
        if one_legend and legend is not None and n != columns:
            legend.remove()
        title = textwrap.fill(caption(labels), _CHARACTERS_ACROSS // columns)
        ax.set_title(title, fontsize="medium", parse_math=False)
    return picture(figure)


class Report:
    """What `report` gives: a page that displays in a notebook, prints as text, and can be saved."""

    def __init__(
        self, title: str, lead: str, cautions: Sequence[str], sections: Sequence[Section]
    ) -> None:
        self.title = title
        self.lead = lead
        self.cautions = cautions
        self.sections = sections

    def _html(self, is_whole_page: bool) -> str:
        template = html_template("hermsim.reports", "page.html")
        return template.render(vars(self), version=__version__, is_whole_page=is_whole_page)

    def to_html(self) -> str:
        """One self-contained page. All text is escaped, so users' titles and labels stay text."""
        return self._html(is_whole_page=True)

    def _repr_html_(self) -> str:
        return self._html(is_whole_page=False)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the page. An earlier report is replaced, and another file only with `overwrite`."""
        target = Path(path).expanduser()
        if target.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"path = '{target}' does not end in .html, and a report is HTML.")
        if target.exists() and not overwrite and not is_report(target):
            raise InputError(
                f"path = '{target}' exists, and is not a report. Choose another name, or give "
                "overwrite=True."
            )
        target.write_text(self.to_html(), "utf-8", "replace")

    def __repr__(self) -> str:
        blocks = [_underlined(self.title, "="), *_paragraphs(self.lead, self.cautions)]
        for section in self.sections:
            blocks += [_underlined(section.title, "-")]
            blocks += _paragraphs(section.text, section.cautions)
            for table in filter(None, [*section.main_tables, *section.tables]):
                blocks.append(as_text(table).rstrip() if isinstance(table, list) else str(table))
            blocks += [_wrapped(f"{name}: {meaning}") for name, meaning in section.meanings]
        if any(section.pictures for section in self.sections):
            blocks.append("The pictures are in the page that .save('report.html') writes.")
        return "\n\n".join(blocks)


def _wrapped(text: str) -> str:
    return textwrap.fill(one_line(text), _TEXT_WIDTH, break_on_hyphens=False)


def _underlined(title: str, sign: str) -> str:
    return f"{_wrapped(title)}\n{sign * min(len(title), _TEXT_WIDTH)}"


def _paragraphs(text: str, cautions: Sequence[str]) -> list[str]:
    return [_wrapped(each) for each in (*text.splitlines(), *(f"Caution: {x}" for x in cautions))]


def is_report(file: Path) -> bool:
    """Whether a file is an earlier report, which may be written over."""
    if not file.is_file():
        return False
    with file.open("rb") as old:
        return _SIGNATURE in old.read(512)
