"""Exact third and fourth moments of finite sums of Wick products, by Wick's formula."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hermsim_core.support.arrays import Floats
from hermsim_core.theory.covariances import joint_farima_matrix, permanent, symmetric_root
from hermsim_core.theory.diagrams import Edge, Labels, diagrams
from hermsim_core.theory.quadratures import Quadrature

# A moment is left unknown if it would take more than a few seconds.
MAX_NODES = 2048
_MAX_DIAGRAMS = 10_000
_MAX_OPERATIONS = 1e11


class Shape(NamedTuple):
    """The shape of a distribution. What is not known is NaN."""

    skewness: float = math.nan
    excess_kurtosis: float = math.nan


@dataclass(frozen=True, eq=False)
class Vertex:
    """A weighted sum of Wick products, which is one vertex of the diagrams of Wick's formula.

    It is sum_n weights[n] :prod_l (loadings[l, n] . N):, where l runs over `labels` and N is one
    vector of white noise.
    """

    weights: Floats
    loadings: Floats
    labels: Labels

    def times(self, factor: float) -> "Vertex":
        return Vertex(self.weights * factor, self.loadings, self.labels)


def loadings(deltas: Sequence[float], quadrature: Quadrature) -> Floats:
    """The fields at a quadrature's nodes as combinations of white noise: (field, node, noise)."""
    root = symmetric_root(joint_farima_matrix(deltas, quadrature.span))
    return quadrature.taps @ root.reshape(len(deltas), quadrature.span, -1)


def _contract(weights: list[Floats], edges: list[Floats]) -> float:
    """The sum over a node of each vertex, of their weights times the edges between them."""
    if len(weights) == 2:
        first, second = weights
        return float(first @ edges[0] @ second)
    if len(weights) == 3:
        first, second, third = weights
        first_second, first_third, second_third = edges
        through_second = (first_second * second) @ second_third
        return float(first @ (through_second * first_third) @ third)
    # Fix a node of the first vertex. Its edges become weights of the other three.
    first, *others = weights
    from_first = [edge * weight for edge, weight in zip(edges[:3], others, strict=True)]
    among_others = edges[3:]
    by_node = [_contract(list(row), among_others) for row in zip(*from_first, strict=True)]
    return float(first @ np.array(by_node))


def moment(*vertices: Vertex) -> float:
    """The mean of the product of two to four vertices, or NaN if that costs too much."""
    every = diagrams([vertex.labels for vertex in vertices])
    terms = list(itertools.islice(every, _MAX_DIAGRAMS + 1))
    weights = [vertex.weights for vertex in vertices]
    operations = len(terms) * math.prod(map(len, weights))
    if len(terms) > _MAX_DIAGRAMS or operations > _MAX_OPERATIONS:
        return math.nan

    @functools.cache
    def line(a: Vertex, b: Vertex, f: int, g: int) -> Floats:
        """The covariance of field f at the nodes of `a` with field g at the nodes of `b`."""
        return np.asarray(a.loadings[f] @ b.loadings[g].T)

    @functools.cache
    def value(a: Vertex, b: Vertex, edge: Edge) -> Floats:
        ones = np.ones((len(a.weights), len(b.weights)))  # the value of an empty edge
        return np.asarray(ones * permanent(edge.earlier, edge.later, functools.partial(line, a, b)))

    total = 0.0
    for term in terms:
        edges = [value(vertices[i], vertices[j], edge) for (i, j), edge in term.edges.items()]
        total += term.ways * _contract(weights, edges)
    return total


def shape(step: Vertex, mean: float = 0.0, varying: Sequence[Vertex] = ()) -> Shape:
    """The shape of `step` plus noise that is Gaussian given the fields.

    That noise's conditional variance V is `mean` plus the sum of `varying`, which have different
    orders. With A the step, the third moment is E A^3 + 3 E[A V], and the fourth is
    E A^4 + 6 E[A^2 V] + 3 E V^2.
    """
    own = moment(step, step)
    if own + mean == 0:
        return Shape()
    # Scale to unit variance first, as fourth powers could overflow.
    unit = 1 / (own + mean)
    step = step.times(unit**0.5)
    varying = [part.times(unit) for part in varying]
    own *= unit
    mean *= unit

    third = moment(step, step, step) + 3 * sum(moment(step, part) for part in varying)
    fourth = moment(step, step, step, step)
    if math.isnan(fourth):
        return Shape(skewness=third)
    fourth += 6 * (own * mean + sum(moment(step, step, part) for part in varying))
    fourth += 3 * (mean**2 + sum(moment(part, part) for part in varying))
    return Shape(third, fourth - 3)
