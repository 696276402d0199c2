"""Pieces of the sentences that errors and warnings are made of."""

import difflib
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

_LONGEST_TEXT = 80
_MOST_ENTRIES = 10


def show(value: Any) -> str:
    """A value as a message quotes it: plain, and cut short if long."""
    shortener = reprlib.Repr()
    shortener.maxlist = _MOST_ENTRIES
    shortener.maxtuple = _MOST_ENTRIES
    shortener.maxstring = _LONGEST_TEXT
    if isinstance(value, np.generic):
        value = value.item()
    try:
        return shortener.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "a huge number"


def suggest(word: Any, known: Iterable[str]) -> str:
    """The remedy for a word that is not among the known ones."""
    options = list(known)
    if not options:
        return "Remove it."
    choice = f"Choose from: {', '.join(options)}."
    near = difflib.get_close_matches(str(word).lower()[:_LONGEST_TEXT], options, n=1)
    if near:
        return f"Did you mean {near[0]!r}? {choice}"
    return choice


def size_text(size: float) -> str:
    """A number of bytes, for people."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:  # anything larger would round to four digits
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def one_line(error: BaseException) -> str:
    """An error's message, without the debugging dump that some libraries append."""
    first_paragraph = str(error).split("\n\n")[0]
    return " ".join(first_paragraph.split())[:600]


def explain(error: BaseException) -> str:
    """An error's kind and message, in one line."""
    return f"{type(error).__name__}: {one_line(error)}"
