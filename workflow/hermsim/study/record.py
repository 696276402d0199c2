"""The `[record]` table of a study: its estimators and statistics, and the numbers they give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hermsim.study.parts import BASES, CodeName, Deferred, as_table, parameters_of
from hermsim.study.sweep import Sweep
from hermsim.study.tables import (
    HOMES,
    as_list,
    checked_label,
    require_distinct,
    require_entries,
    storable,
    table,
)
from hermsim_core.checks import InputError
from hermsim_core.estimators.base import require_length
from hermsim_core.estimators.learned import Learned, require_learned_length
from hermsim_core.functions.code import Code, is_code
from hermsim_core.functions.evaluation import PLAIN
from hermsim_core.models.base import Model
from hermsim_core.processes import Process
from hermsim_core.support import registry
from hermsim_core.support.messages import show, suggest
from hermsim_core.support.values import flag, in_closed_interval, whole

MAX_ENTRIES = 100  # of each list
_EXAMPLES = {"estimator": "whittle", "statistic": "maximum"}

MAX_QUANTITIES = 1000


@dataclass(frozen=True)
class Recorded:
    """One entry of `estimators` or `statistics`: a built-in one, or the user's own."""

    label: str
    name: str
    options: dict[str, Any]
    function: Any = None  # if it was passed as an object
    role: str = "estimator"
    # Only statistics have these.
    truth: float | str | None = None
    batch: bool = False
    keys: tuple[str, ...] | None = None  # if the study states them
    folders: tuple[str, ...] = ()  # where the module of the user's function may lie

    @property
    def is_built_in(self) -> bool:
        return ":" not in self.name

    @property
    def who(self) -> CodeName:
        return CodeName(self.role, self.label)

    @property
    def code(self) -> Code:
        """The reference to the user's function."""
        code = Code(self.name)
        code.value = self.function
        code.folders = self.folders
        return code

    def built(self) -> Any:
        """The built-in estimator or statistic."""
        return registry.build(BASES[self.role], self.name, self.options)

    def load(self) -> Any:
        """The instance of `Estimator` or `Statistic`, or None if the entry is a plain function."""
        if self.is_built_in:
            return self.built()
        # An estimator may also be listed among the statistics.
        made = self.code.make(BASES["estimator"], self.options, self.role)
        if made is None and self.role == "statistic":
            return self.code.make(BASES["statistic"], self.options)
        return made

    @property
    def spec(self) -> dict[str, Any]:
        spec = {"name": self.name if self.is_built_in else self.code, "label": self.label}
        extras = {"truth": self.truth, "batch": self.batch or None, "keys": self.keys}
        given = {key: value for key, value in extras.items() if value is not None}
        return spec | given | self.options


def _truth(given: Any) -> float | str | None:
    return given if given is None or isinstance(given, str) else in_closed_interval("truth", given)


