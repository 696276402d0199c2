"""A hint for paths that, like prices, move in proportion to their level."""

import numpy as np

from hermsim.series.containers import Data
from hermsim_core.checks import warn
from hermsim_core.estimators.running import finite_span
from hermsim_core.support.arrays import Floats

_SHORTEST = 64
_LONGEST_CHECKED = 2**20
_MOST_COLUMNS = 200
# Over a narrower range the logarithm is nearly a straight line, and hardly changes H.
_LEAST_RATIO = 2.0
# The gain in log-likelihood that is asked for, over the square root of the number of steps. The
# sizes of a Hermite process's steps have long memory, so chance gives more than a fixed gain.
_LEAST_GAIN = 1.0


def moves_in_proportion(path: Floats) -> bool:
    """Whether a positive path is much better described by steps in its logarithm.

    This is Box and Cox's comparison of likelihoods, with Laplace errors to allow for heavy tails.
    It uses second differences, which have neither the drift nor the memory of the steps.
    """
    if len(path) < _SHORTEST or not np.isfinite(path).all() or path.min() <= 0:
        return False
    if path.max() / _LEAST_RATIO < path.min():
        return False
    logarithms = np.log(path) - np.log(path.max())
    plain_size = np.abs(np.diff(path / path.max(), 2)).mean()
    relative_size = np.abs(np.diff(logarithms, 2)).mean()
    if not plain_size or not relative_size:
        return False
    gain_per_step = np.log(plain_size / relative_size) - logarithms[1:-1].mean()
    return bool(gain_per_step * np.sqrt(len(path)) > _LEAST_GAIN)


def hint_at_logarithms(data: Data, kind: str) -> None:
    """Warn once if a single path, or a column of a table, looks like a price."""
    is_batch = data.array.ndim > 1 and data.container != "table"
    if kind != "path" or data.is_simulated or is_batch:
        return
    for at in list(np.ndindex(data.array.shape[:-1]))[:_MOST_COLUMNS]:
        values = data.array[at][:_LONGEST_CHECKED].to_numpy()
        if moves_in_proportion(values[finite_span(values)]):
            warn(
                f"{data.name(at)} is positive, and its steps grow with its level, as those of a "
                "price do. H is then usually estimated from the logarithms. For a file add --log, "
                "and in Python pass np.log of the values."
            )
            return
