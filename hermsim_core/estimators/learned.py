"""The estimate of H that `identify` learns from simulations."""

from dataclasses import dataclass
from typing import ClassVar

from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator
from hermsim_core.support.arrays import Floats
from hermsim_core.support.limits import LEARNED_ORDERS, LEARNED_STEPS, MAX_SEED
from hermsim_core.support.values import settle, whole

# `identify` has the same default, so the two share their training.
DEFAULT_SEED = 1


def require_learned_length(steps: int, who: str, when: str = "") -> None:
    """Refuse a length that nothing is learned for. `when` may say how the series came by it."""
    shortest, longest = LEARNED_STEPS
    if shortest <= steps <= longest:
        return
    remedy = "For a shorter one, use `fit` or another estimator."
    if steps > longest:
        remedy = "Sum the increments in blocks (--sum for a file), which keeps H and the order."
    raise InputError(
        f"A series has {steps:,} steps{when}, and {who} takes {shortest} to {longest:,}. {remedy}"
    )


@dataclass(frozen=True)
class Learned(Estimator):
    """The estimates of `identify` at orders 1 to `max_order`, weighted by their probabilities.

    It holds only for an exact Hermite process, and does not test that. It is trained when it first
    meets a length, on simulations with this `seed`.
    """

    max_order: int = 3
    seed: int = DEFAULT_SEED

    name: ClassVar[str] = "learned"
    seconds_a_point: ClassVar[float] = 2e-7

    def __post_init__(self) -> None:
        settle(
            self,
            max_order=whole("max_order", self.max_order, 1, LEARNED_ORDERS),
            seed=whole("seed", self.seed, 0, MAX_SEED),
        )

    @property
    def shortest(self) -> int:
        return LEARNED_STEPS[0]

    def __call__(self, increments: Floats) -> Floats:
        # Every use of any estimator imports this module, and few of them need these.
        from hermsim_core.learning.summaries import summarise
        from hermsim_core.learning.training import Work, training_for

        steps = increments.shape[1]
        require_learned_length(steps, "the learned estimator")
        training = training_for(steps, self.seed, Work())
        return training.hursts(summarise(increments), range(1, self.max_order + 1))
