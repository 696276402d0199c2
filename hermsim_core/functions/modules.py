"""Importing the modules that lie beside a study, so that each study gets its own.

Python keeps one module of each name in a process. Two studies in different folders may each have a
`mystats.py`, and a user's file may be called `statistics.py`. So a study's folders are searched
first, and a module whose name is taken is imported under an alias. The `import` statements inside
such a module search the same folders.

A worker does not search. It is told what each name stands for in its client, through `claim`.
"""

import builtins
import collections
import importlib
import importlib.util
import itertools
import os
import re
import sys
import threading
import types
from collections.abc import Collection, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

_ALIAS_MARK = "__copy"

_lock = threading.RLock()
_added_to_path: set[str] = set()


class _Claim(NamedTuple):
    """A name in `sys.modules` that stands for a study's module or package."""

    owner: "StudyModules | None"  # None if its `import` statements are the ordinary ones
    found: ModuleSpec
    sources: Mapping[str, bytes] = {}  # by path, the text to run whatever that file holds by now


_claims: dict[str, _Claim] = {}
_by_folders: dict[tuple[str, ...], "StudyModules"] = {}


def without_alias(name: str) -> str:
    """A module's name as its user wrote it."""
    return re.sub(rf"{_ALIAS_MARK}\d+", "", name)


def extend_path(folders: Sequence[str]) -> None:
    """Let `pickle` and `importlib` find a study's modules too, after all other modules."""
    for folder in folders:
        if folder not in sys.path:
            sys.path.append(folder)
            _added_to_path.add(folder)


def location_of(spec: ModuleSpec) -> str:
    """The file of a module, or the folder of a package. Those inside Python itself have none."""
    folders = list(spec.submodule_search_locations or [])
    if folders:
        return os.path.realpath(folders[0])
    return os.path.realpath(spec.origin) if spec.has_location and spec.origin else ""


def usual_spec(name: str) -> ModuleSpec | None:
    """Where a plain `import name` leads."""
    try:
        return importlib.util.find_spec(name)
    except ValueError:  # a module that was made by hand, such as a notebook's `__main__`
        return ModuleSpec(name, None)


def _belongs_to_a_study(spec: ModuleSpec) -> bool:
    """Whether Python finds this module only because some study has been run."""
    added = {os.path.realpath(folder) for folder in _added_to_path}
    return spec.name in _claims or os.path.dirname(location_of(spec)) in added


