"""Splitting the text of a file into rows of cells, or refusing text that is no table."""

import csv
import re
from collections import Counter

from hermsim.series.files.cells import ERRORS, Row, is_missing, is_number, is_value
from hermsim.series.files.table import MOST_LINES_OF_ONE_SERIES
from hermsim_core.checks import InputError

_VALUE = r"\s*([-+]?[\d.]+([eE][-+]?\d+)?L?|NA|nan)"
_CODE = re.compile(
    # An assignment in R, and a row that R printed.
    r"""\s*["'`]?[\w.$]+["'`]?\s*<-(\s|[a-z]+\(|$)"""
    r"|\s*\[1\]\s+\S+\s+\S"
    # The start of a list of values, in most languages.
    rf"|\s*([\w.]+\s*=\s*)?([\w.]+\(|[\[{{])[(\[]*({_VALUE}[\s,]){{2}}{_VALUE}"
    # JSON and markup.
    r"""|\s*\[?\s*\{\s*"[^"]*"\s*:"""
    r"""|\s*\["[^"]*",.*,"""
    r"|\s*<(\?xml|!doctype|html|table)",
    re.IGNORECASE,
)
_LINES_CHECKED = 200

SPACES = " "
# In the order in which they are believed, as a comma or a space may also be part of a value.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_COMMENT = re.compile(r'\s*("?#|%|//)')
_TRAILING_COMMENT = re.compile(r"""\s+#\s[^"]*$""")
# Each separator is tried on at most this many lines.
_SAMPLE = 200
# A remark in quotes may have a few lines.
_MOST_LINES_A_ROW = 6
_MANY_COLUMNS = 1000


def _open_brackets(text: str) -> int:
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))


