"""All that is checked and decided before a run writes anything.

That covers the options, the user's code, the match with an existing store, and memory and disk.
"""

import math
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from distributed import Client

from hermsim.running import overwriting, probing, recomputing, reproducibility, reuse
from hermsim.running.clusters.file import ClusterFile
from hermsim.running.delivery import pack
from hermsim.store import replacement
from hermsim.store.layout import MAX_TASKS, Counts, Layout, store_size
from hermsim.store.location import Location
from hermsim.store.matching import UsersCode, check_match
from hermsim.store.opening import find_store
from hermsim.store.schema import Schema, new_attributes
from hermsim.study.functions import check_code
from hermsim.study.study import Study
from hermsim.study.tables import as_list
from hermsim_core.checks import InputError, warn
from hermsim_core.support.arrays import Flags
from hermsim_core.support.limits import MAX_WORKERS
from hermsim_core.support.memory import available_memory, require_memory
from hermsim_core.support.messages import show, size_text
from hermsim_core.support.values import flag, in_open_interval, settle, whole

# The bytes that a worker's interpreter and libraries take, while Numba is compiling.
_WORKER_MEMORY = 4 * 10**8
# The share of their size that paths keep after compression.
_COMPRESSED_SHARE = 0.8


class Shard(NamedTuple):
    """One of `parts` equal shares of a study's tasks. `part` counts from 0."""

    part: int = 0
    parts: int = 1

    def blocks(self, counts: Counts) -> Flags:
        """Which blocks belong to this shard. All segments of a path go to the same shard."""
        numbers = np.arange(counts.points * counts.batches).reshape(counts.points, -1, 1)
        return np.broadcast_to(numbers % self.parts == self.part, counts)


def _parse_shard(given: Any) -> Shard:
    written = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(given))
    pair = list(map(int, written.groups())) if written else given
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"shard = {show(given)} is not I/N. Write 0/4 for the first of four.")
    part, parts = pair
    parts = whole("the number of shards", parts, 1, MAX_TASKS)
    return Shard(whole("the shard's index", part, 0, parts - 1), parts)


@dataclass(frozen=True)
class Options:
    """The arguments of `run` that say how and where it runs. None changes a replicate's values."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    shard: Any = None  # becomes a `Shard`, or stays None
    chunk_replicates: int | None = None
    chunk_times: int | None = None
    worker_timeout: float = 3600.0
    progress: bool = True
    reuse: Any = None  # becomes a list of places
    accept_edits: bool = False
    overwrite: bool = False
    until: Any = None  # becomes `stopping.Targets`, or stays None

    def __post_init__(self) -> None:
        keys = ("client", "workers", "scheduler", "cluster")
        places = [key for key in keys if getattr(self, key) is not None]
        if len(places) > 1:
            raise InputError(f"{' and '.join(places)} each say where to run. Give only one.")
        if self.client is not None and not isinstance(self.client, Client):
            raise InputError(
                f"client = {show(self.client)} is not a Dask client. Give Client(...)."
            )
        if self.workers is not None:
            settle(self, workers=whole("workers", self.workers, 1, MAX_WORKERS))
        if self.shard is not None:
            settle(self, shard=_parse_shard(self.shard))
        if self.until is not None:
            from hermsim.running import stopping  # it needs xarray, which is slow to import

            settle(self, until=stopping.checked_targets(self.until))
        if self.until and self.is_one_of_shards:
            raise InputError(
                "until needs every replicate, and a shard has only some. Leave one of them out."
            )
        listed = [] if self.reuse is None else as_list(self.reuse)
        settle(
            self,
            worker_timeout=in_open_interval("worker_timeout", self.worker_timeout, 0, math.inf),
            reuse=[self.reuse] if listed is None else listed,
            accept_edits=flag("accept_edits", self.accept_edits),
            overwrite=flag("overwrite", self.overwrite),
        )

    @property
    def is_one_of_shards(self) -> bool:
        return self.shard is not None and self.shard.parts > 1

    @property
    def is_left_to_us(self) -> bool:
        """Whether no option says where the tasks run, so that the size of the work decides."""
        return self.shard is None and self.workers is None and not self.is_remote

    @property
    def is_remote(self) -> bool:
        """Whether the workers may be on other machines."""
        return any(place is not None for place in (self.client, self.scheduler, self.cluster))

    @property
    def is_in_process(self) -> bool:
        """Whether the tasks run in this process, as a shard's do unless it is given workers."""
        return self.shard is not None and self.workers is None and not self.is_remote


