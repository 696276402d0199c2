"""How two studies differ, in words."""

from collections.abc import Iterator
from typing import Any

from hermsim_core.support.messages import show


def _text(value: Any) -> str:
    return "not set" if value is None else show(value)


def differences(stored: Any, given: Any, key: str = "") -> Iterator[str]:
    """A line for each key in which two studies' dictionaries differ."""
    if isinstance(stored, dict) and isinstance(given, dict):
        for name in stored | given:
            yield from differences(stored.get(name), given.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        for index, (old, new) in enumerate(zip(stored, given, strict=True)):
            yield from differences(old, new, f"{key}[{index}]")
    elif stored != given:
        yield f"{key}: {_text(stored)} in the store, {_text(given)} in this study"
