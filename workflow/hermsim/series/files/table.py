"""Rows of cells as a table: its headings, its body, and the kind of each column."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from hermsim.series.files.cells import Row, decimal_mark, is_missing, is_number, is_value, numbers
from hermsim.series.files.headings import Headings, columns_and_values, find_headings
from hermsim_core.checks import InputError, warn

# The kinds of the columns and the decimal mark are judged from at most this many rows.
_SAMPLE = 2000
# A column is of numbers if at least this share of its cells are. The others are then errors.
_MOSTLY = 0.8
# The first row of values is sought among this many rows.
_MOST_ROWS_ABOVE = 10_000
# A series may be written along one line, below a line of headings.
MOST_LINES_OF_ONE_SERIES = 2
# In columns of fixed width, stars or a minus sign may fill the space between two numbers.
_JOINED_FIELDS = re.compile(r"[-+\d.*]*(\d\*\*|\*\*[-\d]|\d-\d)[-+\d.*]*")


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "date" if is_value(cell) else "text"


def _sample(rows: Sequence[Row]) -> Sequence[Row]:
    return rows[:: len(rows) // _SAMPLE + 1]


def _kinds(rows: list[Row]) -> list[str]:
    """The usual kind of cell in each column."""
    sample = _sample(rows)
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    columns = itertools.zip_longest(*(row.cells[:width] for row in sample), fillvalue="")
    found = []
    for column in columns:
        counts = Counter(map(_kind, column))
        del counts["missing"]
        found.append(counts.most_common(1)[0][0] if counts else "missing")
    return found


def _is_data(row: Row, kinds: list[str]) -> bool:
    """Whether a row has values in the columns of numbers and dates, and no words there."""
    cells = itertools.zip_longest(row.cells[: len(kinds)], kinds, fillvalue="")
    own = [(_kind(cell), usual) for cell, usual in cells if usual in ("number", "date")]
    if len(row.cells) == 1 and len(kinds) > 1:
        return False
    # A row of totals has no date.
    if any(usual == "date" and kind not in ("date", "number") for kind, usual in own):
        return False
    has_words = any(kind == "text" or (kind, usual) == ("date", "number") for kind, usual in own)
    return not has_words and any(kind != "missing" for kind, _ in own)


def _is_typo(row: Row, kinds: list[str]) -> bool:
    """Whether a row beside the body has a date or a count like the body's, but a bad value."""
    if len(row.cells) != len(kinds) or len(kinds) == 1:
        return False
    return kinds[0] in ("number", "date") and _kind(row.cells[0]) == kinds[0]


def _has_joined_fields(row: Row, kinds: list[str]) -> bool:
    """Whether a row is short of cells because two numbers have run together."""
    if len(row.cells) >= len(kinds) or any(re.search(r"[^\W\d]{3}", cell) for cell in row.cells):
        return False
    # A title may be a range of years.
    if len(row.cells) == 1 and "*" not in row.cells[0]:
        return False
    pairs = zip(row.cells, kinds, strict=False)
    return any(kind == "number" and _JOINED_FIELDS.fullmatch(cell) for cell, kind in pairs)


def _is_damaged(rows: list[Row], at: int, kinds: list[str]) -> bool:
    """Whether the row just above the body is a faulty row of values, and no heading."""
    row = rows[at]
    if _is_typo(row, kinds) or _has_joined_fields(row, kinds):
        return True
    follows_headings = at > 0 and len(rows[at - 1].cells) == len(kinds)
    if not follows_headings or len(row.cells) < max(2, len(kinds) - 1):
        return False
    if kinds[0] == "text":  # such as the name of a group
        return bool(row.cells[0]) and row.cells[0] == rows[at + 1].cells[0]
    return kinds[0] in ("number", "date") and _kind(row.cells[0]) == kinds[0]


def _is_numbered_heading(row: Row, body: Sequence[Row]) -> bool:
    """Whether a row is 0, 1, 2 and so on, with which pandas heads unnamed columns."""
    cells = row.cells[1:] if row.cells[:1] == [""] else row.cells
    is_count = cells == [str(n) for n in range(len(cells))]
    return is_count and (len(cells) > 1 or row.cells[0] == "") and not body[0].cells[-1].isdigit()


