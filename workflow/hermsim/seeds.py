"""Seeds as attributes, in a form that every file format keeps."""

import operator
from collections.abc import Callable
from typing import Any

from hermsim_core.gaussian.seeds import PORTABLE_SEEDS


class LargeSeed(str):
    """The digits of a seed. Files hold it as text, and Python can use it as the integer it is.

    netCDF 3 has no integers above 2^31, and R and JavaScript round those above 2^53.
    """

    def __index__(self) -> int:
        return int(str(self))

    __int__ = __index__

    def __hash__(self) -> int:
        return hash(int(self))

    def __eq__(self, other: object) -> bool:
        return other in (int(self), str(self))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return str(self)

    def __format__(self, specification: str) -> str:
        return format(int(self), specification)


def _add_integer_operator(name: str, operation: Callable[[Any, Any], Any], reflected: bool) -> None:
    """Give `LargeSeed` an operator that treats it as an integer, unless the operand is text."""

    def method(seed: LargeSeed, other: Any) -> Any:
        own = str(seed) if type(other) is str else int(seed)
        other = int(other) if isinstance(other, LargeSeed) else other
        return operation(other, own) if reflected else operation(own, other)

    setattr(LargeSeed, name, method)


for _name in ("add", "sub", "mul", "mod", "floordiv", "xor"):
    _add_integer_operator(f"__{_name}__", getattr(operator, _name), reflected=False)
    _add_integer_operator(f"__r{_name}__", getattr(operator, _name), reflected=True)
for _name in ("lt", "le", "gt", "ge"):
    _add_integer_operator(f"__{_name}__", getattr(operator, _name), reflected=False)


def seed_attribute(seed: int) -> int | LargeSeed:
    """What results hold as `attrs["seed"]`."""
    return seed if seed < PORTABLE_SEEDS else LargeSeed(seed)
