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


def _readable(text: str) -> str:
    if is_another_script(text):
        warn("The file is not UTF-8, so its title or labels may be garbled. Save it as UTF-8.")
    return as_western(text)


def _diagnosis(text: str, error: tomllib.TOMLDecodeError) -> str:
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


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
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
        return tomllib.loads(_readable(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML. {_diagnosis(text, error)}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} cannot be read as TOML text. Save it as plain UTF-8.") from None
