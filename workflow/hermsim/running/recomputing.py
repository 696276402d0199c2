"""Computing a few stored values again, to see a change that no fingerprint shows."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from hermsim.errors import StoreError
from hermsim.outputs.base import Output
from hermsim.outputs.batch import Batch, OutputPart
from hermsim.running import corrections, training
from hermsim.running.probing import rounding_margin, solves_an_sde, spread
from hermsim.store.layout import Block
from hermsim.store.matching import HOW_TO_OVERWRITE
from hermsim.store.progress import blocks, present
from hermsim.store.schema import DONE
from hermsim.store.store import Store
from hermsim.study.parts import CodeName
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.estimators.learned import Learned
from hermsim_core.models.slowness import SECONDS_A_PLAIN_STEP
from hermsim_core.sampling import Source
from hermsim_core.support.memory import available_memory

# A resumed run checks this many blocks, and this many replicates of each.
_MOST_BLOCKS = 4
_MOST_REPLICATES = 3
# A fault of an earlier release may show in few replicates, so this many values of paths are tried.
_MOST_CORRECTED_VALUES = 2**20
# The client draws the paths itself, perhaps on a login node, so slower ones are not checked.
_MOST_SECONDS_A_PATH = 10.0
# A training magnifies the rounding of another processor. This is far below the error of its H.
_LEARNED_MARGIN = 1e-4


def agree(stored: Any, now: Any, part: OutputPart | None = None) -> bool:
    """Whether stored and newly computed values differ by no more than rounding."""
    is_learned = part is not None and part.built_in == Learned.name
    margin = _LEARNED_MARGIN if is_learned else rounding_margin(stored)
    return bool(np.allclose(stored, now, rtol=0, atol=margin, equal_nan=True))


def may_have_changed(study: Study) -> bool:
    """Whether a study rests on more than its table: on the user's code, or on a training."""
    return bool(study.code or training.needed(study))


def suspect(part: OutputPart, code_behind_paths: str) -> CodeName | str:
    """What to blame if a part's values have changed. It is empty if they are not checked."""
    learned = "the learned estimator" if part.built_in == Learned.name else ""
    return part.who or code_behind_paths or learned


def is_affordable(study: Study) -> bool:
    """Whether the client has the time and the memory to draw a few of the study's paths."""
    # A value takes 8 bytes, and estimators make about 10 working copies of the paths.
    memory = study.demand.memory + 8 * 10 * _MOST_REPLICATES * study.most_steps
    return study.demand.seconds <= _MOST_SECONDS_A_PATH and memory < available_memory()


def solving_seconds(source: Source) -> float:
    """The time that a batch of paths spends on solving an SDE, however few they are."""
    return source.noise_grid.steps * SECONDS_A_PLAIN_STEP if solves_an_sde(source.model) else 0.0


def is_quick(study: Study) -> bool:
    """Whether the client can afford whole paths, also where they solve an SDE."""
    seconds = max(solving_seconds(study.source(point)) for point in range(study.count))
    return seconds <= _MOST_SECONDS_A_PATH and is_affordable(study)


def finished_blocks(
    store: Store, most: int, most_replicates: int = _MOST_REPLICATES
) -> Iterator[tuple[Block, range]]:
    """Some blocks from all over the store, each with its first finished replicates."""
    started = present(store, DONE)
    started[:, :, 1:] = False  # a later segment depends on those before it
    flats = np.flatnonzero(started)
    chosen = np.zeros(started.shape, bool)
    chosen.flat[flats[spread(len(flats), most)]] = True
    for block in blocks(chosen):
        count = min(store.finished_rows(block), most_replicates)
        if count > 0:
            yield block, store.rows(block)[:count]


def _computed(store: Store, batch: Batch, output: Output, part: OutputPart) -> Any:
    """The values of a part as they come out today. Of a path cut in time, its first segment."""
    if store.counts.segments > 1:
        return batch.draw_segment(store.layout.times(store.study, 0))
    return batch.values(output.name, part)


