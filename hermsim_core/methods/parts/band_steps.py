"""Evaluating the steps of the band, in the cheaper of two exact ways.

A narrow band is expanded into a polynomial in the FARIMA values, by (2.9) of the paper. In a wide
one, a step is the Wick product of the fields with its newest value, less that without.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hermsim_core.kernels.band import band_by_polynomial, band_by_quadrature
from hermsim_core.kernels.wick import wick_program
from hermsim_core.methods.parts.band import Band, nodes_per_cell, tuple_count
from hermsim_core.processes import HermiteProcess
from hermsim_core.support.arrays import Floats, Ints
from hermsim_core.theory.covariances import farima_matrix

# Expanding more Wick terms than this into a polynomial would make the plan slow to build.
_MAX_EXPANSION = 100_000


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
