"""How far a path goes, and when. All are taken on the output grid."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.functions.calls import Setting
from hermsim_core.statistics.base import ModelSetting, Statistic
from hermsim_core.support.arrays import Flags, Floats
from hermsim_core.support.values import in_closed_interval, settle


@dataclass(frozen=True)
class Maximum(Statistic):
    """The largest value of the path."""

    name: ClassVar[str] = "maximum"

    def __call__(self, paths: Floats, setting: Setting) -> Floats:
        return np.asarray(paths.max(axis=1))


@dataclass(frozen=True)
class _Passage(Statistic):
    """The first `time` at which the path is at `level` or past it, and whether it was `reached`.

    A path that never gets there has its last time. NaN would leave it out of means and quantiles,
    and they would look sooner than they are. A path that starts past the level has the time 0.
    """

    level: float = 1.0

    keys: ClassVar[tuple[str, ...]] = ("time", "reached")

    def __post_init__(self) -> None:
        settle(self, level=in_closed_interval("level", self.level))

    @abstractmethod
    def _is_upward(self, paths: Floats, setting: Setting) -> Flags | bool:
        """Whether "past" means above, for all paths or in a column with a row for each."""

    def __call__(self, paths: Floats, setting: Setting) -> dict[str, Floats]:
        is_upward = self._is_upward(paths, setting)
        is_past = np.where(is_upward, paths >= self.level, paths <= self.level)
        reached = is_past.any(axis=1)
        time = np.where(reached, setting.times[is_past.argmax(axis=1)], setting.times[-1])
        return {"time": time, "reached": reached.astype(float)}


@dataclass(frozen=True)
class FirstAbove(_Passage):
    """The first passage upwards."""

    name: ClassVar[str] = "first_above"

    def _is_upward(self, paths: Floats, setting: Setting) -> bool:
        return True


@dataclass(frozen=True)
class FirstBelow(_Passage):
    """The first passage downwards."""

    name: ClassVar[str] = "first_below"

    def _is_upward(self, paths: Floats, setting: Setting) -> bool:
        return False


@dataclass(frozen=True)
class FirstPassage(_Passage):
    """The first passage in the direction of `level`, as seen from the model's start or mean."""

    name: ClassVar[str] = "first_passage"

    def _is_upward(self, paths: Floats, setting: Setting) -> Flags | bool:
        assert isinstance(setting, ModelSetting)
        start = 0.0 if setting.model is None else setting.model.central_start()
        if start is not None:
            return start <= self.level
        # A transform does not say where it starts. Most start every path at the same value.
        starts_below = paths[:, :1] <= self.level
        if starts_below.any() and not starts_below.all():
            setting.complain(
                f"the direction of {self.name}",
                f"The paths of {setting.model!r} start on both sides of level = {self.level:g}, so "
                f"{self.name} mixes crossings up and down. Use first_above or first_below.",
            )
        return starts_below
