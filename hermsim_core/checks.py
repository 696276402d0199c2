"""Validation of users' values, and the limits that the package states."""

import contextlib
import difflib
import inspect
import math
import numbers
import os
import re
import reprlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

MAX_ORDER = 16
MAX_GENERALIZED_ORDER = 8
MAX_LEVEL = 40
MAX_STEPS = 2**36
MAX_CELLS = 2**46
MAX_REPLICATES = 10**9
# Closer than this to an end of its range, an exponent's distance from it is mostly rounding.
MARGIN = 1e-9


class InputError(ValueError):
    """A value that hermsim cannot use. The message gives the key, the value and the remedy."""


class HermsimWarning(UserWarning):
    """The base of every warning that hermsim gives."""


class AccuracyWarning(HermsimWarning):
    """The chosen method's paths are far from the true law."""


def warn(message: str, category: type[Warning] = HermsimWarning) -> None:
    """Warn, at the line of the first caller outside hermsim."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0].startswith("hermsim"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """A value as a message quotes it: plain, and cut short if long."""
    shortener = reprlib.Repr()
    shortener.maxlist = shortener.maxtuple = 10
    shortener.maxstring = 80
    try:
        return shortener.repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "a huge number"


def suggest(word: Any, known: Iterable[str]) -> str:
    """The remedy for a word that is not among the known ones."""
    options = list(known)
    near = difflib.get_close_matches(str(word).lower()[:80], options, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}Choose from: {', '.join(options)}." if options else "Remove it."


def _number(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?\d+,\d+\s*", value):
        fixed = value.strip().replace(",", ".")
        raise InputError(f"{name} = {show(value)} has a decimal comma. Write {fixed}.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        remedy = "Write one without quotes." if isinstance(value, str) else "Give one number."
        raise InputError(f"{name} = {show(value)} is not a number. {remedy}")
    if not isinstance(value, numbers.Integral) and not math.isfinite(value):
        raise InputError(f"{name} = {show(value)} is not a finite number. Give a finite one.")
    return value


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`. A float such as 1e3 counts if it is whole."""
    number = _number(name, value)
    if number != int(number) or not low <= number <= high:
        raise InputError(
            f"{name} = {show(value)} is not allowed. Give a whole number from {low:,} to {high:,}."
        )
    return int(number)


def between(name: str, value: Any, low: float, high: float, why: str = "") -> float:
    """`value` as a float strictly between `low` and `high`."""
    number = _number(name, value)
    if not low < number < high:
        raise InputError(
            f"{name} = {show(value)} is out of range{why}. "
            f"Give a number strictly between {low:g} and {high:g}."
        )
    return float(number)


def exponent(name: str, value: Any, low: float, high: float, why: str = "") -> float:
    """Like `between`, and at least `MARGIN` from both ends."""
    number = between(name, value, low, high, why)
    if min(number - low, high - number) < 0.999 * MARGIN:
        raise InputError(
            f"{name} = {show(value)} is too close to an end of ({low:g}, {high:g}) to compute "
            f"with. Stay at least {MARGIN:g} inside."
        )
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {show(value)} is not true or false. Give one, without quotes.")
    return bool(value)


def size_text(size: float) -> str:
    """A number of bytes, for people."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_memory() -> int:
    """Free memory in bytes, within the limit of this job or container if it has one."""
    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError):
        group = Path("/proc/self/cgroup").read_text().rpartition(":")[2].strip().strip(os.sep)
        for folder in (Path(group), *Path(group).parents):
            with contextlib.suppress(OSError, ValueError):
                free = min(free, int(Path("/sys/fs/cgroup", folder, "memory.max").read_text()))
    return free


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs `size` bytes if they are not there."""
    if size > 2**26 and size > (free := available_memory()):
        raise InputError(
            f"{what} needs {size_text(size)} of memory, but {size_text(free)} is available. "
            f"{remedy}"
        )
