"""Paths as plain arrays."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hermsim_core.accuracy import checked, step_error
from hermsim_core.allocator import keep_freed_tiles
from hermsim_core.arrays import Floats
from hermsim_core.blas import single_threaded
from hermsim_core.checks import AccuracyWarning, require_memory, warn, whole
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Demand, Method, Plan
from hermsim_core.noise import Noise, Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.processes import Process

MAX_WORKERS = 4096
# Threads take pieces of about this length, so that they finish together and can be interrupted.
_PIECE_SECONDS = 0.05


@functools.lru_cache(maxsize=4)
def plan_for(process: Process, method: Method, grid: Grid) -> Plan:
    keep_freed_tiles()
    with single_threaded():
        return method.plan(process, grid)


def _pieces(rows: int, steps: int, demand: Demand, workers: int) -> list[tuple[slice, int, int]]:
    """Batches of replicates, or windows of a path if there are too few of those."""
    wanted = workers * min(math.ceil(rows * demand.seconds / workers / _PIECE_SECONDS), 1024)
    batch = math.ceil(rows / wanted)
    length = math.ceil(steps / math.ceil(wanted / rows)) if demand.streams else steps
    return [
        (slice(row, row + batch), start, min(start + length, steps))
        for row in range(0, rows, batch)
        for start in range(0, steps, length)
    ]


def _spread(plan: Plan, noise: Noise, out: Floats, demand: Demand, workers: int) -> None:
    def fill(piece: tuple[slice, int, int]) -> None:
        rows, start, stop = piece
        plan.increments(noise[rows], start, stop, out[rows, start:stop])

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(fill, _pieces(len(noise), out.shape[1], demand, workers)))


def sample(
    process: Process,
    steps: int = 1024,
    t_max: float = 1.0,
    *,
    replicates: Replicates = None,
    method: Method | None = None,
    rng: Rng | None = None,
    workers: int = 1,
) -> Floats:
    """Paths over (replicate, time), at `steps + 1` times from 0 to `t_max`.

    `replicates` is a count, a list of replicate numbers, or None for one path (replicate 0) without
    that axis. An integer `rng` is the seed itself. `method` is `Compensated()` unless given.
    `workers` threads share the work, and the result does not depend on their number.

    >>> from hermsim_core import Hermite
    >>> sample(Hermite(order=3, hurst=0.7), steps=100, replicates=5, rng=1).shape
    (5, 101)
    """
    method, grid = checked(process, method), Grid(steps, t_max)
    workers, demand = whole("workers", workers, 1, MAX_WORKERS), method.demand(process, grid)
    noise = Noise.from_seed(resolve_seed(rng), replicate_numbers(replicates))
    require_memory(
        8 * (len(noise) + 2) * (grid.steps + 1) + workers * demand.memory,
        f"steps = {grid.steps:,} with replicates = {len(noise):,}",
        "Ask for fewer, or write them to a store with `run`.",
    )
    if complaint := step_error(process, method, grid).complaint(process, method):
        warn(complaint, AccuracyWarning)
    plan, paths = plan_for(process, method, grid), np.zeros((len(noise), grid.steps + 1))
    if workers == 1:
        plan.increments(noise, 0, grid.steps, paths[:, 1:])
    else:
        _spread(plan, noise, paths[:, 1:], demand, workers)
    np.cumsum(paths, axis=1, out=paths)
    return paths[0] if replicates is None else paths
