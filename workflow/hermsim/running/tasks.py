"""What a worker is sent, what it checks, and how it computes and writes one block of a store.

Every task can be run twice, or killed at any moment, without harm.
"""

import socket
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hermsim.errors import RunError, StoreError
from hermsim.outputs.batch import Batch, Receipt
from hermsim.outputs.paths import Path
from hermsim.running import reproducibility
from hermsim.running.reuse import OlderStore, ReusableStores
from hermsim.store.layout import CHUNK_VALUES, Block
from hermsim.store.location import Location
from hermsim.store.matching import check_streams
from hermsim.store.opening import find_store
from hermsim.store.store import Store
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Floats


@dataclass(frozen=True)
class TaskContext:
    """What every task of a run is sent besides its block."""

    location: Location
    digest: str
    # None if the study has no code of the user's, as the store then has all of it.
    code: Study | None = None
    older_stores: tuple[OlderStore, ...] = ()
    tries_estimators: bool = False  # whether the first task sees if they can be reproduced
    overwrites: int = 0  # of the store, whose digest stays the same if only code was edited


class Connection(NamedTuple):
    """A worker's view of the store, and the study that it computes."""

    store: Store
    study: Study  # the store's, with the user's code


def connect(context: TaskContext) -> Connection:
    """Open the store, after checking that this worker sees it and would draw the same paths."""
    who = f"A worker on {socket.gethostname()}"
    try:
        store = find_store(context.location)
        if store is None or store.attrs["digest"] != context.digest:
            raise RunError(
                f"{who} cannot see the store {context.location}. Put it on a file system that all "
                "workers share, or in an object store."
            )
        if store.overwrites != context.overwrites:
            raise RunError(f"The store {context.location} was overwritten during the run.")
        check_streams(store)
    except InputError as error:
        raise RunError(f"{who} cannot take part. {error}") from None
    own = context.code
    if own is None:
        return Connection(store, store.study)
    return Connection(store, own.replace(seed=store.study.seed).with_keys(store.study.found_keys))


def check_worker(context: TaskContext) -> None:
    """Raise `RunError` if this worker cannot take part in the run."""
    connect(context)


def _write_block(
    connection: Connection, block: Block, chunks: dict[str, Any], receipt: Receipt
) -> None:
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


class _StartingChunks(NamedTuple):
    chunks: dict[str, Floats]
    have: int  # the rows that are filled in


def _starting_chunks(store: Store, block: Block, have: int) -> _StartingChunks:
    """A block's chunks, with the replicates that they hold already."""
    outputs = [output for output in store.outputs if output.per_replicate]
    count = len(store.rows(block))
    if have:
        try:
            chunks = {output.name: np.array(store.read(output.name, block)) for output in outputs}
        except StoreError:  # they are computed again
            return _starting_chunks(store, block, have=0)
        # A run with fewer replicates may have cut a chunk short since `have` was read.
        have = min(have, count)
        while have and any(np.isnan(values[have - 1]).all() for values in chunks.values()):
            have -= 1
        return _StartingChunks(chunks, have)
    empty = {output.name: np.empty((count, *output.shape(store.study))) for output in outputs}
    return _StartingChunks(empty, have=0)


def _compute_block(
    context: TaskContext, connection: Connection, block: Block, have: int, receipt: Receipt
) -> None:
    """Compute the replicates of a block from number `have` on, and write the block."""
    store, study = connection
    replicates = np.array(store.rows(block))
    chunks, have = _starting_chunks(store, block, have)
    reusable = ReusableStores(context.older_stores) if context.older_stores else None
    parts = {output: output.parts(study) for output in store.outputs if output.per_replicate}
    at_once = max(1, CHUNK_VALUES // (study.point(block.point).grid.steps + 1))
    for first in range(have, len(replicates), at_once):
        rows = slice(first, first + at_once)
        batch = Batch(study, block.point, replicates[rows], receipt, reusable)
        for output, own in parts.items():
            for part in own:
                chunks[output.name][(rows, *part.where)] = batch.values(output.name, part)
    _write_block(connection, block, chunks, receipt)


def whole_paths(context: TaskContext, block: Block, have: int) -> Receipt:
    """Finish a block of whole paths, keeping the first `have` that it already holds."""
    receipt = Receipt()
    connection = connect(context)
    if context.tries_estimators and block == Block(0, 0, 0):
        receipt.warnings |= reproducibility.irreproducible_estimators(connection.study)
    while True:
        count = len(connection.store.rows(block))
        _compute_block(context, connection, block, have, receipt)
        if count == connection.store.layout.batch:
            return receipt
        # Another run may have extended the store meanwhile, and we may have written over its
        # longer version of this chunk. If so, it is ours to put back.
        connection = connect(context)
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


def piece(context: TaskContext, block: Block, left_is_stored: bool) -> Piece:
    """Draw one segment of a long path, and read the value at its left if the store has it."""
    store, study = connect(context)
    left = None if block.segment else 0.0
    if block.segment and left_is_stored:
        before = Block(block.point, block.batch, block.segment - 1)
        left = float(store.read(Path.name, before)[0, -1])
    batch = Batch(study, block.point, np.array(store.rows(block)))
    values = batch.draw_segment(store.layout.times(study, block.segment))
    return Piece(values, left, batch.receipt)


def ends(made: Piece) -> Ends:
    """The two numbers of a piece that go to the client, while its values stay on the worker."""
    return Ends(made.left, rise=float(made.values[0, -1]))


def write_piece(context: TaskContext, block: Block, made: Piece, left: float) -> Receipt:
    """Add the path's value at the left end to a piece, and write the piece."""
    receipt = Receipt(made.receipt.kernel_seconds)
    _write_block(connect(context), block, {Path.name: left + made.values}, receipt)
    return receipt
