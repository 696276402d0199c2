"""Reading TOML files as people really save them."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from hermsim.text_files import (
    as_western,
    has_backslash_in_a_letter,
    is_another_script,
    lines_of_text,
)
from hermsim_core.checks import InputError, warn
from hermsim_core.support.messages import show, size_text

MAX_FILE_SIZE = 10**6
# Of lists and tables within each other. Each part of a dotted key is a table too.
MAX_DEPTH = 32

# A string that is never closed runs to the end, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r"""
    "{3} (?:\\.|.)*? (?:"{3,5}|\Z)
    | '{3} .*? (?:'{3,5}|\Z)
    | " (?:\\[^\n]|[^"\\\n])*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*
    """,
    re.VERBOSE | re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++){{{MAX_DEPTH}}}")


def _readable(text: str) -> str:
    if is_another_script(text):
        warn("The file is not UTF-8, so its title or labels may be garbled. Save it as UTF-8.")
    return as_western(text)


def _diagnosis(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The parser's error, with the line at fault and a guess at the remedy."""
    where = re.search(r"line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    as_saved = lines[min(int(where[1]), len(lines)) - 1 if where else -1]
    line = as_western(as_saved).strip()
    code = line.partition("#")[0]
    if has_backslash_in_a_letter(as_saved.partition("#")[0]):
        remedy = "In the file's code page, a letter may hold a backslash. Save it as UTF-8."
    elif re.search(r"=\s*[+-]?\d{1,3}(,\d{3})+\s*$", code) and not re.search(r"=\s*0,", code):
        remedy = "That is a decimal comma or a thousands separator. Write 1.5 or 1500."
    elif re.search(r"=\s*[+-]?\d+,\d|\b0,\d", code):
        remedy = "That looks like a decimal comma. Write a point, as in 0.7."
    elif re.search("[\u201c\u201d\u201e\u2018\u2019]", code):
        remedy = 'Replace the curly quotes with straight ones (").'
    elif re.search(r"\b(True|False|TRUE|FALSE)\b", code):
        remedy = "Write true and false in lower case."
    elif re.search(r"\d\s*(\^|\*\*)", code):
        remedy = "Write the number out, as in 1024."
    elif re.search(r"[=\[,]\s*\.\d", code):
        remedy = "Write a 0 before the point, as in 0.7."
    else:
        remedy = 'Each line is key = value, with text in "quotes" and lists in [brackets].'
    return f"{error}: {show(line)}. {remedy}"


def _line_of_a_long_key(text: str) -> int | None:
    """Where a key has too many parts. The parser's time grows with the square of their number."""
    # A string may be a part of a key, so a word stands in for it. Its line breaks are kept.
    code = _STRING_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    key = _LONG_KEY.search(code)
    return None if key is None else code.count("\n", 0, key.start()) + 1


def _depth(content: dict[str, Any]) -> int:
    """The most lists and tables that lie within each other."""
    depth = 0
    level: list[Any] = list(content.values())
    while nested := [each for each in level if isinstance(each, dict | list)]:
        depth += 1
        level = []
        for each in nested:
            level.extend(each.values() if isinstance(each, dict) else each)
    return depth


def _parsed(text: str, path: str | os.PathLike[str]) -> dict[str, Any]:
    if line := _line_of_a_long_key(text):
        raise InputError(
            f"{path} has a dotted key of more than {MAX_DEPTH} parts on line {line}. Write a short "
            "one, such as process.hurst."
        )
    too_deep = InputError(
        f"{path} has lists or tables nested more than {MAX_DEPTH} deep. Remove the extra brackets."
    )
    try:
        content = tomllib.loads(_readable(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML. {_diagnosis(text, error)}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:  # Python refuses to read integers of thousands of digits
        raise InputError(f"{path} has a number with thousands of digits. Shorten it.") from None
    if _depth(content) > MAX_DEPTH:
        raise too_deep
    return content


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a TOML file. Any fault raises an `InputError` that names the file."""
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_FILE_SIZE:
        limit = size_text(MAX_FILE_SIZE)
        raise InputError(f"{path} is larger than the limit of {limit}. Is it the right file?")
    try:
        text = lines_of_text(raw)
    except ValueError:
        raise InputError(f"{path} cannot be read as TOML text. Save it as plain UTF-8.") from None
    return _parsed(text, path)
