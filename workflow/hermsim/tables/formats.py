"""Writing rows as text, CSV, Markdown or LaTeX. A label stays text in each."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

from hermsim.tables.content import NumberWithError, Row

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break these would be read as its options, and the rest as ligatures.
    **{sign: f"{{{sign}}}" for sign in "[]*-`'\""},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
}

_MARKDOWN_SIGNS = re.compile(
    r"""
    [\\`*\[\]<>|&~$^@!]             # signs that mark up text wherever they are
    | :(?=//) | (?<=www)\.          # signs that would make a link of an address
    | (?<![^\W_])_ | _(?![^\W_])    # an underscore, unless it is inside a word
    """,
    re.VERBOSE,
)


def _one_line(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _padded_cells(rows: list[Row], write: Callable[[Any], str]) -> list[list[str]]:
    """The headings and the cells, padded to the width of their columns."""
    headings = [write(name) for name in rows[0]]
    body = [[write(cell) for cell in row.values()] for row in rows]
    lines = [headings, *body]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pads = [str.ljust if is_text else str.rjust for is_text in _text_columns(rows)]
    return [
        [pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)]
        for line in lines
    ]


def _text_columns(rows: list[Row]) -> list[bool]:
    return [isinstance(cell, str) for cell in rows[0].values()]


def as_text(rows: list[Row]) -> str:
    lines = _padded_cells(rows, lambda cell: _one_line(str(cell)))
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
    buffer = io.StringIO()
    # Text is quoted, so that a semicolon in it starts no cell where that is the separator.
    writer = csv.writer(buffer, lineterminator="", quoting=csv.QUOTE_ALL)
    buffer.write(",".join(headings))
    for row in rows:
        for column, cell in enumerate(row.values()):
            buffer.write("," if column else "\n")
            if isinstance(cell, str):
                writer.writerow([spreadsheet_text(_one_line(cell))])
            else:
                buffer.write(
                    ",".join(cell.rounded()) if isinstance(cell, NumberWithError) else str(cell)
                )
    return buffer.getvalue() + "\n"


def _markdown_cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return str(cell)
    return _MARKDOWN_SIGNS.sub(lambda sign: "\\" + sign[0], _one_line(cell))


def as_markdown(rows: list[Row]) -> str:
    headings, *body = _padded_cells(rows, _markdown_cell)
    rules = [
        "-" * max(len(name), 2) if is_text else "-" * max(len(name) - 1, 1) + ":"
        for name, is_text in zip(headings, _text_columns(rows), strict=True)
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in [headings, rules, *body])


def _latex_cell(cell: Any) -> str:
    if isinstance(cell, str):
        return "".join(_LATEX.get(sign, sign) for sign in _one_line(cell))
    if isinstance(cell, bool) or not str(cell):
        return str(cell)
    # 1.5e+07 becomes 1.5 \times 10^{7}.
    formula = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", str(cell))
    return "$" + formula.replace("±", r"\pm").replace("inf", r"\infty") + "$"


def as_latex(rows: list[Row]) -> str:
    """A `tabular` that needs no package."""
    headings, *body = (" & ".join(line) + r" \\" for line in _padded_cells(rows, _latex_cell))
    columns = "".join("l" if is_text else "r" for is_text in _text_columns(rows))
    rule = r"\hline"
    lines = [rf"\begin{{tabular}}{{{columns}}}", rule, headings, rule, *body, rule]
    return "\n".join([*lines, r"\end{tabular}", ""])


FORMATS = {"text": as_text, "csv": as_csv, "markdown": as_markdown, "latex": as_latex}
