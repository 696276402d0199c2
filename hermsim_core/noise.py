"""Seeds, and the keyed noise that they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core.arrays import Floats, Ints, Words
from hermsim_core.checks import MAX_REPLICATES, InputError, require_memory, show, whole
from hermsim_core.kernels.normals import normals

# Goes up whenever a seed would give another path. A store never mixes two versions.
STREAM_VERSION = 1

# The wavelet transform has the streams from 0 up and from -16 down.
RESIDUAL_STREAM = -1
CIRCULANT_STREAM = -2

Rng = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
Replicates = int | Sequence[int] | Ints | None


def resolve_seed(rng: Any, name: str = "rng") -> int:
    """An integer is the seed itself. Anything else that NumPy can seed from supplies one."""
    if isinstance(rng, int | float | str | np.number):
        return whole(name, rng, 0, 2**128 - 1)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} = {show(rng)} cannot seed a generator. Give an integer or a NumPy Generator."
        ) from None


def replicate_numbers(replicates: Replicates) -> Ints:
    """The replicates meant by a count, a list of numbers, or None (replicate 0)."""
    if replicates is None:
        return np.zeros(1, np.int64)
    if not isinstance(replicates, list | tuple | range) and np.ndim(replicates) == 0:
        count = whole("replicates", replicates, 1, MAX_REPLICATES)
        require_memory(24 * count, f"replicates = {count:,}", "Ask for fewer, or run a study.")
        return np.arange(count)
    listed: Any = replicates
    numbers = [whole("a replicate number", n, 0, MAX_REPLICATES - 1) for n in listed]
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(
            f"replicates = {show(replicates)} is empty or repeats a number. "
            "Give a count, or distinct replicate numbers."
        )
    return np.array(numbers, np.int64)


@dataclass(frozen=True, eq=False)
class Noise:
    """All the randomness of some replicates of one seed."""

    key: Words
    replicates: Ints

    @classmethod
    def from_seed(cls, seed: int, replicates: ArrayLike) -> Self:
        key = np.random.SeedSequence(seed).generate_state(2, np.uint64).astype(np.uint64)
        return cls(key, np.array(replicates, np.int64))

    def __len__(self) -> int:
        return len(self.replicates)

    def __getitem__(self, rows: slice) -> "Noise":
        return Noise(self.key, self.replicates[rows])

    def normals(self, stream: int, start: int, count: int) -> Floats:
        """Standard normals over (replicate, index), in padded rows."""
        return normals(self.key, self.replicates, stream, start, count)
