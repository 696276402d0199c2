"""Networks whose hidden layer is fixed, so that only the last layer is learned.

Learning is then a convex problem with one solution: a ridge regression or a logistic one. Another
processor, or another version of scikit-learn, finds the same network up to rounding. Gradient
descent on all layers would not, and a study could then never be resumed elsewhere.

A trained network is a few plain arrays, and its output for a row never depends on the other rows.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hermsim_core.gaussian.noise import Noise
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.support.blas import single_threaded

# Newton's method converges quadratically, so this costs one or two more steps than the default.
_TOLERANCE = 1e-9

# What gives rows @ weights.T.
Multiply = Callable[[Floats, Floats], Floats]


@functools.cache
def _hidden_weights(units: int, inputs: int) -> Floats:
    """Standard normals over (unit, input), and a last column of offsets."""
    return Noise.from_seed(0, np.arange(units)).normals(0, inputs + 1)


def products(rows: Floats, weights: Floats) -> Floats:
    """rows @ weights.T without BLAS, whose rounding depends on the number of rows."""
    contiguous = np.ascontiguousarray
    return np.asarray(np.einsum("rn,kn->rk", contiguous(rows), contiguous(weights)))


def training_products(rows: Floats, weights: Floats) -> Floats:
    """The same by BLAS, which is several times faster. A training always has the same rows."""
    with single_threaded():
        return rows @ weights.T


class Hidden(NamedTuple):
    """A hidden layer: the standardised inputs, and tanh of random combinations of them."""

    centres: Floats
    scales: Floats
    units: int
    gain: float  # the larger it is, the more sharply the units bend

    def __call__(self, inputs: Floats, multiply: Multiply = products) -> Floats:
        count = inputs.shape[1]
        scaled = (inputs - self.centres) / self.scales
        weights = _hidden_weights(self.units, count)
        sums = multiply(scaled, weights[:, :-1]) * (self.gain / math.sqrt(count))
        return np.hstack([scaled, np.tanh(sums + weights[:, -1])])


def hidden_layer(inputs: Floats, units: int, gain: float) -> Hidden:
    """A hidden layer that is scaled to these inputs."""
    return Hidden(inputs.mean(axis=0), inputs.std(axis=0), units, gain)


class Network(NamedTuple):
    """A trained network. It maps (row, input) to (row, output)."""

    hidden: Hidden
    weights: Floats
    intercepts: Floats

    def __call__(self, inputs: Floats, multiply: Multiply = products) -> Floats:
        return multiply(self.hidden(inputs, multiply), self.weights) + self.intercepts


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Sums are rounded alike only on one thread, in BLAS and in scikit-learn's own loops."""
    with single_threaded(), threadpool_limits(1):
        yield


def _network(hidden: Hidden, model: Any) -> Network:
    return Network(hidden, np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_))


def regression(hidden: Hidden, inputs: Floats, targets: Floats, penalty: float) -> Network:
    """The network whose outputs are nearest to the targets, by ridge regression."""
    from sklearn.linear_model import Ridge

    units = hidden(inputs, training_products)
    with _one_thread():
        return _network(hidden, Ridge(penalty, solver="cholesky").fit(units, targets))


def classifier(
    hidden: Hidden, inputs: Floats, classes: Ints, weights: Floats | None = None
) -> Network:
    """The network that gives each class's log probability, up to a constant.

    With two classes its one output is the log odds of the second.
    """
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(solver="newton-cholesky", tol=_TOLERANCE)
    units = hidden(inputs, training_products)
    with _one_thread():
        return _network(hidden, model.fit(units, classes, sample_weight=weights))
