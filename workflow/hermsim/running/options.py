"""How and where a study runs. None of it changes the results."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from distributed import Client

from hermsim.store.layout import MAX_TASKS, Counts
from hermsim.study.tables import as_list
from hermsim_core.checks import InputError
from hermsim_core.support.arrays import Flags
from hermsim_core.support.limits import MAX_WORKERS
from hermsim_core.support.messages import show
from hermsim_core.support.values import between, flag, settle, whole


class Shard(NamedTuple):
    """Part `part` of a study's `parts`, from 0."""

    part: int = 0
    parts: int = 1

    def blocks(self, counts: Counts) -> Flags:
        """Which blocks are its own. All segments of a path go together."""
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
    """The arguments of `run`, checked."""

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
        listed = [] if self.reuse is None else as_list(self.reuse)
        settle(
            self,
            worker_timeout=between("worker_timeout", self.worker_timeout, 0, math.inf),
            reuse=[self.reuse] if listed is None else listed,
            accept_edits=flag("accept_edits", self.accept_edits),
        )

    @property
    def is_remote(self) -> bool:
        """Whether the workers may be on other machines."""
        return any(place is not None for place in (self.client, self.scheduler, self.cluster))

    @property
    def is_in_process(self) -> bool:
        return self.shard is not None and self.workers is None and not self.is_remote
