"""Writing plain rows, and pivoted tables, in each format. A label stays text in all of them."""

import functools
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from typing import Any

import jinja2

from hermsim.tables import latex
from hermsim.tables.content import NumberWithError, Row
from hermsim.tables.pivot import Pivot, Span

# Notes under a table of text are wrapped at this width, or at the table's if that is more.
_NOTE_WIDTH = 80
_GAP = "  "

_MARKDOWN_SIGNS = re.compile(
    r"""
    [\\`*\[\]<>|&~$^@!]             # signs that mark up text wherever they are
    | :(?=//) | (?<=www)\.          # signs that would make a link of an address
    | (?<![^\W_])_ | _(?![^\W_])    # an underscore, unless it is inside a word
    """,
    re.VERBOSE,
)


def one_line(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _padded_cells(rows: list[Row], write: Callable[[Any], str]) -> list[list[str]]:
    """The headings and the cells, padded to the width of their columns."""
    headings = [write(name) for name in rows[0]]
    body = [[write(cell) for cell in row.values()] for row in rows]
    return _padded([headings, *body], _text_columns(rows))


def _padded(lines: list[list[str]], text_columns: list[bool]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pads = [str.ljust if is_text else str.rjust for is_text in text_columns]
    return [
        [pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)]
        for line in lines
    ]


def _text_columns(rows: list[Row]) -> list[bool]:
    return [isinstance(cell, str) for cell in rows[0].values()]


def as_text(rows: list[Row]) -> str:
    lines = _padded_cells(rows, lambda cell: one_line(str(cell)))
    return "".join("  ".join(line).rstrip() + "\n" for line in lines)


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula or a value."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    is_value = re.fullmatch(r"[\d\s./:%eE+-]*\d[\d\s./:%eE+-]*|true|false", text, re.IGNORECASE)
    return f"'{text}" if is_formula or is_value else text


def as_csv(rows: list[Row]) -> str:
    """The rows as CSV. A number and its error have a column each, so that both stay numbers."""
    headings = []
    for name, cell in rows[0].items():
        headings.extend([name, f"{name}_error"] if isinstance(cell, NumberWithError) else [name])
    lines = [headings]
    for row in rows:
        lines.append([])
        for cell in row.values():
            if isinstance(cell, NumberWithError):
                lines[-1].extend(cell.rounded())
            else:
                lines[-1].append(_csv_text(cell) if isinstance(cell, str) else str(cell))
    return "".join(",".join(line) + "\n" for line in lines)


def _markdown_cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return str(cell)
    return _MARKDOWN_SIGNS.sub(lambda sign: "\\" + sign[0], one_line(cell))


def as_markdown(rows: list[Row]) -> str:
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    return _markdown_table(lines, _text_columns(rows))


def _markdown_table(lines: list[list[Any]], text_columns: list[bool]) -> str:
    cells = [[_markdown_cell(cell) for cell in line] for line in lines]
    headings, *body = _padded(cells, text_columns)
    rules = [
        "-" * max(len(name), 2) if is_text else "-" * max(len(name) - 1, 1) + ":"
        for name, is_text in zip(headings, text_columns, strict=True)
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in [headings, rules, *body])


def _latex_cell(cell: Any) -> str:
    if isinstance(cell, str):
        return latex.escaped(cell)
    if isinstance(cell, bool) or not str(cell):
        return str(cell)
    return latex.formula(str(cell))


def as_latex(rows: list[Row]) -> str:
    """A `tabular` that needs no package."""
    headings, *body = (" & ".join(line) + r" \\" for line in _padded_cells(rows, _latex_cell))
    columns = "".join("l" if is_text else "r" for is_text in _text_columns(rows))
    rule = r"\hline"
    lines = [rf"\begin{{tabular}}{{{columns}}}", rule, headings, rule, *body, rule]
    return "\n".join([*lines, r"\end{tabular}", ""])


FORMATS = {"text": as_text, "csv": as_csv, "markdown": as_markdown, "latex": as_latex}


def _flat_headings(pivot: Pivot) -> list[str]:
    """One heading for each column of figures, for the formats that have one line of them."""
    return [", ".join(pivot.phrases(key)) or pivot.heading("value") for key in pivot.column_keys]


def pivot_as_text(pivot: Pivot, caption: str, notes: Sequence[str]) -> str:
    *outer, inner = pivot.spans()
    label_count = len(pivot.row_names)
    columns = []
    for span, cells in zip(inner, zip(*pivot.cells(), strict=True), strict=True):
        # Marks and missing errors are padded, so that the digits stay in line.
        errors = [f" ± {cell.error}" if cell.error else "" for cell in cells]
        ends = [error + cell.marks for error, cell in zip(errors, cells, strict=True)]
        room = max(map(len, ends))
        figures = [cell.value + end.ljust(room) for cell, end in zip(cells, ends, strict=True)]
        columns.append([span.text, *figures])
    labels = [pivot.row_names, *pivot.row_labels()]
    lines = [
        [one_line(cell) for cell in (*own, *figures)]
        for own, figures in zip(labels, zip(*columns, strict=True), strict=True)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    def ranges(spans: Sequence[Span]) -> Iterator[tuple[str, slice]]:
        start = label_count
        for span in spans:
            yield one_line(span.text), slice(start, start + span.width)
            start += span.width

    def room_of(own: slice) -> int:
        return sum(widths[own]) + len(_GAP) * (len(widths[own]) - 1)

    # A long heading, with a space at each end, widens the first of its columns.
    for spans in reversed(outer):
        for text, own in ranges(spans):
            widths[own.start] += max(0, len(text) + 2 - room_of(own))
    margin = [" " * width for width in widths[:label_count]]
    printed = []
    for spans in outer:
        groups = [f" {text} ".center(room_of(own), "-") for text, own in ranges(spans)]
        printed.append([*margin, *groups])
    pads = [str.ljust] * label_count + [str.rjust] * len(inner)
    for line in lines:
        cells_of_line = zip(pads, line, widths, strict=True)
        printed.append([pad(cell, width) for pad, cell, width in cells_of_line])
    body = [_GAP.join(line).rstrip() for line in printed]
    width = max(_NOTE_WIDTH, *map(len, body))
    above = [textwrap.fill(one_line(caption), width), ""] if caption else []
    below = [textwrap.fill(one_line(note), width) for note in notes]
    return "\n".join([*above, *body, "", *below, ""])


def pivot_as_markdown(pivot: Pivot, caption: str, notes: Sequence[str]) -> str:
    lines = [[*pivot.row_names, *_flat_headings(pivot)]]
    for labels, cells in zip(pivot.row_labels(repeated=True), pivot.cells(), strict=True):
        lines.append([*labels, *map(str, cells)])
    text_columns = [True] * len(pivot.row_names) + [False] * len(pivot.column_keys)
    # Pandoc takes this for the caption. The first word keeps the rest from starting a list.
    paragraphs = [f"Table: {caption}", *notes] if caption else notes
    below = "".join(f"\n{_markdown_cell(paragraph)}\n" for paragraph in paragraphs)
    return _markdown_table(lines, text_columns) + below


def _csv_text(text: str) -> str:
    """Text is quoted, so that a semicolon in it starts no cell where that is the separator."""
    return '"' + spreadsheet_text(one_line(text)).replace('"', '""') + '"'


def pivot_as_csv(pivot: Pivot) -> str:
    """A column for each figure and for its error, and one for each kind of mark that it has."""
    columns = []
    for n, name in enumerate(pivot.layout.rows):
        is_text = isinstance(pivot.entries[0].labels[name], str)
        labels = [
            _csv_text(pivot.heading(key[n])) if is_text or key[n] in pivot.headings else key[n]
            for key in pivot.row_keys
        ]
        columns.append([_csv_text(pivot.heading(name)), *labels])
    by_column = zip(zip(*pivot.grid, strict=True), zip(*pivot.cells(), strict=True), strict=True)
    for heading, (entries, cells) in zip(_flat_headings(pivot), by_column, strict=True):
        values = ["" if cell.value == "n/a" else cell.value for cell in cells]
        columns.append([_csv_text(heading), *values])
        if pivot.with_errors:
            columns.append([_csv_text(f"{heading}, error"), *(cell.error for cell in cells)])
        for mark in ("failed", "dominated", "curved"):
            own = [getattr(entry, mark) if entry else "" for entry in entries]
            if any(own):
                columns.append([_csv_text(f"{heading}, {mark}"), *map(str, own)])
    return "".join(",".join(line) + "\n" for line in zip(*columns, strict=True))


@functools.cache
def html_template(package: str, name: str) -> jinja2.Template:
    """One of our templates. It escapes all text, so that users' titles and labels stay text."""
    text = resources.files(package).joinpath(name).read_text("utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(text)


def pivot_as_html(pivot: Pivot, caption: str, notes: Sequence[str]) -> str:
    body = zip(pivot.row_labels(), pivot.cells(), strict=True)
    template = html_template("hermsim.tables", "table.html")
    return template.render(pivot=pivot, body=body, caption=caption, notes=notes)
