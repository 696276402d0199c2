"""Digests of all that a function's result can be seen to depend on.

A fingerprint maps each part, such as a helper or a constant, to a digest. So a refusal can name
what has changed. "Edited code" in docs/extending.md says what is seen and what is not.
"""

import ast
import dis
import functools
import hashlib
import importlib
import inspect
import os
import pickle
import sys
import sysconfig
import textwrap
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

Fingerprint = dict[str, str]

# A part's name starts with its kind.
CODE = "the code of "
SOURCE = "the source of "
CONSTANT = "the constant "
DATA = "the data in "  # what a running program may change
PYTHON = "python"

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic, os.PathLike)
# These are libraries even where the function itself is one of theirs.
_LIBRARIES = {"hermsim", "hermsim_core", "numba", "numpy", "pandas", "scipy", "xarray"}
# Instructions that vary with the layout of the source, or with what else is in its cell.
_PADDING = {"NOP", "PUSH_NULL", "EXTENDED_ARG", "RESUME", "PRECALL"}
_DEEPEST = 40


def _digest(text: str | bytes) -> str:
    raw = text.encode(errors="replace") if isinstance(text, str) else text
    return hashlib.sha256(raw).hexdigest()[:16]


def _constant_text(value: Any) -> str:
    if isinstance(value, types.CodeType):
        return _code_text(value)
    if isinstance(value, frozenset):  # its order differs from process to process
        return repr(sorted(map(repr, value)))
    return repr(value)


