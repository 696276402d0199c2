"""One step of the paper's random walk: the tuples whose largest index is m, within a band.

A product of `order` scaling functions is band-limited, so its integral over the line is exactly a
Riemann sum with more than 2 order / 3 nodes to a cell. That serves every order.
"""

import functools
import itertools
import math
from collections import defaultdict

import numpy as np

from hermsim_core.arrays import Floats, Ints
from hermsim_core.kernels.band import band_by_polynomial, band_by_quadrature
from hermsim_core.kernels.wick import wick_program
from hermsim_core.meyer import fractional_scaling
from hermsim_core.processes import Process
from hermsim_core.theory.covariances import farima_matrix
from hermsim_core.theory.quadratures import Quadrature

# Expanding more Wick terms than this into a polynomial would make the plan slow to build.
_MAX_EXPANSION = 100_000

# A FARIMA value, as its field and how far it lies before m.
Variable = tuple[int, int]
Monomial = tuple[Variable, ...]


def nodes_per_cell(order: int) -> int:
    return 2 * order // 3 + 1


def tuple_count(process: Process, width: int) -> int:
    """The number of tuples in a step, counting the orderings of one as one if `h` are equal."""
    d = process.order
    return (
        math.comb(width + d - 1, d - 1)
        if len(process._deltas) == 1
        else (width + 1) ** d - width**d
    )


