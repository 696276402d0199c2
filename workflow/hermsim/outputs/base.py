"""The declaration of a stored array. Its chunks, size, progress and checks all follow from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from hermsim.outputs.batch import OutputPart
from hermsim.study.study import Study
from hermsim_core.support import registry


class Output(ABC):
    """An array over the swept dimensions, `replicate`, and its own axes."""

    name: ClassVar[str]
    # If not, it has no `replicate`, and the first task of each point computes it.
    per_replicate: ClassVar[bool] = True

    def is_kept(self, study: Study) -> bool:
        """Whether a new store of this study has it."""
        return True

    def axes(self, study: Study) -> dict[str, Sequence[Any]]:
        """Its last dimensions, with their labels. `time` has the indices of the grid."""
        return {}

    @abstractmethod
    def parts(self, study: Study) -> list[OutputPart]:
        """The groups of values that make up the array, each with the function that computes it."""

    def may_be_nan(self, study: Study) -> bool:
        """Whether finished work may hold NaN. If it may not, a NaN there is damage."""
        return False

    def seconds(self, study: Study) -> float:
        """Its rough cost for one replicate, besides drawing the path."""
        return 0.0

    def shape(self, study: Study) -> tuple[int, ...]:
        """The lengths of its axes."""
        return tuple(map(len, self.axes(study).values()))

    def size(self, study: Study) -> int:
        """The number of values that it stores for one replicate."""
        return math.prod(self.shape(study)) if self.per_replicate else 0


def named(names: Sequence[str]) -> list[Output]:
    """The outputs of these names."""
    return [registry.lookup(Output, name)() for name in names]


def kept(study: Study) -> list[Output]:
    """The outputs of a new store of this study."""
    every = named(list(registry.members(Output)))
    return [output for output in every if output.is_kept(study)]
