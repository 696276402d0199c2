"""Cells of text as numbers, however a spreadsheet or a person has spelt them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hermsim.series.dates import is_date_like
from hermsim_core.checks import InputError, warn
from hermsim_core.support.arrays import Floats

MISSING = {"", "na", "n/a", "n.a.", "nd", "nan", "null", "none", "?", ":", "\u2013", "\u2014"}
# Publishers fill an empty field with dots or dashes, and Fortran one that overflows with stars.
_FILLER = re.compile(r"\.+|-+|\*+")
# What a spreadsheet shows where a formula has no value.
ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_DECORATION = re.compile(r"""^'|^="|"$| ?[$€£¥%] ?""")
_GROUP_MARK = re.compile(r"(?<=\d)[ '_](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_INDIAN = re.compile(r"[+-]?\d\d?(,\d\d)+,\d{3}")
# With this many values of three decimals and none of fewer, no zeros have been trimmed.
_ENOUGH_TO_TELL = 10


class Row(NamedTuple):
    line: int  # from 1, as an editor counts
    cells: list[str]


def bare(cell: str) -> str:
    """The cell without a currency or spaces between thousands, and with (5) and 5- as -5."""
    text = _GROUP_MARK.sub("", _DECORATION.sub("", cell.translate(_PLAIN)))
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or cell.lower() in ERRORS or bool(_FILLER.fullmatch(cell))


def is_number(cell: str) -> bool:
    text = bare(cell)
    if not _NUMBER.fullmatch(text):
        return False
    return any(_value(text, decimal) is not None for decimal in ".,")


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a date, and so could be data and not a heading."""
    return is_number(cell) or (len(cell) < 40 and is_date_like(cell) and cell.count(",") < 2)


def _value(text: str, decimal: str) -> float | None:
    """The number with this decimal mark, or None. The other mark may only group thousands."""
    other = "," if decimal == "." else "."
    whole, point, fraction = text.partition(decimal)
    if other in whole and (_GROUPED[other].fullmatch(whole) or _INDIAN.fullmatch(whole)):
        whole = whole.replace(other, "")
    if other in whole + fraction:
        return None
    try:
        return float(f"{whole}{point and '.'}{fraction}".lower().replace("d", "e"))
    except ValueError:
        return None


def _resolve_ambiguous_mark(texts: list[str], mark: str, separator: str | None) -> str:
    """The decimal mark of a column in which each `mark` is followed by three digits."""
    other = "," if mark == "." else "."
    marked = [text for text in texts if mark in text]
    digits = [len(text.lstrip("+-")) for text in texts if mark not in text]
    remedy = "Add --decimal . or --decimal , to say which mark is the decimal one."
    if not digits:
        usual = "," if separator != "," and mark == "," else "."
        if mark == "," or separator == ";":
            warn(
                f"{marked[0]!r} is read as {_value(marked[0], usual):g}. H does not depend on "
                f"that, but the mean does. {remedy}"
            )
        return usual
    if max(digits) != 3:  # the values with no mark are not just below a thousand
        return mark
    if len(marked) >= _ENOUGH_TO_TELL:
        return other
    raise InputError(f"{marked[0]!r} may have a decimal mark or a separator of thousands. {remedy}")


def decimal_mark(columns: Sequence[Sequence[str]], separator: str | None) -> str:
    """The decimal mark, point or comma, with which more of the cells are numbers."""
    texts = [[text for text in map(bare, cells) if _NUMBER.fullmatch(text)] for cells in columns]
    every = [text for column in texts for text in column]
    failures = {mark: sum(_value(text, mark) is None for text in every) for mark in ".,"}
    if failures["."] != failures[","]:
        return min(failures, key=failures.__getitem__)
    for mark in ",.":
        for column in texts:
            if any(mark in text for text in column):
                return _resolve_ambiguous_mark(column, mark, separator)
    return "."


def numbers(cells: Sequence[str], decimal: str) -> tuple[Floats, list[int]]:
    """The values, and the places of the cells that are neither numbers nor missing."""
    if decimal == ".":
        try:
            return np.array(cells, float), []
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    others = []
    for n, cell in enumerate(cells):
        if not is_missing(cell):
            text = bare(cell)
            value = _value(text, decimal) if _NUMBER.fullmatch(text) else None
            if value is None:
                others.append(n)
            else:
                values[n] = value
    return values, others
