"""Digests of all that a function's result can be seen to depend on.

A fingerprint maps each part, such as a helper or a constant, to a digest. So a refusal can name
what has changed. "Edited code" in docs/extending.md says what is seen and what is not.

We follow the live objects, and do not digest the files of the user's modules. A notebook has no
such file, a closure's values are in none, and an edit to one function must not outdate the results
of the other functions in its file.
"""

import contextlib
import dataclasses
import enum
import functools
import gc
import hashlib
import inspect
import linecache
import logging
import os
import random
import sys
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hermsim.store import instructions
from hermsim_core.functions.modules import without_alias
from hermsim_core.functions.origins import Origin, origin_of, package_of, version_of
from hermsim_core.processes import Process

# A part's entry is its digest, followed by notes that say when it may be compared with another.
# "Scheme 1" is the way that hermsim 0.1.0 made digests, and scheme 2 is today's. The note
# `NOT_IN_SCHEME_1` marks a digest that the two schemes make differently. Any other note names a
# library whose private state is in the digest, so that an upgrade of it does not count as an edit.
Fingerprint = dict[str, str]

# A part's key starts with its kind. Stores hold these keys, and `edits` has the words for them.
CODE = "code:"
SOURCE = "source:"
SYNTAX = "syntax:"
CONSTANT = "constant:"
DATA = "data:"  # what a running program may change
# These stand for variables that have no name of their own. The last two follow their owner's.
ROOT = "<root>"
DEFAULTS = ".<defaults>"
FIELD = ".<field>"
# These entries say how the others were made.
PYTHON = "python"
SCHEME = "scheme"  # hermsim 0.1.0 has no such entry
VERSION = "version:"
NOT_IN_SCHEME_1 = "2"

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic, os.PathLike)
# Their state differs from process to process, and no reproducible result depends on it.
_STATELESS = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)
_NAMED_TUPLE_METHODS = {"_make", "_replace", "_asdict"}
_LOOKUPS = {"getattr", "eval", "exec", "globals", "vars", "import_module", "__import__"}
_LOOKUPS |= {"attrgetter", "methodcaller", "__dict__", "__subclasses__"}
_PICKLE_PROTOCOL = 4  # the default differs between versions of Python
# Objects within objects are followed this far. Each level takes several Python frames, and this
# keeps a long linked structure well within the recursion limit.
_DEEPEST = 40
# Hexadecimal digits of a digest. With 64 bits, no edit will go unseen by chance.
_DIGEST_LENGTH = 16


def digest(text: str | bytes) -> str:
    """A short hash. Stores hold these, so it must never change."""
    raw = text.encode(errors="replace") if isinstance(text, str) else text
    return hashlib.sha256(raw).hexdigest()[:_DIGEST_LENGTH]


def _is_immutable(value: Any) -> bool:
    """Whether a value cannot be changed in place, as a number or a tuple of numbers cannot."""
    if isinstance(value, tuple | frozenset):
        return all(map(_is_immutable, value))
    return issubclass(type(value), _PLAIN)


def _public_name(value: Any) -> str | None:
    """The name of an object that a library defines when it is imported, such as `norm`."""
    module = sys.modules.get(str(getattr(value, "__module__", type(value).__module__)))
    if module is None or origin_of(package_of(module)) is Origin.USER:
        return None
    names = [name for name, member in list(vars(module).items()) if member is value]
    if not names:
        return None
    own = getattr(value, "__name__", None)
    return f"{package_of(module)}.{own if own in names else min(names)}"


def _content(value: Any) -> tuple[Any, ...] | None:
    """What an object of a well-known library means, without the way that the library keeps it."""
    package, kind = package_of(value), type(value).__name__
    if isinstance(value, _STATELESS):
        return ()
    if isinstance(value, Process) and package == "hermsim_core":  # drawing it fills its caches
        return value.name, value.options
    if isinstance(value, np.ufunc):  # `np.frompyfunc` makes one from a function
        return value.__name__, *filter(inspect.isfunction, gc.get_referents(value))
    if isinstance(value, np.ma.MaskedArray):
        return value.data, np.ma.getmaskarray(value)
    if isinstance(value, np.lib.npyio.NpzFile):
        return (dict(value),)
    if package == "pandas" and kind == "DataFrame":
        return value.index, tuple((name, column.array) for name, column in value.items())
    if package == "pandas" and kind == "Series":
        return value.name, value.index, value.array
    if package == "pandas" and hasattr(value, "to_numpy"):  # an index, or the values of a column
        values = value.to_numpy()
        if values.dtype.kind in "mM":  # the usual unit of times differs between versions of pandas
            values = values.astype(f"{values.dtype.char}8[ns]")
        return (values,)
    if package == "xarray" and kind in ("DataArray", "Dataset"):
        return (value.to_dict(data="array"),)
    if package == "scipy" and kind.endswith("_frozen") and hasattr(value, "dist"):
        return value.dist, value.args, value.kwds
    if package == "scipy" and kind == f"{getattr(value, 'name', '')}_gen":  # such as `norm`
        return (value.name,)
    return None


