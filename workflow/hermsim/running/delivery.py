"""Getting a study and the user's code to the workers, so that each runs the client's version.

The scheduler hands a parcel to every worker, also to those that join later. A worker imports a
module from files of its own only if they are the same as the client's, and otherwise from a copy.
Then it checks that what it has imported has the client's fingerprints.
"""

import contextlib
import importlib.util
import os
import pickle
import socket
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import psutil
from distributed import Client, WorkerPlugin

from hermsim.errors import RunError, cause
from hermsim.running.sources import OwnModule, Sources, file_digest, gather
from hermsim.store.edits import Fingerprints, changes, fixed_changes, part_text
from hermsim.store.fingerprints import DATA, fingerprint, is_empty
from hermsim.store.matching import UsersCode, fingerprints
from hermsim.study.parts import CodeName
from hermsim.study.study import Study
from hermsim_core.checks import InputError
from hermsim_core.functions import modules, origins

# With the process's number, this tells a worker that is a thread of the client itself.
_INTERPRETER = uuid.uuid4().hex


class PackedStudy(NamedTuple):
    """A study as it was when the run began."""

    pickled: bytes
    # An earlier run may have changed the code's data, such as a cache. Both states are right.
    fingerprints: Fingerprints
    fingerprints_before_running: Fingerprints


def pack(code: UsersCode) -> PackedStudy:
    """Pickle a study for the workers, and refuse code that cannot be pickled."""
    try:
        pickled = cloudpickle.dumps(code.study)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The study's code cannot be sent to the workers ({cause(error)}). Put it in a module "
            "that they can import, or keep open files and locks out of it."
        ) from None
    return PackedStudy(pickled, fingerprints(code.study), code.fingerprints)


class Parcel(WorkerPlugin):
    """A study with all that a worker needs to run its code. Tasks name it by its `name`."""

    def __init__(self, study: Study, packed: PackedStudy) -> None:
        self.name = f"hermsim-{uuid.uuid4().hex}"
        self.sender = (_INTERPRETER, os.getpid())
        self.folders = study.folders  # they must be known before the study can be unpickled
        self.packed = packed
        self.sources = gather(study)
        self.scratch_folder = ""

    def setup(self, worker: Any) -> None:
        self.scratch_folder = worker.local_directory
        _parcels[self.name] = self

    def teardown(self, worker: Any) -> None:
        # Workers that share a process also share its parcels, so one that leaves takes none along.
        if worker.status.name in ("running", "paused"):
            _parcels.pop(self.name, None)
            _studies.pop(self.name, None)


def delivered(client: Client, parcel: Parcel) -> contextlib.AbstractContextManager[None]:
    """Inside this block every worker of the cluster has the parcel."""
    return plugged_in(client, parcel, parcel.name)


@contextlib.contextmanager
def plugged_in(client: Client, plugin: WorkerPlugin, name: str) -> Iterator[None]:
    """Inside this block every worker has the plugin, also one that joins later."""
    try:
        try:
            client.register_plugin(plugin, name=name)
        except OSError:  # a worker has just left, and the others have the plugin
            pass
        except (ImportError, AttributeError) as error:
            raise RunError(
                f"A worker cannot take part ({cause(error)}). Install this version of hermsim on "
                "every worker."
            ) from None
        yield
    finally:
        if client.status == "running":
            # A worker that has left, or that never got the plugin, must not hide the run's end.
            with contextlib.suppress(Exception):
                client.unregister_worker_plugin(name)


# The rest of this file runs on a worker. A process has one module of each name, so a run that needs
# another version than the imported one waits until no task is running.
_parcels: dict[str, Parcel] = {}
_studies: dict[str, Study] = {}  # those that are unpickled and checked, by their parcel's name
_imported: dict[Any, str] = {}  # the version of each module, and the meaning of each name
_running: set[int] = set()  # the threads that are inside a task
_task_ended = threading.Condition()  # it guards `_running`
_door = threading.Lock()  # no task starts while another holds it to import its code


