"""Paths as plain arrays."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, cast

import numpy as np

from hermsim_core.accuracy import step_error
from hermsim_core.checks import AccuracyWarning, warn
from hermsim_core.gaussian.noise import Noise
from hermsim_core.gaussian.seeds import Replicates, Rng, replicate_numbers, resolve_seed
from hermsim_core.grid import Grid
from hermsim_core.kernels.sums import running_sums
from hermsim_core.methods.base import Demand, Method, Plan, choose_method, require_support
from hermsim_core.models.base import Failures, Model, Outcome
from hermsim_core.models.slowness import suggest_jit_once
from hermsim_core.models.stiffness import stiffness_complaint
from hermsim_core.models.transform import choose_model
from hermsim_core.processes import HermiteProcess, Process, is_hermite, require_process
from hermsim_core.support import registry
from hermsim_core.support.arrays import Floats
from hermsim_core.support.blas import single_threaded
from hermsim_core.support.limits import MAX_WORKERS
from hermsim_core.support.memory import ALWAYS_AVAILABLE, keep_freed_tiles, require_memory
from hermsim_core.support.values import whole

# Threads take pieces of about this length, so that they finish together and can be interrupted.
_PIECE_SECONDS = 0.05
_MOST_PIECES_A_THREAD = 1024


def _is_taken_over(process: Process, method: Method) -> bool:
    """Whether a user's method draws a process that would otherwise draw itself."""
    return not isinstance(process, HermiteProcess) and method.supports(process)


def _new_demand(process: Process, method: Method, grid: Grid) -> Demand:
    require_support(process, method)
    if _is_taken_over(process, method):
        return method.demand(cast(HermiteProcess, process), grid)
    return process.demand(grid, method)


def _new_plan(process: Process, method: Method, grid: Grid) -> Plan:
    require_support(process, method)
    keep_freed_tiles()
    with single_threaded():
        if _is_taken_over(process, method):
            return method.plan(cast(HermiteProcess, process), grid)
        return process.plan(grid, method)


_remembered_demand = functools.lru_cache(maxsize=4)(_new_demand)
remembered_plan = functools.lru_cache(maxsize=4)(_new_plan)


def _may_be_remembered(process: Process, method: Method) -> bool:
    """Whether no code of the user's takes part, as that may have state which equality hides."""
    is_built_in = method.is_built_in and registry.is_built_in(Process, process)
    return is_built_in and not any(map(callable, vars(process).values()))


def demand_for(process: Process, method: Method, grid: Grid) -> Demand:
    """The cost of one path of a process. It raises `InputError` if the path cannot be drawn."""
    find = _remembered_demand if _may_be_remembered(process, method) else _new_demand
    return find(process, method, grid)


def plan_for(process: Process, method: Method, grid: Grid) -> Plan:
    """The plan that draws a process."""
    make = remembered_plan if _may_be_remembered(process, method) else _new_plan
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


def _fill(source: "Source", plan: Plan, noise: Noise, out: Floats, workers: int) -> None:
    """Fill `out` with increments, on this many threads."""
    if workers == 1:
        plan.increments(noise, 0, out.shape[1], out)
        return

    def fill(piece: _Piece) -> None:
        part = out[piece.rows, piece.start : piece.stop]
        plan.increments(noise[piece.rows], piece.start, piece.stop, part)

    demand = demand_for(source.process, source.method, source.noise_grid)
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(fill, _pieces(len(noise), out.shape[1], demand, workers)))


class Drawn(NamedTuple):
    paths: Floats  # over (replicate, time)
    failures: Failures
    complaint: str | None = None  # if the model's paths do not have the right law


