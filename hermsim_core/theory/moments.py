"""Exact third and fourth moments of finite sums of Wick products."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hermsim_core.arrays import Floats
from hermsim_core.theory.covariances import joint_farima_matrix, permanent, symmetric_root
from hermsim_core.theory.diagrams import Labels, diagrams
from hermsim_core.theory.quadratures import Quadrature

# A moment is left unknown if it would take more than a few seconds.
MAX_NODES = 2048
_MAX_DIAGRAMS = 10_000
_MAX_OPERATIONS = 1e11


@dataclass(frozen=True, eq=False)
class Vertex:
    """sum_n weights[n] :prod_l (loadings[l, n] . N):, over `labels`, for one white vector N."""

    weights: Floats
    loadings: Floats
    labels: Labels


def loadings(deltas: Sequence[float], quadrature: Quadrature) -> Floats:
    """The fields at a quadrature's nodes as combinations of white noise: (field, node, noise)."""
    root = symmetric_root(joint_farima_matrix(deltas, quadrature.span))
    return quadrature.taps @ root.reshape(len(deltas), quadrature.span, -1)


def _contract(weights: list[Floats], edges: list[Floats]) -> float:
    if len(weights) == 2:
        return float(weights[0] @ edges[0] @ weights[1])
    if len(weights) == 3:
        return float(weights[0] @ ((edges[0] * weights[1]) @ edges[2] * edges[1]) @ weights[2])
    # Fix a node of the first vertex. Its edges become weights of the other three.
    others = [edge * weight for edge, weight in zip(edges[:3], weights[1:], strict=True)]
    rows = (_contract(list(row), edges[3:]) for row in zip(*others, strict=True))
    return float(weights[0] @ np.fromiter(rows, float))


def moment(*vertices: Vertex) -> float:
    """The mean of the product of two to four vertices, or NaN if that costs too much."""
    terms = list(itertools.islice(diagrams([v.labels for v in vertices]), _MAX_DIAGRAMS + 1))
    operations = len(terms) * np.prod([float(len(v.weights)) for v in vertices])
    if len(terms) > _MAX_DIAGRAMS or operations > _MAX_OPERATIONS:
        return np.nan

    @functools.cache
    def line(a: Vertex, b: Vertex, f: int, g: int) -> Floats:
        return np.asarray(a.loadings[f] @ b.loadings[g].T)

    @functools.cache
    def edge(a: Vertex, b: Vertex, first: Labels, second: Labels) -> Floats:
        ones = np.ones((len(a.weights), len(b.weights)))
        return np.asarray(ones * permanent(first, second, functools.partial(line, a, b)))

    weights, total = [v.weights for v in vertices], 0.0
    for ways, ends in terms:
        edges = [edge(vertices[i], vertices[j], *labels) for (i, j), labels in ends.items()]
        total += ways * _contract(weights, edges)
    return total


def shape(step: Vertex, mean: float = 0.0, varying: Sequence[Vertex] = ()) -> tuple[float, float]:
    """The skewness and excess kurtosis of `step` plus noise that is Gaussian given the fields.

    That noise's conditional variance is `mean` plus the sum of `varying`, which have different
    orders.
    """
    own = moment(step, step)
    if own + mean == 0:
        return np.nan, np.nan
    unit = 1 / (own + mean)
    step = Vertex(step.weights * unit**0.5, step.loadings, step.labels)
    varying = [Vertex(v.weights * unit, v.loadings, v.labels) for v in varying]
    third = moment(step, step, step) + 3 * sum(moment(step, v) for v in varying)
    fourth = moment(step, step, step, step)
    if not np.isnan(fourth):
        fourth += 6 * (own * unit * mean * unit + sum(moment(step, step, v) for v in varying))
        fourth += 3 * ((mean * unit) ** 2 + sum(moment(v, v) for v in varying))
    return third, fourth - 3