class _Place(NamedTuple):
    """Where this worker has a module's files."""

    module: OwnModule
    folder: str

    @property
    def spec(self) -> ModuleSpec:
        name, main_file = self.module.name, self.module.main_file
        spec = None
        if main_file:
            spec = importlib.util.spec_from_file_location(name, Path(self.folder, main_file))
        spec = spec or ModuleSpec(name, None)
        spec.submodule_search_locations = [self.folder] if self.module.is_package else None
        return spec


def _has_same_files(module: OwnModule, folder: str) -> bool:
    """Whether a folder on this worker holds the client's version of a module."""
    try:
        # On a shared disk the data are the client's, even if a log among them has grown since.
        is_shared = bool(module.changed) and all(
            Path(folder, path).stat().st_ctime_ns == time for path, time in module.changed.items()
        )
        has_same_digests = all(
            file_digest(Path(folder, path).read_bytes()) == module.digests[path]
            for path in (module.changed if is_shared else module.digests)
        )
        if is_shared or not has_same_digests:
            return has_same_digests
        # An installation may leave out files that lie in the client's checkout.
        return all(
            data.matches(Path(folder, path))
            for path, data in module.unsent_data.items()
            if Path(folder, path).exists()
        )
    except OSError:
        return False


def _write_copy(module: OwnModule, scratch_folder: str) -> str:
    """Write a module's files into a new folder, which Dask deletes when the worker ends."""
    os.makedirs(scratch_folder, exist_ok=True)
    parent = tempfile.mkdtemp(prefix="hermsim-code-", dir=scratch_folder)
    folder = Path(parent, modules.without_alias(module.name) if module.is_package else "")
    folder.mkdir(exist_ok=True)
    for path, content in module.contents.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return str(folder)


def _place_of(module: OwnModule, parcel: Parcel) -> _Place | None:
    """The client's own folder if this worker sees it, or else an installation, or else a copy."""
    name = modules.without_alias(module.name)
    folders = [module.folder]
    if installed := PathFinder.find_spec(name):
        location = modules.location_of(installed)
        folders.append(location if module.is_package else os.path.dirname(location))
    for folder in folders:
        if os.path.isdir(folder) and _has_same_files(module, folder):
            return _Place(module, folder)
    if not module.obstacle:
        return _Place(module, _write_copy(module, parcel.scratch_folder))
    if module.name in parcel.sources.used:
        raise InputError(
            f"It lacks the client's version of {name}, which cannot be sent, as {module.obstacle}. "
            "Install that version on every worker."
        )
    return None


def _is_imported_from_elsewhere(place: _Place) -> bool:
    """Whether this process has imported a module of that name which may be another version."""
    if place.module.name not in sys.modules:
        return False
    spec = modules.usual_spec(place.module.name)
    if spec is None or modules.location_of(spec) != modules.location_of(place.spec):
        return True
    saved = [Path(place.folder, path).stat().st_ctime for path in place.module.changed]
    started: float = psutil.Process().create_time()
    return max(saved, default=0) >= started


def _wait_until_idle_and_forget(sources: Sources) -> None:
    """Have all of the users' modules imported afresh at their next use."""
    with _task_ended:
        _task_ended.wait_for(lambda: not _running)
    modules.forget_all({module.name for module in sources.own})
    origins.origins_in_client.clear()
    _imported.clear()
    _studies.clear()


def _make_importable(parcel: Parcel) -> None:
    """Let each name lead to the module that it stands for in the client."""
    sources = parcel.sources
    wanted: dict[Any, str] = {module.name: module.version for module in sources.own}
    wanted |= sources.meanings
    has_others = any(_imported.get(key, value) != value for key, value in wanted.items())
    if has_others or sources.foreign & _imported.keys():
        _wait_until_idle_and_forget(sources)

    def places() -> list[_Place]:
        found = [_place_of(each, parcel) for each in sources.own if each.name not in _imported]
        return [place for place in found if place]

    new = places()
    if any(map(_is_imported_from_elsewhere, new)):
        _wait_until_idle_and_forget(sources)
        new = places()
    for place in new:
        module = place.module
        owner = modules.modules_in(module.owner) if module.owner else None
        texts = {str(Path(place.folder, path)): text for path, text in module.contents.items()}
        modules.claim(module.name, place.spec, owner, texts)
        origins.origins_in_client[module.name] = module.origin
        _imported[module.name] = module.version
    for (folders, name), real_name in sources.meanings.items():
        modules.modules_in(folders).imported_as[name] = real_name
        _imported[folders, name] = real_name
    modules.extend_path(parcel.folders)


