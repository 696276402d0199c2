"""What a task is sent besides its block, and the checks that a worker makes before it writes."""

import dataclasses
import functools
import pickle
import socket
from dataclasses import dataclass
from typing import NamedTuple, Self

import cloudpickle

from hermsim.errors import RunError, cause
from hermsim.running.reuse import Donor
from hermsim.store.edits import fixed_changes, part_text
from hermsim.store.location import Location
from hermsim.store.matching import check_streams, fingerprints
from hermsim.store.opening import find_store
from hermsim.store.store import Store
from hermsim.study.study import Study, make_importable
from hermsim_core.checks import InputError
from hermsim_core.functions.modules import modules_in


class Packed(NamedTuple):
    """A study with the user's code, for another process."""

    folders: tuple[str, ...]  # they must be on the path before the rest can be unpickled
    content: bytes


def pack(study: Study) -> Packed:
    try:
        return Packed(study.folders, cloudpickle.dumps((study, fingerprints(study))))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The study's code cannot be sent to the workers ({cause(error)}). Put it in a module "
            "that they can import, or keep open files and locks out of it."
        ) from None


@functools.lru_cache(maxsize=4)
def _unpack(packed: Packed, reloads: int) -> Study:
    """`reloads` has the code checked anew once another run has had its modules imported again."""
    make_importable(packed.folders)
    try:
        study, clients = pickle.loads(packed.content)
    except (ImportError, AttributeError) as error:
        raise InputError(f"It cannot import the study's code ({cause(error)}).") from None
    # A module is imported by each process for itself, and perhaps before an edit.
    for who, own in fingerprints(study).items():
        for part in fixed_changes(clients[who], own):
            raise InputError(
                f"It has another version of {who} than the client: {part_text(part)} differs. "
                "Restart whichever of them imported it before it was edited."
            )
    unpacked: Study = study
    return unpacked


@dataclass(frozen=True)
class Job:
    location: Location
    digest: str
    # None if the study has no code of the user's, as the store then has all of it.
    code: Study | Packed | None = None
    donors: tuple[Donor, ...] = ()
    tries_estimators: bool = False  # whether the first task sees if they can be reproduced

    def packed(self) -> Self:
        """The job as it is sent to other processes."""
        if not isinstance(self.code, Study):
            return self
        return dataclasses.replace(self, code=pack(self.code))


class Connection(NamedTuple):
    store: Store
    study: Study  # the store's, with the user's code


def connect(job: Job) -> Connection:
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
        own = job.code
        if isinstance(own, Packed):
            own = _unpack(own, modules_in(own.folders).reloads)
    except InputError as error:
        raise RunError(f"{who} cannot take part. {error}") from None
    if own is None:
        return Connection(store, store.study)
    return Connection(store, own.replace(seed=store.study.seed).with_keys(store.study.found_keys))


def probe(job: Job) -> None:
    connect(job)
