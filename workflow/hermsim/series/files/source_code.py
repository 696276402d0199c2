"""Text that holds numbers but is no table: a program's source, or what a program printed."""

import re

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


def refuse_source_code(numbered: list[tuple[int, str]]) -> None:
    """`numbered` has the lines that are not comments, each after its number."""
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
