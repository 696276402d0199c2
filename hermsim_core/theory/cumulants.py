"""Cumulants of X(1), for the kernel (2.3) of the paper. See "The process" in docs/mathematics.md.

With the times of the vertices in increasing order, an edge is a constant times a power of the gap
between its ends. Scaling out the total length leaves a Beta function for three vertices and a
double integral for four.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hermsim_core.theory.covariances import kernel_constant, permanent
from hermsim_core.theory.diagrams import Edge, Labels, diagrams

Deltas = tuple[float, ...]

# The spacing and the reach of the nodes of the double integral, before they are mapped to (0, 1).
_SPACING = 0.2
_REACH = 26
# A term whose logarithm is below this cannot change the sum.
_NEGLIGIBLE = -45


class _PowerLaw(NamedTuple):
    """The function constant * gap^power."""

    constant: float
    power: float


@functools.lru_cache(maxsize=2**14)
def _power_law(deltas: Deltas, edge: Edge) -> _PowerLaw:
    """An edge's value, as a function of the gap between its ends."""

    def entry(later: int, earlier: int) -> float:
        return kernel_constant(deltas[later], deltas[earlier])

    constant = permanent(edge.later, edge.earlier, entry)
    power = math.fsum(deltas[label] - 0.5 for label in edge.earlier + edge.later)
    return _PowerLaw(constant, power)


def variance(deltas: Deltas, labels: Labels, hurst: float) -> float:
    """The variance of X(1), before it is normalised."""
    if len(labels) == 1:  # this form holds for H <= 1/2 too
        return 1 / (math.gamma(2 * hurst + 1) * math.sin(math.pi * hurst))
    return _power_law(deltas, Edge(labels, labels)).constant / (hurst * (2 * hurst - 1))


@functools.lru_cache(maxsize=256)
def third(deltas: Deltas, labels: Labels) -> float:
    """The third cumulant of X(1), before it is normalised."""
    orderings = math.factorial(3)
    total = 0.0
    for diagram in diagrams([labels] * 3):
        first = _power_law(deltas, diagram.edges[0, 1])
        across = _power_law(deltas, diagram.edges[0, 2])
        second = _power_law(deltas, diagram.edges[1, 2])
        power = first.power + across.power + second.power
        integral = special.beta(first.power + 1, second.power + 1) / ((power + 2) * (power + 3))
        constant = first.constant * across.constant * second.constant
        total += orderings * diagram.ways * constant * integral
    return float(total)


def four_point_integral(
    p01: float, p02: float, p03: float, p12: float, p13: float, p23: float
) -> float:
    """The integral of prod (u_j - u_i)^p_ij over 0 < u_0 < u_1 < u_2 < u_3 < 1."""
    # Put u_0 = 0, u_1 = x y, u_2 = x and u_3 = 1. The logits of x and y are sinh of even steps,
    # and all is kept in logarithms, so powers close to -1 are integrated as well as any.
    steps = np.arange(-_REACH, _REACH, _SPACING)
    log_node = -np.logaddexp(0, -np.sinh(steps))
    log_complement = -np.logaddexp(0, np.sinh(steps))
    log_jacobian = np.log(_SPACING * np.cosh(steps))
    in_x = (p01 + p12 + p02 + 2) * log_node + (p23 + 1) * log_complement + log_jacobian
    in_y = (p01 + 1) * log_node + (p12 + 1) * log_complement + log_jacobian

    # The factor (1 - x y)^p13 couples the two. It is at most (1 - x)^p13, and (1 - y)^p13.
    kept_x = in_x + p13 * log_complement > _NEGLIGIBLE
    kept_y = in_y + p13 * log_complement > _NEGLIGIBLE
    # 1 - x y = (1 - x) + x (1 - y), in which nothing cancels.
    log_second_term = log_node[kept_x, None] + log_complement[kept_y]
    log_gap = np.logaddexp(log_complement[kept_x, None], log_second_term)
    total = np.exp(in_x[kept_x, None] + in_y[kept_y] + p13 * log_gap).sum()
    power = p01 + p02 + p03 + p12 + p13 + p23
    return float(total / ((power + 3) * (power + 4)))


@functools.lru_cache(maxsize=256)
def standardised_fourth(deltas: Deltas, labels: Labels, second: float) -> float:
    """The fourth cumulant over the square of the second."""
    orderings = math.factorial(4)
    total = 0.0
    for diagram in diagrams([labels] * 4):
        # An edge that takes all of a vertex cuts the diagram in two, and cumulants leave it out.
        if any(len(edge.earlier) == len(labels) for edge in diagram.edges.values()):
            continue
        laws = [_power_law(deltas, edge) for edge in diagram.edges.values()]
        # Near H = 1 the product of the constants itself would overflow.
        log_ratio = sum(math.log(law.constant) for law in laws) - 2 * math.log(second)
        integral = four_point_integral(*(law.power for law in laws))
        total += orderings * diagram.ways * math.exp(log_ratio) * integral
    return total
