"""The terms of Wick's formula for the mean of a product of Wick products.

Each Wick product is a vertex whose factors have labels. A diagram deals the factors of every
vertex out to the other vertices. Its value is the product, over edges, of the permanent of the
covariances between the factors at the two ends.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

Labels = tuple[int, ...]
Edges = dict[tuple[int, int], tuple[Labels, Labels]]


@functools.cache
def _choices(labels: Labels, size: int) -> list[tuple[int, Labels, Labels]]:
    """Each way to take `size` labels: how often it occurs, those taken and those left."""
    have, found = Counter(labels), []
    for counts in itertools.product(*(range(n + 1) for n in have.values())):
        if sum(counts) == size:
            taken = Counter(dict(zip(have, counts, strict=True)))
            ways = math.prod(math.comb(have[label], taken[label]) for label in have)
            found.append((ways, tuple(taken.elements()), tuple((have - taken).elements())))
    return found


def _shapes(degrees: list[int], pairs: list[tuple[int, int]]) -> Iterator[list[int]]:
    """Each way to give the pairs numbers of lines that add up to the vertices' degrees."""
    if not pairs:
        yield from [] if any(degrees) else [[]]
        return
    (i, j), last = pairs[0], len(degrees) - 1
    for size in range(degrees[i] if j == last else 0, min(degrees[i], degrees[j]) + 1):
        left = [degree - size * (at in (i, j)) for at, degree in enumerate(degrees)]
        for rest in _shapes(left, pairs[1:]):
            yield [size, *rest]


def _deal(
    vertices: list[Labels], lines: list[tuple[tuple[int, int], int]]
) -> Iterator[tuple[int, Edges]]:
    if not lines:
        yield 1, {}
        return
    (i, j), size = lines[0]
    for first, second in itertools.product(
        _choices(vertices[i], size), _choices(vertices[j], size)
    ):
        left = list(vertices)
        left[i], left[j] = first[2], second[2]
        for ways, edges in _deal(left, lines[1:]):
            yield ways * first[0] * second[0], {(i, j): (first[1], second[1]), **edges}


def diagrams(vertices: Sequence[Labels]) -> Iterator[tuple[int, Edges]]:
    """Every diagram with its multiplicity. Edges (i, j) have i < j, and may be empty."""
    pairs = list(itertools.combinations(range(len(vertices)), 2))
    for shape in _shapes([len(labels) for labels in vertices], pairs):
        yield from _deal(list(vertices), list(zip(pairs, shape, strict=True)))
