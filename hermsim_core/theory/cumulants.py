"""Cumulants of X(1), for the paper's kernel.

With the times of the vertices in increasing order, an edge is a constant times a power of the gap
between its ends. Scaling out the total length leaves a Beta function for three vertices and a
double integral for four.
"""

import functools
import math

import numpy as np
from scipy import special

from hermsim_core.theory.covariances import kernel_constant, permanent
from hermsim_core.theory.diagrams import Labels, diagrams

Deltas = tuple[float, ...]


@functools.lru_cache(maxsize=2**14)
def _edge(deltas: Deltas, earlier: Labels, later: Labels) -> tuple[float, float]:
    """The constant and the power of an edge."""
    constant = permanent(later, earlier, lambda a, b: kernel_constant(deltas[a], deltas[b]))
    return constant, math.fsum(deltas[label] - 0.5 for label in earlier + later)


def variance(deltas: Deltas, labels: Labels, hurst: float) -> float:
    if len(labels) == 1:
        return 1 / (math.gamma(2 * hurst + 1) * math.sin(math.pi * hurst))
    return _edge(deltas, labels, labels)[0] / (hurst * (2 * hurst - 1))


@functools.lru_cache(maxsize=256)
def third(deltas: Deltas, labels: Labels) -> float:
    total = 0.0
    for ways, edges in diagrams([labels] * 3):
        (c01, p01), (c02, p02), (c12, p12) = (_edge(deltas, *ends) for ends in edges.values())
        power = p01 + p02 + p12
        integral = special.beta(p01 + 1, p12 + 1) / ((power + 2) * (power + 3))
        total += 6 * ways * c01 * c02 * c12 * integral
    return float(total)


def _four_point_integral(
    p01: float, p02: float, p03: float, p12: float, p13: float, p23: float
) -> float:
    """The integral of prod (u_j - u_i)^p_ij over 0 < u_0 < u_1 < u_2 < u_3 < 1."""
    # Put u_0 = 0, u_1 = x y, u_2 = x and u_3 = 1. The logits of x and y are sinh of even steps,
    # and all is kept in logarithms, so powers close to -1 are integrated as well as any.
    step = 0.2
    steps = np.arange(-26, 26, step)
    near, far = -np.logaddexp(0, -np.sinh(steps)), -np.logaddexp(0, np.sinh(steps))
    jacobian = np.log(step * np.cosh(steps))
    in_x = (p01 + p12 + p02 + 2) * near + (p23 + 1) * far + jacobian
    in_y = (p01 + 1) * near + (p12 + 1) * far + jacobian
    x, y = in_x + np.minimum(p13 * far, -in_x) > -45, in_y + np.minimum(p13 * far, -in_y) > -45
    across = np.logaddexp(far[x, None], near[x, None] + far[y])
    power = p01 + p02 + p03 + p12 + p13 + p23
    total = np.exp(in_x[x, None] + in_y[y] + p13 * across).sum()
    return float(total / ((power + 3) * (power + 4)))


@functools.lru_cache(maxsize=256)
def standardised_fourth(deltas: Deltas, labels: Labels, second: float) -> float:
    """The fourth cumulant over the square of the second."""
    total = 0.0
    for ways, edges in diagrams([labels] * 4):
        if all(len(ends[0]) < len(labels) for ends in edges.values()):
            constants, powers = zip(*(_edge(deltas, *ends) for ends in edges.values()), strict=True)
            # Near H = 1 the product itself would overflow.
            ratio = math.exp(sum(map(math.log, constants)) - 2 * math.log(second))
            total += 24 * ways * ratio * _four_point_integral(*powers)
    return total