class PreparedRun:
    """A study, checked against its store and the options, with the layout of its chunks.

    Making one writes nothing, so a dry run stops here. The results end up at `place`. They are
    computed at `location`, which is the same unless a store is being overwritten.
    """

    def __init__(self, study: Study, store: Any, options: Options, dry_run: bool = False) -> None:
        self.options = options
        if store is None and options.is_one_of_shards:
            raise InputError("Shards put their work together in a store. Give one, or no shard.")
        self.place = Location.in_memory() if store is None else Location.parse(store)
        self.cluster = None if options.cluster is None else ClusterFile.read(options.cluster)
        check_code(study)
        study.load_limits()  # refuses a process whose labels would be wrong
        self.code = UsersCode(study, options.accept_edits)
        # This refuses code that cannot be sent. It is packed before it has run here, as running may
        # change its variables, and workers would take that for an edit.
        self.packed = pack(self.code) if study.code and not options.is_in_process else None

        self.study = study
        self.location = self.place
        self.existing = find_store(self.place)
        self.overwrite: overwriting.Overwrite | None = None
        if self.existing and options.overwrite and study.seed is None:
            self.study = study.replace(seed=self.existing.study.seed)
        older = reuse.open_older_stores(options.reuse, self.place, self.study)
        if older and self.study.seed is None:
            self.study = study.replace(seed=older[0].study.seed)
        self.older_stores = tuple(reuse.as_older_store(each, self.code) for each in older)
        try:
            with probing.keeping_random_state():
                self._match_the_store()
                # If there are workers, an estimator that crashes should take one of them with it,
                # and not the user's notebook.
                self.workers_try_estimators = not (
                    options.is_in_process or self.existing or dry_run
                )
                self._check_size()
                self._try_the_code()
        finally:
            self.code.remember()
        self._check_size()  # again, now that the statistics' keys are known
        if options.until:
            from hermsim.running import stopping

            stopping.check_measures(self.study, options.until)
        if self.overwrite:
            arrays = Schema(new_attributes(self.study, self.layout, {})).arrays
            replacement.check_room(self.overwrite.old, arrays)

    def _match_the_store(self) -> None:
        """Refuse a store that the study does not continue, or plan to overwrite it."""
        if self.existing is None:
            return
        if not self.options.overwrite:
            check_match(self.existing, self.study, self.code)
            return
        self.overwrite = overwriting.plan(
            self.existing, self.study, self.code, self.options.is_one_of_shards
        )
        if self.overwrite:
            self.location = self.overwrite.draft
            self.existing = self.overwrite.started_draft

    def _check_size(self) -> None:
        """Choose the layout, and refuse a run whose tasks, chunks or results would be too large."""
        options = self.options
        chosen = Layout.choose(self.study, options.chunk_replicates, options.chunk_times)
        self.layout = self.existing.layout if self.existing else chosen
        if self.place.is_in_memory:
            _check_results_memory(self.study)
        self.counts = self.layout.counts(self.study)
        self.task_memory = self.layout.task_memory(self.study)
        if not options.is_remote:
            check_local_memory(self.study, self.task_memory, options.workers or 1)
        self.layout.check_chunks(self.study)

    def _try_the_code(self) -> None:
        """Call the user's code on a few paths, here."""
        # This comes first, as it explains why such code may not give a store's values again.
        warnings = reproducibility.irreproducible_others(self.study)
        if not self.workers_try_estimators:
            warnings |= reproducibility.irreproducible_estimators(self.study)
        for message in warnings.values():
            warn(message)
        if self.existing:
            self.study = self.study.with_keys(self.existing.study.found_keys)
            if not self.options.overwrite:  # its plan has checked them
                recomputing.check_values(self.existing, self.study)
        else:
            if self.study.code and recomputing.is_affordable(self.study):
                probing.try_paths(self.study)
            self.study = probing.with_found_keys(self.study)
        for older in self.older_stores:
            reuse.check_older_store(older, self.study)
        if self.overwrite:
            self.older_stores += self.overwrite.older_stores(self.study, self.code)

    def not_reused_notes(self) -> Iterator[str]:
        """A message for each store of `reuse` from which some of the study is not copied."""
        named = self.older_stores[: len(self.options.reuse)]
        return reuse.not_reused_notes(named, self.study, self.code, self.counts)

    def overwrite_notes(self) -> Iterator[str]:
        """Messages on a store that is overwritten, and on what is not kept of it."""
        if self.overwrite is None:
            return
        yield f"Overwriting {self.place}. Its old results stay until the new ones are complete."
        if reason := reuse.why_no_path_is_shared(self.overwrite.old, self.study):
            yield f"Nothing is kept, as the store {reason}."
        old = [older for older in self.older_stores if older.location == self.place]
        yield from reuse.not_reused_notes(old, self.study, self.code, self.counts)

    def describe(self) -> dict[str, str]:
        """The size of the run, as the lines that a dry run prints."""
        return {
            "points": f"{self.counts.points:,}",
            "replicates": f"{self.study.replicates:,}",
            "tasks": f"{math.prod(self.counts):,}",
            "chunk": f"{self.layout.batch:,} replicates of {self.layout.span:,} times",
            "store size": f"{size_text(store_size(self.study))} before compression",
            "memory per task": size_text(self.task_memory),
        }