def _keys(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    keys = _entries("keys", given)
    if not all(isinstance(key, str) for key in keys):
        raise InputError(f'keys = {show(given)} is not allowed. Give text, such as ["value"].')
    require_distinct("keys", keys)
    return tuple(keys)


def _recorded(entry: Any, role: str) -> Recorded:
    options = as_table(role, entry)
    name = options.pop("name", None)
    label = options.pop("label", None)
    extras: dict[str, Any] = {}
    if role == "statistic":
        extras["truth"] = _truth(options.pop("truth", None))
    function = None
    if is_code(name):
        if role == "statistic":
            extras["batch"] = flag("batch", options.pop("batch", False))
            extras["keys"] = _keys(options.pop("keys", None))
        name = Code.of(name, role)
        function = name.value
        extras["folders"] = name.folders
        short = name.short
        options = {key: storable(key, value) for key, value in options.items()}
        shown = options
    elif isinstance(name, str):
        built = registry.build(BASES[role], name, options)
        name = short = built.name
        shown = {key: getattr(built, key) for key in options}
        options = registry.options_of(built)
    else:
        raise InputError(
            f"{role}s has the entry {show(entry)}, with no name. Give a name such as "
            f'"{_EXAMPLES[role]}", a "module:function", or a table with a name and options.'
        )
    if label is None:
        settings = ", ".join(f"{key}={value}" for key, value in sorted(shown.items()))
        label = f"{short}({settings})" if settings else short
    return Recorded(checked_label(label), str(name), options, function, role, **extras)


def _entries(key: str, value: Any) -> list[Any]:
    entries = as_list(value)
    if entries is None:
        return [value]
    require_entries(key, entries)
    if len(entries) > MAX_ENTRIES:
        raise InputError(
            f"{key} has {len(entries):,} entries, and the limit is {MAX_ENTRIES}. Give fewer."
        )
    return entries


@dataclass(frozen=True)
class Record:
    """The `[record]` table."""

    paths: bool
    estimators: tuple[Recorded, ...]
    sizes: tuple[int, ...]  # there are none if the grid is swept, or only paths are kept
    statistics: tuple[Recorded, ...] = ()

    @property
    def entries(self) -> tuple[Recorded, ...]:
        return self.estimators + self.statistics

    @property
    def spec(self) -> dict[str, Any]:
        spec: dict[str, Any] = {"paths": self.paths}
        if self.estimators:
            spec["estimators"] = [entry.spec for entry in self.estimators]
        if self.statistics:
            spec["statistics"] = [entry.spec for entry in self.statistics]
        if self.sizes:
            spec["sizes"] = list(self.sizes)
        return spec


def _refuse_what_needs_one_grid(options: Mapping[str, Any], paths: bool) -> None:
    if paths:
        raise InputError(
            "paths = true is not possible, as the study sweeps its grid and results have one time "
            "axis. Remove it, or run a study for each grid."
        )
    if "sizes" in options:
        raise InputError(
            f"sizes = {show(options['sizes'])} is not possible, as the study sweeps its grid. "
            "Remove it, and sweep steps or t_max in [grid] instead."
        )
    if "estimators" not in options and "statistics" not in options:
        raise InputError(
            "A study that sweeps its grid keeps no paths, so it needs estimators or statistics. "
            "Add some to [record], or give one value for each key of [grid]."
        )


def parse_record(given: Any, grids: Sweep) -> Record:
    """The `[record]` table of a study with these grids."""
    keys = ["paths", "estimators", "statistics", "sizes"]
    options = table("[record]", {} if given is None else given, keys, HOMES)
    paths = flag("paths", options.get("paths", not grids.dims))
    if grids.dims:
        _refuse_what_needs_one_grid(options, paths)

    def listed(role: str) -> tuple[Recorded, ...]:
        key = f"{role}s"
        entries = _entries(key, options[key]) if key in options else []
        return tuple(_recorded(entry, role) for entry in entries)

    estimators = listed("estimator")
    statistics = listed("statistic")
    if not estimators and not statistics:
        if "sizes" in options or not paths:
            key = f"sizes = {show(options['sizes'])}" if paths else "paths = false"
            raise InputError(f"{key} needs estimators or statistics. Add some, or remove it.")
        return Record(paths, (), ())
    labels = [entry.label for entry in estimators + statistics]
    require_distinct("statistics" if statistics else "estimators", labels)

    steps = min(grid.steps for grid in grids.values)
    given_sizes = _entries("sizes", options.get("sizes", steps))
    sizes = tuple(whole("an entry of sizes (at most steps)", n, 1, steps) for n in given_sizes)
    require_distinct("sizes", sizes)
    for entry in estimators + statistics:
        if entry.is_built_in:
            require_length(entry.built(), min(sizes))
            if isinstance(entry.built(), Learned):
                longest = max(grid.steps for grid in grids.values) if grids.dims else max(sizes)
                require_learned_length(longest, "the learned estimator")
    return Record(paths, estimators, () if grids.dims else sizes, statistics)


class Quantity(NamedTuple):
    """One key of what a statistic gives."""

    entry: Recorded
    key: str

    @property
    def label(self) -> str:
        return self.entry.label if self.key == PLAIN else f"{self.entry.label}.{self.key}"

    @property
    def named_truth(self) -> float | str | None:
        """The number, or the name of the parameter, that its statistic estimates."""
        if self.entry.truth is None and self.entry.is_built_in:
            built_in_truth: str | None = self.entry.built().truth
            return built_in_truth
        return self.entry.truth

    def target(self, process: Process | Deferred, model: Model | Deferred | None) -> float:
        """What its statistic estimates at one point of the sweep, or NaN."""
        named = self.named_truth
        # A built-in statistic's own truth, such as `rate`, never means an option of the process.
        of_process = process.options if self.entry.truth is not None else {}
        known = of_process | parameters(process, model)
        found = known.get(named) if isinstance(named, str) else named
        return float(found) if isinstance(found, int | float) else math.nan

    def truth(self, process: Process | Deferred, model: Model | Deferred | None) -> float:
        """The target, if this key is the estimate itself, and otherwise NaN.

        Stores hold these numbers and are verified against them, so the rule must not change.
        """
        return self.target(process, model) if self.key in (PLAIN, "value") else math.nan


def parameters(process: Process | Deferred, model: Model | Deferred | None) -> dict[str, Any]:
    """The order, H and model's parameters of a point. They hide a process's options of one name."""
    return {**parameters_of(model), "order": process.order, "hurst": process.hurst}


def list_quantities(
    statistics: Sequence[Recorded], found_keys: Mapping[str, Sequence[str]]
) -> list[Quantity]:
    """The quantities of each statistic in turn. One whose keys are not yet known counts as one."""
    quantities: list[Quantity] = []
    for entry in statistics:
        keys = entry.built().keys if entry.is_built_in else entry.keys
        keys = keys or found_keys.get(entry.label, [PLAIN])
        quantities.extend(Quantity(entry, key) for key in keys)
    if len(quantities) > MAX_QUANTITIES:
        raise InputError(
            f"The statistics give {len(quantities):,} numbers, and the limit is "
            f"{MAX_QUANTITIES:,}. Return fewer keys."
        )
    require_distinct("the statistics' quantities", [each.label for each in quantities])
    return quantities


def check_truths(
    statistics: Sequence[Recorded], processes: Sequence[Process], models: Sequence[Model | None]
) -> None:
    """Refuse a `truth` that names no number at any point."""
    if not any(isinstance(entry.truth, str) for entry in statistics):
        return
    known = {}
    for model in models:
        for name, value in parameters(processes[0], model).items():
            if isinstance(value, int | float):
                known[name] = value
    for process in processes:
        for name, value in process.options.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                known[name] = value
    for entry in statistics:
        if isinstance(entry.truth, str) and entry.truth not in known:
            raise InputError(
                f"truth = {entry.truth!r} of {entry.who} is not a number or a parameter. "
                f"{suggest(entry.truth, known)}"
            )
