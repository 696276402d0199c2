"""Finding the user's modules that a study needs, and reading their files for the workers.

The search starts from what the study's functions use, and follows every `import` statement in the
user's files. A package is taken whole. Libraries are only listed.
"""

import ast
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import NamedTuple

import cloudpickle
import psutil

from hermsim.store.fingerprints import Fingerprint, computes_names, fingerprint, packages_used
from hermsim.study.study import Study
from hermsim_core.functions import modules
from hermsim_core.functions.origins import Origin, is_installed_from_source, origin_at
from hermsim_core.support.messages import size_text

# The scheduler and every worker hold a package in memory, so a larger one is not sent.
MOST_BYTES = 20 * 10**6
# The data of such a package is read up to this total. Its largest files are compared by size.
_MOST_COMPARED_BYTES = 200 * 10**6
# A worker runs on these, so they are never replaced, even if the client has them from a checkout.
_WORKERS_OWN = {"__main__", "cloudpickle", "dask", "distributed", "matplotlib", "obstore", "zarr"}

Folders = tuple[str, ...]


class DataFile(NamedTuple):
    """What tells one version of a data file from another, if the file is not sent."""

    size: int
    digest: str | None  # None if there was too much to read

    def matches(self, file: Path) -> bool:
        if file.stat().st_size != self.size:
            return False
        return self.digest is None or file_digest(file.read_bytes()) == self.digest


class OwnModule(NamedTuple):
    """A top-level module or package of the user's, as the client has it."""

    name: str  # in `sys.modules`, so it may be an alias
    folder: str  # the package itself, or the folder in which the module lies
    main_file: str  # it is empty for a package with no __init__.py
    is_package: bool
    origin: Origin
    owner: Folders | None  # those of the study in which its `import` statements search first
    digests: dict[str, str]  # of its files, by their path from `folder`
    contents: dict[str, bytes]  # of the same files, unless it cannot be sent
    obstacle: str  # why it cannot be sent, or else empty
    unsent_data: dict[str, DataFile]  # by their path from `folder`
    changed: dict[str, int]  # the status-change time of each Python file, which no copy shares

    @property
    def version(self) -> str:
        """A digest of everything that tells it from another module of its name."""
        facts = (self.name, self.folder, self.origin, self.owner, sorted(self.digests.items()))
        return file_digest(repr((facts, sorted(self.unsent_data.items()))).encode())


class Sources(NamedTuple):
    """What a study imports."""

    own: list[OwnModule]
    # The name in `sys.modules` of each of those modules, by a study's folders and its name there.
    meanings: dict[tuple[Folders, str], str]
    # The top-level modules that its functions use, both the user's and libraries.
    used: set[str]
    # The names that its files import and that are not the user's in the client.
    foreign: set[str]
    # By module and name, what the client has imported from files that it may have edited since.
    doubtful: dict[tuple[str, str], Fingerprint]


def file_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class _Mentions(NamedTuple):
    imports: set[str]  # top-level modules
    texts: set[str]  # string literals


