"""The paper's loop for order 3, in plain Python, as a baseline for `Banded`."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

import hermsim as hs
from benchmarks.measuring import one_core, ratio, table
from hermsim_core.methods.parts.band import Band
from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import farima_covariance

PROCESS = hs.Hermite(3, 0.7, normalize=False)


def walk(level: int, width: int, integrals: list[list[float]]) -> Floats:
    """The values of the step function. The integrals and the FARIMA sequence are hermsim's."""
    delta = PROCESS.h[0] - 0.5
    first = math.ceil(2 ** (level / 4))
    z = hs.farima(delta, 2**level, rng=1).tolist()
    covariance = farima_covariance(delta, delta, np.arange(width + 1)).tolist()

    def sigma(a: int, b: int, c: int) -> float:
        paired = covariance[a - b] * z[c] + covariance[a - c] * z[b] + covariance[b - c] * z[a]
        return float(z[a] * z[b] * z[c] - paired)

    sums = [0.0]
    for m in range(first, 2**level - first + 1):
        part = sigma(m, m, m) * integrals[0][0]
        reach = min(width, m - first)
        for i in range(1, reach + 1):
            part += 3 * sigma(m, m, m - i) * integrals[0][i]
            part += 3 * sigma(m, m - i, m - i) * integrals[i][i]
            for j in range(i + 1, reach + 1):
                part += 6 * sigma(m, m - i, m - j) * integrals[i][j]
        sums.append(sums[-1] + part)
    return np.asarray(np.multiply(sums, 2.0 ** (-level * PROCESS.hurst)))


def row(method: hs.Banded) -> tuple[int, int, str]:
    size = method.width + 1
    backs = np.array([(0, i, j) for i in range(size) for j in range(size)])
    integrals = Band(PROCESS, method.width).integrals(backs).reshape(size, size).tolist()

    def slow() -> float:
        return float(walk(method.level, method.width, integrals)[-1])

    def fast() -> float:
        return float(hs.simulate(PROCESS, 2 ** (method.level - 4), method=method, rng=1)[-1])

    if not math.isclose(slow(), fast(), rel_tol=1e-9):
        raise AssertionError("The baseline and Banded give different paths.")
    return method.level, method.width, f"{ratio(slow, fast, 3):.0f}"


def rows() -> Iterator[tuple[int, int, str]]:
    for level, epsilon in ((20, 1e-4), (16, 0.2)):
        yield row(hs.Banded(level, epsilon=epsilon, interpolate=False))


if __name__ == "__main__":
    one_core()
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    table("The paper's pseudocode", ["level", "width", "its time over `Banded`'s"], rows())