class StudyModules:
    """The modules in some folders. Use `modules_in` to get one."""

    def __init__(self, folders: tuple[str, ...]) -> None:
        self.folders = folders
        # For each top-level module that the study has asked for, its name in `sys.modules`.
        self.imported_as: dict[str, str] = {}

    def import_module(self, name: str) -> types.ModuleType:
        """Like `importlib.import_module`, with these folders first."""
        return importlib.import_module(self.real_name(name))

    def import_statement(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> types.ModuleType:
        """What `import` does inside these modules. The arguments are those of `__import__`."""
        importer = globals or {}
        # A file statistics.py that says `import statistics` means the standard library's.
        names_itself = without_alias(importer.get("__name__", "")) == name
        if level == 0 and not (names_itself and "__path__" not in importer):
            name = self.real_name(name)
        return builtins.__import__(name, globals, locals, fromlist, level)

    def forget_edited(self) -> None:
        """If one of these modules was edited, have all of them imported again at their next use."""
        with _lock:
            importlib.invalidate_caches()
            self.imported_as.clear()
            claimed = {name for name, each in _claims.items() if each.owner is self}
            names = [name for name in list(sys.modules) if name.partition(".")[0] in claimed]
            loaders = [getattr(sys.modules[name], "__loader__", None) for name in names]
            if not any(isinstance(each, _Loader) and each.is_outdated() for each in loaders):
                return
            # The others may hold what they imported from the edited one.
            for name in names:
                del sys.modules[name]
            for name in claimed:
                del _claims[name]

    def real_name(self, name: str) -> str:
        """The name in `sys.modules` of what this study means by a module. It imports nothing."""
        top, dot, rest = name.partition(".")
        with _lock:
            if top not in self.imported_as:
                self.imported_as[top] = self._choose_name(top)
            return self.imported_as[top] + dot + rest

    def _choose_name(self, name: str) -> str:
        """The name in `sys.modules` of what this study means by a top-level module."""
        if name == "__main__" or name in sys.builtin_module_names:
            return name
        usual = usual_spec(name)
        found = self._find(name, usual)
        if found is None:
            return name
        for claimed, each in _claims.items():
            if each.owner is self and location_of(each.found) == location_of(found):
                return claimed

        is_usual = usual is not None and location_of(usual) == location_of(found)
        if name in _claims or not (usual is None or is_usual):
            aliases = (f"{name}{_ALIAS_MARK}{number}" for number in itertools.count(1))
            name = next(alias for alias in aliases if alias not in _claims)
        elif name in sys.modules:  # the user has imported this very file
            return name
        claim(name, found, self)
        return name

    def _find(self, name: str, usual: ModuleSpec | None) -> ModuleSpec | None:
        """The study's own module of this name, or None if the usual one is meant."""
        found = PathFinder.find_spec(name, self.folders)
        if usual is None:
            return found
        if not _belongs_to_a_study(usual):
            # A folder with no __init__.py, which may only hold data, hides nothing.
            return found if found and found.origin else None
        users_path = collections.Counter(sys.path) - collections.Counter(_added_to_path)
        found = found or PathFinder.find_spec(name, list(users_path))
        if found is None:
            raise ModuleNotFoundError(
                f"No module named {name!r}; {location_of(usual)} belongs to another study",
                name=name,
            )
        return found


def modules_in(folders: Sequence[str]) -> StudyModules:
    """The modules of all studies that have these folders."""
    distinct = tuple(dict.fromkeys(folders))
    with _lock:
        return _by_folders.setdefault(distinct, StudyModules(distinct))


def claim(
    name: str, found: ModuleSpec, owner: StudyModules | None, sources: Mapping[str, bytes] = {}
) -> None:
    """Let a top-level name stand for this module or package, wherever else Python would look."""
    with _lock:
        _claims[name] = _Claim(owner, found, sources)
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)


def owner_of(name: str) -> StudyModules | None:
    """The study that a top-level module belongs to, or None if it is imported in the usual way."""
    return _claims[name].owner if name in _claims else None


def imported_source(module: types.ModuleType) -> bytes | None:
    """The text that a study's module had when it was imported. It is not known for others."""
    loader = getattr(module, "__loader__", None)
    return loader.source if isinstance(loader, _Loader) else None


def forget_all(others: Collection[str]) -> None:
    """Forget the modules of every study, and these other top-level modules."""
    with _lock:
        importlib.invalidate_caches()
        for name in list(sys.modules):
            top = name.partition(".")[0]
            if top in _claims or top in others:
                del sys.modules[name]
        _claims.clear()
        for study in _by_folders.values():
            study.imported_as.clear()


class _Loader(SourceFileLoader):
    """Runs a module with the `import` of its study.

    It uses no .pyc file, which would hide an edit of the same length within the same second.
    """

    def __init__(self, name: str, path: str, claimed: _Claim) -> None:
        super().__init__(name, path)
        self.claimed = claimed
        self.source = b""

    def exec_module(self, module: types.ModuleType) -> None:
        owner, _, sources = self.claimed
        self.source = sources[self.path] if self.path in sources else Path(self.path).read_bytes()
        if owner is not None:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": owner.import_statement}
        exec(self.source_to_code(self.source, self.path), vars(module))

    def is_outdated(self) -> bool:
        try:
            return Path(self.path).read_bytes() != self.source
        except OSError:
            return True


class _Finder:
    """Leads Python's import system from a claimed name to its file."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: types.ModuleType | None = None
    ) -> ModuleSpec | None:
        claimed = _claims.get(name.partition(".")[0])
        if claimed is None:
            return None
        found = PathFinder.find_spec(name, path) if "." in name else claimed.found
        if found is None:
            return None
        folders = found.submodule_search_locations
        if found.origin is None:  # a package with no __init__.py
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = list(folders or [])
            return spec
        is_source = isinstance(found.loader, SourceFileLoader)
        # A large installed package is better off with Python's own loader and its .pyc files.
        is_source = is_source and bool(claimed.owner or claimed.sources)
        return importlib.util.spec_from_file_location(
            name,
            found.origin,
            loader=_Loader(name, found.origin, claimed) if is_source else None,
            submodule_search_locations=folders,
        )
