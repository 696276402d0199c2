"""Telling the user's own code from that of libraries."""

import enum
import functools
import inspect
import os
import sys
import sysconfig
import types
from importlib import metadata
from typing import Any

# These are libraries wherever they lie, and even if a study names one of their functions.
_LIBRARIES = {"hermsim", "hermsim_core", "numba", "numpy", "pandas", "scipy", "xarray"}
_STANDARD_LIBRARY = os.path.realpath(sysconfig.get_path("stdlib"))


class Origin(enum.Enum):
    """Whose code a package is."""

    USER = enum.auto()
    LIBRARY = enum.auto()
    INSTALLED = enum.auto()  # it may be a library, or the user's own package


# On a worker, the origin that each of the user's packages has in the client. A copy lies in another
# place, but must be treated alike, as the origin decides which arguments a function is given.
origins_in_client: dict[str, Origin] = {}


def package_of(value: Any) -> str:
    """The top-level package that defines a module, function or class, or an object's class."""
    name: Any
    if isinstance(value, types.ModuleType):
        name = value.__name__
    elif isinstance(value, types.FunctionType):
        # A decorator lends its wrapper the name of another module, but not the globals.
        name = value.__globals__.get("__name__", "__main__")
    elif isinstance(value, type):
        name = value.__module__
    else:
        name = type(value).__module__
    return str(name).partition(".")[0]


def origin_of(package: str) -> Origin:
    """Whether a package is the user's own, a library, or installed and so perhaps either.

    Its location decides, as a user's file may have the name of a standard module.
    """
    module = sys.modules.get(package)
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), None)
    return origins_in_client.get(package) or origin_at(package, file)


def origin_at(package: str, file: str | None) -> Origin:
    """The origin of a package that has this file or folder. It need not have been imported."""
    if package in _LIBRARIES:
        return Origin.LIBRARY
    if package == "__main__":
        return Origin.USER
    if file is None:
        return Origin.LIBRARY if package in sys.stdlib_module_names else Origin.USER
    file = os.path.realpath(file)
    if {"site-packages", "dist-packages"} & set(file.split(os.sep)):
        return Origin.INSTALLED
    is_standard = package in sys.stdlib_module_names and file.startswith(_STANDARD_LIBRARY)
    return Origin.LIBRARY if is_standard else Origin.USER


def is_installed_from_source(package: str) -> bool:
    """Whether pip installed a package from a folder or a repository, as users do with their own."""
    return package in origins_in_client or _has_direct_url(package)


@functools.cache
def _has_direct_url(package: str) -> bool:
    for distribution in metadata.distributions():
        if not distribution.read_text("direct_url.json"):
            continue
        # Conda's packages record the folder in which they were built.
        is_from_conda = (distribution.read_text("INSTALLER") or "").strip() == "conda"
        names = (distribution.read_text("top_level.txt") or "").split()
        names += [file.parts[0].removesuffix(".py") for file in distribution.files or []]
        if package in names and not is_from_conda:
            return True
    return False


def version_of(package: str) -> str:
    """The version of an imported library. That of the standard library is Python's."""
    if package in sys.stdlib_module_names:
        return str(sys.implementation.cache_tag)
    return str(getattr(sys.modules.get(package), "__version__", "unknown"))


def owner_of_signature(function: Any) -> Any:
    """The function or class that declares the parameters of something that can be called."""
    function = inspect.unwrap(function)
    if isinstance(function, functools.partial):
        return owner_of_signature(function.func)
    if isinstance(function, types.MethodType):
        return owner_of_signature(function.__func__)
    if isinstance(function, types.FunctionType | type):
        return function
    call = inspect.getattr_static(function, "__call__", None)
    return inspect.unwrap(call) if isinstance(call, types.FunctionType) else function
