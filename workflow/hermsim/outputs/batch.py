"""Some replicates of one point, whose paths are drawn at most once."""

import dataclasses
import functools
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from hermsim.outputs.base import Output, Part
from hermsim.outputs.path import Path
from hermsim.outputs.receipt import Receipt
from hermsim.study.study import Study
from hermsim_core.functions.calls import Setting
from hermsim_core.gaussian.noise import Noise
from hermsim_core.kernels.sums import running_sums
from hermsim_core.sampling import Source, plan_for
from hermsim_core.statistics.base import ModelSetting
from hermsim_core.support.arrays import Flags, Floats, Ints


class Copied(NamedTuple):
    """What older stores hold of a part."""

    values: Floats  # over (replicate, ...)
    found: Flags  # the replicates that they hold


class Shelf(Protocol):
    def look_up(self, output: Output, part: Part, batch: "Batch") -> Copied | None: ...


@dataclass(eq=False)
class Batch:
    """What an output's parts are computed from."""

    study: Study  # with its seed
    point: int
    replicates: Ints
    receipt: Receipt = field(default_factory=Receipt)
    shelf: Shelf | None = None
    _subsets: dict[bytes, "Batch"] = field(default_factory=dict, init=False)

    @functools.cached_property
    def source(self) -> Source:
        return self.study.source(self.point)

    @functools.cached_property
    def noise(self) -> Noise:
        assert self.study.seed is not None
        return Noise.from_seed(self.study.seed, self.replicates)

    @functools.cached_property
    def paths(self) -> Floats:
        """Over (replicate, time)."""
        return np.asarray(self._copy_or_compute(Path(), Path.PART))

    @functools.cached_property
    def times(self) -> Floats:
        return self.study.grid.times()

    def setting(self, size: int) -> Setting:
        """What is known about the first `size` steps of the paths."""
        model = self.source.model
        parameters = {} if model is None else model.options
        times = self.times[: size + 1]
        return ModelSetting(
            self.source.process,
            times,
            self.study.grid.dt,
            self.noise,
            parameters,
            model=model,
            complain=self.complain,
        )

    def complain(self, subject: str, message: str) -> None:
        """Have the client warn of a doubtful result. A warning from here may stay on a worker."""
        self.receipt.doubts.setdefault(subject, message)

    def draw(self) -> Floats:
        """New paths. Outputs use `paths`, which keeps them."""
        started = time.perf_counter()
        paths, failures, complaint = self.source.draw(self.noise)
        self.receipt.kernel_seconds += time.perf_counter() - started
        self.receipt.add_failures("the model", failures.times, failures.cause)
        if complaint:
            self.complain("the stiffness of the model", complaint)
        return paths

    def draw_segment(self, times: range) -> Floats:
        """The paths at these indices of the grid, less their value just before the first."""
        started = time.perf_counter()
        plan = plan_for(self.source.process, self.source.method, self.study.grid)
        values = np.zeros((len(self.replicates), len(times)))
        first = max(times.start, 1)  # no increment leads to time 0
        plan.increments(self.noise, first - 1, times.stop - 1, values[:, first - times.start :])
        running_sums(values)
        self.receipt.kernel_seconds += time.perf_counter() - started
        return values

    def values(self, output: Output, part: Part) -> Any:
        """A part's values, from older stores as far as they have them."""
        return self.paths if part is Path.PART else self._copy_or_compute(output, part)

    def _copy_or_compute(self, output: Output, part: Part) -> Any:
        copied = None if self.shelf is None else self.shelf.look_up(output, part, self)
        if copied is None or not copied.found.any():
            return part.compute(self)
        if not copied.found.all():
            copied.values[~copied.found] = self._subset(~copied.found).values(output, part)
        return copied.values

    def _subset(self, chosen: Flags) -> "Batch":
        """Parts that lack the same replicates share their paths."""
        key = chosen.tobytes()
        if key not in self._subsets:
            self._subsets[key] = dataclasses.replace(self, replicates=self.replicates[chosen])
        return self._subsets[key]