def _body(rows: list[Row], kinds: list[str]) -> tuple[list[Row], list[Row]]:
    """Split the rows into those above the values and those of the values. Footnotes are dropped."""
    flags = (_is_data(row, kinds) for row in rows[:_MOST_ROWS_ABOVE])
    first = next((n for n, is_data in enumerate(flags) if is_data), None)
    if first is None:
        raise InputError("No column of numbers was found. If there is one, try --separator.")
    if first == 0 and len(rows) > 1 and _is_numbered_heading(rows[0], rows[1:]):
        first = 1
    while first and _is_damaged(rows, first - 1, kinds):
        first -= 1
    last = len(rows)
    while not (_is_data(rows[last - 1], kinds) or _is_typo(rows[last - 1], kinds)):
        last -= 1
    for row in rows[last:]:
        if any(map(is_number, row.cells)):
            warn(f"Line {row.line}, below the table, was left out: {' '.join(row.cells)[:60]!r}.")
    above = [row for row in rows[:first] if not all(map(is_missing, row.cells))]
    if len(kinds) == 1 and len(above) > 1 and any(map(is_number, above[-1].cells[0].split())):
        warn(f"Line {above[-1].line}, {above[-1].cells[0]!r}, is taken as a heading and no value.")
    # Files that were joined repeat their headings.
    repeats = [row.cells for row in above]
    return above, [row for row in rows[first:last] if row.cells not in repeats]


def _check_widths(body: list[Row], kinds: list[str]) -> None:
    width = len(kinds)
    for row in body:
        if len(row.cells) > width and any(row.cells[width:]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, and most have {width}. Correct it, "
                "or say how the file is written with --separator and --decimal."
            )
        # The later values of such a row would fall into the wrong columns.
        if _has_joined_fields(row, kinds):
            raise InputError(
                f"Line {row.line}, {' '.join(row.cells)[:60]!r}, has values that run together. "
                "Put a space between them."
            )


def _warn_if_wrapped(body: list[Row], width: int) -> None:
    """Warn if numbers with no headings may be one series that flows on from line to line."""
    if len(body[-1].cells) < width and all(len(row.cells) == width for row in body[:-1]):
        warn(
            f"Each of the {width} columns is taken as a series, but the last line is short. If "
            "the values are one series that runs on from line to line, write them as one column."
        )


def _column(
    cells: list[str], lines: list[int], name: str, decimal: str, is_used: bool
) -> pd.Series:
    """The cells as numbers, or else as text. A stray word among numbers in use is an error."""
    first_kinds = list(map(_kind, cells[:20]))
    if first_kinds.count("date") < len(first_kinds) / 2:
        values, others = numbers(cells, decimal)
        if not others:
            return pd.Series(values)
        if is_used and len(others) <= (1 - _MOSTLY) * len(cells):
            raise InputError(
                f"Line {lines[others[0]]} has {cells[others[0]]!r} in the column {name!r}, which "
                "is not a number. Correct it, or choose other columns with --column."
            )
    return pd.Series([None if is_missing(cell) else cell for cell in cells], dtype=object)


def as_table(
    rows: list[Row],
    decimal: str | None,
    separator: str | None,
    wanted: Sequence[str] = (),
    by: Sequence[str] = (),
) -> tuple[pd.DataFrame, Headings]:
    """The rows as a table with columns of numbers and of text, and its headings.

    The columns in `by` are labels, and stay as they were written.
    """
    if len(rows) <= MOST_LINES_OF_ONE_SERIES and len(rows[-1].cells) > 2:
        rows = [Row(rows[-1].line, [cell]) for cell in rows[-1].cells]
    kinds = _kinds(rows)
    above, body = _body(rows, kinds)
    if above and len(kinds) > 1 and all(above[-1].cells):
        # A column that ends early may be cut off from most rows.
        kinds += ["number"] * (len(above[-1].cells) - len(kinds))
    _check_widths(body, kinds)
    if not above and set(kinds) == {"number"}:
        _warn_if_wrapped(body, len(kinds))
    if decimal is None:
        sampled = itertools.zip_longest(*(row.cells for row in _sample(body)), fillvalue="")
        columns = [cells for cells, kind in zip(sampled, kinds, strict=False) if kind == "number"]
        decimal = decimal_mark(columns, separator)

    headings = find_headings(above, kinds)
    labels = columns_and_values(by, headings)
    used = {name for each in wanted for name in headings.matching(each)}
    lines = [row.line for row in body]
    table = {}
    for n, name in enumerate(headings.names):
        cells = [row.cells[n] if n < len(row.cells) else "" for row in body]
        if name in labels:
            table[name] = pd.Series(cells, dtype=object)
        elif not all(map(is_missing, cells)):
            table[name] = _column(cells, lines, name, decimal, is_used=not wanted or name in used)
    return pd.DataFrame(table), Headings(list(table), headings.other_names)
