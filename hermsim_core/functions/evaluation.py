"""Running a function on many paths, where a failure spoils only its own path."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hermsim_core.functions.calls import Call, Facts
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import explain, show

# The key of a result that is a plain number.
PLAIN = ""
# An interval may be open at one end. Any other infinite result is a failure.
_MAY_BE_INFINITE = ("low", "high")


def _numbers(result: Any, count: int | None) -> dict[str, Any]:
    """A result as numbers by key: one each, or `count` each from a batch."""
    entries = dict(result) if isinstance(result, Mapping) else {PLAIN: result}
    numbers: dict[str, Any] = {}
    for key, value in entries.items():
        if not isinstance(key, str):
            raise TypeError(f"the key {show(key)} is not text")
        if count is None and np.size(value) == 1 and value is not None:
            numbers[key] = float(np.asarray(value).item())
        elif count is not None and np.shape(value) == (count,) and np.isrealobj(value):
            numbers[key] = np.asarray(value, float)
        else:
            due = "a number" if count is None else f"a number for each of {count} paths"
            raise TypeError(f"it gave {show(value)}, which is not {due}")
    return numbers


class Evaluated:
    """A function's results: a column for each key, with NaN where it failed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.columns: dict[str, Floats] = {}
        self.cause: str | None = None  # of the first failure that has one

    def fail(self, cause: str) -> None:
        self.cause = self.cause or cause

    def column(self, key: str) -> Floats:
        """All NaN, if no path gave this key."""
        if key not in self.columns:
            return np.full(self.count, np.nan)
        values = self.columns[key]
        return values if key in _MAY_BE_INFINITE else np.where(np.isinf(values), np.nan, values)

    def add(self, rows: int | list[int], result: Any) -> None:
        for key, values in _numbers(result, None if isinstance(rows, int) else len(rows)).items():
            if key not in self.columns:
                self.columns[key] = np.full(self.count, np.nan)
            self.columns[key][rows] = values


def whole_rows(paths: Floats, found: Evaluated) -> list[int]:
    """The rows that have no NaN. No number may come from the others."""
    is_whole = np.isfinite(paths).all(axis=1)
    if not is_whole.all():
        found.fail("the path has NaN, as when a solution blows up")
    rows: list[int] = np.flatnonzero(is_whole).tolist()
    return rows


def evaluate(call: Call, paths: Floats, setting: Facts, batch: bool = False) -> Evaluated:
    """The results for each row of `paths`."""
    found = Evaluated(len(paths))
    rows = whole_rows(paths, found)

    def attempt(some: int | list[int]) -> bool:
        try:
            found.add(some, call(paths, setting, some))
        except Exception as error:
            found.fail(explain(error))
            return False
        return True

    if not rows or (batch and attempt(rows)):
        return found
    # A batch that fails is taken apart, so that no result depends on the size of a chunk.
    for row in rows:
        attempt([row] if batch else row)
    return found
