"""The summaries that a series is judged by. None depends on its location, its scale or its sign.

A Hermite process of order 2 or more is most volatile where its local level is extreme, and the
shape of that relation gives the order away. A row's summaries never depend on the other rows.
"""

from typing import NamedTuple

import numpy as np

from hermsim_core.estimators.running import apply, normalised
from hermsim_core.estimators.whittle import Whittle
from hermsim_core.kernels.variations import power_variations
from hermsim_core.support.arrays import Floats

# The column of the summaries that holds Whittle's estimate.
WHITTLE = 0

_QUANTILES = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
_VARIATION_LAGS = np.array([1, 2, 3, 4, 8, 16, 32, 64], np.int64)
_POWERS = np.array([0.5, 1, 2])
_CLUSTERING_LAGS = (1, 2, 4, 16)
BLOCK_LENGTHS = (4, 16)
# The blocks are sorted by their level, and cut into groups at these shares. The outer groups are
# the smallest, as the volatility changes fastest there. The shortest series has a block in each.
GROUP_EDGES = np.array([0, 0.08, 0.2, 0.38, 0.62, 0.8, 0.92, 1])
# This share of the variance is added before a logarithm is taken, so that ties leave it finite.
_FLOOR = 1e-4


def standardised(increments: Floats) -> Floats:
    """Each row with mean 0 and variance 1, and with the sign that skews it upwards."""
    rows = normalised(increments)
    rows -= rows.mean(axis=1, keepdims=True)
    deviations = np.sqrt(_mean_products(rows, rows))
    signs = np.where(_mean_products(rows * rows, rows) < 0, -1, 1)
    rows *= (signs / deviations)[:, None]
    return rows


def _mean_products(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("rs,rs->r", first, second) / first.shape[1])


class Profile(NamedTuple):
    """The volatility of standardised series against their local level."""

    levels: Floats  # the mean step in each group of blocks, over (series, group)
    log_squares: Floats  # the mean log of a block's mean square difference of steps, likewise
    scatter: Floats  # how that log varies: in all, between neighbours and within groups


def profile(rows: Floats, block: int) -> Profile:
    """Cut standardised rows into blocks of this length, and group the blocks by their level."""
    count = rows.shape[1] // block
    whole = rows[:, : count * block]
    levels = np.einsum("rbs->rb", whole.reshape(len(rows), count, block)) / block
    # The difference from the last step of a block to the next block is left out.
    differences = np.diff(whole, append=0).reshape(len(rows), count, block)[:, :, :-1]
    squares = np.einsum("rbs,rbs->rb", differences, differences) / (block - 1)
    log_squares = np.log(squares + _FLOOR)

    # Levels that tie keep their order in time, whatever rounding a change of units has brought.
    by_level = np.argsort(np.round(levels * 2**30) * count + np.arange(count), axis=1)
    edges = np.round(GROUP_EDGES * count).astype(int)
    sizes = np.diff(edges)
    sorted_levels = np.take_along_axis(levels, by_level, axis=1)
    sorted_logs = np.take_along_axis(log_squares, by_level, axis=1)
    group_levels = np.add.reduceat(sorted_levels, edges[:-1], axis=1) / sizes
    group_logs = np.add.reduceat(sorted_logs, edges[:-1], axis=1) / sizes

    within_groups = sorted_logs - np.repeat(group_logs, sizes, axis=1)
    variances = [each.var(axis=1) for each in (log_squares, np.diff(log_squares), within_groups)]
    return Profile(group_levels, group_logs, np.log(np.column_stack(variances) + _FLOOR))


def _distribution(rows: Floats) -> list[Floats]:
    """The shape of the steps' distribution, and how far large steps come together."""
    squares = rows * rows
    ranks = np.round(_QUANTILES * (rows.shape[1] - 1)).astype(int)
    sizes = np.abs(rows)
    mean_size = sizes.mean(axis=1)
    clustering = [_mean_products(sizes[:, lag:], sizes[:, :-lag]) for lag in _CLUSTERING_LAGS]
    return [
        np.log1p(np.abs(_mean_products(squares, rows))),
        np.log(_mean_products(squares, squares)),
        np.log(mean_size),
        np.arcsinh(np.sort(rows, axis=1)[:, ranks]),
        np.log(np.column_stack(clustering) / mean_size[:, None] ** 2 + _FLOOR),
    ]


def summarise(increments: Floats) -> Floats:
    """The summaries over (series, summary). Logarithms and arcsinh tame their heavy tails."""
    rows = standardised(np.ascontiguousarray(increments))
    variations = power_variations(rows, _VARIATION_LAGS) ** (1 / _POWERS)
    columns = [
        apply(Whittle(), rows, "increments"),
        *_distribution(rows),
        np.log(variations + _FLOOR).reshape(len(rows), -1),
    ]
    for block in BLOCK_LENGTHS:
        found = profile(rows, block)
        columns += [np.arcsinh(found.levels), found.log_squares, found.scatter]
    return np.column_stack(columns)