def mismatches(
    store: Store,
    study: Study,
    most_blocks: int = _MOST_BLOCKS,
    own_only: bool = True,
    most_replicates: int = _MOST_REPLICATES,
) -> Iterator[str]:
    """A line for each stored part that the study does not give again."""
    study = study.replace(seed=store.study.seed).with_keys(store.study.found_keys)
    for block, rows in finished_blocks(store, most_blocks, most_replicates):
        first = Batch(study, block.point, np.array(rows))
        second = Batch(study, block.point, np.array(rows))
        code_behind_paths = " or ".join(map(str, study.point(block.point).code))
        for output in store.outputs:
            parts = output.parts(study) if output.per_replicate else []
            parts = [part for part in parts if suspect(part, code_behind_paths) or not own_only]
            try:
                chunk = store.read(output.name, block)[: len(rows)] if parts else np.empty(0)
            except StoreError:  # damage is for `verify` to find
                continue
            for part in parts:
                stored = chunk[(slice(None), *part.where)]
                now = _computed(store, first, output, part)
                if agree(stored, now, part):
                    continue
                # Code that does not even agree with itself has randomness of its own.
                if agree(now, _computed(store, second, output, part)):
                    who = suspect(part, code_behind_paths) or f"the {output.name}"
                    yield mismatch(who, stored, now)


def mismatch(who: CodeName | str, stored: Any, now: Any) -> str:
    """A clause that quotes the stored and the new value where they differ most."""
    gaps = np.where(np.isnan(stored) & np.isnan(now), 0, np.abs(stored - now))
    worst = np.unravel_index(np.argmax(np.nan_to_num(gaps, nan=np.inf)), gaps.shape)
    return f"{who} gives {now[worst]:.8g} where the store has {stored[worst]:.8g}"


def workers_disagreement(store: Store, study: Study) -> str | None:
    """A warning if the user's code gives other values here than the workers have stored."""
    if not study.code or not is_quick(study):
        return None
    # The workers have reported the code's own warnings, and this machine need not be able to draw.
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        for line in mismatches(store, study):
            return (
                f"The workers' results may be wrong: on this machine {line}. They may have other "
                "data files, environment variables or versions of libraries. Data is sure to be "
                "sent only if it lies inside your package. Remove the cause, and compute the "
                "results again in a new store."
            )
    return None


def _check_corrected(store: Store, study: Study, output: Output, part: OutputPart) -> None:
    """Refuse a store whose values of a corrected statistic are not those of today."""
    points = corrections.faulty_points(store, part)
    for index in spread(len(points), _MOST_BLOCKS):
        block = Block(points[index], 0, 0)
        count = min(store.finished_rows(block), _MOST_CORRECTED_VALUES // study.most_steps + 1)
        if count <= 0:
            continue
        try:
            stored = store.read(output.name, block)[(slice(count), *part.where)]
        except StoreError:  # damage is for `verify` to find
            continue
        now = Batch(study, block.point, np.arange(count)).values(output.name, part)
        if not agree(stored, now):
            raise InputError(
                f"The store {store.location} was made by hermsim {corrections.FAULTY_RELEASE}, "
                f"whose {part.built_in} has since been corrected: {mismatch('it', stored, now)}. "
                "Run into a new store, with --reuse (reuse= in Python) to copy the rest."
            )


def check_values(store: Store, study: Study) -> None:
    """Refuse to go on if the study no longer gives what is stored."""
    has_something_to_check = may_have_changed(study) or corrections.is_from_faulty_release(store)
    if not has_something_to_check or not store.is_ready or not is_quick(study):
        return
    for output in store.outputs:
        for part in output.parts(study):
            if part.built_in:
                _check_corrected(store, study.replace(seed=store.study.seed), output, part)
    if not may_have_changed(study):
        return
    replicates = _MOST_REPLICATES
    if corrections.masking_code(store, study):
        replicates += _MOST_CORRECTED_VALUES // study.most_steps
    for line in mismatches(store, study, most_replicates=replicates):
        raise InputError(
            f"The store {store.location} was computed with other code or data: {line}. "
            f"{corrections.hint(store)}{HOW_TO_OVERWRITE} Or use a new store, or restore what has "
            "changed."
        )
