"""One step of the paper's random walk (2.25): the tuples of (2.19) whose largest index is m.

`Band` gives the integrals that weight the tuples. A product of `order` scaling functions is
band-limited, by (2.6). So its integral over the line in (2.22) is exactly a Riemann sum with more
than 2 order / 3 nodes to a cell. That serves every order.

`BandKernel` evaluates the steps in the cheaper of two exact ways. A narrow band is expanded into a
polynomial in the FARIMA values, by (2.9) of the paper. In a wide one, a step is the Wick product of
the fields with its newest value, less the Wick product without that value.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hermsim_core.gaussian.meyer import fractional_scaling
from hermsim_core.kernels.band import band_by_polynomial, band_by_quadrature
from hermsim_core.kernels.wick import wick_program
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory.covariances import farima_matrix
from hermsim_core.theory.quadratures import Quadrature

# The product of scaling functions is negligible this many cells from the newest of them.
_CELLS_AFTER = 64
_MOST_CELLS_BEFORE = 256
_OPENING_MARGIN = 16
_TUPLES_AT_ONCE = 256

# Expanding more Wick terms than this into a polynomial would make the plan slow to build.
_MAX_EXPANSION = 100_000


class Tuples(NamedTuple):
    """The tuples of a step."""

    backs: Ints  # (tuple, factor): how far each index lies before m
    weights: Floats  # the integral, times the number of orderings that a row stands for


def nodes_per_cell(order: int) -> int:
    """The fewest nodes to a cell with which the Riemann sum is exact."""
    return 2 * order // 3 + 1


def tuple_count(process: HermiteProcess, width: int) -> int:
    """The number of tuples in a step, counting the orderings of one as one if `h` are equal."""
    order = process.order
    if process.has_equal_h:
        return math.comb(width + order - 1, order - 1)
    return int((width + 1) ** order - width**order)


def _scaling_functions(process: HermiteProcess, shifts: Ints) -> Floats:
    """Phi_f(node + shift) over (field, node, column), for `shifts` over (cell, column)."""
    per_cell = nodes_per_cell(process.order)
    at = np.arange(per_cell) / per_cell
    values = np.stack([fractional_scaling(delta, at, shifts.ravel()) for delta in process.deltas])
    return values.reshape(len(process.deltas), -1, shifts.shape[1])


class Band:
    """The scaling functions of a step at the nodes of the Riemann sum: taps[field, node, back]."""

    def __init__(self, process: HermiteProcess, width: int, tolerance: float = 1e-14) -> None:
        self.process = process
        self.width = width
        self.weight = 1 / nodes_per_cell(process.order)
        if process.order == 1:
            # The only tuple is (m), and a scaling function integrates to 1.
            self.width = 0
            self.taps = np.ones((1, 1, 1))
            return
        cells = np.arange(-min(width + _CELLS_AFTER, _MOST_CELLS_BEFORE), _CELLS_AFTER)
        taps = _scaling_functions(process, np.add.outer(cells, np.arange(width + 1)))
        # Keep the nodes at which the product can exceed the tolerance. One factor is the newest.
        size = np.abs(taps).max(axis=0)
        bound = size[:, 0] * size.sum(axis=1) ** (process.order - 1)
        self.taps = np.ascontiguousarray(taps[:, bound > tolerance])

    def gain(self) -> float:
        """The sum of the integrals that a step keeps. It is 1 for an unlimited band."""
        factors = self.taps[list(self.process.labels)]
        with_newest = factors.sum(axis=2).prod(axis=0)
        without_newest = factors[:, :, 1:].sum(axis=2).prod(axis=0)
        return float(self.weight * (with_newest - without_newest).sum())

    def integrals(self, backs: Ints) -> Floats:
        """The integral of prod_l Phi_l(s + backs[l]) over the line, for rows that hold a 0."""
        by_back = self.taps.transpose(0, 2, 1)
        found = []
        for part in np.array_split(backs, 1 + len(backs) // _TUPLES_AT_ONCE):
            product = np.ones((len(part), by_back.shape[2]))
            for factor, field in enumerate(self.process.labels):
                product *= by_back[field, part[:, factor]]
            found.append(self.weight * product.sum(axis=1))
        return np.concatenate(found)

    def tuples(self) -> Tuples:
        """Every tuple of a step. If `h` are equal, one ordering stands for all."""
        order = self.process.order
        any_back = range(self.width + 1)
        rows: list[tuple[int, ...]] = []
        if not self.process.has_equal_h:
            # List each tuple once, by the first of its factors that is at m.
            for first in range(order):
                choices = [any_back[1:]] * first + [range(1)] + [any_back] * (order - 1 - first)
                rows.extend(itertools.product(*choices))
            backs = np.array(rows)
            return Tuples(backs, self.integrals(backs))
        for rest in itertools.combinations_with_replacement(any_back, order - 1):
            rows.append((0, *rest))
        repeats = [math.prod(math.factorial(row.count(back)) for back in set(row)) for row in rows]
        backs = np.array(rows)
        return Tuples(backs, self.integrals(backs) * math.factorial(order) / repeats)

    def step(self, reach: int) -> Quadrature:
        """Step m = 0, when it reaches back `reach` values: all tuples less those without m."""
        with_newest = self.taps[:, :, reach::-1]
        without_newest = with_newest * (np.arange(reach + 1) < reach)
        weights = np.repeat([self.weight, -self.weight], with_newest.shape[1])
        taps = np.concatenate([with_newest, without_newest], axis=1)
        return Quadrature(weights, taps, offset=-reach)

    def opening(self, count: int) -> Quadrature:
        """The sum of steps 0 to `count`, while the band still holds every tuple."""
        cells = np.arange(-_OPENING_MARGIN, count + _OPENING_MARGIN)
        taps = _scaling_functions(self.process, np.subtract.outer(cells, np.arange(count)))
        return Quadrature(np.full(taps.shape[1], self.weight), taps, offset=0)


class Variable(NamedTuple):
    """A FARIMA value."""

    field: int
    back: int  # how far it lies before m


Monomial = tuple[Variable, ...]


class Term(NamedTuple):
    variable: Variable
    weight: float


class Polynomial(NamedTuple):
    """A step, as `band_by_polynomial` takes it."""

    constant: float
    groups: Ints
    at: Ints
    weights: Floats


class Operations(NamedTuple):
    """Rough numbers of multiplications in a step."""

    by_polynomial: float  # infinite if the polynomial is too large to make
    by_quadrature: float


def operations(process: HermiteProcess, width: int) -> Operations:
    """The cost of a step by each of the two ways of evaluating it."""
    order = process.order
    fields = len(process.deltas)
    tuples = tuple_count(process, width)
    wick_terms = tuples * 2 ** (order // 2)
    by_polynomial = 2.0 * tuples + 4 * order if wick_terms <= _MAX_EXPANSION else math.inf

    # The higher the order, the sooner the product dies away from the band.
    nodes = nodes_per_cell(order) * (min(width, 128) + 64 // order)
    filtering = fields * (width + 1.0)
    product = 4 * order + 4 * len(wick_program(fields))
    return Operations(by_polynomial, nodes * (filtering + product))


class BandKernel:
    """Turns blocks of FARIMA values into steps of the walk."""

    def __init__(self, band: Band) -> None:
        self.band = band
        deltas = band.process.deltas
        size = band.width + 1
        # Distances run backwards in time, so these are the transposes of the usual matrices.
        self.farima = [[farima_matrix(a, b, size, size).T for b in deltas] for a in deltas]
        self.covariance = self._covariance()
        cost = operations(band.process, band.width)
        self.polynomial = self.expand() if cost.by_polynomial < cost.by_quadrature else None

    def _covariance(self) -> Floats:
        """E[Y_f Y_g] for each reach and node, with the newest value and without it."""
        taps = self.band.taps
        fields, nodes, size = taps.shape
        without_newest = taps * (np.arange(size) > 0)
        both = np.stack([taps, without_newest], axis=2).reshape(fields, -1, size)
        table = np.empty((size, nodes, 2, fields, fields))
        for f, g in itertools.combinations_with_replacement(range(fields), 2):
            matrix = self.farima[f][g]
            # Reaching one value further back adds a row and a column of the quadratic form.
            row = both[f] * (both[g] @ np.tril(matrix).T)
            column = both[g] * (both[f] @ np.triu(matrix, 1))
            by_reach = (row + column).cumsum(axis=1).T.reshape(size, nodes, 2)
            table[..., f, g] = by_reach
            table[..., g, f] = by_reach
        return table.reshape(-1, fields, fields)

    def _coefficients(self) -> dict[Monomial, float]:
        """A step as an ordinary polynomial."""

        @functools.cache
        def wick_product(factors: Monomial) -> dict[Monomial, float]:
            """By :Z W: = Z :W: - sum over V in W of E[Z V] :W without V:."""
            if not factors:
                return {(): 1.0}
            first = factors[0]
            rest = factors[1:]
            terms: dict[Monomial, float] = defaultdict(float)
            for monomial, coefficient in wick_product(rest).items():
                terms[first, *monomial] = coefficient
            for at, other in enumerate(rest):
                paired = float(self.farima[first.field][other.field][first.back, other.back])
                for monomial, coefficient in wick_product(rest[:at] + rest[at + 1 :]).items():
                    terms[monomial] -= paired * coefficient
            return terms

        tuples = self.band.tuples()
        total: dict[Monomial, float] = defaultdict(float)
        for backs, weight in zip(tuples.backs.tolist(), tuples.weights.tolist(), strict=True):
            factors = tuple(map(Variable, self.band.process.labels, backs))
            for monomial, coefficient in wick_product(factors).items():
                total[monomial] += weight * coefficient
        return total

    def expand(self) -> Polynomial:
        """The polynomial, with monomials that differ in their last factor alone put together."""
        coefficients = self._coefficients()
        constant = coefficients.pop((), 0.0)
        by_shared_factors = defaultdict(list)
        for monomial, coefficient in coefficients.items():
            by_shared_factors[monomial[:-1]].append(Term(monomial[-1], coefficient))

        groups = []
        terms: list[Term] = []
        for shared, summed in by_shared_factors.items():
            start = len(terms)
            terms.extend(summed)
            middle = len(terms)
            terms.extend(Term(variable, 1.0) for variable in shared)
            groups.append((start, middle, len(terms)))
        at = [(term.variable.field, self.band.width - term.variable.back) for term in terms]
        weights = np.array([term.weight for term in terms])
        return Polynomial(constant, np.array(groups, np.int64), np.array(at, np.int64), weights)

    def by_quadrature(self, z: Floats, first: int, count: int) -> Floats:
        band = self.band
        program = wick_program(len(band.process.deltas))
        return band_by_quadrature(
            z, first, count, band.taps, band.weight, self.covariance, band.process.order, program
        )

    def __call__(self, z: Floats, first: int, count: int) -> Floats:
        """`count` steps from step `first` of the walk: (replicate, 1, step), in padded rows."""
        if self.polynomial is None:
            return self.by_quadrature(z, first, count)
        steps = band_by_polynomial(z, count, self.band.width, *self.polynomial)
        # The walk's first steps reach back less far than the polynomial does.
        growing = min(self.band.width - first, count)
        if growing > 0:
            steps[..., :growing] = self.by_quadrature(z, first, growing)[..., :growing]
        return steps
