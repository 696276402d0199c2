"""A study: a sweep of processes and methods, with replicates of each point."""

import copy
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn, Self

from hermsim.study.record import Record, parse_record
from hermsim.study.sweep import HOMES, Sweep, limit_points, method_sweep, process_sweep
from hermsim.study.tables import as_list, table
from hermsim.study.toml_file import read_toml
from hermsim_core.checks import InputError
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Demand, Method
from hermsim_core.processes import Process
from hermsim_core.support.limits import MAX_REPLICATES
from hermsim_core.support.messages import show
from hermsim_core.support.values import whole

_KEYS = ("title", "seed", "replicates", "process", "grid", "method", "record")


def _grid(given: Any) -> Grid:
    options = table("[grid]", {} if given is None else given, ["steps", "t_max"], HOMES)
    for key, value in options.items():
        if as_list(value) is not None:
            raise InputError(
                f"{key} = {show(value)} is a list, but a store has one time axis. Give one value; "
                "for several sample sizes, use sizes in [record]."
            )
    return Grid(**options)


class Study:
    """What to compute. The arguments are the keys and tables of a study file.

    `process` and `method` may also be objects such as `Hermite(2, 0.7)` and `Banded(level=12)`,
    and an estimator may be a function of one path.

    >>> study = Study(process={"order": [1, 2], "hurst": 0.7}, replicates=100, seed=1)
    >>> study.dims
    {'order': [1, 2]}
    """

    title: str
    seed: int | None
    replicates: int
    _grid: Grid
    _processes: Sweep
    _methods: Sweep
    _record: Record
    _demand: Demand  # the most that any point asks for
    _folders: tuple[str, ...]  # where estimators' modules may lie

    def __init__(
        self,
        process: Any,
        *,
        grid: Mapping[str, Any] | None = None,
        method: Any = None,
        record: Mapping[str, Any] | None = None,
        replicates: int = 1,
        seed: int | None = None,
        title: str = "",
    ) -> None:
        if not isinstance(title, str) or len(title) > 1000:
            raise InputError(f"title = {show(title)} is not allowed. Give up to 1,000 characters.")
        times = _grid(grid)
        vars(self).update(
            title=title,
            seed=None if seed is None else resolve_seed(seed, "seed"),
            replicates=whole("replicates", replicates, 1, MAX_REPLICATES),
            _grid=times,
            _processes=process_sweep(process),
            _methods=method_sweep(method),
            _record=parse_record(record, times.steps),
            _folders=(os.getcwd(),),
        )
        limit_points(self._count)
        points = map(self._point, range(self._count))
        seconds, memory, streams = zip(*(m.demand(p, times) for p, m in points), strict=True)
        vars(self).update(_demand=Demand(max(seconds), max(memory), all(streams)))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """The study with these keys and tables."""
        options = table("the study", content, _KEYS, HOMES)
        if "process" not in options:
            raise InputError("The study has no [process] table. Add one, with order and hurst.")
        return cls(**options)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        """The study in a file. Estimators named "module:function" may lie beside it."""
        content = read_toml(path)
        try:
            study = cls.from_dict(content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        vars(study).update(
            _folders=(str(Path(path).expanduser().absolute().parent), *study._folders)
        )
        return study

    def to_dict(self) -> dict[str, Any]:
        """The keys and tables, with every default filled in."""
        values = (
            self.title,
            self.seed,
            self.replicates,
            self._processes.spec,
            vars(self._grid),
            self._methods.spec,
            self._record.spec,
        )
        return copy.deepcopy(dict(zip(_KEYS, values, strict=True)))

    def replace(self, *, replicates: int | None = None, seed: int | None = None) -> Self:
        """The same study with more replicates, say, or another seed."""
        other = copy.copy(self)
        if replicates is not None:
            vars(other).update(replicates=whole("replicates", replicates, 1, MAX_REPLICATES))
        if seed is not None:
            vars(other).update(seed=resolve_seed(seed, "seed"))
        return other

    @property
    def dims(self) -> dict[str, list[Any]]:
        """The swept dimensions and their labels."""
        return {k: list(v) for k, v in (self._processes.dims | self._methods.dims).items()}

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, [*self._processes.dims.values(), *self._methods.dims.values()]))

    @property
    def _count(self) -> int:
        return len(self._processes.values) * len(self._methods.values)

    def _point(self, index: int) -> tuple[Process, Method]:
        row, column = divmod(index, len(self._methods.values))
        return self._processes.values[row], self._methods.values[column]

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A study is frozen. Use replace(), or make a new one.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Study({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"


def differences(stored: Any, given: Any, key: str = "") -> Iterator[str]:
    """A line for each key in which two studies' dictionaries differ."""
    if isinstance(stored, dict) and isinstance(given, dict):
        for name in stored | given:
            yield from differences(stored.get(name), given.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        for index, pair in enumerate(zip(stored, given, strict=True)):
            yield from differences(pair[0], pair[1], f"{key}[{index}]")
    elif stored != given:
        old, new = ("not set" if value is None else show(value) for value in (stored, given))
        yield f"{key}: {old} in the store, {new} in this study"
