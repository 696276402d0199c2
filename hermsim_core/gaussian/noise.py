"""Keyed noise: every normal value has an address, so any one can be drawn alone."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hermsim_core.kernels.normals import normals
from hermsim_core.support.arrays import Floats, Ints, Words
from hermsim_core.support.values import whole

# Goes up whenever a seed would give another path. A store never mixes two versions.
STREAM_VERSION = 1


class Stream(IntEnum):
    """The streams of noise that the built-in methods and models draw from.

    The wavelet transform has the streams from 0 up, one to a level, and those from -16 down.
    """

    RESIDUAL = -1
    CIRCULANT = -2
    ADDED_NOISE = -3
    OUTLIERS = -4


# Users' methods count their streams from here, far above any level.
_FIRST_PUBLIC_STREAM = 2**32


@dataclass(frozen=True, eq=False)
class Noise:
    """All the randomness of some replicates of one seed. A method's plan is given one.

    `len(noise)` is the number of replicates, and `noise[a:b]` is the noise of some of them.

    Attributes
    ----------
    key : numpy.ndarray
        Two words that are made from the seed.
    replicates : numpy.ndarray
        The numbers of the replicates.

    Examples
    --------
    >>> noise = hs.Noise.from_seed(1, replicates=[0, 1, 2])
    >>> len(noise[1:])
    2
    """

    key: Words
    replicates: Ints

    @classmethod
    def from_seed(cls, seed: int, replicates: ArrayLike) -> Self:
        """The noise that `simulate` uses for this seed.

        Parameters
        ----------
        seed : int
            From 0 up.
        replicates : sequence of int
            The numbers of the replicates.

        Returns
        -------
        Noise
            It draws nothing until it is asked.

        Examples
        --------
        >>> hs.Noise.from_seed(1, [17]).replicates.tolist()
        [17]
        """
        key = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        return cls(key.astype(np.uint64), np.array(replicates, np.int64))

    def __len__(self) -> int:
        return len(self.replicates)

    def __getitem__(self, rows: slice) -> "Noise":
        return Noise(self.key, self.replicates[rows])

    def normals(self, start: int, stop: int, stream: int = 0) -> Floats:
        """Independent standard normals, which depend on their address alone.

        Parameters
        ----------
        start, stop : int
            The range of indices. They may be negative.
        stream : int
            From 0 up. Streams are independent of each other, and of the built-in methods' noise.

        Returns
        -------
        numpy.ndarray
            Over (replicate, index).

        Examples
        --------
        >>> noise = hs.Noise.from_seed(1, [0, 1])
        >>> bool((noise.normals(0, 10)[:, 5:] == noise.normals(5, 10)).all())
        True
        """
        # These limits keep every address well within the kernel's 64-bit integers.
        start = whole("start", start, -(2**60), 2**60)
        count = whole("stop", stop, start, 2**60) - start
        stream = _FIRST_PUBLIC_STREAM + whole("stream", stream, 0, 2**31)
        return padded_normals(self, stream, start, count)[:, :count]


def padded_normals(noise: Noise, stream: int, start: int, count: int) -> Floats:
    """Standard normals of any stream over (replicate, index), in the padded rows of kernels."""
    return normals(noise.key, noise.replicates, int(stream), start, count)
