"""The numbers that a study's statistics give, and their true values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hermsim.study.parts import Deferred, parameters_of
from hermsim.study.record import Recorded
from hermsim.study.tables import require_distinct
from hermsim_core.checks import InputError
from hermsim_core.functions.evaluation import PLAIN
from hermsim_core.models.base import Model
from hermsim_core.processes import Process
from hermsim_core.support.messages import suggest

MAX_QUANTITIES = 1000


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
        found = parameters(process, model).get(named) if isinstance(named, str) else named
        return float(found) if isinstance(found, int | float) else math.nan

    def truth(self, process: Process | Deferred, model: Model | Deferred | None) -> float:
        """The target, if this key is the estimate itself, and otherwise NaN.

        Stores hold these numbers and are verified against them, so the rule must not change.
        """
        return self.target(process, model) if self.key in (PLAIN, "value") else math.nan


def parameters(process: Process | Deferred, model: Model | Deferred | None) -> dict[str, Any]:
    """What `truth` may name."""
    return {**parameters_of(model), "order": process.order, "hurst": process.hurst}


def list_quantities(
    statistics: Sequence[Recorded], found_keys: Mapping[str, Sequence[str]]
) -> list[Quantity]:
    """Those of each statistic in turn. One whose keys are not known yet counts as a number."""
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
    statistics: Sequence[Recorded], process: Process, models: Sequence[Model | None]
) -> None:
    """Refuse a `truth` that names no number at any point."""
    known = {}
    for model in models:
        for name, value in parameters(process, model).items():
            if isinstance(value, int | float):
                known[name] = value
    for entry in statistics:
        if isinstance(entry.truth, str) and entry.truth not in known:
            raise InputError(
                f"truth = {entry.truth!r} of {entry.who} is not a number or a parameter. "
                f"{suggest(entry.truth, known)}"
            )
