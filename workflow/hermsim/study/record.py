"""What a study keeps of each replicate: its path, estimates of H, or both."""

import contextlib
import dataclasses
import hashlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hermsim.errors import cause
from hermsim.study.sweep import HOMES
from hermsim.study.tables import as_list, require_distinct, require_entries, table
from hermsim_core.checks import InputError
from hermsim_core.estimators.base import Estimator, require_length
from hermsim_core.support import registry
from hermsim_core.support.messages import show
from hermsim_core.support.values import flag, whole

MAX_ESTIMATORS = 100
MAX_SIZES = 100
# How a store names a function that was passed as an object, and so cannot be imported.
_OBJECT = "<function>:"


@dataclass(frozen=True)
class Recorded:
    """One entry of `estimators`: a built-in one, or the user's own."""

    label: str
    name: str
    options: dict[str, Any]
    function: Callable[..., Any] | None = None

    @property
    def built_in(self) -> bool:
        return ":" not in self.name

    def estimator(self) -> Estimator:
        built: Estimator = registry.build(Estimator, self.name, self.options)
        return built

    def load(self, folders: tuple[str, ...]) -> Callable[..., Any]:
        """The user's function. This is the only place that imports code which a study names."""
        if self.function is not None:
            return self.function
        if self.name.startswith(_OBJECT):
            raise InputError(
                f"The estimator {self.label!r} was passed as a function, which a store cannot "
                "hold. Run the study from the code that defines it."
            )
        sys.path.extend(folder for folder in folders if folder not in sys.path)
        try:
            function = pkgutil.resolve_name(self.name)
        except Exception as error:
            raise InputError(
                f"The estimator {self.name!r} cannot be imported ({cause(error)}). Put its module "
                "beside the study file, or install it."
            ) from None
        if not callable(function):
            raise InputError(f"The estimator {self.name!r} is not a function. Name one.")
        found: Callable[..., Any] = function
        return found

    def fingerprint(self, folders: tuple[str, ...]) -> str | None:
        """A digest of the source of the user's function, once it is known to take a path."""
        function = self.load(folders)
        with contextlib.suppress(ValueError):  # compiled functions have no signature
            try:
                inspect.signature(function).bind(None, **self.options)
            except TypeError as error:
                raise InputError(
                    f"The estimator {self.label!r} cannot be called with a path and the options "
                    f"{self.options} ({error}). Change the function or the options."
                ) from None
        try:
            return hashlib.sha256(inspect.getsource(function).strip().encode()).hexdigest()[:16]
        except (OSError, TypeError):
            return None


def _recorded(entry: Any) -> Recorded:
    options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name, label, function = options.pop("name", None), options.pop("label", None), None
    if callable(name):
        function, short = name, getattr(name, "__name__", type(name).__name__)
        name = _OBJECT + short
    elif not isinstance(name, str):
        raise InputError(
            f"estimators has the entry {show(entry)}, with no name. Give a name such as "
            '"whittle", a "module:function", or a table with a name and options.'
        )
    elif ":" in name:
        short = name
        if not name.startswith(_OBJECT) and not re.fullmatch(r"[\w.]+:[\w.]+", name):
            raise InputError(f'The estimator {show(name)} is malformed. Write "module:function".')
    else:
        built = registry.build(Estimator, name, options)
        name = short = built.name
        options = {key: getattr(built, key) for key in options}
    for key, value in options.items():
        if not isinstance(value, str | int | float | None) or value != value:
            raise InputError(f"{key} = {show(value)} cannot be stored. Give a number or text.")
    if label is None:
        settings = ", ".join(f"{key}={value}" for key, value in sorted(options.items()))
        label = f"{short}({settings})" if settings else short
    if not isinstance(label, str) or not 0 < len(label) <= 200:
        raise InputError(f"label = {show(label)} is not allowed. Give 1 to 200 characters of text.")
    return Recorded(label, name, options if ":" in name else dataclasses.asdict(built), function)


def _entries(key: str, value: Any, most: int) -> list[Any]:
    entries = as_list(value)
    if entries is None:
        return [value]
    require_entries(key, entries)
    if len(entries) > most:
        raise InputError(
            f"{key} has {len(entries):,} entries, and the limit is {most}. Give fewer."
        )
    return entries


@dataclass(frozen=True)
class Record:
    paths: bool
    estimators: tuple[Recorded, ...]
    sizes: tuple[int, ...]

    @property
    def spec(self) -> dict[str, Any]:
        if not self.estimators:
            return {"paths": self.paths}
        entries = [{"name": e.name, "label": e.label, **e.options} for e in self.estimators]
        return {"paths": self.paths, "estimators": entries, "sizes": list(self.sizes)}


def parse_record(given: Any, steps: int) -> Record:
    options = table(
        "[record]", {} if given is None else given, ["paths", "estimators", "sizes"], HOMES
    )
    paths = flag("paths", options.get("paths", True))
    if "estimators" not in options:
        if "sizes" in options or not paths:
            key = f"sizes = {show(options['sizes'])}" if paths else "paths = false"
            raise InputError(f"{key} needs estimators. Add some, or remove it.")
        return Record(paths, (), ())
    estimators = tuple(
        map(_recorded, _entries("estimators", options["estimators"], MAX_ESTIMATORS))
    )
    require_distinct("estimators", [entry.label for entry in estimators])
    listed = _entries("sizes", options.get("sizes", steps), MAX_SIZES)
    sizes = tuple(whole("an entry of sizes (at most steps)", size, 1, steps) for size in listed)
    require_distinct("sizes", sizes)
    for entry in estimators:
        if entry.built_in:
            require_length(entry.estimator(), min(sizes))
    return Record(paths, estimators, sizes)