@functools.lru_cache(maxsize=1024)
def _mentions(source: bytes) -> _Mentions:
    """The modules that a file imports anywhere, and the strings in it."""
    found = _Mentions(set(), set())
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # such a file cannot be imported either
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found.imports.update(alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            found.imports.add(node.module.partition(".")[0])
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found.texts.add(node.value)
    return found


def _is_left_out(name: str) -> bool:
    """Hidden files may hold keys. Stores and caches are no part of the code."""
    return name.startswith(".") or name == "__pycache__" or name.endswith(".zarr")


def _package_files(folder: str, with_data: bool) -> Iterator[Path]:
    for parent, inner_folders, names in os.walk(folder, followlinks=True):
        inner_folders[:] = [
            name
            for name in inner_folders
            if not _is_left_out(name) and (with_data or name.isidentifier())
        ]
        for name in names:
            file = Path(parent, name)
            if not _is_left_out(name) and (with_data or name.endswith(".py")) and _is_file(file):
                yield file


def _is_file(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)


def _module_files(module: Path, with_data: bool) -> Iterator[Path]:
    """A module's file, and those that it names, as in `Path(__file__).parent / "table.csv"`."""
    yield module
    source = module.read_bytes()
    if not with_data or b"__file__" not in source:
        return
    texts = [Path(text) for text in _mentions(source).texts]
    paths = [path for path in texts if not path.anchor and not any(map(_is_left_out, path.parts))]
    for folder in [Path(), *paths]:
        if os.path.isdir(module.parent / folder):
            yield from filter(_is_file, (module.parent / folder / path for path in paths))


def _obstacle(files: Iterator[Path]) -> str:
    """Why these files cannot be sent, or else nothing. It stops at the first reason."""
    size = 0
    for file in files:
        if file.name.endswith(tuple(EXTENSION_SUFFIXES)):
            return f"{file.name} is compiled for this machine"
        size += file.stat().st_size
        if size > MOST_BYTES:
            return f"its files take more than {size_text(MOST_BYTES)}"
    return ""


def _unsent_data(files: list[Path], folder: str) -> dict[str, DataFile]:
    """The data among the files of a module that cannot be sent."""
    # What a build leaves beside compiled files differs from one machine to the next.
    if any(file.name.endswith(tuple(EXTENSION_SUFFIXES)) for file in files):
        return {}
    found = {}
    total = 0
    for size, file in sorted((file.stat().st_size, file) for file in files if file.suffix != ".py"):
        total += size
        digest = file_digest(file.read_bytes()) if total <= _MOST_COMPARED_BYTES else None
        found[file.relative_to(folder).as_posix()] = DataFile(size, digest)
    return found


def _imported_sources(name: str) -> dict[Path, bytes]:
    """The text that the client runs of a study's module, although its files may have changed."""
    found = {}
    for key, module in list(sys.modules.items()):
        if key.partition(".")[0] == name and (text := modules.imported_source(module)) is not None:
            found[Path(str(module.__file__))] = text
    return found


def _read(name: str) -> OwnModule | None:
    """The user's module of this name, or None if it is a library or has no files."""
    spec = modules.usual_spec(name)
    if spec is None or name in _WORKERS_OWN:
        return None
    folders = list(dict.fromkeys(spec.submodule_search_locations or []))
    main_file = spec.origin if spec.has_location and spec.origin else ""
    place = folders[0] if folders else main_file
    origin = origin_at(name, place or None)
    if origin is Origin.LIBRARY or len(folders) > 1 or not os.path.exists(place):
        return None
    if origin is Origin.INSTALLED and not is_installed_from_source(name):
        return None

    def files(with_data: bool) -> Iterator[Path]:
        if folders:
            return _package_files(os.path.abspath(place), with_data)
        return _module_files(Path(place).absolute(), with_data)

    folder = os.path.abspath(place if folders else os.path.dirname(place))
    obstacle = _obstacle(files(with_data=True))
    imported = _imported_sources(name)
    contents = {
        file.relative_to(folder).as_posix(): imported.get(file) or file.read_bytes()
        for file in files(with_data=not obstacle)
    }
    owner = modules.owner_of(name)
    return OwnModule(
        name=name,
        folder=folder,
        main_file=os.path.basename(main_file),
        is_package=bool(folders),
        origin=origin,
        owner=owner.folders if owner else None,
        digests={path: file_digest(content) for path, content in contents.items()},
        contents=contents,
        obstacle=obstacle,
        unsent_data=_unsent_data(list(files(with_data=True)), folder) if obstacle else {},
        changed={
            path: Path(folder, path).stat().st_ctime_ns for path in contents if path.endswith(".py")
        },
    )


def _imports(module: OwnModule) -> Iterator[str]:
    """The names in `sys.modules` of all that the files of a module may import."""
    for path, content in module.contents.items():
        for name in _mentions(content).imports if path.endswith(".py") else ():
            try:
                yield modules.modules_in(module.owner).real_name(name) if module.owner else name
            except ModuleNotFoundError:  # only another study has such a module
                yield name


def _imported_from(folders: Folders) -> Iterator[str]:
    """The modules in these folders that the client has imported, perhaps by a computed name."""
    for name, module in list(sys.modules.items()):
        # Looking at a lazy module's attributes would import it.
        spec = inspect.getattr_static(module, "__spec__", None) if "." not in name else None
        if spec and spec.has_location:
            place = next(iter(spec.submodule_search_locations or []), spec.origin)
            if os.path.dirname(place) in folders:
                yield name


def _doubtful_members(own: list[OwnModule]) -> dict[tuple[str, str], Fingerprint]:
    """The members of modules whose text is not known, and which were saved after Python started."""
    started = psutil.Process().create_time() * 1e9
    saved = {
        os.path.join(module.folder, os.path.normpath(path))
        for module in own
        for path, time in module.changed.items()
        if time >= started
    }
    found = {}
    for name, module in list(sys.modules.items()):
        file = inspect.getattr_static(module, "__file__", None)
        if name != "__main__" and file in saved and modules.imported_source(module) is None:
            for key, member in list(vars(module).items()):
                if not key.startswith("__") and not inspect.ismodule(member):
                    found[name, key] = fingerprint(member)
    return found


def _is_importable(name: str) -> bool:
    """Whether a name in `sys.modules` can be imported by it. Compiled libraries invent others."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    return spec is not None and spec.name == name


def gather(study: Study) -> Sources:
    """Read the user's modules that a study's code needs."""
    used: set[str] = set()
    searched = {study.folders}
    for who, codes in study.code.items():
        used |= packages_used(*study.loaded(who))
        for code in codes:
            if code.value is None:
                searched.add(code.folders)
                top = code.partition(":")[0].partition(".")[0]
                used.add(modules.modules_in(code.folders).real_name(top))

    found: dict[str, OwnModule | None] = {}
    waiting = [*used, *_imported_from(study.folders)]
    while waiting:
        name = waiting.pop()
        if name not in found:
            module = found[name] = _read(name)
            waiting.extend(_imports(module) if module else ())

    own = [module for module in found.values() if module]
    searched |= {module.owner for module in own if module.owner}
    meanings = {
        (studys.folders, name): real_name
        for studys in map(modules.modules_in, searched)
        for name, real_name in studys.imported_as.items()
        if found.get(real_name)
    }
    # The study's own fingerprints see every other edit that matters.
    is_unsure = any(computes_names(*study.loaded(who)) for who in study.code)
    in_the_pickle = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return Sources(
        own=[module._replace(contents={}) if module.obstacle else module for module in own],
        meanings=meanings,
        used=set(filter(_is_importable, used - in_the_pickle)),
        foreign={name for name, module in found.items() if module is None},
        doubtful=_doubtful_members(own) if is_unsure else {},
    )