def operations(process: Process, width: int) -> tuple[float, float]:
    """Rough multiplications in a step: as a polynomial (infinite if too large), by quadrature."""
    d, fields = process.order, len(process._deltas)
    tuples = tuple_count(process, width)
    polynomial = 2.0 * tuples + 4 * d if tuples * 2 ** (d // 2) <= _MAX_EXPANSION else math.inf
    nodes = nodes_per_cell(d) * (min(width, 128) + 64 // d)
    return polynomial, nodes * (fields * (width + 1.0) + 4 * d + 4 * len(wick_program(fields)))


class Band:
    """The scaling functions of a step at the nodes of the Riemann sum: taps[field, node, back]."""

    def __init__(self, process: Process, width: int, tolerance: float = 1e-14) -> None:
        self.process, self.width = process, width
        per_cell = nodes_per_cell(process.order)
        self.weight = 1 / per_cell
        if process.order == 1:
            # The only tuple is (m), and a scaling function integrates to 1.
            self.width, self.taps = 0, np.ones((1, 1, 1))
            return
        shifts = np.add.outer(np.arange(-min(width + 64, 256), 64), np.arange(width + 1))
        at = np.arange(per_cell) / per_cell
        taps = np.stack([fractional_scaling(d, at, shifts.ravel()) for d in process._deltas])
        taps = taps.reshape(len(taps), -1, width + 1)
        size = np.abs(taps).max(axis=0)
        matters = size[:, 0] * size.sum(axis=1) ** (process.order - 1) > tolerance
        self.taps = np.ascontiguousarray(taps[:, matters])

    def gain(self) -> float:
        """The sum of the integrals that a step keeps. It is 1 for an unlimited band."""
        factors = self.taps[list(self.process._labels)]
        with_newest, without = (factors[:, :, skip:].sum(axis=2).prod(axis=0) for skip in (0, 1))
        return float(self.weight * (with_newest - without).sum())

    def integrals(self, backs: Ints) -> Floats:
        """The integral of prod_l Phi_l(s + backs[l]) over the line, for rows that hold a 0."""
        found = []
        by_back = self.taps.transpose(0, 2, 1)
        for part in np.array_split(backs, 1 + len(backs) // 256):
            factors = (by_back[f, part[:, at]] for at, f in enumerate(self.process._labels))
            found.append(self.weight * functools.reduce(np.multiply, factors).sum(axis=1))
        return np.concatenate(found)

    def tuples(self) -> tuple[Ints, Floats]:
        """The tuples of a step as distances before m, and the weight of each."""
        d, backs = self.process.order, range(self.width + 1)
        if len(self.process._deltas) > 1:
            choices = ([backs[1:]] * at + [backs[:1]] + [backs] * (d - 1 - at) for at in range(d))
            listed = np.array([row for choice in choices for row in itertools.product(*choice)])
            return listed, self.integrals(listed)
        rows = [(0, *rest) for rest in itertools.combinations_with_replacement(backs, d - 1)]
        repeats = [math.prod(math.factorial(row.count(b)) for b in set(row)) for row in rows]
        return np.array(rows), self.integrals(np.array(rows)) * math.factorial(d) / repeats

    def step(self, reach: int) -> Quadrature:
        """Step m = 0, when it reaches back `reach` values."""
        taps = self.taps[:, :, reach::-1]
        without = taps * (np.arange(reach + 1) < reach)
        weights = np.repeat([self.weight, -self.weight], taps.shape[1])
        return Quadrature(weights, np.concatenate([taps, without], axis=1), -reach)

    def opening(self, count: int) -> Quadrature:
        """The sum of steps 0 to `count`, while the band still holds every tuple."""
        per_cell = nodes_per_cell(self.process.order)
        shifts = np.subtract.outer(np.arange(-16, count + 16), np.arange(count)).ravel()
        at = np.arange(per_cell) / per_cell
        taps = np.stack([fractional_scaling(d, at, shifts) for d in self.process._deltas])
        taps = taps.reshape(len(taps), -1, count)
        return Quadrature(np.full(taps.shape[1], self.weight), taps, 0)


class BandKernel:
    """Evaluates steps in the cheaper of the two exact ways."""

    def __init__(self, band: Band) -> None:
        self.band = band
        deltas, size = band.process._deltas, band.width + 1
        # Distances run backwards in time, so these are the transposes of the usual matrices.
        self.farima = [[farima_matrix(a, b, size, size).T for b in deltas] for a in deltas]
        self.covariance = self._covariance()
        by_polynomial, by_quadrature = operations(band.process, band.width)
        self.polynomial = self._polynomial() if by_polynomial < by_quadrature else None

    def _covariance(self) -> Floats:
        fields, nodes, size = self.band.taps.shape
        table = np.empty((size, nodes, 2, fields, fields))
        both = np.stack([self.band.taps, self.band.taps * (np.arange(size) > 0)], axis=2)
        for f, g in itertools.combinations_with_replacement(range(fields), 2):
            a, b, matrix = both[f].reshape(-1, size), both[g].reshape(-1, size), self.farima[f][g]
            added = a * (b @ np.tril(matrix).T) + b * (a @ np.triu(matrix, 1))
            table[..., f, g] = table[..., g, f] = added.cumsum(axis=1).T.reshape(size, nodes, 2)
        return table.reshape(-1, fields, fields)

    def _polynomial(self) -> tuple[float, Ints, Ints, Floats]:
        @functools.cache
        def expand(factors: Monomial) -> dict[Monomial, float]:
            """A Wick product as an ordinary polynomial."""
            if not factors:
                return {(): 1.0}
            (f, back), rest = factors[0], factors[1:]
            terms = defaultdict(float, {(factors[0], *m): c for m, c in expand(rest).items()})
            for at, (g, other) in enumerate(rest):
                paired = float(self.farima[f][g][back, other])
                for monomial, c in expand(rest[:at] + rest[at + 1 :]).items():
                    terms[monomial] -= paired * c
            return terms

        band, total = self.band, defaultdict[Monomial, float](float)
        backs, weights = band.tuples()
        for row, weight in zip(backs.tolist(), weights.tolist(), strict=True):
            for monomial, c in expand(tuple(zip(band.process._labels, row, strict=True))).items():
                total[monomial] += weight * c
        constant = total.pop((), 0.0)
        grouped = defaultdict(list)
        for monomial, c in total.items():
            grouped[monomial[:-1]].append((monomial[-1], c))
        groups, entries = [], list[tuple[Variable, float]]()
        for shared, summed in grouped.items():
            groups.append(len(entries) + np.cumsum([0, len(summed), len(shared)]))
            entries += summed + [(variable, 1.0) for variable in shared]
        at = np.array([(f, band.width - back) for (f, back), _ in entries], np.int64)
        return constant, np.array(groups, np.int64), at, np.array([c for _, c in entries])

    def _by_quadrature(self, z: Floats, first: int, count: int) -> Floats:
        band, program = self.band, wick_program(len(self.farima))
        return band_by_quadrature(
            z, first, count, band.taps, band.weight, self.covariance, band.process.order, program
        )

    def __call__(self, z: Floats, first: int, count: int) -> Floats:
        """`count` steps from step `first` of the walk: (replicate, 1, step), in padded rows."""
        if self.polynomial is None:
            return self._by_quadrature(z, first, count)
        steps = band_by_polynomial(z, count, self.band.width, *self.polynomial)
        if (growing := min(self.band.width - first, count)) > 0:
            steps[..., :growing] = self._by_quadrature(z, first, growing)[..., :growing]
        return steps
