"""One point of a sweep: what it is, whatever its place in the sweep, and the seed of its noise."""

import collections
import hashlib
import json
from typing import Any, NamedTuple

from hermsim.study.parts import CodeName, Deferred, code_in, default_options
from hermsim.study.sweep import Sweep
from hermsim_core.functions.code import Code
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Method
from hermsim_core.models.base import Model
from hermsim_core.processes import Process
from hermsim_core.support.registry import Part

# The variable in which the results of an independent study have the seed of each point.
POINT_SEED = "point_seed"
# Seeds below this are exact as floats, so they survive R, JSON and joins that fill with NaN. Two
# of 100,000 points then share a seed with a chance of 6e-7.
_POINT_SEEDS = 2**53


class Point(NamedTuple):
    """One combination of a sweep's labels. `Study.source` loads the parts that are deferred."""

    process: Process | Deferred
    method: Method | Deferred
    model: Model | Deferred | None
    grid: Grid
    independent: bool = False  # whether it has noise of its own
    # If so, the labels of its process and its model, where nothing else tells them from others.
    twin_labels: tuple[str, ...] = ()

    @property
    def code(self) -> dict[CodeName, Code]:
        """The user's code behind its paths."""
        parts = (self.process, self.method, self.model)
        return {who: code for part in parts for who, code in code_in(part)}

    @property
    def key(self) -> str:
        """A text that is equal for two points if one seed and the same code give them equal paths.

        Twins within one study have equal keys too, and so nothing may be copied from them.
        """
        tables = [self.process, self.method, self.model]
        noise = [self.grid.steps, self.grid.t_max, self.independent, bool(self.twin_labels)]
        return json.dumps([*tables, *noise], sort_keys=True, default=_name_and_options)

    def seed(self, study_seed: int) -> int:
        """The seed of this point's noise.

        Stores rest on these seeds, so neither this rule nor `_essentials` may ever change.
        """
        if not self.independent:
            return study_seed
        identity = [
            study_seed,
            _essentials("process", self.process),
            _essentials("method", self.method),
            _essentials("model", self.model),
            [self.grid.steps, self.grid.t_max],
            self.twin_labels,
        ]
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).digest()
        return int.from_bytes(digest, "big") % _POINT_SEEDS


def _name_and_options(part: Part | Deferred) -> list[Any]:
    return [part.name, part.options]


def _essentials(role: str, value: Any) -> Any:
    """A part or an option as plain values, without what makes no difference to it.

    Options at their defaults are left out, so a later release may add one and keep the seeds.
    """
    if isinstance(value, Part | Deferred):
        defaults = default_options(role, value)
        chosen = {
            key: _essentials(role, option)
            for key, option in value.options.items()
            if key not in defaults or option != defaults[key]
        }
        return [value.name, chosen]
    if isinstance(value, tuple | list):
        return [_essentials(role, entry) for entry in value]
    # The user's own parameter may be 1 in one sweep, and 1.0 in a sweep that NumPy made.
    return int(value) if isinstance(value, float) and value.is_integer() else value


def twin_labels(role: str, sweep: Sweep) -> dict[int, str]:
    """The label of each part that has the same name and options as another, by its index.

    Two lambdas are such twins, and so are two equal tables that differ in their labels alone.
    """
    if not isinstance(sweep.spec, list):  # the parts of one table differ in their options
        return {}
    texts = [json.dumps(_essentials(role, part), sort_keys=True) for part in sweep.values]
    counts = collections.Counter(texts)
    labels = sweep.dims[role]
    return {index: labels[index] for index, text in enumerate(texts) if counts[text] > 1}
