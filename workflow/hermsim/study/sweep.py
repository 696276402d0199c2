"""The dimensions that the lists in a study's tables make."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hermsim.study.tables import as_list, require_distinct, require_entries
from hermsim_core.checks import InputError

MAX_POINTS = 100_000
MAX_ENTRIES = 1000  # of a dimension that several tables make


@dataclass(frozen=True)
class Sweep:
    """Values at each combination of labels, with the last dimension varying fastest."""

    dims: dict[str, list[Any]]
    values: list[Any]
    spec: Any  # the table or tables that give this sweep, with defaults filled in

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))


def limit_points(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(
            f"The sweep has {count:,} points, and the limit is {MAX_POINTS:,}. Shorten the lists, "
            "or split the study."
        )


def swept(options: Mapping[str, Any], keys: Iterable[str]) -> dict[str, list[Any]]:
    """The options that are lists, in the order of `keys`."""
    lists = {key: as_list(options.get(key)) for key in keys}
    return {key: entries for key, entries in lists.items() if entries is not None}


def _written(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _text_label(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value)) or "none"
    return str(value)


def _labels(values: list[Any]) -> list[Any]:
    """The labels of a dimension: the values if all are numbers, and otherwise their texts."""
    if all(isinstance(value, int | float) for value in values):
        return values
    return list(map(_text_label, values))


def expand(
    make: Callable[..., Any],
    options_of: Callable[[Any], Mapping[str, Any]],
    options: Mapping[str, Any],
    lists: Mapping[str, list[Any]],
) -> Sweep:
    """The values that `make` gives for each combination of the lists."""
    for key, entries in lists.items():
        require_entries(key, entries)
    limit_points(math.prod(map(len, lists.values())))
    values = []
    for combination in itertools.product(*lists.values()):
        chosen = dict(zip(lists, combination, strict=True))
        values.append(make(**{**options, **chosen}))

    # Labels are read back from the values, so that 1e3 and 1000 are one label.
    spec = {key: _written(value) for key, value in options_of(values[0]).items()}
    dims = {}
    stride = len(values)
    for key, entries in lists.items():
        stride //= len(entries)
        along = [options_of(value)[key] for value in values[: stride * len(entries) : stride]]
        require_distinct(key, along)
        spec[key] = [_written(each) for each in along]
        dims[key] = _labels(along)
    return Sweep(dims, values, spec)


def each_table(dim: str, tables: list[Any], parse: Callable[[Any], Sweep]) -> list[Sweep]:
    """The sweeps of several tables, which are to make the dimension `dim`."""
    require_entries(dim, tables)
    sweeps = []
    count = 0
    for table in tables:
        sweeps.append(parse(table))
        count += len(sweeps[-1].values)
        limit_points(count)
    return sweeps


def joined(
    dim: str, labels: list[str], sweeps: list[Sweep], shared: Mapping[str, list[Any]] = {}
) -> Sweep:
    """Several tables' sweeps, one after another along `dim`."""
    require_distinct(dim, labels)
    values = [value for sweep in sweeps for value in sweep.values]
    return Sweep({dim: labels, **shared}, values, [sweep.spec for sweep in sweeps])


def limit_entries(what: str, count: int) -> None:
    if count > MAX_ENTRIES:
        raise InputError(
            f"There are {count:,} {what}, and the limit is {MAX_ENTRIES:,}. Give fewer."
        )
