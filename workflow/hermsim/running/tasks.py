"""What a worker does. Every task can be run twice, or killed at any moment, without harm."""

from typing import Any, NamedTuple

import numpy as np

from hermsim.errors import StoreError
from hermsim.outputs.batch import Batch, Receipt
from hermsim.outputs.path import Path
from hermsim.running import probing
from hermsim.running.job import Connection, Job, connect
from hermsim.running.reuse import Shelf
from hermsim.store.layout import CHUNK_VALUES, Block
from hermsim.store.store import Store
from hermsim_core.support.arrays import Floats


def _commit(connection: Connection, block: Block, chunks: dict[str, Any], receipt: Receipt) -> None:
    """Write a block's chunks, and only then record it as done."""
    store = connection.store
    point = Batch(connection.study, block.point, np.arange(0), receipt)
    for output in store.outputs_of(block):
        if output.per_replicate:
            values = chunks[output.name]
        else:
            values = np.empty(output.shape(store.study))
            for part in output.parts(connection.study):
                values[part.where] = part.compute(point)
        store.write(output.name, block, values)
    store.mark_finished(block)


class _Start(NamedTuple):
    chunks: dict[str, Floats]
    have: int  # the rows that are filled in


def _start(store: Store, block: Block, have: int) -> _Start:
    """A block's chunks, with the replicates that they hold already."""
    outputs = [output for output in store.outputs if output.per_replicate]
    count = len(store.rows(block))
    if have:
        try:
            chunks = {output.name: np.array(store.read(output.name, block)) for output in outputs}
        except StoreError:  # they are computed again
            return _start(store, block, have=0)
        # A run with fewer replicates may have cut a chunk short since `have` was read.
        have = min(have, count)
        while have and any(np.isnan(values[have - 1]).all() for values in chunks.values()):
            have -= 1
        return _Start(chunks, have)
    empty = {output.name: np.empty((count, *output.shape(store.study))) for output in outputs}
    return _Start(empty, have=0)


def _fill(job: Job, connection: Connection, block: Block, have: int, receipt: Receipt) -> None:
    store, study = connection
    replicates = np.array(store.rows(block))
    chunks, have = _start(store, block, have)
    shelf = Shelf(job.donors) if job.donors else None
    parts = {output: output.parts(study) for output in store.outputs if output.per_replicate}
    at_once = max(1, CHUNK_VALUES // (study.grid.steps + 1))
    for first in range(have, len(replicates), at_once):
        rows = slice(first, first + at_once)
        batch = Batch(study, block.point, replicates[rows], receipt, shelf)
        for output, own in parts.items():
            for part in own:
                chunks[output.name][(rows, *part.where)] = batch.values(output.name, part)
    _commit(connection, block, chunks, receipt)


def whole_paths(job: Job, block: Block, have: int) -> Receipt:
    """Finish a block of whole paths, keeping the first `have` that it already holds."""
    receipt = Receipt()
    connection = connect(job)
    if job.tries_estimators and block == Block(0, 0, 0):
        receipt.doubts |= probing.irreproducible_estimators(connection.study)
    while True:
        count = len(connection.store.rows(block))
        _fill(job, connection, block, have, receipt)
        if count == connection.store.layout.batch:
            return receipt
        # Another run may have extended the store meanwhile, and we may have written over its
        # longer version of this chunk. If so, it is ours to put back.
        connection = connect(job)
        have = 0
        if len(connection.store.rows(block)) <= count:
            return receipt


class Ends(NamedTuple):
    """What the client needs of a piece to carry the running sum."""

    left: float | None  # the path's value before the piece, unless it is still being computed
    rise: float


class Piece(NamedTuple):
    """A segment of one long path, before the path's value at its left is added."""

    values: Floats
    left: float | None
    receipt: Receipt


def piece(job: Job, block: Block, left_is_stored: bool) -> Piece:
    store, study = connect(job)
    left = None if block.segment else 0.0
    if block.segment and left_is_stored:
        before = Block(block.point, block.batch, block.segment - 1)
        left = float(store.read(Path.name, before)[0, -1])
    batch = Batch(study, block.point, np.array(store.rows(block)))
    values = batch.draw_segment(store.layout.times(study, block.segment))
    return Piece(values, left, batch.receipt)


def ends(made: Piece) -> Ends:
    return Ends(made.left, rise=float(made.values[0, -1]))


def write_piece(job: Job, block: Block, made: Piece, left: float) -> Receipt:
    receipt = Receipt(made.receipt.kernel_seconds)
    _commit(connect(job), block, {Path.name: left + made.values}, receipt)
    return receipt