def _wrapped_list_start(lines: list[str]) -> int | None:
    """The line that opens a bracket around the whole text, if values flow on from line to line.

    A matrix in brackets, or a list with one value to a line, is a table all the same.
    """
    first_lines = lines[: min(len(lines) // 2, _LINES_CHECKED)]
    middle = lines[len(lines) // 2].strip()
    if not middle.endswith(",") or middle.count(",") < 2:
        return None
    if _open_brackets("".join(first_lines)) <= 0:
        return None
    if _open_brackets("".join(lines[-len(first_lines) :])) >= 0:
        return None
    return next(n for n, line in enumerate(first_lines) if _open_brackets(line) > 0)


def _refuse_source_code(numbered: list[tuple[int, str]]) -> None:
    """Refuse text that holds numbers but is no table: a program's source, or what it printed.

    `numbered` has the lines that are not comments, each after its line number.
    """
    lines = [line for _, line in numbered]
    matches = (n for n, line in enumerate(lines[:_LINES_CHECKED]) if _CODE.match(line[:200]))
    found = next(matches, None)
    if found is None:
        found = _wrapped_list_start(lines)
    if found is not None:
        number, line = numbered[found]
        raise InputError(
            f"It is not a table: line {number}, {line.strip()[:40]!r}, looks like code or its "
            "output. Save the data as CSV, as with write.csv in R or to_csv in pandas."
        )


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not line.strip('" ').lower().startswith(tuple(ERRORS))


def _cells(lines: list[str], separator: str | None) -> list[tuple[int, list[str]]]:
    """Each record, with the index of its last line. A quoted cell may have line breaks."""
    if separator is None:
        return [(n, [line.strip().strip('"').strip()]) for n, line in enumerate(lines)]
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num - 1, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        has_quotes = any('"' in line for line in lines[: reader.line_num])
        remedy = "Look for a stray quote." if has_quotes else "Give the right --separator."
        raise InputError(f"The file is not a table: {error}. {remedy}") from None


def _score(sample: list[str], separator: str | None) -> float:
    """The share of lines that have the usual number of cells, and a number among them."""
    try:
        rows = [cells for line in sample for _, cells in _cells([line], separator)]
    except InputError:
        # With the wrong separator a line of very many columns is one cell, too long to be read.
        return 0.0
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if separator is not None and usual == 1:
        return 0.0
    return sum(len(row) == usual and any(map(is_number, row)) for row in rows) / len(sample)


def _counts_rows(cells: list[str]) -> bool:
    """Whether the cells are whole numbers that only rise or only fall, as years do."""
    if not all(re.fullmatch(r"[+-]?\d+", cell) for cell in cells):
        return False
    counts = list(map(int, cells))
    ordered = sorted(set(counts))
    return counts in (ordered, ordered[::-1])


def _is_one_column(sample: list[str], first_lines: list[str]) -> bool:
    """Whether lines such as 12,5 or 1,234.5 are one number each, and not several columns."""
    rows = [line.strip().split(",") for line in sample if is_number(line.strip())]
    firsts = [row[0] for row in rows]
    has_leading_zero = any(re.match(r"0\d", row[-1]) for row in rows)
    if len(set(map(len, rows))) != 1 or "-0" in firsts or has_leading_zero:
        return True
    if _counts_rows(firsts):
        return False
    headings = [line for line in first_lines if not any(map(is_value, line.split(",")))]
    if headings:
        return "," not in headings[-1]
    raise InputError(
        f"A line such as {sample[0].strip()!r} may be several columns, or one number. Add "
        "--separator , for the first, or --separator ';' for the second."
    )


def _values_share(sample: list[str], separator: str) -> float:
    """The share of cells that are wholly a number, or a date with no space in it."""
    cells = [cell for _, row in _cells(sample, separator) for cell in row]
    values = [cell for cell in cells if is_number(cell) or (is_value(cell) and " " not in cell)]
    return len(values) / len(cells)


def _refuse_a_very_wide_table(lines: list[str]) -> None:
    """Refuse a table on which trying each separator would take minutes.

    Such a table is most likely transposed.
    """
    usual = lines[len(lines) // 2]
    if len(usual) <= csv.field_size_limit() or len(lines) <= MOST_LINES_OF_ONE_SERIES:
        return
    for separator in _SEPARATORS:
        columns = len(usual.split(None if separator == SPACES else separator))
        if columns <= _MANY_COLUMNS:
            continue
        raise InputError(
            f"The file has {columns:,} columns, which are too many for its separator to be found. "
            "Each column is a series, so if time runs along the lines, transpose the file. "
            "Otherwise give --separator, or keep only the columns that you need."
        )


def find_separator(lines: list[str], decimal: str | None) -> str | None:
    """The character that separates the cells, or None if there is a single column."""
    _refuse_a_very_wide_table(lines)
    # The middle of a file has no titles and no footnotes.
    middle = lines[len(lines) // 4 : len(lines) - len(lines) // 8]
    sample = middle[:: len(middle) // _SAMPLE + 1]
    scores = {separator: _score(sample, separator) for separator in (*_SEPARATORS, None)}
    if not any(scores.values()):
        return None
    good = [separator for separator, score in scores.items() if score >= 0.8 * max(scores.values())]
    first_words = [line.split()[0] for line in sample]
    if good[0] in (",", SPACES) and SPACES in good and _counts_rows(first_words):
        return SPACES
    if None in good and good[0] == ",":
        return None if decimal == "," or _is_one_column(sample, lines[:20]) else ","
    if None in good and good[0] == SPACES:
        return None  # the spaces are between thousands
    if good[:2] == [",", SPACES] and not any(", " in line for line in sample):
        # In "1990 0,5" a comma would leave a cell that is no value.
        return max(good[:2], key=lambda separator: _values_share(sample, str(separator)))
    return good[0]


def text_rows(
    text: str, separator: str | None, decimal: str | None
) -> tuple[list[Row], str | None]:
    """The rows that are not empty or comments, and what separates their cells."""
    numbered = [
        (n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;|"')
    ]
    if numbered and (stated := re.fullmatch(r'"?sep=(.)"?\s*', numbered[0][1], re.IGNORECASE)):
        separator = separator or stated[1]
        del numbered[0]
    kept = [(n, line) for n, line in numbered if not _is_comment(line)]
    if not kept:
        raise InputError("The file has no data.")
    _refuse_source_code(kept)
    lines = [_TRAILING_COMMENT.sub("", line) if "#" in line else line for _, line in kept]
    separator = separator or find_separator(lines, decimal)
    rows = []
    start = 0
    for end, cells in _cells(lines, separator):
        if end - start >= _MOST_LINES_A_ROW:
            raise InputError(
                f"A quote that opens on line {kept[start][0]} runs to line {kept[end][0]}, and "
                "hides the rows between. Close it or remove it."
            )
        rows.append(Row(kept[start][0], cells))
        start = end + 1

    # NumPy writes its headings as a comment, which is then the last line before the values.
    first = rows[0]
    above = [line for n, line in numbered if n < first.line]
    if above and all(is_value(cell) or is_missing(cell) for cell in first.cells):
        ((_, headings),) = _cells([above[-1].lstrip("#%/ ")], separator)
        if len(headings) == len(first.cells) > 1 and not any(map(is_value, headings)):
            rows.insert(0, Row(first.line - 1, headings))
    return rows, separator
