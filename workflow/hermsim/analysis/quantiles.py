"""Exact sample quantiles and their errors, without holding all the replicates at once.

The first block of replicates brackets each quantile. One pass then counts the values below each
bracket, and keeps only those inside it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from hermsim_core.support.arrays import Floats

# How many values are in memory at a time: 16 MiB of them.
VALUES_AT_ONCE = 2**21
# With at most this many series at once, the first block is long enough for narrow brackets.
_FEWEST_SERIES = 16
# The error is read off the order statistics that lie this many standard errors to each side.
_ERROR_REACH = 1.96
# A bracket reaches this many standard errors to each side, so that it almost never misses.
_BRACKET_REACH = 6.0
# With fewer values beyond a quantile, nothing is known of its error.
_FEWEST_BEYOND = 3.5


class Quantiles(NamedTuple):
    values: xr.DataArray
    errors: xr.DataArray


def _positions(probabilities: Floats, count: int, reach: float) -> Floats:
    """The ranks of each quantile among `count` sorted values, and of a point to each side of it.

    Those points are `reach` standard errors away. The result is over (probability, lower / middle /
    upper).
    """
    # Tails are about straight in the logit. Steps that are even in rank would overstate the error.
    spread = reach / np.sqrt(max(count, 1) * probabilities * (1 - probabilities))
    logits = special.logit(probabilities)
    shares = [special.expit(logits - spread), probabilities, special.expit(logits + spread)]
    return np.asarray((count - 1) * np.stack(shares, axis=1))


class _Bracket:
    """The values of one series that lie between two bounds."""

    def __init__(self, low: float, high: float) -> None:
        self.low = low
        self.high = high
        self.below = 0
        # Ties with the bounds are only counted, as a statistic may have few distinct values.
        self.up_to_low = 0
        self.up_to_high = 0
        self.inside: list[Floats] = []

    def add(self, values: Floats) -> None:
        self.below += int(np.sum(values < self.low))
        self.up_to_low += int(np.sum(values <= self.low))
        self.up_to_high += int(np.sum(values <= self.high))
        self.inside.append(values[(values > self.low) & (values < self.high)])

    def at(self, positions: Floats) -> Floats | None:
        """Order statistics, interpolated as NumPy does. None if the bracket misses one."""
        if positions.min() < self.below or positions.max() > self.up_to_high - 1:
            return None
        ordered = np.concatenate([[self.low], np.sort(np.concatenate(self.inside)), [self.high]])

        def ranked(ranks: Floats) -> Floats:
            places = np.clip(ranks - self.up_to_low + 1, 0, len(ordered) - 1)
            return np.asarray(ordered[places.astype(int)])

        before = ranked(np.floor(positions))
        after = ranked(np.ceil(positions))
        return np.asarray(before + positions % 1 * (after - before))


def _blocks(group: xr.DataArray) -> Iterator[Floats]:
    """The values over (series, replicate), some replicates at a time."""
    count = group.sizes["replicate"]
    length = max(1, VALUES_AT_ONCE * count // group.size)
    for start in range(0, count, length):
        block = group.isel(replicate=slice(start, start + length)).to_numpy()
        yield block.reshape(-1, block.shape[-1])


def _brackets(sample: Floats, probabilities: Floats) -> list[_Bracket]:
    """A bracket for each quantile, from a first sample. An empty sample gives unbounded ones."""
    ordered = np.concatenate([[-np.inf], np.sort(sample[~np.isnan(sample)]), [np.inf]])
    ends = _positions(probabilities, len(ordered) - 2, _BRACKET_REACH) + 1
    lows = np.clip(np.floor(ends[:, 0]) - 1, 0, len(ordered) - 1).astype(int)
    highs = np.clip(np.ceil(ends[:, -1]) + 1, 0, len(ordered) - 1).astype(int)
    return [_Bracket(ordered[low], ordered[high]) for low, high in zip(lows, highs, strict=True)]


def _order_statistics(
    group: xr.DataArray, counts: list[int], probabilities: Floats, narrow: bool = True
) -> Floats:
    """Each quantile and its two neighbours, over (series, probability, lower / middle / upper).

    If `narrow` is false, the brackets are unbounded and keep every value.
    """
    brackets: list[list[_Bracket]] = []
    for block in _blocks(group):
        if not brackets:
            brackets = [_brackets(row if narrow else row[:0], probabilities) for row in block]
        for row, own in zip(block, brackets, strict=True):
            for bracket in own:
                bracket.add(row)

    found = np.full((len(counts), len(probabilities), 3), np.nan)
    for series, count in enumerate(counts):
        if not count:
            continue
        for index, wanted in enumerate(_positions(probabilities, count, _ERROR_REACH)):
            values = brackets[series][index].at(wanted)
            if values is None:  # the first block was unlike the rest, as in pooled results
                return _order_statistics(group, counts, probabilities, narrow=False)
            beyond = count * min(probabilities[index], 1 - probabilities[index])
            found[series, index] = (
                values if beyond >= _FEWEST_BEYOND else [np.nan, values[1], np.nan]
            )
    return found


def quantiles(values: xr.DataArray, counts: xr.DataArray, probabilities: Floats) -> Quantiles:
    """The quantiles of each series over `replicate`, with their standard errors.

    `counts` has the number of values of each series that are not NaN.
    """
    values = values.transpose(*counts.dims, "replicate")
    most_series = max(_FEWEST_SERIES, VALUES_AT_ONCE // values.sizes["replicate"])
    # Loop over as few leading dimensions as it takes for the other series to fit in at once.
    leading = next(n for n in range(counts.ndim + 1) if math.prod(counts.shape[n:]) <= most_series)
    found = np.empty((*counts.shape, len(probabilities), 3))
    for at in np.ndindex(*counts.shape[:leading]):
        own_counts = counts.to_numpy()[at].ravel().tolist()
        statistics = _order_statistics(values[at], own_counts, probabilities)
        found[at] = statistics.reshape(found[at].shape)
    lower, middle, upper = np.moveaxis(found, -1, 0)
    like = counts.expand_dims(probability=probabilities, axis=-1)
    return Quantiles(like.copy(data=middle), like.copy(data=(upper - lower) / (2 * _ERROR_REACH)))