def _code_text(code: types.CodeType) -> str:
    """What the code does, without its comments, docstring and line numbers."""
    kept = [each for each in dis.get_instructions(code) if each.opname not in _PADDING]
    offsets = [each.offset for each in kept]
    lines = [repr(code.co_varnames)]
    for each in kept:
        argument = each.argval
        if each.opcode in dis.hasjrel:
            argument = int(np.searchsorted(offsets, argument))
        elif each.opname == "KW_NAMES" and each.arg is not None:
            argument = code.co_consts[each.arg]
        lines.append(f"{each.opname.replace('METHOD', 'ATTR')} {_constant_text(argument)}")
    return "\n".join(lines)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, and of the functions that are defined inside it."""
    for each in dis.get_instructions(code):
        yield each
        if isinstance(each.argval, types.CodeType):
            yield from _instructions(each.argval)


def _source_text(function: types.FunctionType) -> str | None:
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function.__code__))))
    except (OSError, TypeError, SyntaxError):
        return None


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_fixed, value))
    return isinstance(value, _PLAIN)


def _package(value: Any) -> str:
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return str(name).partition(".")[0]


class _Walk:
    """Follows a value through the user's own code, and stops at libraries."""

    def __init__(self, roots: Sequence[Any]) -> None:
        self.parts: Fingerprint = {}
        self.homes = {"__main__", *map(_package, roots)}  # followed even if they are installed
        self.seen: dict[int, Any] = {}  # holding the values keeps their addresses from being reused
        self.depth = 0
        self.assigned: set[str] = set()  # variables that the code itself sets
        self.attributes: set[str] = set()
        self.modules: dict[str, types.ModuleType] = {}

    def is_library(self, value: Any) -> bool:
        package = _package(value)
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return True
        if package in self.homes:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return file.startswith(sysconfig.get_path("purelib")) or "site-packages" in file

    def add(self, name: str, text: str) -> None:
        while name in self.parts:  # two lambdas, say
            name += "'"
        self.parts[name] = _digest(text)

    def variable(self, name: str, value: Any) -> None:
        is_fixed = _is_fixed(value) and name not in self.assigned
        self.add((CONSTANT if is_fixed else DATA) + name, self.text(value))

    def text(self, value: Any) -> str:
        """Text that changes with the value. The functions in it become parts of their own."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) in self.seen or self.depth > _DEEPEST:
            return str(getattr(value, "__qualname__", "again"))
        if not isinstance(value, tuple | frozenset):  # equal ones may or may not be one object
            self.seen[id(value)] = value
        self.depth += 1
        found = self._compound(value)
        self.depth -= 1
        return found

    def _compound(self, value: Any) -> str:
        if isinstance(value, types.ModuleType):
            if not self.is_library(value):
                self.modules[value.__name__] = value
            return value.__name__
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape}{_digest(value.tobytes())}"
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self.text, value)))
        if isinstance(value, dict):
            return self.text(tuple(value.items()))
        if isinstance(value, list | tuple):
            return _digest(repr([self.text(entry) for entry in value]))
        return self._instance(value)

    def _instance(self, value: Any) -> str:
        if isinstance(value, functools.partial):
            return self.text((value.func, value.args, value.keywords))
        if isinstance(value, types.MethodType):
            return self.text((value.__func__, value.__self__))
        if isinstance(value, property):
            return self.text(value.fget)
        if isinstance(value, functools.cached_property):
            return self.text(value.func)
        # Caches and compilers wrap a function, and their own state does not count.
        for name in ("__wrapped__", "py_func", "pyfunc"):
            if inspect.getattr_static(value, name, None) is not None:
                return self.text(getattr(value, name))
        kind = self.text(type(value))
        try:  # what pickle would save is the object's state
            state = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        except Exception:  # an open file or a lock, say
            return kind
        if isinstance(state, str):
            return kind + state
        # The fourth and fifth entries iterate over the items of a list and of a dictionary.
        items = [tuple(entries) for entries in state[3:5] if entries is not None]
        return kind + self.text((*state[1:3], *items))

    def _class(self, kind: type) -> str:
        if not self.is_library(kind):
            self.text(kind.__bases__)
            for name, member in sorted(vars(kind).items()):
                if inspect.isfunction(member) or not name.startswith(("__", "_abc_")):
                    self.variable(f"{kind.__name__}.{name}", member)
        return kind.__qualname__

    def _function(self, function: types.FunctionType) -> str:
        name = function.__code__.co_name
        # A decorator lends its wrapper the name of another module, but not the globals.
        owner = types.ModuleType(function.__globals__.get("__name__", "__main__"))
        cells = _closure(function)
        if self.is_library(owner):
            inside = [value for value in cells.values() if callable(value) or _is_fixed(value)]
            return function.__qualname__ + self.text(tuple(inside))

        self.add(CODE + name, _code_text(function.__code__))
        source = _source_text(function)
        if source is not None:
            self.add(SOURCE + name, source)
        defaults = (function.__defaults__, function.__kwdefaults__, vars(function))
        self.variable(f"{name}'s defaults", defaults if any(defaults[1:]) else defaults[0])
        used = self._names(function)
        for key, value in (used | cells).items():
            self.variable(key, value)
        return name

    def _names(self, function: types.FunctionType) -> dict[str, Any]:
        """The global variables that a function reads. Its attributes and imports are noted."""
        used = {}
        for each in _instructions(function.__code__):
            if each.opname in ("LOAD_GLOBAL", "LOAD_NAME") and each.argval in function.__globals__:
                used[each.argval] = function.__globals__[each.argval]
            elif each.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
                self.assigned.add(each.argval)
            elif each.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                self.attributes.add(each.argval)
            elif each.opname == "IMPORT_NAME":
                self.text(_imported(each.argval))
        return used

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


def _closure(function: types.FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            cells[name] = cell.cell_contents
        except ValueError:  # the variable has no value yet
            continue
    return cells


def _imported(name: str) -> types.ModuleType | None:
    """A module that a function imports when it runs."""
    try:
        return importlib.import_module(name)
    except Exception:  # a relative import, or an optional one
        return None


def fingerprint(*values: Any) -> Fingerprint:
    """The digests of some functions, classes or objects."""
    walk = _Walk(values)
    walk.variable("the object itself", values)
    walk.follow_modules()
    return {PYTHON: sys.implementation.cache_tag, **walk.parts}


def changes(old: Fingerprint, new: Fingerprint) -> list[str]:
    """The parts that differ. Compiled code is compared on one Python, and its source across two."""
    skipped = SOURCE if old[PYTHON] == new[PYTHON] else CODE
    names = [name for name in old | new if name != PYTHON and not name.startswith(skipped)]
    if skipped == CODE:  # the source of a notebook's function may be gone
        names = [name for name in names if name in old and name in new]
    return [name for name in names if old.get(name) != new.get(name)]


def fixed_changes(old: Fingerprint, new: Fingerprint) -> list[str]:
    """The changes that running the code cannot have made."""
    names = [name for name in changes(old, new) if name in old and name in new]
    return [name for name in names if not name.startswith(DATA)]
