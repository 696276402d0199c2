"""Turning what users give into numbers and flags, or saying why that cannot be done."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.support.limits import MARGIN
from hermsim_core.support.messages import show, suggest

# 1 - 1e-9 must itself be allowed, though its distance from 1 rounds to a little less.
LEAST_DISTANCE = 0.999 * MARGIN


class ListForNumber(InputError):
    """A list was given where one number is expected."""


def settle(frozen: Any, **fields: Any) -> None:
    """Give a frozen value its checked fields, while it is being made."""
    vars(frozen).update(fields)


def _number(name: str, value: Any) -> Any:
    # The checks below take a good part of the time of a short path, so the usual case skips them.
    if type(value) is int or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        if re.fullmatch(r"\s*[+-]?\d+,\d+\s*", value):
            fixed = value.strip().replace(",", ".")
            raise InputError(f"{name} = {show(value)} has a decimal comma. Write {fixed}.")
        raise InputError(f"{name} = {show(value)} is not a number. Write one without quotes.")
    if isinstance(value, list | tuple | range | np.ndarray):
        raise ListForNumber(f"{name} = {show(value)} is not a number. Give one number.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} = {show(value)} is not a number. Give one number.")
    # A huge integer is finite, but `isfinite` would overflow on it.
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


def in_open_interval(name: str, value: Any, low: float, high: float, why: str = "") -> float:
    """`value` as a float strictly between `low` and `high`."""
    number = _number(name, value)
    if not low < number < high:
        raise InputError(
            f"{name} = {show(value)} is out of range{why}. "
            f"Give a number strictly between {low:g} and {high:g}."
        )
    return float(number)


def in_closed_interval(name: str, value: Any, low: float = -1e100, high: float = 1e100) -> float:
    """`value` as a float from `low` to `high`, with both ends allowed."""
    number = _number(name, value)
    if not low <= number <= high:
        raise InputError(
            f"{name} = {show(value)} is out of range. Give a number from {low:g} to {high:g}."
        )
    return float(number)


def exponent(name: str, value: Any, low: float, high: float, why: str = "") -> float:
    """Like `in_open_interval`, and at least `MARGIN` from both ends."""
    number = in_open_interval(name, value, low, high, why)
    if min(number - low, high - number) < LEAST_DISTANCE:
        raise InputError(
            f"{name} = {show(value)} is too close to an end of ({low:g}, {high:g}) to compute "
            f"with. Stay at least {MARGIN:g} inside."
        )
    return number


def flag(name: str, value: Any) -> bool:
    """`value` as true or false. Numbers and text do not count."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {show(value)} is not true or false. Give one, without quotes.")
    return bool(value)


def one_of(name: str, value: Any, known: Iterable[str]) -> str:
    """`value`, if it is one of the known words."""
    words = list(known)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name} = {show(value)} is not known. {suggest(value, words)}")
    return value
