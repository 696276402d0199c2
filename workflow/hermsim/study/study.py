"""A study: a sweep of processes, grids, methods and models, with replicates of each point."""

import copy
import dataclasses
import functools
import itertools
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

from hermsim.study.design import design_html, design_text
from hermsim.study.dimensions import check_dimension_names, method_sweep, model_sweep, process_sweep
from hermsim.study.grids import GRID_KEYS, grid_sweep
from hermsim.study.parts import CodeName, Deferred, code_in, load
from hermsim.study.point import POINT_SEED, Point, twin_labels
from hermsim.study.record import Quantity, Record, check_truths, list_quantities, parse_record
from hermsim.study.sweep import Sweep, limit_points
from hermsim.study.tables import HOMES, table
from hermsim.study.toml_file import read_toml
from hermsim_core.checks import InputError
from hermsim_core.functions import modules
from hermsim_core.functions.code import Code, current_folders, modules_from
from hermsim_core.gaussian.seeds import resolve_seed
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Demand
from hermsim_core.sampling import Source
from hermsim_core.support.limits import MAX_REPLICATES
from hermsim_core.support.messages import show
from hermsim_core.support.values import flag, settle, whole

_TABLES = ("process", "grid", "method", "model", "record")
_KEYS = ("title", "seed", "replicates", "independent", *_TABLES)