def _check_results_memory(study: Study) -> None:
    """Refuse a run with no store whose results would not fit into the memory of this machine."""
    # For a moment they are held twice: as chunks, and as the arrays that the user gets.
    require_memory(
        2 * store_size(study),
        "A run of this study with no store",
        "Give it a store, or record less, as with paths = false.",
    )


def check_local_memory(study: Study, task_memory: int, workers: int) -> None:
    """Refuse a run whose workers would not fit into the memory of this machine."""
    sources = map(study.source, range(study.count))
    longest = max(sources, key=lambda source: source.noise_grid.steps)
    require_memory(
        workers * (task_memory + _WORKER_MEMORY),
        f"{longest.steps_text()} on {workers} workers",
        "Lower one of them. Paths stream only without estimators, statistics, models and the "
        "circulant method.",
    )


def default_workers(task_memory: int) -> int:
    """The number of local workers: one for each core, as far as memory allows."""
    return max(1, min(CPU_COUNT, available_memory() // (task_memory + _WORKER_MEMORY)))


def check_workers_memory(client: Client, task_memory: int) -> None:
    """Refuse a cluster in which some worker lacks the memory for a task on each thread."""
    for worker in client.scheduler_info(n_workers=-1)["workers"].values():
        if 0 < (worker["memory_limit"] or 0) < task_memory * worker["nthreads"]:
            raise InputError(
                f"A task needs {size_text(task_memory)}, but a worker has "
                f"{size_text(worker['memory_limit'])} for {worker['nthreads']} threads. Give the "
                "workers more memory or fewer threads."
            )


def check_disk(location: Location, study: Study) -> None:
    """Warn if a local store may not fit on its disk."""
    if not location.is_local:
        return
    place = Path(location.address)
    folder = next((each for each in [place, *place.parents] if each.exists()), None)
    if folder is None:
        raise InputError(f"The store {location} is on {place.anchor}, and there is no such drive.")
    free = shutil.disk_usage(folder).free
    size = store_size(study)
    if free < _COMPRESSED_SHARE * size:
        warn(f"The store may take {size_text(size)}, but only {size_text(free)} is free.")
