"""How far a path goes, and when. Both are taken on the output grid."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hermsim_core.functions.calls import Setting
from hermsim_core.statistics.base import Statistic
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import settle, within


@dataclass(frozen=True)
class Maximum(Statistic):
    """The largest value of the path."""

    name: ClassVar[str] = "maximum"

    def __call__(self, paths: Floats, setting: Setting) -> Floats:
        return np.asarray(paths.max(axis=1))


@dataclass(frozen=True)
class FirstPassage(Statistic):
    """The first `time` at which the path is at `level` or past it, and whether it was `reached`.

    A path that never gets there has its last time. NaN would leave it out of means and quantiles,
    and they would look sooner than they are.
    """

    level: float = 1.0

    name: ClassVar[str] = "first_passage"
    keys: ClassVar[tuple[str, ...]] = ("time", "reached")

    def __post_init__(self) -> None:
        settle(self, level=within("level", self.level))

    def __call__(self, paths: Floats, setting: Setting) -> dict[str, Floats]:
        starts_below = paths[:, :1] <= self.level
        is_past = np.where(starts_below, paths >= self.level, paths <= self.level)
        reached = is_past.any(axis=1)
        time = np.where(reached, setting.times[is_past.argmax(axis=1)], setting.times[-1])
        return {"time": time, "reached": reached.astype(float)}
