"""Some replicates of one point, whose paths are drawn at most once."""

import dataclasses
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from hermsim.outputs.further_paths import FurtherPaths
from hermsim.study.functions import further_paths_of
from hermsim.study.parts import CodeName, parameters_of
from hermsim.study.study import Study
from hermsim_core.functions.calls import Setting
from hermsim_core.gaussian.noise import Noise
from hermsim_core.kernels.sums import running_sums
from hermsim_core.models.base import Failures
from hermsim_core.sampling import Source, plan_for
from hermsim_core.statistics.base import ModelSetting
from hermsim_core.support.arrays import Flags, Floats, Ints


@dataclass
class Receipt:
    """What a task tells the client, once its results are in the store."""

    kernel_seconds: float = 0.0
    copied: int = 0  # values that came from older stores
    damaged_stores: set[str] = field(default_factory=set)  # older ones, with unreadable chunks
    step_variance_warning: str | None = None  # if the method loses too much of a step's variance
    warnings: dict[str, str] = field(default_factory=dict)  # a warning for each subject
    failures: dict[str, Failures] = field(default_factory=dict)  # by what messages call the code

    def add_failures(self, who: str, times: int, cause: str) -> None:
        if times:
            before = self.failures.get(who, Failures(0, cause))
            self.failures[who] = Failures(before.times + times, before.cause)

    def add(self, other: "Receipt") -> None:
        """Add another task's receipt to this one. Of two warnings on a subject, the first stays."""
        self.kernel_seconds += other.kernel_seconds
        self.copied += other.copied
        self.damaged_stores |= other.damaged_stores
        self.step_variance_warning = self.step_variance_warning or other.step_variance_warning
        self.warnings = other.warnings | self.warnings
        for who, failures in other.failures.items():
            self.add_failures(who, failures.times, failures.cause)


class OutputPart(NamedTuple):
    """Values of an output that are computed together."""

    compute: Callable[["Batch"], Any]  # gives them over (replicate, ...)
    where: tuple[Any, ...] = ()  # their index along the output's axes
    identity: str = ""  # equal in two studies if one can copy these values from the other
    who: CodeName | None = None  # the user's function behind them
    built_in: str | None = None  # or the name of the built-in estimator or statistic


# The paths are an output of this name, and every other output is computed from them.
PATH_NAME = "path"
PATH_PART = OutputPart(lambda batch: batch.draw())


class Copied(NamedTuple):
    """What older stores hold of a part."""

    values: Floats  # over (replicate, ...)
    found: Flags  # the replicates that they hold


class ValueLookup(Protocol):
    """What a batch needs of older stores. `running.reuse.ReusableStores` provides it."""

    def look_up(self, name: str, part: OutputPart, batch: "Batch") -> Copied | None: ...


@dataclass(eq=False)
class Batch:
    """Some replicates of one point of the sweep, from which every output is computed."""

    study: Study  # with its seed
    point: int
    replicates: Ints
    receipt: Receipt = field(default_factory=Receipt)
    reusable: ValueLookup | None = None
    _subsets: dict[bytes, "Batch"] = field(default_factory=dict, init=False)
    _driver: Floats | None = field(default=None, init=False)
    # A trial of the user's code may put cheaper paths in place of `driver` and `draw()`.
    further_paths: type[FurtherPaths] = FurtherPaths

    @functools.cached_property
    def source(self) -> Source:
        return self.study.source(self.point)

    @functools.cached_property
    def noise(self) -> Noise:
        assert self.study.seed is not None
        seed = self.study.point(self.point).seed(self.study.seed)
        return Noise.from_seed(seed, self.replicates)

    @functools.cached_property
    def paths(self) -> Floats:
        """The paths over (replicate, time). They are drawn, or copied, at their first use."""
        return np.asarray(self._copy_or_compute(PATH_NAME, PATH_PART))

    @functools.cached_property
    def times(self) -> Floats:
        return self.source.grid.times()

    def driver(self) -> Floats:
        """The paths of the process behind the model, or the paths themselves if there is none."""
        paths = self.paths  # if they are drawn now, their driver is kept
        if self.source.model is None:
            return paths
        if self._driver is None:  # the paths were copied from an older store
            self._driver = self.source.driver(self.noise)
        return self._driver

    def setting(self, size: int) -> Setting:
        """What is known about the first `size` steps of the paths."""
        model = self.source.model
        times = self.times[: size + 1]
        further = self.further_paths(self.source, self.noise, self.driver, self.add_warning)
        return ModelSetting(
            self.source.process,
            times,
            self.source.grid.dt,
            self.noise,
            parameters_of(model),
            model=model,
            complain=self.add_warning,
            further=functools.partial(further.argument, size),
        )

    def add_warning(self, subject: str, message: str) -> None:
        """Have the client warn of a doubtful result. A warning from here may stay on a worker."""
        self.receipt.warnings.setdefault(subject, message)

    def draw(self) -> Floats:
        """Draw the paths anew. Outputs use `paths` instead, which keeps them."""
        started = time.perf_counter()
        driver = None
        statistics = [] if self.source.model is None else self.study.record.statistics
        if any("driver" in further_paths_of(entry) for entry in statistics):
            driver = np.empty((len(self.replicates), self.source.grid.steps + 1))
        paths, failures, stiffness_warning = self.source.draw(self.noise, driver=driver)
        self._driver = driver
        self.receipt.kernel_seconds += time.perf_counter() - started
        self.receipt.add_failures("the model", failures.times, failures.cause)
        if stiffness_warning:
            self.add_warning("the stiffness of the model", stiffness_warning)
        return paths

    def draw_segment(self, times: range) -> Floats:
        """The paths at these indices of the grid, less their value just before the first."""
        started = time.perf_counter()
        plan = plan_for(self.source.process, self.source.method, self.source.grid)
        values = np.zeros((len(self.replicates), len(times)))
        first = max(times.start, 1)  # no increment leads to time 0
        plan.increments(self.noise, first - 1, times.stop - 1, values[:, first - times.start :])
        running_sums(values)
        self.receipt.kernel_seconds += time.perf_counter() - started
        return values

    def values(self, name: str, part: OutputPart) -> Any:
        """The values of a part of the named output, from older stores as far as they have them."""
        return self.paths if part is PATH_PART else self._copy_or_compute(name, part)

    def _copy_or_compute(self, name: str, part: OutputPart) -> Any:
        copied = None if self.reusable is None else self.reusable.look_up(name, part, self)
        if copied is None or not copied.found.any():
            return part.compute(self)
        if not copied.found.all():
            copied.values[~copied.found] = self._subset(~copied.found).values(name, part)
        return copied.values

    def _subset(self, chosen: Flags) -> "Batch":
        """The batch of the chosen replicates. It is kept, so that parts share its paths."""
        key = chosen.tobytes()
        if key not in self._subsets:
            self._subsets[key] = dataclasses.replace(self, replicates=self.replicates[chosen])
        return self._subsets[key]
