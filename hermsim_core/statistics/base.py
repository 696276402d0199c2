"""What the rest of hermsim knows about a built-in statistic."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from hermsim_core.functions.calls import Setting
from hermsim_core.functions.evaluation import PLAIN
from hermsim_core.models.base import Model
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSetting(Setting):
    """A setting with the model itself, as the names of its parameters do not say what they mean."""

    model: Model | None
    # It takes a subject and a message. The user is warned once of each subject.
    complain: Callable[[str, str], None]


class Statistic(ABC):
    """A frozen dataclass whose fields are its options. A row's result depends on that row alone."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = (PLAIN,)  # of what it gives
    truth: ClassVar[str | None] = None  # the parameter that it estimates
    shortest: ClassVar[int] = 1  # the fewest steps that it can work with
    seconds_a_point: ClassVar[float] = 5e-9

    @abstractmethod
    def __call__(self, paths: Floats, setting: Setting) -> Floats | dict[str, Floats]:
        """A number for each row of finite `paths`, or such numbers for each of `keys`."""