class Study:
    """What to compute: a frozen value, whose arguments are the keys and tables of a study file.

    Give a parameter a list of values to sweep it. Each swept parameter becomes a dimension of the
    results, and so does a list of tables.

    Parameters
    ----------
    process : Process or dict or list
        Such as `Hermite(2, 0.7)`, or `{"order": [1, 2], "hurst": 0.7}`. A table with a `name`
        is another process, built in or your own.
    grid : dict, optional
        Any two of `steps`, `t_max` and `dt`. By default 1,024 steps up to time 1. A study that
        sweeps its grid keeps no paths, and has no `sizes`.
    method : Method or str or dict or list, optional
        `Compensated()` by default.
    record : dict, optional
        `paths`, `estimators`, `statistics` and `sizes`. By default the paths alone are kept.
    replicates : int
        Paths for each point of the sweep.
    seed : int, optional
        By default one is drawn when the store is made, and is kept there.
    title : str
        The report's heading.
    model : Model or callable or dict or list, optional
        What the process drives.
    independent : bool
        Whether each point of the sweep has noise of its own. By default the points share it.

    Attributes
    ----------
    title, seed, replicates, independent
        As given.

    Examples
    --------
    >>> study = hs.Study(process={"order": [1, 2], "hurst": 0.7}, replicates=100, seed=1)
    >>> study.dims
    {'order': [1, 2]}
    """

    title: str
    seed: int | None
    replicates: int
    independent: bool
    # The rest serves hermsim's other modules, and is not public.
    processes: Sweep
    grids: Sweep
    methods: Sweep
    models: Sweep
    record: Record
    folders: tuple[str, ...]  # where the modules that it names may lie
    found_keys: dict[str, list[str]]  # of what the user's statistics give, by label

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
        model: Any = None,
        independent: bool = False,
    ) -> None:
        if not isinstance(title, str) or len(title) > 1000:
            raise InputError(f"title = {show(title)} is not allowed. Give up to 1,000 characters.")
        grids = grid_sweep(grid)
        settle(
            self,
            title=title,
            seed=None if seed is None else resolve_seed(seed, "seed"),
            replicates=whole("replicates", replicates, 1, MAX_REPLICATES),
            independent=flag("independent", independent),
            processes=process_sweep(process),
            grids=grids,
            methods=method_sweep(method),
            models=model_sweep(model),
            record=parse_record(record, grids),
            folders=current_folders(),
            found_keys={},
        )
        limit_points(self.count)
        taken = [*(GRID_KEYS if grids.dims else []), *([POINT_SEED] if independent else [])]
        check_dimension_names(self.processes, self.methods, self.models, taken)
        check_truths(self.record.statistics, self.processes.values, self.models.values)
        # This refuses what a method cannot draw. What is only named is not loaded until a run.
        parts = [*self.processes.values, *self.methods.values, *self.models.values]
        deferred = [part for part in parts if isinstance(part, Deferred)]
        if not deferred:
            self.demand  # noqa: B018
        elif all(part.role == "model" for part in deferred):
            self._demands(
                [None if isinstance(each, Deferred) else each for each in self.models.values]
            )

    def _demands(self, models: list[Any]) -> list[Demand]:
        """The cost of a path for each process, grid and method, with each of these models."""
        processes = map(load, self.processes.values)
        methods = map(load, self.methods.values)
        points = itertools.product(processes, self.grids.values, methods, map(load, models))
        # Only a sweep of models asks for the same noise several times in a row.
        return [
            Source(process, method, model, grid).demand(remember=len(models) > 1)
            for process, grid, method, model in points
        ]

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """The study with these keys and tables.

        Parameters
        ----------
        content : dict
            What a study file holds.

        Returns
        -------
        Study
            No code that it names is imported.

        Examples
        --------
        >>> hs.Study.from_dict({"process": {"order": 2, "hurst": [0.6, 0.8]}}).dims
        {'hurst': [0.6, 0.8]}
        """
        options = table("the study", content, _KEYS, HOMES)
        if "process" not in options:
            raise InputError("The study has no [process] table. Add one, with order and hurst.")
        return cls(**options)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Self:
        r"""The study in a file.

        Parameters
        ----------
        path : str or path
            A TOML file. Modules that it names as "module:function" may lie beside it.

        Returns
        -------
        Study
            No code that it names is imported.

        Examples
        --------
        >>> with open("study.toml", "w") as file:
        ...     print("replicates = 50\n[process]\norder = 2\nhurst = 0.7", file=file)
        >>> hs.Study.from_toml("study.toml").replicates
        50
        """
        content = read_toml(path)
        beside = str(Path(path).expanduser().absolute().parent)
        try:
            with modules_from((beside, os.getcwd())):
                return cls.from_dict(content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _tables(self) -> dict[str, Any]:
        """Like `to_dict`, but the names of the user's objects still lead to them."""
        tables = {
            "title": self.title,
            "seed": self.seed,
            "replicates": self.replicates,
            "process": self.processes.spec,
            "grid": self.grids.spec,
            "method": self.methods.spec,
            "model": self.models.spec,
            "record": self.record.spec,
        }
        if tables["model"] is None:
            del tables["model"]
        if self.independent:  # stores of other studies have no such key
            tables["independent"] = True
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The keys and tables, with every default filled in.

        Returns
        -------
        dict
            Plain values that JSON can hold. A function is given by its name.

        Examples
        --------
        >>> hs.Study(hs.Hermite(2, 0.7)).to_dict()["method"]
        {'name': 'compensated', 'oversample': 16}
        """
        plain: dict[str, Any] = json.loads(json.dumps(self._tables()))
        return plain

    def replace(self, *, replicates: int | None = None, seed: int | None = None) -> Self:
        """The same study with more replicates, say, or another seed.

        Parameters
        ----------
        replicates, seed : int, optional
            The new values.

        Returns
        -------
        Study
            A copy.

        Examples
        --------
        >>> hs.Study(hs.Hermite(2, 0.7), replicates=10).replace(replicates=1000).replicates
        1000
        """
        other = copy.copy(self)
        if replicates is not None:
            settle(other, replicates=whole("replicates", replicates, 1, MAX_REPLICATES))
        if seed is not None:
            settle(other, seed=resolve_seed(seed, "seed"))
        return other

    @property
    def grid(self) -> Grid:
        """The times of every path. A study that sweeps its grid lacks this attribute."""
        if self.grids.dims:
            raise AttributeError(
                "This study sweeps its grid, so it has no single one. Its results have steps, "
                "t_max and dt as coordinates."
            )
        only: Grid = self.grids.values[0]
        return only

    @functools.cached_property
    def most_steps(self) -> int:
        """The number of steps of the longest paths."""
        return int(max(grid.steps for grid in self.grids.values))

    @property
    def dims(self) -> dict[str, list[Any]]:
        """The swept dimensions and their labels."""
        every = self.processes.dims | self.grids.dims | self.methods.dims | self.models.dims
        return {dim: list(labels) for dim, labels in every.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each swept dimension."""
        return self.processes.shape + self.grids.shape + self.methods.shape + self.models.shape

    @property
    def count(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def point(self, index: int) -> Point:
        """The point of this number, with the last dimension varying fastest."""
        rest, model = divmod(index, len(self.models.values))
        rest, method = divmod(rest, len(self.methods.values))
        process, grid = divmod(rest, len(self.grids.values))
        labels = []
        if self.independent:
            twin_processes, twin_models = self._twins
            labels = [twin_processes.get(process), twin_models.get(model)]
        return Point(
            self.processes.values[process],
            self.methods.values[method],
            self.models.values[model],
            self.grids.values[grid],
            self.independent,
            tuple(filter(None, labels)),
        )

    @functools.cached_property
    def _twins(self) -> tuple[dict[int, str], dict[int, str]]:
        return twin_labels("process", self.processes), twin_labels("model", self.models)

    def source(self, index: int) -> Source:
        """What draws the paths of a point. It loads the user's code that they need."""
        point = self.point(index)
        return Source(load(point.process), load(point.method), load(point.model), point.grid)

    @functools.cached_property
    def demand(self) -> Demand:
        """The most that a path of any point asks for."""
        demands = self._demands(self.models.values)
        return Demand(
            seconds=max(each.seconds for each in demands),
            memory=max(each.memory for each in demands),
            streams=all(each.streams for each in demands),
        )

    @functools.cached_property
    def code(self) -> dict[CodeName, list[Code]]:
        """All of the user's code in the study, by name. Lambdas, for one, may share a name."""
        found = {entry.who: [entry.code] for entry in self.record.entries if not entry.is_built_in}
        for part in [*self.processes.values, *self.models.values, *self.methods.values]:
            for who, code in code_in(part):
                namesakes = found.setdefault(who, [])
                if not any(code.value is other.value for other in namesakes):
                    namesakes.append(code)
        return found

    def loaded(self, who: CodeName) -> list[Any]:
        """The user's functions, classes or instances that have this name."""
        return [code.load(who.role) for code in self.code[who]]

    def load_limits(self) -> list[list[float]] | None:
        """The order and H of each process, or None if they are known without the user's code."""
        if not any(isinstance(process, Deferred) for process in self.processes.values):
            return None
        limits = []
        for held in self.processes.values:
            process = load(held)
            for key in {"order", "hurst"} & held.options.keys():
                if held.options[key] != getattr(process, key):
                    raise InputError(
                        f"The process {held.name!r} is given {key} = {held.options[key]}, but has "
                        f"{getattr(process, key)}. In results, {key} is that of the limit, so "
                        "rename the parameter."
                    )
            limits.append([int(process.order), float(process.hurst)])
        return limits

    def with_limits(self, limits: Sequence[Sequence[float]]) -> Self:
        """A copy whose deferred processes know the order and H that a store has kept for them."""
        processes = list(self.processes.values)
        for index, (order, hurst) in enumerate(limits):
            if isinstance(processes[index], Deferred):
                processes[index] = dataclasses.replace(processes[index], order=order, hurst=hurst)
        other = copy.copy(self)
        settle(other, processes=dataclasses.replace(self.processes, values=processes))
        return other

    @property
    def quantities(self) -> list[Quantity]:
        """The labels of the `quantity` dimension, each with its statistic."""
        return list_quantities(self.record.statistics, self.found_keys)

    def with_keys(self, found_keys: Mapping[str, Sequence[str]]) -> Self:
        """A copy that knows which keys the user's statistics give."""
        other = copy.copy(self)
        settle(other, found_keys={label: list(keys) for label, keys in found_keys.items()})
        return other

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        settle(other, **vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        # A large sweep is far smaller as its tables than as its points.
        return {"tables": self._tables(), "folders": self.folders, "found_keys": self.found_keys}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "tables" not in state:
            state = _first_release_state(state)
        with modules_from(tuple(state["folders"])):
            settle(self, **vars(Study.from_dict(state["tables"])))
        settle(self, found_keys=state["found_keys"])

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A study is frozen. Use replace(), or make a new one.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Study({', '.join(f'{key}={value!r}' for key, value in self.to_dict().items())})"

    def __str__(self) -> str:
        return design_text(self)

    def _repr_html_(self) -> str:
        return design_html(self)


def _first_release_state(old: dict[str, Any]) -> dict[str, Any]:
    """The first release pickled a study as its attributes."""
    tables = {key: old[key] for key in ("title", "seed", "replicates")}
    tables["process"] = old["_processes"].spec
    tables["grid"] = vars(old["_grid"])
    tables["method"] = old["_methods"].spec
    tables["record"] = old["_record"].spec
    return {"tables": tables, "folders": old["_folders"], "found_keys": {}}


def make_importable(folders: Sequence[str]) -> None:
    """Let the modules in a study's folders be imported, as their files are now."""
    modules.extend_path(folders)
    modules.modules_in(folders).forget_edited()