class _Walk:
    """Follows a value through the user's own code, and stops at libraries."""

    def __init__(self, roots: Sequence[Any]) -> None:
        self.parts: Fingerprint = {}
        # The packages that define the roots are followed even if they are installed.
        self.own_packages = {
            str(getattr(root, "__module__", "")).partition(".")[0] for root in roots
        }
        self.folders: set[str] = set()  # of the user's packages, and of modules that use `__file__`
        self.seen: list[Any] = []  # holding the values keeps their addresses from being reused
        self.texts: dict[int, tuple[str, set[str]]] = {}  # with their notes, by address
        self.notes: set[str] = set()  # for the part that is being digested
        self.depth = 0
        self.assigned: set[str] = set()  # variables that the code itself sets
        self.attributes: set[str] = set()  # names that the code reads after a dot
        self.modules: dict[str, types.ModuleType] = {}  # the user's own, by name

    def is_library(self, value: Any) -> bool:
        """Whether a value is defined by a library, whose code is not followed."""
        package = package_of(value)
        origin = origin_of(package)
        return origin is Origin.LIBRARY or (
            origin is Origin.INSTALLED and package not in self.own_packages
        )

    def add(self, name: str, text: str, notes: Sequence[str] = ()) -> None:
        """Add a part with the digest of this text. A name that is taken gets a prime."""
        while name in self.parts:  # two lambdas, say
            name += "'"
        self.parts[name] = " ".join([digest(text), *notes])

    def variable(self, name: str, value: Any) -> None:
        """Add a variable as a part: a constant if the code cannot change it, and otherwise data."""
        is_constant = _is_immutable(value) and name not in self.assigned
        outer_notes, self.notes = self.notes, set()
        text = self.text(value)
        self.add((CONSTANT if is_constant else DATA) + name, text, sorted(self.notes))
        self.notes = outer_notes

    def text(self, value: Any) -> str:
        """Text that changes with the value. The functions in it become parts of their own."""
        if issubclass(type(value), _PLAIN):  # `isinstance` would ask the object, which may object
            return self._plain(value)
        if id(value) in self.texts:
            text, notes = self.texts[id(value)]
            self.notes |= notes
            # Scheme 1 wrote only the name of what it met again.
            return (
                text
                if text == getattr(value, "__qualname__", None)
                else self._new_in_scheme_2(text)
            )
        if self.depth > _DEEPEST:
            return self._new_in_scheme_2("too deep")

        self.seen.append(value)
        self.texts[id(value)] = (str(getattr(value, "__qualname__", "itself")), set())
        outer_notes, self.notes = self.notes, set()
        self.depth += 1
        try:
            text = self._compound(value)
        except Exception:  # a proxy may refuse to be looked at
            text = self._new_in_scheme_2(type(value).__qualname__)
        self.depth -= 1
        self.texts[id(value)] = (text, self.notes)
        if isinstance(value, tuple | frozenset):  # equal ones may or may not be one object
            del self.texts[id(value)]
        self.notes = outer_notes | self.notes
        return text

    def _new_in_scheme_2(self, text: str) -> str:
        """Give back the text, and note that scheme 1 had another text for this value."""
        self.notes.add(NOT_IN_SCHEME_1)
        return text

    def _private_state(self, library: str, state: Any) -> str:
        """The text of a library's private state, which its next version may keep otherwise."""
        self.notes.add(library)
        self.parts[VERSION + library] = version_of(library)
        return self._new_in_scheme_2(self.text(state))

    def _plain(self, value: Any) -> str:
        """The text of a number, a string or a path."""
        if not self.is_library(value):  # a member of the user's IntEnum, say
            self.text(type(value))
        if isinstance(value, str | os.PathLike):
            # A path that was made from `__file__` stays the same when the study's folder moves.
            path = str(value) + os.sep
            for folder in sorted(self.folders, key=len, reverse=True):
                if path.startswith(folder + os.sep):
                    return self._new_in_scheme_2(f"path({path.removeprefix(folder)})")
        return repr(value)

    def _compound(self, value: Any) -> str:
        """The text of a module, a class, a function, a container or any other object."""
        if isinstance(value, types.ModuleType):
            name = without_alias(value.__name__)
            if not self.is_library(value):
                self.modules[name] = value
                self._note_folder(vars(value))
            return name
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.FunctionType) and not self.is_library(value):
            return self._function(value)
        if not isinstance(value, np.ndarray | set | frozenset | dict | list | tuple):
            return self._instance(value)
        items = self._items(value)
        if type(value).__module__ == "builtins" or type(value) is np.ndarray:
            return items
        # A subclass has code and attributes besides its items.
        factory = getattr(value, "default_factory", None)
        attributes = {} if self.is_library(value) else getattr(value, "__dict__", {})
        return self._new_in_scheme_2(
            self.text((type(value), items, factory, attributes, _content(value)))
        )

    def _items(self, value: Any) -> str:
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            return self._new_in_scheme_2(self.text(value.tolist()))
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{digest(value.tobytes())}"
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self.text, sorted(value, key=_place_in_source))))
        if isinstance(value, dict):
            return self.text(tuple(value.items()))
        return digest(repr([self.text(entry) for entry in value]))

    def _instance(self, value: Any) -> str:
        """The text of an object: what it wraps, or else its class and its state."""
        if isinstance(value, functools.partial):
            return self.text((value.func, value.args, value.keywords))
        if isinstance(value, types.MethodType):
            return self.text((value.__func__, value.__self__))
        if isinstance(value, property):
            self.text((value.fset, value.fdel))
            return self.text(value.fget)
        if isinstance(value, functools.cached_property):
            return self.text(value.func)
        if isinstance(value, functools.singledispatchmethod):
            return self._new_in_scheme_2(self.text(value.dispatcher))
        if isinstance(value, types.MappingProxyType):
            return self._new_in_scheme_2(self.text(dict(value)))
        if self.is_library(value):
            return self._new_in_scheme_2(self._library_object(value))
        if isinstance(value, enum.Enum):
            return self._new_in_scheme_2(self.text((type(value), value.name, value.value)))
        if inspect.getattr_static(value, "__wrapped__", None) is not None:
            # An instance that decorates a function has copied that function's docstring.
            own = {key: entry for key, entry in vars(value).items() if not key.startswith("__")}
            return self._new_in_scheme_2(self.text((type(value), value.__wrapped__, own)))
        kind = self.text(type(value))
        state = _pickled_state(value)
        return kind + (state if isinstance(state, str) else self.text(state))

    def _library_object(self, value: Any) -> str:
        """The text of a library's object: its meaning, its public name, or else its state."""
        content = _content(value)
        if content is not None:
            return self.text((package_of(value), content))
        wrapped = _inner_function(value)
        name = _public_name(value)
        if name is not None and (wrapped is None or self.is_library(wrapped)):
            return name
        if not isinstance(value, types.FunctionType):
            if wrapped is not None:  # the state of a cache or a compiler does not count
                return self.text(wrapped)
            state = self._private_state(package_of(value), _pickled_state(value))
            return type(value).__qualname__ + state
        if hasattr(value, "registry") and hasattr(value, "dispatch"):  # `functools.singledispatch`
            return self.text(value.registry)
        # A library has made this function, as a decorator does.
        cells = instructions.closure(value).values()
        inside = tuple(cell for cell in cells if callable(cell) or _is_immutable(cell))
        return value.__qualname__ + self._private_state(package_of(value), inside)

    def _class(self, kind: type) -> str:
        """The name of a class. The members of a user's class become parts."""
        if not self.is_library(kind):
            outer_notes, self.notes = self.notes, set()
            self.text(kind.__bases__)
            self.notes = outer_notes
            for name, member in self._members(kind):
                self.variable(f"{kind.__name__}.{name}", member)
        return kind.__qualname__

    def _members(self, kind: type) -> Iterator[tuple[str, Any]]:
        """What the user wrote in a class. What Python adds to it differs between versions."""
        if dataclasses.is_dataclass(kind):
            for field in dataclasses.fields(kind):
                defaults = (field.default, field.default_factory)
                given = tuple(each for each in defaults if each is not dataclasses.MISSING)
                yield field.name + FIELD, given
        for name, member in sorted(vars(kind).items()):
            function = getattr(member, "__func__", member)
            if name.startswith("__") and name != "__call__":
                is_written = inspect.isfunction(function) and not self.is_library(function)
                # A dataclass compiles its methods within a function of this name.
                if is_written and "__create_fn__" not in function.__code__.co_qualname:
                    yield name, member
            elif not _is_added_by_python(kind, name):
                yield name, member

    def _function(self, function: types.FunctionType) -> str:
        """The name of a user's function. Its code, defaults and variables become parts."""
        code = function.__code__
        name = code.co_name
        self._note_folder(function.__globals__)
        self.add(CODE + name, instructions.compiled_text(code))
        readings = {SOURCE: instructions.source_text(code), SYNTAX: instructions.syntax_text(code)}
        for kind, text in readings.items():
            if text is not None:
                self.add(kind + name, text)

        defaults = (function.__defaults__, function.__kwdefaults__, vars(function))
        self.variable(name + DEFAULTS, defaults if any(defaults[1:]) else defaults[0])
        uses = instructions.uses_of(function)
        self.assigned |= uses.assigned
        self.attributes |= uses.attributes
        for module in uses.modules:
            self._compound(module)
        for key, value in uses.variables.items():
            self.variable(key, value)
        return name

    def _note_folder(self, module_variables: dict[str, Any]) -> None:
        """Remember the folder of a module's package, and its own if it uses `__file__`."""
        file = module_variables.get("__file__")
        if file and any("__file__" in line for line in linecache.getlines(file)):
            self.folders.add(os.path.dirname(os.path.abspath(file)))
            self.folders.add(os.path.dirname(os.path.realpath(file)))
        # A path into a package may come from another of its modules, or from `importlib.resources`.
        package = sys.modules.get(str(module_variables.get("__name__")).partition(".")[0])
        for folder in getattr(package, "__path__", []):
            self.folders |= {os.path.abspath(folder), os.path.realpath(folder)}

    def follow_modules(self) -> None:
        """Add what the code may read of the user's modules, as in `helpers.scale`."""
        followed: set[tuple[str, str]] = set()
        while True:
            pairs = {(module, name) for module in self.modules for name in self.attributes}
            if pairs == followed:
                return
            for module, name in sorted(pairs - followed):
                members = vars(self.modules[module])
                if name in members and not name.startswith("__"):
                    self.variable(f"{module}.{name}", members[name])
            followed = pairs


