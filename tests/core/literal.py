"""The paper's definitions, written for clarity and sharing no code with the package."""

import functools
import itertools
import math

import numpy as np
from scipy import special


def phi(delta, x):
    """The fractional scaling function, by its Fourier integral."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    xi = np.concatenate([nodes + 1, nodes + 3]) * np.pi / 3
    meyer = np.cos(np.pi / 2 * special.betainc(6, 6, np.clip(3 * xi / (2 * np.pi) - 1, 0, 1)))
    spectrum = ((1 - np.exp(-1j * xi)) / (1j * xi)) ** delta * meyer
    return (np.exp(1j * np.multiply.outer(x, xi)) @ (spectrum * np.tile(weights, 2))).real / 3


@functools.cache
def _phi_on_grid(delta):
    return phi(delta, np.arange(-160 * 4, 160 * 4) / 4)


@functools.cache
def integral(deltas, k):
    """The integral over the line of prod_l Phi_l(s - k_l), up to order 5."""
    return (
        np.prod(
            [np.roll(_phi_on_grid(d), 4 * n) for d, n in zip(deltas, k, strict=True)], axis=0
        ).sum()
        / 4
    )


@functools.cache
def covariance(a, b, lag):
    """E[Z^a(k + lag) Z^b(k)]."""
    if lag < 0:
        return covariance(b, a, -lag)
    g = math.gamma
    return g(1 - a - b) * g(lag + a) / (g(a) * g(1 - a) * g(lag + 1 - b))


def partitions(items):
    """Every split into pairs and singletons."""
    if not items:
        yield [], []
        return
    first, *rest = items
    for pairs, singles in partitions(rest):
        yield pairs, [first, *singles]
    for other in rest:
        for pairs, singles in partitions([item for item in rest if item != other]):
            yield [(first, other), *pairs], singles


def sigma(deltas, z, k):
    """The generalized FARIMA value at the tuple k. z[l](n) is Z^delta_l(n)."""
    return sum(
        (-1) ** len(pairs)
        * math.prod(covariance(deltas[i], deltas[j], k[i] - k[j]) for i, j in pairs)
        * math.prod(z[i](k[i]) for i in singles)
        for pairs, singles in partitions(list(range(len(k))))
    )


class SimulationProcess:
    """S_J and its interpolation, for the paper's kernel."""

    def __init__(self, h, level, a, epsilon, z):
        self.deltas, self.level, self.a, self.z = tuple(x - 0.5 for x in h), level, a, z
        self.spread = 2 ** (epsilon * level)
        self.scale = 2 ** (-level * (sum(h) - len(h) + 1))
        self.ending_at = functools.cache(self._ending_at)

    def _ending_at(self, first, last):
        near = [n for n in range(first, last + 1) if last - n <= self.spread]
        tuples = (k for k in itertools.product(near, repeat=len(self.deltas)) if last in k)
        return sum(
            sigma(self.deltas, self.z, k) * integral(self.deltas, tuple(n - last for n in k))
            for k in tuples
        )

    def step_function(self, t):
        cell, margin, slack = 2.0**-self.level, 2.0 ** (-self.level * self.a), 1e-13
        inside = [
            k
            for k in range(math.ceil(t / cell) + 1)
            if k * cell - margin >= -slack and k * cell + margin <= t + slack
        ]
        return self.scale * sum(self.ending_at(inside[0], last) for last in inside)

    def interpolated(self, t):
        first = math.floor(2 ** round(self.level * (1 - self.a), 12) - 1) + 1
        knots = [
            m * 2.0**-self.level + 2.0 ** (-self.level * self.a)
            for m in range(first, first + math.ceil(t * 2**self.level) + 1)
        ]
        around = [knot for knot in knots if abs(knot - t) < 2 * 2.0**-self.level] or knots[:1]
        return np.interp(t, [0, *around], [0, *map(self.step_function, around)])


def approximation_process(h, level, z, t):
    """X_J(t) for the paper's kernel, with 12 nodes to a cell or part of one."""
    deltas, end, total = [x - 0.5 for x in h], t * 2**level, 0.0
    nodes, weights = np.polynomial.legendre.leggauss(12)
    shifts = np.arange(-40, 41)
    gaps = np.subtract.outer(shifts, shifts)
    for cell in range(math.ceil(end)):
        length = min(end - cell, 1)
        taps = [_phi_in_cell(delta, length, tuple(nodes)) for delta in deltas]
        fields = [tap @ z[i](cell + shifts) for i, tap in enumerate(taps)]
        for pairs, singles in partitions(list(range(len(h)))):
            term = math.prod(fields[i] for i in singles) * np.ones(12)
            for i, j in pairs:
                table = np.array([covariance(deltas[i], deltas[j], n) for n in range(-80, 81)])
                term = -term * np.sum(taps[i] @ table[gaps + 80] * taps[j], axis=1)
            total += length / 2 * weights @ term
    return 2 ** (-level * (sum(h) - len(h) + 1)) * total


@functools.cache
def _phi_in_cell(delta, length, nodes):
    return phi(delta, np.subtract.outer(length * (np.array(nodes) + 1) / 2, np.arange(-40, 41)))
