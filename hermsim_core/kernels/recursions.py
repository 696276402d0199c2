"""From increments to paths.

Each value waits for the one before it. So four rows are taken together, and the processor works on
the others meanwhile. Past the last row, that row is taken again.
"""

from hermsim_core.kernels.compiler import kernel
from hermsim_core.support.arrays import Floats


@kernel("void(f8[:, ::1])")
def running_sums(rows: Floats) -> None:
    """What `np.cumsum` gives along each row, to the last bit, in place."""
    last = len(rows) - 1
    for first in range(0, len(rows), 4):
        a = rows[first]
        b = rows[min(first + 1, last)]
        c = rows[min(first + 2, last)]
        d = rows[min(first + 3, last)]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for i in range(rows.shape[1]):
            sum_a += a[i]
            sum_b += b[i]
            sum_c += c[i]
            sum_d += d[i]
            a[i] = sum_a
            b[i] = sum_b
            c[i] = sum_c
            d[i] = sum_d


@kernel("void(f8[:, ::1], f8, f8, f8, f8, i8, f8[:, ::1])")
def decaying_sums(
    increments: Floats,
    decay: float,
    weight: float,
    start: float,
    mean: float,
    stride: int,
    out: Floats,
) -> None:
    """x <- decay x + weight increment. `out` gets mean + x at every `stride`-th of the last."""
    last = len(out) - 1
    run_in = increments.shape[1] - (out.shape[1] - 1) * stride
    for first in range(0, len(out), 4):
        rows = (first, min(first + 1, last), min(first + 2, last), min(first + 3, last))
        a = increments[rows[0]]
        b = increments[rows[1]]
        c = increments[rows[2]]
        d = increments[rows[3]]
        x_a = x_b = x_c = x_d = start
        column = 0
        due = run_in  # the index at which the next value is kept
        for i in range(len(a) + 1):
            if i == due:
                out[rows[0], column] = mean + x_a
                out[rows[1], column] = mean + x_b
                out[rows[2], column] = mean + x_c
                out[rows[3], column] = mean + x_d
                column += 1
                due += stride
            if i < len(a):
                x_a = decay * x_a + weight * a[i]
                x_b = decay * x_b + weight * b[i]
                x_c = decay * x_c + weight * c[i]
                x_d = decay * x_d + weight * d[i]
