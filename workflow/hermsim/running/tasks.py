"""What a worker does. Every task can be run twice, or killed at any moment, without harm."""

import socket
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hermsim.errors import RunError, cause
from hermsim.store.creation import check_streams, current
from hermsim.store.layout import CHUNK_VALUES
from hermsim.store.location import Location
from hermsim.store.store import Block, Store, find_store
from hermsim.study.record import Recorded
from hermsim_core.accuracy import endpoint_share, step_error
from hermsim_core.checks import InputError
from hermsim_core.estimators import running as estimation
from hermsim_core.gaussian.noise import Noise
from hermsim_core.sampling import plan_for
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class Job:
    """All that tasks are sent besides their block. They read the study from the store."""

    location: Location
    digest: str
    estimators: tuple[Recorded, ...]
    folders: tuple[str, ...]


@dataclass
class Receipt:
    kernel_seconds: float = 0.0
    complaint: str | None = None
    failures: dict[str, tuple[int, str]] = field(default_factory=dict)  # a count and a first cause

    def add_failures(self, label: str, count: int, why: str) -> None:
        before, first = self.failures.get(label, (0, why))
        self.failures[label] = (before + count, first)

    def add(self, other: "Receipt") -> None:
        self.kernel_seconds += other.kernel_seconds
        self.complaint = self.complaint or other.complaint
        for label, failures in other.failures.items():
            self.add_failures(label, *failures)


def connect(job: Job) -> Store:
    """The store, once this worker is known to be fit to write to it."""
    who = f"A worker on {socket.gethostname()}"
    try:
        store = find_store(job.location)
        if store is None or store.attrs["digest"] != job.digest:
            raise RunError(
                f"{who} cannot see the store {job.location}. Put it on a file system that all "
                "workers share, or in an object store."
            )
        check_streams(store)
        for entry in job.estimators:
            if not entry.built_in:
                entry.load(job.folders)
    except InputError as error:
        raise RunError(f"{who} cannot take part. {error}") from None
    return store


def probe(job: Job) -> None:
    connect(job)


def _running_sums(store: Store, point: int, rows: range, times: range, receipt: Receipt) -> Floats:
    """Paths at these indices of the grid, less their value just before the first."""
    started, study = time.perf_counter(), store.study
    plan = plan_for(*study._point(point), study._grid)
    values, first = np.zeros((len(rows), len(times))), max(times.start, 1)
    noise = Noise.from_seed(store.attrs["seed"], np.arange(rows.start, rows.stop))
    plan.increments(noise, first - 1, times.stop - 1, values[:, first - times.start :])
    np.cumsum(values, axis=1, out=values)
    receipt.kernel_seconds += time.perf_counter() - started
    return values


def _estimate(job: Job, entry: Recorded, paths: Floats, receipt: Receipt) -> Floats:
    why = "the estimate was not a finite number"
    if entry.built_in:
        found = estimation.apply(entry.estimator(), paths)
    else:
        function, found = entry.load(job.folders), np.full(len(paths), np.nan)
        for row, path in enumerate(paths):
            try:
                found[row] = float(np.asarray(function(path.copy(), **entry.options)).item())
            except Exception as error:
                why = cause(error)
        found[~np.isfinite(found)] = np.nan
    if count := int(np.isnan(found).sum()):
        receipt.add_failures(entry.label, count, why)
    return found


def _commit(store: Store, block: Block, chunks: dict[str, Any], receipt: Receipt) -> None:
    if "variance_share" in store.names(block):
        process, method = store.study._point(block.point)
        error = step_error(process, method, store.study._grid)
        receipt.complaint = error.complaint
        share = endpoint_share(process, method, store.study._grid)
        chunks = {**chunks, "step_variance_share": error.share, "variance_share": share}
    for name, values in chunks.items():
        store.write(name, block, values)
    store.write("done", block, len(store.layout.rows(store.study, block.batch)))


def _fill(job: Job, store: Store, block: Block, have: int, receipt: Receipt) -> None:
    record, times = store.study._record, range(store.study._grid.steps + 1)
    rows = store.layout.rows(store.study, block.batch)
    shapes = {"path": (len(times),), "estimate": (len(job.estimators), len(record.sizes))}
    chunks = {
        name: store.read(name, block) if have else np.empty((len(rows), *shape))
        for name, shape in shapes.items()
        if name in store.arrays
    }
    # A run with fewer replicates may have cut the chunk short since `have` was read.
    while have and any(np.isnan(values[have - 1]).all() for values in chunks.values()):
        have -= 1
    at_once = max(1, CHUNK_VALUES // len(times))
    for start in range(have, len(rows), at_once):
        part = slice(start, start + at_once)
        paths = _running_sums(store, block.point, rows[part], times, receipt)
        if record.paths:
            chunks["path"][part] = paths
        for i, entry in enumerate(job.estimators):
            for j, size in enumerate(record.sizes):
                chunks["estimate"][part, i, j] = _estimate(
                    job, entry, paths[:, : size + 1], receipt
                )
    _commit(store, block, chunks, receipt)


def whole_paths(job: Job, block: Block, have: int) -> Receipt:
    """Finish a block of whole paths, keeping the first `have` that it already holds."""
    store, receipt = connect(job), Receipt()
    while True:
        count = len(store.layout.rows(store.study, block.batch))
        _fill(job, store, block, min(have, count), receipt)
        if count == store.layout.batch:
            return receipt
        # Another run may have extended the store meanwhile, and we may have written over its
        # longer version of this chunk. If so, it is ours to put back.
        store, have = current(job.location), 0
        if len(store.layout.rows(store.study, block.batch)) <= count:
            return receipt


class Piece(NamedTuple):
    """A segment of one long path, before the path's value at its left is added."""

    values: Floats
    left: float | None  # that value, unless it is still being computed
    receipt: Receipt


def piece(job: Job, block: Block, left_is_stored: bool) -> Piece:
    store, receipt = connect(job), Receipt()
    span, left = store.layout.span, None if block.segment else 0.0
    times = range(store.study._grid.steps + 1)[block.segment * span :][:span]
    if block.segment and left_is_stored:
        left = float(store.read("path", block._replace(segment=block.segment - 1))[0, -1])
    rows = store.layout.rows(store.study, block.batch)
    return Piece(_running_sums(store, block.point, rows, times, receipt), left, receipt)


def ends(made: Piece) -> tuple[float | None, float]:
    """What the client needs of a piece to carry the running sum: its left value and its rise."""
    return made.left, float(made.values[0, -1])


def write_piece(job: Job, block: Block, made: Piece, left: float) -> Receipt:
    receipt = Receipt(made.receipt.kernel_seconds)
    _commit(connect(job), block, {"path": left + made.values}, receipt)
    return receipt