def _is_added_by_python(kind: type, name: str) -> bool:
    """Whether a member belongs to the workings of an enumeration, a named tuple or an ABC."""
    if issubclass(kind, enum.Enum):
        return name.startswith("_") and name.endswith("_")
    return name in _NAMED_TUPLE_METHODS if issubclass(kind, tuple) else name.startswith("_abc_")


def _place_in_source(value: Any) -> tuple[str, int]:
    """An order for the entries of a set, so that the same one of two lambdas is met first."""
    line = value.__code__.co_firstlineno if inspect.isfunction(value) else 0
    return type(value).__name__, line


def _inner_function(value: Any) -> Any:
    """The function inside a cache, a compiler or a decorator."""
    for name in ("__wrapped__", "py_func", "pyfunc"):
        if inspect.getattr_static(value, name, None) is not None:
            return getattr(value, name)
    return None


def _pickled_state(value: Any) -> tuple[Any, ...] | str:
    """An object's state is what pickle would save of it."""
    try:
        state = value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # an open file or a lock, say
        return ""
    if isinstance(state, str):
        return state
    # The second and third entries are the arguments of the constructor and the attributes.
    # The fourth and fifth entries iterate over the items of a list and of a dictionary.
    items = [tuple(entries) for entries in state[3:5] if entries is not None]
    return (*state[1:3], *items)


