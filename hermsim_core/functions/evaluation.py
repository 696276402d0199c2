"""Running a function on many paths, where a failure spoils only its own path."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.functions.calls import Call, Facts
from hermsim_core.support.arrays import Floats, is_masked, masked_as_nan
from hermsim_core.support.messages import explain, show

# The key of a result that is a plain number.
PLAIN = ""
# An interval may be open at one end. Any other infinite result is a failure.
_MAY_BE_INFINITE = ("low", "high")
MASKED = "it gave a masked value"


class UnfitResult(InputError):
    """A fault of the function itself, and not of one path. It ends the computation."""


def _numbers(value: Any, count: int | None) -> float | Floats:
    """One key of a result as a number, or as `count` numbers from a batch."""
    if count is None and np.size(value) == 1 and value is not None:
        return float(np.asarray(value).item())
    if count is not None and np.shape(value) == (count,) and np.isrealobj(value):
        return np.asarray(value, float)
    due = "a number" if count is None else f"a number for each of {count} paths"
    raise TypeError(f"it gave {show(value)}, which is not {due}")


class Evaluated:
    """A function's results: a column for each key, with NaN where it failed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.columns: dict[str, Floats] = {}
        self.cause: str | None = None  # of the first failure that has one

    def fail(self, cause: str) -> None:
        """Record the cause of a failure, unless an earlier cause is recorded."""
        self.cause = self.cause or cause

    def column(self, key: str) -> Floats:
        """The values of one key for every path, with NaN where a path failed or lacks the key."""
        if key not in self.columns:
            return np.full(self.count, np.nan)
        values = self.columns[key]
        return values if key in _MAY_BE_INFINITE else np.where(np.isinf(values), np.nan, values)

    def add(self, rows: int | list[int], result: Any) -> None:
        """Enter the result for one row or for a batch. If any key is unfit, none is entered."""
        count = None if isinstance(rows, int) else len(rows)
        entries = dict(result) if isinstance(result, Mapping) else {PLAIN: result}
        numbers = {}
        for key, value in entries.items():
            if not isinstance(key, str):
                raise TypeError(f"the key {show(key)} is not text")
            numbers[key] = _numbers(masked_as_nan(value), count)
        if any(map(is_masked, entries.values())):
            self.fail(MASKED)
        for key, values in numbers.items():
            if key not in self.columns:
                self.columns[key] = np.full(self.count, np.nan)
            self.columns[key][rows] = values


def whole_rows(paths: Floats, found: Evaluated) -> list[int]:
    """The numbers of the paths that are finite throughout. The others count as failures."""
    is_whole = np.isfinite(paths).all(axis=1)
    if not is_whole.all():
        found.fail("the path has NaN, as when a solution blows up")
    rows: list[int] = np.flatnonzero(is_whole).tolist()
    return rows


def try_batch_then_rows(
    compute: Callable[[Any], None], rows: list[int], batch: bool, fail: Callable[[str], None]
) -> None:
    """Call `compute` on these rows, and `fail` with the cause of each error that it raises.

    With `batch` it is given a list of rows, and otherwise one row at a time. A batch that fails is
    taken apart, so that no result depends on the size of a chunk.
    """

    def attempt(some: int | list[int]) -> bool:
        try:
            compute(some)
        except UnfitResult:
            raise
        except Exception as error:
            fail(explain(error))
            return False
        return True

    if not rows or (batch and attempt(rows)):
        return
    for row in rows:
        attempt([row] if batch else row)


def evaluate(call: Call, paths: Floats, setting: Facts, batch: bool = False) -> Evaluated:
    """The results for each row of `paths`."""
    found = Evaluated(len(paths))

    def compute(rows: int | list[int]) -> None:
        found.add(rows, call(paths, setting, rows))

    try_batch_then_rows(compute, whole_rows(paths, found), batch, found.fail)
    return found