def _require_libraries(sources: Sources) -> None:
    """An import inside a function would fail only on a path, and leave NaN in the store."""
    libraries = sorted(sources.used & sources.foreign)
    missing = [name for name in libraries if modules.usual_spec(name) is None]
    if missing:
        raise InputError(
            f"It lacks {', '.join(missing)}, which the study's code uses. Libraries are not sent, "
            "so install them on every worker."
        )


def _other_data(parcel: Parcel, own: Fingerprints) -> Iterator[tuple[CodeName, str]]:
    """The arrays, tables and the like in the user's modules that the client has otherwise."""
    tops = {module.name for module in parcel.sources.own}
    imported = [each for name, each in list(sys.modules.items()) if name.split(".")[0] in tops]
    variables = {name for module in imported for name in vars(module)}
    for who, parts in own.items():
        now = changes(parcel.packed.fingerprints[who], parts)
        before = changes(parcel.packed.fingerprints_before_running[who], parts)
        for part in sorted(set(now) & set(before) & parts.keys()):
            names = part.removeprefix(DATA).rstrip("'").split(".")
            # What starts empty is taken for a cache or a counter that the user's calls have filled.
            if variables.intersection(names) and not is_empty(parts[part]):
                yield who, part


def _other_members(sources: Sources) -> Iterator[str]:
    """What the client imported before its file was edited, and may reach by a computed name."""
    for (module, name), clients in sources.doubtful.items():
        members = vars(importlib.import_module(module))
        if name not in members or fixed_changes(clients, fingerprint(members[name])):
            yield f"{module}.{name}"


def _unpack(parcel: Parcel) -> Study:
    """Unpickle a study, and refuse it unless this worker then has the client's code."""
    _make_importable(parcel)
    _require_libraries(parcel.sources)
    try:
        study: Study = pickle.loads(parcel.packed.pickled)
        own = fingerprints(study)
        edited_members = list(_other_members(parcel.sources))
    except Exception as error:  # a module's own statements may raise anything
        # The advice of `Code.load` is meant for the client.
        reason = error.__context__ if isinstance(error, InputError) else None
        raise InputError(
            f"It cannot import the study's code ({cause(reason or error)}). Your own modules are "
            "sent, but libraries must be installed on every worker."
        ) from None
    clients = parcel.packed.fingerprints
    differences = [(who, part) for who in own for part in fixed_changes(clients[who], own[who])]
    differences += _other_data(parcel, own)
    described = [(str(who), part_text(part)) for who, part in differences]
    described += [("the study's code", member) for member in edited_members]
    for code, part in described:
        raise InputError(
            f"It has another version of {code} than the client: {part} differs. Workers "
            "import your files as they are now. If you have edited a file or changed a module's "
            "variable since importing it, put the change in the file and restart Python."
        )
    return study


def _study_in(parcel: Parcel) -> Study:
    if parcel.sender == (_INTERPRETER, os.getpid()):
        same: Study = pickle.loads(parcel.packed.pickled)
        return same
    if any(module.name in sys.modules for module in parcel.sources.own):
        # An earlier run may have changed the modules' data. If so, they are imported afresh.
        with contextlib.suppress(InputError):
            return _unpack(parcel)
        _wait_until_idle_and_forget(parcel.sources)
    return _unpack(parcel)


@contextlib.contextmanager
def opened(name: str) -> Iterator[Study]:
    """The study in a parcel. Inside this block, no other run replaces its modules."""
    who = f"A worker on {socket.gethostname()}"
    with _door:
        if name not in _parcels:
            raise ConnectionError(f"{who} has not received the study's code.")
        study = _studies.get(name)
        if study is None:
            try:
                study = _studies[name] = _study_in(_parcels[name])
            except InputError as error:
                raise RunError(f"{who} cannot take part. {error}") from None
        with _task_ended:
            _running.add(threading.get_ident())
    try:
        yield study
    finally:
        with _task_ended:
            _running.discard(threading.get_ident())
            _task_ended.notify_all()
