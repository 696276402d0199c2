"""The sizes of a path's second differences. A row's result never depends on the other rows."""

import numpy as np

from hermsim_core.kernels.compiler import inlined_sum, kernel
from hermsim_core.support.arrays import Floats, Ints


@inlined_sum
def _mean_powers(first: Floats, middle: Floats, last: Floats) -> tuple[float, float, float]:
    roots = 0.0
    sizes = 0.0
    squares = 0.0
    count = len(last)
    for i in range(count):
        size = abs(last[i] - 2 * middle[i] + first[i])
        roots += np.sqrt(size)
        sizes += size
        squares += size * size
    return roots / count, sizes / count, squares / count


@kernel("f8[:, :, ::1](f8[:, ::1], i8[::1])")
def power_variations(increments: Floats, lags: Ints) -> Floats:
    """The mean of |X(t + 2 lag) - 2 X(t + lag) + X(t)|^q over (row, lag, q), for q = 1/2, 1, 2."""
    rows, steps = increments.shape
    means = np.empty((rows, len(lags), 3))
    path = np.zeros(steps + 1)
    for row in range(rows):
        for step in range(steps):
            path[step + 1] = path[step] + increments[row, step]
        for n, lag in enumerate(lags):
            root, size, square = _mean_powers(path, path[lag:], path[2 * lag :])
            means[row, n, 0] = root
            means[row, n, 1] = size
            means[row, n, 2] = square
    return means