class Source(NamedTuple):
    """All that decides a path, but for the noise."""

    process: Process
    method: Method
    model: Model | None
    grid: Grid

    @property
    def noise_grid(self) -> Grid:
        """Where the method draws the process."""
        return self.grid if self.model is None else self.model.noise_grid(self.process, self.grid)

    def steps_text(self) -> str:
        """The length of a path as a refusal names it, with the substeps that multiply it."""
        text = f"steps = {self.grid.steps:,}"
        fine = self.noise_grid
        substeps = round(self.grid.dt / fine.dt)
        if substeps == 1:
            return text
        return f"{text} times substeps = {substeps:,} ({fine.steps:.3g} steps of noise)"

    def demand(self, remember: bool = True) -> Demand:
        """The cost of one path. It raises `InputError` if the path cannot be drawn.

        A caller that asks once for each of many sources is quicker without `remember`.
        """
        fine = self.noise_grid
        find = demand_for if remember else _new_demand
        own = find(self.process, self.method, fine)
        if self.model is None:
            return own
        seconds = own.seconds + self.model.seconds_a_step * fine.steps
        # A model holds its increments whole, and a few arrays of their size.
        memory = own.memory + 4 * 8 * max(fine.steps, Model.values_at_once)
        return Demand(seconds, memory, streams=False)

    def draw(self, noise: Noise, workers: int = 1, driver: Floats | None = None) -> Drawn:
        """Whole paths. With a model, `driver` is filled with the paths of the process behind it."""
        fine = self.noise_grid
        plan = plan_for(self.process, self.method, fine)
        shape = (len(noise), self.grid.steps + 1)
        if self.model is None:
            paths = np.zeros(shape)
            _fill(self, plan, noise, paths[:, 1:], workers)
            running_sums(paths)
            return Drawn(paths, Failures())

        paths = np.empty(shape)
        outcome = Outcome()
        # Threads need long pieces to be worth starting.
        at_once = self.model.values_at_once if workers == 1 else Model.values_at_once
        batch = max(1, at_once // fine.steps)
        for first in range(0, len(noise), batch):
            rows = slice(first, first + batch)
            increments = np.zeros((len(noise[rows]), fine.steps))
            _fill(self, plan, noise[rows], increments, workers)
            if driver is not None:  # before the model, which may write over the increments
                driver[rows] = self._on_output_grid(increments)
            new = self.model.drive_and_check(
                increments, self.process, self.grid, noise[rows], paths[rows]
            )
            outcome = outcome.joined(new)
        needed = outcome.needed_substeps
        complaint = stiffness_complaint(self.model, self.process, needed) if needed else None
        return Drawn(paths, outcome.failures, complaint)

    def driver(self, noise: Noise) -> Floats:
        """The paths of the process behind the model, as `draw` gives them, without the model's."""
        fine = self.noise_grid
        plan = plan_for(self.process, self.method, fine)
        driver = np.empty((len(noise), self.grid.steps + 1))
        batch = max(1, Model.values_at_once // fine.steps)
        for first in range(0, len(noise), batch):
            rows = slice(first, first + batch)
            increments = np.zeros((len(noise[rows]), fine.steps))
            plan.increments(noise[rows], 0, fine.steps, increments)
            driver[rows] = self._on_output_grid(increments)
        return driver

    def _on_output_grid(self, increments: Floats) -> Floats:
        """Paths from 0 on the grid of the output, from their increments on the noise's grid."""
        fine = self.noise_grid
        substeps = round(self.grid.dt / fine.dt)
        inner = self.grid.steps * substeps
        paths = np.zeros((len(increments), inner + 1))
        paths[:, 1:] = increments[:, -inner:]  # any run-in comes before time 0
        if fine != self.grid and not is_hermite(self.process):
            # A sequence may be normalised by its length. As in `Filtered`, a run-in does not count.
            drawn = self.process.step_variance(fine)
            if 0 < drawn < math.inf:
                paths *= math.sqrt(self.process.step_variance(self.grid) / drawn)
        running_sums(paths)
        return paths[:, ::substeps]


def sample(
    process: Process,
    steps: int = 1024,
    t_max: float = 1.0,
    *,
    replicates: Replicates = None,
    method: Method | str | None = None,
    rng: Rng | None = None,
    workers: int = 1,
    model: Model | Callable[..., Any] | str | None = None,
) -> Floats:
    """Paths as a plain array. It is `hermsim.simulate` without labels, Dask, Zarr or xarray.

    Parameters
    ----------
    process : Process
        What to draw, such as `Hermite(2, 0.7)`.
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
    model : Model or callable, optional
        What the process drives, or a function from its path to another.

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
    source = Source(process, choose_method(method), choose_model(model), Grid(steps, t_max))
    return sample_source(source, replicates, resolve_seed(rng), workers)


def _require_room(source: Source, replicates: int, workers: int) -> None:
    """Refuse paths that cannot be drawn, or that do not fit in memory."""
    demand = source.demand()
    rows = replicates + 2  # the labels of time take two rows while they are made
    path_memory = 8 * rows * (source.grid.steps + 1)
    memory = path_memory + workers * demand.memory
    if memory <= ALWAYS_AVAILABLE:  # the words of a refusal would slow a short path down
        return
    remedy = "Ask for fewer, or write them to a store with `run`."
    if source.noise_grid != source.grid and demand.memory > path_memory:
        remedy = "Lower substeps, steps or t_max."  # a store would need the same noise
    require_memory(memory, f"{source.steps_text()} with replicates = {replicates:,}", remedy)


def sample_source(source: Source, replicates: Replicates, seed: int, workers: int) -> Floats:
    """Do what `sample` does, for a caller that has already made the source and the seed."""
    workers = whole("workers", workers, 1, MAX_WORKERS)
    if source.model is not None:
        source.model.check()
    noise = Noise.from_seed(seed, replicate_numbers(replicates))
    _require_room(source, len(noise), workers)
    complaint = step_error(source.process, source.method, source.noise_grid).complaint
    if complaint:
        warn(complaint, AccuracyWarning)
    if source.model is not None:
        suggest_jit_once(source.model, source.noise_grid.steps, len(noise))

    paths, failures, complaint = source.draw(noise, workers)
    if complaint:
        warn(complaint, AccuracyWarning)
    if failures.times:
        warn(f"{failures.times:,} of {len(paths):,} paths failed, and have NaN: {failures.cause}.")
    return paths[0] if replicates is None else paths
