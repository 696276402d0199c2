"""What the rest of hermsim knows about a statistic that is a class."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from hermsim_core.functions.calls import FURTHER_PATHS, Setting
from hermsim_core.functions.evaluation import PLAIN
from hermsim_core.models.base import Model
from hermsim_core.processes import is_hermite
from hermsim_core.support.arrays import Floats
from hermsim_core.support.registry import Part


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSetting(Setting):
    """A setting that also has the model itself, for statistics that depend on its form."""

    model: Model | None
    # It takes a subject and a message. The user is warned once of each subject.
    complain: Callable[[str, str], None]
    # It gives the argument `driver` or `draw`, from that name and the rows of the paths.
    further: Callable[[str, int | list[int]], Any]

    def fact(self, name: str, rows: int | list[int]) -> Any:
        # A model's own parameter keeps its name.
        if name in FURTHER_PATHS and name not in self.parameters:
            return self.further(name, rows)
        return super().fact(name, rows)

    def has_hermite_noise(self, statistic: str) -> bool:
        """Whether the process is a Hermite one. If not, the user is told why results are NaN."""
        if is_hermite(self.process):
            return True
        self.complain(
            f"the process that {statistic} assumes",
            f"{statistic} rests on the variance and the self-similarity of a Hermite process, so "
            f"it is NaN for {self.process.name}. Use a statistic of your own there.",
        )
        return False


class Statistic(Part, ABC):
    """A number, or several, that a study records of each path. Subclass it to write your own.

    A subclass is a frozen dataclass whose fields are its options. It needs `__call__`, which gets
    many paths at once. The result for a path must not depend on the other paths.

    Attributes
    ----------
    name : str
        What labels call it. By default, the name of the class.

    Examples
    --------
    >>> class Range(hs.Statistic):
    ...     def __call__(self, paths, setting):
    ...         return paths.max(axis=1) - paths.min(axis=1)
    >>> study = hs.Study(hs.Hermite(2, 0.7), record={"statistics": [Range()]})
    >>> study.to_dict()["record"]["statistics"][0]["label"]
    'Range'
    """

    # These serve the built-in statistics. A study finds the keys of a user's statistic by trying
    # it, and takes its truth from the study's own table.
    keys: ClassVar[tuple[str, ...]] = (PLAIN,)  # of what it gives
    truth: ClassVar[str | None] = None  # the parameter that it estimates
    shortest: ClassVar[int] = 1  # the fewest steps that it can work with
    seconds_a_point: ClassVar[float] = 5e-9

    @abstractmethod
    def __call__(self, paths: Floats, setting: Setting) -> Floats | dict[str, Floats]:
        """Compute the statistic.

        Parameters
        ----------
        paths : numpy.ndarray
            Finite values over (replicate, time).
        setting : object
            It has the `process`, the `times` of the paths, their spacing `dt`, and the model's
            `parameters` as a dictionary.

        Returns
        -------
        numpy.ndarray or dict
            A number for each path, or a dictionary of such arrays.
        """
