"""What a compiled SDE costs beside its noise, and its time and error beside stochastic-rs's."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from stochastic_rs import PyFbm, PyFcir, PyFou

import hermsim as hs
from benchmarks.measuring import Call, one_core, ratio, table
from hermsim_core import sample
from hermsim_core.support.arrays import Floats

ROSENBLATT = hs.Hermite(2, 0.7)

# The equations that both libraries solve are dX = RATE (MEAN - X) dt + SCALE g(X) dZ, from MEAN.
GAUSSIAN = hs.Hermite(1, 0.7)
RATE = 2.0
MEAN = 1.0
SCALE = 0.5
GRID = hs.Grid(1024, 4.0)
_TIMED_PATHS = 1024
_SINGLE_CALLS = 100
_COMPARED_PATHS = 400
# The reference solution has this many steps in each of the grid's.
_FINER = 64


def wells(t: float, x: Floats) -> Floats:
    return x - x**3


def seconds_to_compile() -> float:
    """Of the first SDE in this process, once the kernels are loaded."""
    draw = functools.partial(hs.simulate, ROSENBLATT, method="lattice")
    draw(model=hs.SDE(wells))
    start = time.perf_counter()
    draw(model=hs.SDE(wells, jit=True))
    return time.perf_counter() - start


def over_the_noise() -> Iterator[list[str]]:
    cases = {"256 paths of 4,096 steps": (256, 4096), "one path of 2^16 steps": (None, 2**16)}
    for name, (replicates, steps) in cases.items():
        noise = functools.partial(
            hs.simulate, ROSENBLATT, steps, replicates=replicates, method="lattice", rng=1
        )
        compiled = functools.partial(noise, model=hs.SDE(wells, jit=True))
        plain = functools.partial(noise, model=hs.SDE(wells, jit=False))
        yield [name, f"{ratio(compiled, noise, 41):.1f}", f"{ratio(plain, noise, 3):,.0f}"]


def reversion(t: float, x: Floats) -> Floats:
    return RATE * (MEAN - x)


def root_diffusion(t: float, x: Floats) -> Floats:
    return SCALE * np.sqrt(np.abs(x))


def heun(drift: Callable[[Floats], Floats], start: float, increments: Floats) -> Floats:
    """Y at the last time, for dY = drift(Y) dt + dZ. It shares no code with either solver."""
    dt = GRID.t_max / increments.shape[1]
    y = np.full(len(increments), start)
    for dz in np.ascontiguousarray(increments.T):
        slope = drift(y)
        y = y + dz + dt * (slope + drift(y + dz + dt * slope)) / 2
    return y


def ornstein_uhlenbeck_end(increments: Floats) -> Floats:
    return heun(lambda x: RATE * (MEAN - x), MEAN, SCALE * increments)


def cir_end(increments: Floats) -> Floats:
    """By the chain rule, the square root of X has a constant diffusion."""
    return heun(lambda y: RATE * (MEAN - y**2) / (2 * y), MEAN**0.5, SCALE / 2 * increments) ** 2


class Equation(NamedTuple):
    name: str
    peer: Any
    diffusion: Callable[[float, Floats], Any]
    reference: Callable[[Floats], Floats]
    models: dict[str, hs.Model]


EQUATIONS = [
    Equation(
        "Ornstein-Uhlenbeck",
        PyFou,
        lambda t, x: SCALE,
        ornstein_uhlenbeck_end,
        {
            "compiled `SDE`": hs.SDE(reversion, SCALE, MEAN, jit=True),
            "`OrnsteinUhlenbeck`": hs.OrnsteinUhlenbeck(RATE, MEAN, SCALE, start=MEAN),
        },
    ),
    Equation(
        "CIR",
        PyFcir,
        root_diffusion,
        cir_end,
        {"compiled `SDE`": hs.SDE(reversion, root_diffusion, MEAN, jit=True)},
    ),
]


def peer_of(equation: Equation, seed: int | None = None) -> Any:
    points = GRID.steps + 1
    return equation.peer(GAUSSIAN.hurst, RATE, MEAN, SCALE, points, MEAN, GRID.t_max, seed=seed)


def euler_end(equation: Equation, increments: Floats) -> Floats:
    x = np.full(len(increments), MEAN)
    for dz in increments.T:
        x = x + reversion(0, x) * GRID.dt + equation.diffusion(0, x) * dz
    return x


def require_euler(equation: Equation) -> None:
    """The peer takes no noise but its own. So show that it is Euler's rule, which takes any."""
    for seed in range(10):
        noise = PyFbm(GAUSSIAN.hurst, GRID.steps + 1, GRID.t_max, seed=seed).sample()
        expected = euler_end(equation, np.diff(noise)[None])
        np.testing.assert_allclose(peer_of(equation, seed).sample()[-1], expected, rtol=1e-10)


def our_end(model: hs.Model, increments: Floats) -> Floats:
    # The timed calls must use as many steps of noise as this does.
    assert model.noise_grid(GAUSSIAN, GRID) == GRID
    paths = np.empty((len(increments), GRID.steps + 1))
    unused = hs.Noise.from_seed(1, range(len(increments)))
    model.drive(increments.copy(), GAUSSIAN, GRID, unused, paths)
    return paths[:, -1]


def repeated(call: Call, times: int) -> Call:
    def repeat() -> None:
        for _ in range(times):
            call()

    return repeat


def times_over_the_peer(equation: Equation, model: hs.Model) -> list[str]:
    """For a batch, and for one path to a call."""
    peer = peer_of(equation).sample
    draw = functools.partial(
        hs.simulate, GAUSSIAN, GRID.steps, GRID.t_max, model=model, method="lattice", rng=1
    )
    batch = ratio(functools.partial(draw, replicates=_TIMED_PATHS), repeated(peer, _TIMED_PATHS))
    single = ratio(repeated(draw, _SINGLE_CALLS), repeated(peer, _SINGLE_CALLS))
    return [f"{batch:.2f}", f"{single:.0f}"]


def beside_the_peer() -> Iterator[list[str]]:
    steps = _FINER * GRID.steps
    noise = sample(GAUSSIAN, steps, GRID.t_max, replicates=_COMPARED_PATHS, method="lattice", rng=1)
    increments = np.diff(noise[:, ::_FINER])
    for equation in EQUATIONS:
        require_euler(equation)
        reference = equation.reference(np.diff(noise))
        error = np.abs(euler_end(equation, increments) - reference).mean()
        yield [equation.name, "`stochastic-rs`", "1", "1", f"{error:.1e}"]
        for name, model in equation.models.items():
            error = np.abs(our_end(model, increments) - reference).mean()
            yield [equation.name, name, *times_over_the_peer(equation, model), f"{error:.1e}"]


if __name__ == "__main__":
    one_core()
    table("Compiling an SDE", ["seconds"], [[f"{seconds_to_compile():.1f}"]])
    table("Time over that of the noise alone", ["work", "`jit=True`", "plain"], over_the_noise())
    headings = ["equation", "solver", "time in a batch", "time of a single call", "error"]
    table("Beside stochastic-rs", headings, beside_the_peer())
