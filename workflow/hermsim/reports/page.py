"""A report's page, and the numbers, pictures and sections that it is made of."""

import base64
import io
import math
import textwrap
from collections.abc import Callable, Hashable, Sequence
from importlib import resources
from typing import Any, NamedTuple, TypeVar

import jinja2
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hermsim._version import __version__
from hermsim.analysis.points import caption, each_cell
from hermsim.tables.content import NumberWithError, Row

# A section of a large sweep shows only this much, so that the page stays readable.
MOST_PANELS = 6
MOST_ROWS = 600
# About this many characters of panel titles fit across a picture. Longer titles are wrapped.
_CHARACTERS_ACROSS = 105

Item = TypeVar("Item")

# How a page shows that it is a report, and may be written over.
SIGNATURE = '<meta name="generator" content="hermsim'


class Section(NamedTuple):
    """A part of a page. Each line of `text` is a paragraph."""

    title: str
    text: str
    pictures: Sequence[str] = ()
    tables: Sequence[list[Row]] = ()
    cautions: Sequence[str] = ()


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


def picture(figure: Figure) -> str:
    """A figure as a PNG file in base64, which a page can hold."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def panels(
    cells: list[Row], draw: Callable[[Row, Axes], Any], columns: int, height: float = 2.9
) -> str:
    """A picture with a panel for each cell. `draw` is given the cell's labels and its axes."""
    columns = min(columns, len(cells))
    rows = math.ceil(len(cells) / columns)
    figure = Figure(figsize=(10.5, height * rows), layout="constrained")
    for n, labels in enumerate(cells, start=1):
        ax = figure.add_subplot(rows, columns, n)
        draw(labels, ax)
        title = textwrap.fill(caption(labels), _CHARACTERS_ACROSS // columns)
        ax.set_title(title, fontsize="medium", parse_math=False)
    return picture(figure)


def page(title: str, lead: str, cautions: Sequence[str], sections: Sequence[Section]) -> str:
    """Fill in the page as HTML. All text is escaped, so that users' titles and labels stay text."""
    template = resources.files("hermsim.reports").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template).render(
        title=title, lead=lead, cautions=cautions, version=__version__, sections=sections
    )