def _walked(values: tuple[Any, ...]) -> _Walk:
    walk = _Walk(values)
    walk.variable(ROOT, values)
    walk.follow_modules()
    return walk


def fingerprint(*values: Any) -> Fingerprint:
    """The digests of some functions, classes or objects."""
    return {PYTHON: str(sys.implementation.cache_tag), SCHEME: "2", **_walked(values).parts}


def is_empty(entry: str) -> bool:
    """Whether a part's entry is that of None, 0, or a dictionary, list or set with no items."""
    empties: list[Any] = [None, 0, {}, [], set()]
    return entry in [digest(_Walk([]).text(empty)) for empty in empties]


def packages_used(*values: Any) -> set[str]:
    """The top-level modules that some code reads from, or imports when it is called."""
    walk = _walked(values)
    found = set()
    for value in walk.seen:
        with contextlib.suppress(Exception):  # a proxy may refuse to be looked at
            found.add(package_of(value))
        if type(value) is types.FunctionType and not walk.is_library(value):
            found.update(map(package_of, instructions.uses_of(value).modules))
    return found


def computes_names(*values: Any) -> bool:
    """Whether some code may reach things by a computed name, which its fingerprint then lacks."""
    walk = _walked(values)
    functions = [value for value in walk.seen if type(value) is types.FunctionType]
    own = [function for function in functions if not walk.is_library(function)]
    return any(_LOOKUPS & instructions.names_in(function) for function in own)


def uses_masked_arrays(*values: Any) -> bool:
    """Whether some code names `numpy.ma` or `scipy.stats.mstats`, or anything in them."""
    walk = _walked(values)
    names = set(walk.attributes)
    for value in walk.seen:
        if type(value) is types.ModuleType:
            names.update(value.__name__.split("."))
        else:
            home = value if callable(value) else type(value)
            names.update(str(getattr(home, "__module__", "")).split("."))
    return not names.isdisjoint({"ma", "mstats", "_mstats_basic", "_mstats_extras"})
