"""Putting a new store in the place of an old one, so that a kill leaves one of them whole.

The new store is computed in a folder inside the old one. Once it is complete, that folder is
renamed, and from that moment hermsim reads it as the store at this place (`folder.current_folder`).
Its files are then linked into the place of the old ones, and at last the folder is removed. Each
step can be repeated. The store's own folder never moves, so a link to it still leads there, and
files that a user has put into it stay where they are.
"""

import contextlib
import errno
import json
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from hermsim.errors import RunError, StoreError
from hermsim.store.folder import FINISHED, WORK, Folder, sync_file, sync_folder
from hermsim.store.location import Location
from hermsim.store.opening import find_store
from hermsim.store.schema import DONE, ROOT
from hermsim.store.store import Store
from hermsim_core.checks import InputError

# Names inside the folder `WORK`.
_DRAFT = "draft-"
_DISCARDED = "discarded-"
_LOCK = "lock"
_OLD_ARRAYS = "old-arrays.json"

# The files that hermsim writes into an array's folder: chunks, metadata, and writes cut short.
_OWN_FILE = re.compile(r"c(\.\d+)*|zarr\.json|(c(\.\d+)*|zarr)\.[0-9a-f]{32}\.partial")


def new_draft(place: Location) -> Location:
    """Where a store can be computed that is to replace the one at this place.

    No name is used twice, so the tasks of a killed run cannot write into a later run's draft.
    """
    return Location(str(Path(place.address, WORK, f"{_DRAFT}{uuid.uuid4().hex}")))


def drafts(old: Store) -> list[Store]:
    """The unfinished replacements of a store, which runs that were stopped have left."""
    found = []
    for folder in sorted(Path(old.location.address, WORK).glob(f"{_DRAFT}*")):
        with contextlib.suppress(StoreError, InputError):  # a damaged draft is of no use
            draft = find_store(Location(str(folder)))
            if draft and draft.overwrites == old.overwrites + 1:
                found.append(draft)
    return found


def check_room(old: Store, new_arrays: Iterable[str]) -> None:
    """Refuse to go on if something of the user's lies where the new store needs a folder."""
    for name in sorted(set(new_arrays) - set(old.schema.arrays)):
        path = Path(old.location.address, name)
        is_empty_folder = path.is_dir() and not any(path.iterdir())
        if os.path.lexists(path) and not is_empty_folder:
            raise InputError(
                f"{path} is not a part of the store, and the new results need its name for an "
                "array. Move it out of the store, or rename it."
            )


def _lock(descriptor: int, wait: bool) -> bool:
    """Lock an open file, and say whether that worked. The lock ends with the process."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        # Some shared file systems have no locks.
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
            raise
    return True


@contextlib.contextmanager
def locked(place: Location, wait: bool = False) -> Iterator[None]:
    """Be the only run that replaces the store at this place."""
    work = Path(place.address, WORK)
    with contextlib.ExitStack() as stack:
        with place.reaching("write to"):
            work.mkdir(exist_ok=True)
            file = stack.enter_context((work / _LOCK).open("ab"))
            is_ours = _lock(file.fileno(), wait)
            # The run that held the lock removes its file, and a lock on that file keeps no one out.
            is_removed = os.fstat(file.fileno()).st_nlink == 0
        if not is_ours:
            raise RunError(
                f"Another run is overwriting the store {place}. Wait for it, or stop it."
            )
        if is_removed:
            stack.enter_context(locked(place, wait))
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # the folder stays while a draft is in it
                if not is_removed:
                    (work / _LOCK).unlink()
                    work.rmdir()


def _remove_array(folder: Path) -> None:
    """Delete the files of an array, and its folder unless a user has put something into it."""
    if not folder.is_dir():
        return
    for name in os.listdir(folder):
        if _OWN_FILE.fullmatch(name):
            (folder / name).unlink()
    sync_folder(folder)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _link_array(source: Path, target: Path) -> None:
    """Give the files of an array their names in the store's own folder."""
    target.mkdir(exist_ok=True)
    for name in os.listdir(source):
        if name.endswith(".partial"):
            continue
        try:
            os.link(source / name, target / name)
        except OSError:  # some file systems have no hard links
            Folder(str(target)).put(name, (source / name).read_bytes())
    sync_folder(target)


def _discard(work: Path, folders: Iterable[Path]) -> None:
    """Delete folders. They lose their names first, as a half-deleted store must never be read."""
    for folder in list(folders):
        folder.rename(work / f"{_DISCARDED}{uuid.uuid4().hex}")
    sync_folder(work)
    for folder in work.glob(f"{_DISCARDED}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _move_in(place: Path) -> None:
    """Put the files of the finished draft in the place of the old ones."""
    work = place / WORK
    finished = work / FINISHED
    old_arrays = json.loads((work / _OLD_ARRAYS).read_bytes())
    new_arrays = sorted(path.name for path in finished.iterdir() if path.is_dir())
    # Without its root, other programs cannot open the store, and so never see a mixture.
    (place / ROOT).unlink(missing_ok=True)
    sync_folder(place)
    for name in sorted({*old_arrays, *new_arrays}):
        _remove_array(place / name)
    for name in new_arrays:
        _link_array(finished / name, place / name)
    sync_folder(place)
    Folder(str(place)).put(ROOT, (finished / ROOT).read_bytes())
    _discard(work, [finished])


def _clear(work: Path) -> None:
    _discard(work, work.glob(f"{_DRAFT}*"))
    for file in work.glob(f"{Path(_OLD_ARRAYS).stem}.*"):
        file.unlink()


def replace(old: Store, draft: Location) -> None:
    """Put a complete draft in the place of the old store. The caller must hold the lock."""
    place = Path(old.location.address)
    work = place / WORK
    with old.location.reaching("write to"):
        # Tasks do not sync these files, but they must outlast a power cut once the old ones go.
        for file in Path(draft.address, DONE).glob("c*[0-9]"):
            sync_file(file)
        sync_folder(Path(draft.address, DONE))
        Folder(str(work)).put(_OLD_ARRAYS, json.dumps(sorted(old.schema.arrays)).encode())
        Path(draft.address).rename(work / FINISHED)
        sync_folder(work)
        _move_in(place)
        _clear(work)


def finish_replacing(place: Location) -> None:
    """Finish a replacement that was stopped after its draft had become the store."""
    finished = Path(place.address, WORK, FINISHED)
    if not place.is_local or not finished.is_dir():
        return
    with locked(place, wait=True), place.reaching("write to"):
        if finished.is_dir():  # the run that held the lock may have done it
            _move_in(Path(place.address))
            _clear(finished.parent)


def discard_drafts(place: Location) -> None:
    """Delete what stopped runs have left of replacements that are no longer wanted."""
    work = Path(place.address, WORK)
    if not place.is_local or not work.is_dir():
        return
    # The drafts of a run that is still going are not ours to delete.
    with contextlib.suppress(RunError), locked(place), place.reaching("write to"):
        _clear(work)
