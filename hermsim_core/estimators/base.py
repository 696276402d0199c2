"""What the rest of hermsim knows about an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from hermsim_core.checks import InputError
from hermsim_core.functions.code import Code, is_code
from hermsim_core.support import registry
from hermsim_core.support.arrays import Floats
from hermsim_core.support.messages import show


class Estimator(registry.Part, ABC):
    """An estimator of H that takes many series at once. Subclass it to write your own.

    A subclass is a frozen dataclass whose fields are its options. It needs `__call__`. A row's
    estimate must not depend on the other rows, or a resumed store will differ from a clean one. So
    the built-in estimators avoid BLAS, whose rounding depends on the batch.

    Attributes
    ----------
    name : str
        What labels call it. By default, the name of the class.
    search : tuple of float or None
        Where an optimiser looks for H. An estimate at an end means "here or beyond".
    seconds_a_point : float
        Its rough cost on one core, which sets the size of a study's tasks.

    Examples
    --------
    >>> class LagOne(hs.Estimator):
    ...     def __call__(self, increments):
    ...         x = increments
    ...         correlation = (x[:, 1:] * x[:, :-1]).mean(axis=1) / (x**2).mean(axis=1)
    ...         return (1 + np.log2(1 + correlation)) / 2
    >>> path = hs.simulate(hs.Hermite(1, 0.7), steps=2**14, rng=1)
    >>> round(hs.estimate(path.values, LagOne()), 1)
    0.7
    """

    search: ClassVar[tuple[float, float] | None] = None
    seconds_a_point: ClassVar[float] = 2e-8

    @property
    def shortest(self) -> int:
        """The fewest increments that these options can work with."""
        return 2

    @abstractmethod
    def __call__(self, increments: Floats) -> Floats:
        """Estimate H.

        Parameters
        ----------
        increments : numpy.ndarray
            Over (series, step). Each row is finite and not constant, and has been divided by a
            power of two near its largest value.

        Returns
        -------
        numpy.ndarray
            H for each row, or NaN where there is none. A masked value counts as NaN.
        """


@dataclass(frozen=True, eq=False, repr=False)
class FunctionEstimator:
    """A user's plain function of a path, with what the checks need to know of an estimator."""

    name: str
    function: Callable[..., Any]
    options: Mapping[str, Any]

    search: ClassVar[None] = None
    shortest: ClassVar[int] = 2

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={show(value)}" for key, value in self.options.items())
        return f"{self.name}({settings})"


AnyEstimator = Estimator | FunctionEstimator


def require_length(estimator: Any, steps: int) -> None:
    """Refuse series that are too short for an estimator, or for a built-in statistic."""
    if steps < estimator.shortest:
        raise InputError(
            f"A series of {steps} steps is too short for {estimator}, which needs at least "
            f"{estimator.shortest}. Give a longer series, or change the options."
        )


def choose_estimator(given: Any, options: Mapping[str, Any]) -> AnyEstimator:
    """The estimator that an argument stands for, in any of the forms that a study accepts."""
    if isinstance(given, Mapping) and "name" in given:
        in_table = {key: value for key, value in given.items() if key not in ("name", "label")}
        return choose_estimator(given["name"], {**in_table, **options})
    if not isinstance(given, AnyEstimator):
        if not is_code(given):
            built: Estimator = registry.build(Estimator, given, options)
            return built
        code = Code.of(given, "estimator")
        loaded = code.load("estimator")
        if isinstance(loaded, Estimator):
            return choose_estimator(loaded, options)
        made = code.make(Estimator, options)
        if isinstance(made, Estimator):
            return made
        return FunctionEstimator(code.short, loaded, options)
    for key, value in options.items():
        raise InputError(
            f"{key} = {show(value)} cannot be passed to an estimator that is already made. "
            f"Give it to {type(given).__name__}(...)."
        )
    return given
