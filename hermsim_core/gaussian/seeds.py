"""From what users give as `rng` and `replicates` to a seed and replicate numbers."""

import re
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Ints
from hermsim_core.support.limits import MAX_REPLICATES, MAX_SEED
from hermsim_core.support.memory import require_memory
from hermsim_core.support.messages import show
from hermsim_core.support.values import whole

# Seeds below this are integers in every format that results are saved in, and in R.
PORTABLE_SEEDS = 2**31

_NumpyRng = np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
Rng = int | str | Sequence[int] | _NumpyRng
Replicates = int | Sequence[int] | Ints | None


def resolve_seed(rng: Any, name: str = "rng") -> int:
    """The integer seed that `rng` stands for.

    An integer is the seed itself, and None gives a random one. Anything else that NumPy can make a
    generator from supplies a seed by one draw.
    """
    if rng is None:
        return secrets.randbelow(PORTABLE_SEEDS)
    # Results hold a large seed as a string of digits. The largest seed has 39 of them.
    if isinstance(rng, str) and re.fullmatch("[0-9]{1,40}", rng):
        rng = int(rng)
    if isinstance(rng, int | float | str | np.number):
        return whole(name, rng, 0, MAX_SEED)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} = {show(rng)} cannot seed a generator. Give an integer or a NumPy Generator."
        ) from None
    return int(generator.integers(2**63))


def replicate_numbers(replicates: Any) -> Ints:
    """The replicates meant by a count, a list of numbers, or None (replicate 0)."""
    if replicates is None:
        return np.zeros(1, np.int64)
    is_list = isinstance(replicates, list | tuple | range) or np.ndim(replicates) > 0
    if not is_list:
        count = whole("replicates", replicates, 1, MAX_REPLICATES)
        # The numbers are held three times over: here, in the noise and as labels.
        require_memory(3 * 8 * count, f"replicates = {count:,}", "Ask for fewer, or run a study.")
        return np.arange(count)
    if isinstance(replicates, range) and replicates:  # if both ends are valid, all numbers are
        for end in (replicates[0], replicates[-1]):
            whole("a replicate number", end, 0, MAX_REPLICATES - 1)
        return replicates.start + replicates.step * replicate_numbers(len(replicates))
    numbers = [whole("a replicate number", n, 0, MAX_REPLICATES - 1) for n in replicates]
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(
            f"replicates = {show(replicates)} is empty or repeats a number. "
            "Give a count, or distinct replicate numbers."
        )
    return np.array(numbers, np.int64)
