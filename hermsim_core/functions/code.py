"""Naming a user's code, so that a study can be written down without it."""

import contextlib
import contextvars
import operator
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, Self

from hermsim_core.checks import InputError
from hermsim_core.functions.calls import require_fit
from hermsim_core.functions.modules import modules_in
from hermsim_core.support.messages import explain, show
from hermsim_core.support.registry import Part, construct

# How a store names code that was passed as an object, and so cannot be imported.
_OBJECT = "<function>:"

_folders: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("folders", default=())


@contextlib.contextmanager
def modules_from(folders: tuple[str, ...]) -> Iterator[None]:
    """Code that is named inside this block is looked for in these folders."""
    token = _folders.set(folders)
    try:
        yield
    finally:
        _folders.reset(token)


def current_folders() -> tuple[str, ...]:
    """Where code that is named now is looked for, before the installed modules."""
    return _folders.get() or (os.getcwd(),)


class Code(str):
    """The name of a function or class, with the thing itself if it was passed as an object.

    It is text, so a study that holds one can be stored and compared. Only `load` imports.
    """

    value: Any = None
    folders: tuple[str, ...] = ()  # where its module may lie

    @classmethod
    def of(cls, given: Any, role: str) -> Self:
        """The reference to an object, or to what "module:function" names."""
        if isinstance(given, cls) and (given.folders or given.value is not None):
            return given
        if not isinstance(given, str):
            return cls.of_object(given, getattr(given, "__name__", type(given).__name__))
        if not given.startswith(_OBJECT) and not re.fullmatch(r"[\w.]+:[\w.]+", given):
            raise InputError(
                f'The {role} {show(given)} is malformed. Write "module:function". Expressions are '
                "never evaluated."
            )
        code = cls(given)
        code.folders = current_folders()
        return code

    @classmethod
    def of_object(cls, value: Any, name: str) -> Self:
        code = cls(_OBJECT + name)
        code.value = value
        return code

    @property
    def short(self) -> str:
        """The name as labels show it, without the mark of code that was passed as an object."""
        return self.removeprefix(_OBJECT)

    def load(self, role: str) -> Any:
        """The function, class or instance. Nothing else imports code that a study names."""
        if self.value is not None:
            return self.value
        if self.startswith(_OBJECT):
            raise InputError(
                f"The {role} {self.short!r} was passed as an object, which a store cannot hold. "
                "Run the study from the code that defines it."
            )
        module_name, _, attribute = self.partition(":")
        try:
            module = modules_in(self.folders).import_module(module_name)
            found = operator.attrgetter(attribute)(module)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The {role} {self!r} cannot be imported ({explain(error)}). Put its module "
                "beside the study file, or install it."
            ) from None
        if not callable(found) and not isinstance(found, Part):
            raise InputError(f"The {role} {self!r} is not a function or a class. Name one.")
        return found

    def make(self, base: type[Part], options: Mapping[str, Any], role: str = "") -> Any:
        """The instance of `base` that this names, or None if it names something else.

        A subclass is called with the options. An instance is used as it is.
        """
        role = role or base.__name__.lower()
        found = self.load(role)
        if isinstance(found, type) and issubclass(found, base):
            require_fit(found, f"The {role} {self.short!r}", (), options)
            return construct(found, options)
        if not isinstance(found, base):
            return None
        # The options of an instance that was passed as an object were read from it, as labels.
        if options and self.value is None:
            raise InputError(
                f"The {role} {self.short!r} is already made, so it cannot be given "
                f"{', '.join(options)}. Name its class."
            )
        return found

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def is_code(given: Any) -> bool:
    """Whether this is a function, or names one. The names of built-in parts have no colon."""
    return callable(given) or (isinstance(given, str) and ":" in given)
