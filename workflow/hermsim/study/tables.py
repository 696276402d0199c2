"""Checks that all tables of a study or cluster file share."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.support.messages import show, suggest

_TOP = "at the top, before the first table"
# Where a study's keys belong, for when one is found in another table.
HOMES = {
    **dict.fromkeys(["seed", "replicates", "title", "independent"], _TOP),
    **dict.fromkeys(["order", "hurst", "h", "normalize"], "in [process]"),
    **dict.fromkeys(["steps", "t_max", "dt"], "in [grid]"),
    **dict.fromkeys(["paths", "estimators", "statistics", "sizes"], "in [record]"),
}
_LONGEST_LABEL = 200


def table(
    name: str, value: Any, keys: Sequence[str], elsewhere: Mapping[str, str] = {}
) -> dict[str, Any]:
    """`value` as a table with only these keys. `elsewhere` says where other keys belong."""
    if not isinstance(value, Mapping):
        raise InputError(
            f"{name} = {show(value)} is not a table. Give one with the keys {', '.join(keys)}."
        )
    for key, entry in value.items():
        if key not in keys:
            remedy = f"It belongs {elsewhere[key]}." if key in elsewhere else suggest(key, keys)
            raise InputError(f"{key} = {show(entry)} is not a key of {name}. {remedy}")
    return dict(value)


def as_list(value: Any) -> list[Any] | None:
    """The entries of a list, tuple, range or array, or None for any other value."""
    if isinstance(value, np.ndarray) and value.ndim:
        return list(value.tolist())
    # A range may be astronomically long. One entry past every limit is enough to refuse it.
    return list(value[: 10**6]) if isinstance(value, list | tuple | range) else None


def require_entries(key: str, values: Sequence[Any]) -> None:
    if not values:
        raise InputError(f"{key} = [] is empty. Give at least one entry.")


def require_distinct(key: str, values: Sequence[Any]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{key} = {show(list(values))} repeats {show(value)}. List it once.")
        seen.add(value)


def reject_decimal_commas(key: str, values: Sequence[Any]) -> None:
    """TOML reads [0,6, 0,7] as four integers. None of the lists that hold fractions allow 0."""
    for first, second in itertools.pairwise(values):
        if type(first) is type(second) is int and first == 0:
            raise InputError(
                f"{key} = {show(list(values))} seems to use a decimal comma. Write 0.{second}."
            )


def is_storable(value: Any) -> bool:
    """Whether a store's JSON holds this value, and gives back an equal one."""
    if isinstance(value, float):
        return not math.isnan(value)
    return isinstance(value, str | int | None)


def storable(key: str, value: Any) -> Any:
    """An option of the user's own code, as a plain value."""
    plain = value.item() if isinstance(value, np.generic) else value
    if not is_storable(plain):
        raise InputError(f"{key} = {show(value)} cannot be stored. Give a number or text.")
    return plain


def checked_label(label: Any) -> str:
    if not isinstance(label, str) or not 0 < len(label) <= _LONGEST_LABEL:
        raise InputError(
            f"label = {show(label)} is not allowed. Give 1 to {_LONGEST_LABEL} characters of text."
        )
    return label
