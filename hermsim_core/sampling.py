"""Paths as plain arrays."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from hermsim_core.accuracy import step_error
from hermsim_core.checks import AccuracyWarning, warn
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.seeds import Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.grid import Grid
from hermsim_core.methods.base import Demand, Method, Plan, choose_method
from hermsim_core.processes import Process, require_process
from hermsim_core.support.allocator import keep_freed_tiles
from hermsim_core.support.arrays import Floats
from hermsim_core.support.blas import single_threaded
from hermsim_core.support.limits import MAX_WORKERS
from hermsim_core.support.memory import require_memory
from hermsim_core.support.values import whole

# Threads take pieces of about this length, so that they finish together and can be interrupted.
_PIECE_SECONDS = 0.05
_MOST_PIECES_A_THREAD = 1024


def _new_plan(process: Process, method: Method, grid: Grid) -> Plan:
    keep_freed_tiles()
    with single_threaded():
        return method.plan(process, grid)


remembered_plan = functools.lru_cache(maxsize=4)(_new_plan)


def plan_for(process: Process, method: Method, grid: Grid) -> Plan:
    """The method's plan. A user's method may have state that its equality does not show."""
    make = remembered_plan if method.is_built_in else _new_plan
    return make(process, method, grid)


class _Piece(NamedTuple):
    rows: slice
    start: int
    stop: int


def _pieces(rows: int, steps: int, demand: Demand, workers: int) -> list[_Piece]:
    """Batches of replicates, or windows of a path if there are too few of those."""
    seconds_a_thread = rows * demand.seconds / workers
    wanted = workers * min(int(seconds_a_thread / _PIECE_SECONDS) + 1, _MOST_PIECES_A_THREAD)
    batch = math.ceil(rows / wanted)
    windows = math.ceil(wanted / rows) if demand.streams else 1
    length = math.ceil(steps / windows)
    return [
        _Piece(slice(row, row + batch), start, min(start + length, steps))
        for row in range(0, rows, batch)
        for start in range(0, steps, length)
    ]


def _spread(plan: Plan, noise: Noise, out: Floats, demand: Demand, workers: int) -> None:
    """Fill `out` with increments, on several threads."""

    def fill(piece: _Piece) -> None:
        part = out[piece.rows, piece.start : piece.stop]
        plan.increments(noise[piece.rows], piece.start, piece.stop, part)

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(fill, _pieces(len(noise), out.shape[1], demand, workers)))


def sample(
    process: Process,
    steps: int = 1024,
    t_max: float = 1.0,
    *,
    replicates: Replicates = None,
    method: Method | str | None = None,
    rng: Rng | None = None,
    workers: int = 1,
) -> Floats:
    """Paths as a plain array. It is `hermsim.simulate` without labels, Dask, Zarr or xarray.

    Parameters
    ----------
    process : Hermite or GeneralizedHermite
        What to draw.
    steps : int
        A path has `steps + 1` evenly spaced times, and starts at time 0.
    t_max : float
        The last time.
    replicates : int or sequence of int, optional
        A count, or the numbers of the replicates. By default, replicate 0 alone.
    method : Method or str, optional
        A method or its name. `Compensated()` by default.
    rng : int or numpy.random.Generator, optional
        The seed, or what supplies one. By default one is drawn.
    workers : int
        Threads that share the work. The result does not depend on their number.

    Returns
    -------
    numpy.ndarray
        Over (replicate, time), or over time alone if `replicates` is None.

    Examples
    --------
    >>> from hermsim_core import Hermite, sample
    >>> sample(Hermite(order=3, hurst=0.7), steps=100, replicates=5, rng=1).shape
    (5, 101)
    """
    require_process(process)
    method = choose_method(method)
    grid = Grid(steps, t_max)
    workers = whole("workers", workers, 1, MAX_WORKERS)
    demand = method.demand(process, grid)
    noise = Noise.from_seed(resolve_seed(rng), replicate_numbers(replicates))
    rows = len(noise) + 2  # the labels of time take two rows while they are made
    require_memory(
        8 * rows * (grid.steps + 1) + workers * demand.memory,
        f"steps = {grid.steps:,} with replicates = {len(noise):,}",
        "Ask for fewer, or write them to a store with `run`.",
    )
    complaint = step_error(process, method, grid).complaint
    if complaint:
        warn(complaint, AccuracyWarning)

    plan = plan_for(process, method, grid)
    paths = np.zeros((len(noise), grid.steps + 1))
    if workers == 1:
        plan.increments(noise, 0, grid.steps, paths[:, 1:])
    else:
        _spread(plan, noise, paths[:, 1:], demand, workers)
    np.cumsum(paths, axis=1, out=paths)
    return paths[0] if replicates is None else paths
