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
from typing import NamedTuple

Labels = tuple[int, ...]
Pair = tuple[int, int]  # two vertices, the earlier one first


class Edge(NamedTuple):
    """The factors that two vertices give to each other. There may be none."""

    earlier: Labels
    later: Labels


class Diagram(NamedTuple):
    """One term of Wick's formula, with the number of times that it occurs."""

    ways: int  # how many dealings of the factors look like this
    edges: dict[Pair, Edge]


class _Choice(NamedTuple):
    ways: int
    taken: Labels
    left: Labels


@functools.cache
def _choices(labels: Labels, size: int) -> list[_Choice]:
    """Each way to take `size` of the labels, with the labels that are then left."""
    have = Counter(labels)
    found = []
    for counts in itertools.product(*(range(n + 1) for n in have.values())):
        if sum(counts) != size:
            continue
        taken = Counter(dict(zip(have, counts, strict=True)))
        left = have - taken
        ways = math.prod(math.comb(have[label], taken[label]) for label in have)
        found.append(_Choice(ways, tuple(taken.elements()), tuple(left.elements())))
    return found


def _line_counts(degrees: list[int], pairs: list[Pair]) -> Iterator[dict[Pair, int]]:
    """Each way to give the pairs numbers of lines that add up to the vertices' degrees."""
    if not pairs:
        if not any(degrees):
            yield {}
        return
    i, j = pairs[0]
    # A vertex's pair with the last vertex is its last chance to use up its factors.
    fewest = degrees[i] if j == len(degrees) - 1 else 0
    for lines in range(fewest, min(degrees[i], degrees[j]) + 1):
        left = list(degrees)
        left[i] -= lines
        left[j] -= lines
        for rest in _line_counts(left, pairs[1:]):
            yield {(i, j): lines, **rest}


def _deal(vertices: list[Labels], pairs: list[Pair], lines: dict[Pair, int]) -> Iterator[Diagram]:
    """Each way to put labels on the ends of the lines of these pairs."""
    if not pairs:
        yield Diagram(1, {})
        return
    i, j = pairs[0]
    for earlier in _choices(vertices[i], lines[i, j]):
        for later in _choices(vertices[j], lines[i, j]):
            left = list(vertices)
            left[i] = earlier.left
            left[j] = later.left
            edge = Edge(earlier.taken, later.taken)
            for rest in _deal(left, pairs[1:], lines):
                ways = rest.ways * earlier.ways * later.ways
                yield Diagram(ways, {(i, j): edge, **rest.edges})


def diagrams(vertices: Sequence[Labels]) -> Iterator[Diagram]:
    """Every diagram. Its edges are in the order (0, 1), (0, 2), ..., (1, 2), ..."""
    pairs = list(itertools.combinations(range(len(vertices)), 2))
    degrees = [len(labels) for labels in vertices]
    for lines in _line_counts(degrees, pairs):
        yield from _deal(list(vertices), pairs, lines)
