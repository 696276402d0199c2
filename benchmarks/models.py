"""What a model costs beside its noise, and how fast the SDE solver converges."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import hermsim as hs
from benchmarks.measuring import one_core, ratio, table
from hermsim_core import sample
from hermsim_core.models.stiffness import linear_variance_share, stiffness_limit
from hermsim_core.support.arrays import Floats

GEOMETRIC = hs.SDE(0, lambda t, x: x, start=1)
# Its drift and diffusion do not commute, so the noise inside a step matters.
MIXED = hs.SDE(lambda t, x: -x, lambda t, x: 1 + np.sin(x) / 2, start=1)
_FINEST = 2**14


class Errors(NamedTuple):
    """Mean absolute errors at time 1. Those for dX = X dZ are relative to exp Z."""

    euler: float
    geometric: float
    mixed: float


def solver_errors(process: hs.Process, powers: Sequence[int], replicates: int) -> list[Errors]:
    """For 2^power steps of one noise."""
    noise = sample(process, _FINEST, replicates=replicates, method="lattice", rng=1)
    unused = hs.Noise.from_seed(1, range(replicates))

    def end(model: hs.SDE, increments: Floats) -> Floats:
        paths = np.empty((replicates, 2))
        model.drive(increments, process, hs.Grid(1), unused, paths)
        return paths[:, -1]

    exact = np.exp(noise[:, -1])
    finest = end(MIXED, np.diff(noise))
    found = []
    for power in powers:
        increments = np.diff(noise[:, :: _FINEST // 2**power])
        errors = Errors(
            euler=np.abs(np.prod(1 + increments, axis=1) / exact - 1).mean(),
            geometric=np.abs(end(GEOMETRIC, increments) / exact - 1).mean(),
            mixed=np.abs(end(MIXED, increments) - finest).mean(),
        )
        found.append(errors)
    return found


def convergence() -> Iterator[list[str]]:
    powers = (6, 8, 10)
    for process in (hs.Hermite(1, 0.6), hs.Hermite(2, 0.6), hs.Hermite(2, 0.8)):
        errors = np.array(solver_errors(process, powers, replicates=1000))
        rates = -np.polyfit(powers, np.log2(errors), 1)[0]
        cells = (f"{last:.0e}, {rate:.1f}" for last, rate in zip(errors[-1], rates, strict=True))
        yield [f"{process.order}, {process.hurst}", *cells]


def straight_noise() -> Iterator[list[str]]:
    """What the longest default substep takes from the variance, and the stiffness that warns."""
    for hurst in (0.01, 0.1, 0.3, 0.5, 0.7, 0.9):
        model = hs.OrnsteinUhlenbeck(rate=1.0, start=0.0)
        substep = model.noise_grid(hs.Hermite(1, hurst), hs.Grid(1)).dt
        error = 1 - linear_variance_share(hurst, substep)
        yield [str(hurst), f"{error:.2%}", f"{stiffness_limit(hurst):.2f}"]


def costs() -> Iterator[list[str]]:
    model = hs.OrnsteinUhlenbeck(rate=1.0)
    grid = hs.Grid(4096, 400.0)
    for order in (1, 2):
        process = hs.Hermite(order, 0.7)
        fine = model.noise_grid(process, grid)
        draw = functools.partial(hs.simulate, process, replicates=256, method="lattice", rng=1)
        driven = functools.partial(draw, grid.steps, grid.t_max, model=model)
        bare = functools.partial(draw, fine.steps, fine.t_max)
        yield [str(order), f"{ratio(driven, bare, 41) - 1:+.0%}"]


if __name__ == "__main__":
    one_core()
    headings = ["Euler, dX = X dZ", "ours, dX = X dZ", "ours, dX = -X dt + (1 + sin(X) / 2) dZ"]
    table("The error at 1,024 steps, and its order", ["order, H", *headings], convergence())
    headings = ["H", "variance that `OrnsteinUhlenbeck` lacks", "stiffness that warns"]
    table("Noise that is straight within a step", headings, straight_noise())
    table("Ornstein-Uhlenbeck paths beside their noise", ["order", "more time"], costs())
