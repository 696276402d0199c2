"""What the sections of a page are made of."""

import base64
import io
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hermsim.analysis.points import caption, each_cell
from hermsim.running.probing import spread
from hermsim.tables import figures
from hermsim.tables.content import Row

MOST_PANELS = 6
MOST_ROWS = 600


class Section(NamedTuple):
    title: str
    text: str
    pictures: Sequence[str] = ()
    tables: Sequence[list[Row]] = ()
    cautions: Sequence[str] = ()


def number(value: Any, error: Any = math.nan) -> str:
    if value is None:
        return "n/a"
    return str(figures.Figure(float(value), float(error))) or "n/a"


def some_cells(array: xr.DataArray, dims: Sequence[Hashable], most: int) -> list[Row]:
    """The labels of at most `most` cells, spread evenly over all of them."""
    cells = list(each_cell(array, dims))
    chosen = [cells[index] for index in spread(len(cells), most)]
    return [{str(dim): cell.labels[str(dim)] for dim in dims} for cell in chosen]


def shown(some: Sequence[Any], total: int) -> str:
    return f" Shown: {len(some)} of {total:,}." if len(some) < total else ""


def picture(figure: Figure) -> str:
    """A figure as text that a page can hold."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()


def panels(
    cells: list[Row], draw: Callable[[Row, Axes], Any], columns: int, height: float = 2.9
) -> str:
    columns = min(columns, len(cells))
    rows = math.ceil(len(cells) / columns)
    figure = Figure(figsize=(10.5, height * rows), layout="constrained")
    for n, labels in enumerate(cells, start=1):
        ax = figure.add_subplot(rows, columns, n)
        draw(labels, ax)
        ax.set_title(caption(labels), fontsize="medium", parse_math=False)
    return picture(figure)
